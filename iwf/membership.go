package iwf

import (
	"errors"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
)

// wants reports whether a radio should be affiliated to a group: its talkgroup
// lists it, its link has reported its attachment, or it has written to the group.
func (g *Gateway) wants(r radio, group mcdata.ID) bool {
	_, attached := g.attached.Get(group, r.unit)
	return attached || g.directory.Load().talkgroupOf(group, r.network).lists(r.Number)
}

// attachment takes a link's word that a radio has joined or left a talkgroup.
func (g *Gateway) attachment(tx *store.Tx, u uplink, attached bool) {
	r, ok := g.directory.Load().radioAt(u.unit)
	if !ok || r.network.talkgroups[u.To.ID] == nil {
		return
	}
	group, change := r.network.talkgroups[u.To.ID].group.ID, g.detach
	if attached {
		change = g.attach
	}
	if err := change(tx, r, group); err != nil {
		g.env.Log.Warn("a radio was not affiliated", "radio", r.id, "group", group, "reason", err)
	}
}

// present ends the attachments of a radio that has left its network.
func (g *Gateway) present(tx *store.Tx, u unit, registered bool) {
	r, ok := g.directory.Load().radioAt(u)
	if !ok || registered {
		return
	}
	for group := range g.attached.Groups() {
		_ = g.detach(tx, r, group) // a kept transaction meets no full queue
	}
}

// attach affiliates a radio to a group, within its limit (TS 29.582 8.3.2.12 steps 8 to 10).
func (g *Gateway) attach(tx *store.Tx, r radio, group mcdata.ID) error {
	if !g.wants(r, group) {
		if !g.hasRoom(r) {
			return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnTooManyAffiliations)
		}
		g.attached.Put(tx, group, r.unit, true)
	}
	return g.affiliate(tx, r, group)
}

func (g *Gateway) hasRoom(r radio) bool {
	return r.settings.MaxAffiliations == 0 || len(g.groupsOf(r)) < r.settings.MaxAffiliations
}

// groupsOf lists the groups that a radio wants, in no order.
func (g *Gateway) groupsOf(r radio) (groups []mcdata.ID) {
	for number, t := range r.network.talkgroups {
		if _, attached := g.attached.Get(t.group.ID, r.unit); number == t.ID && !attached && t.lists(r.Number) {
			groups = append(groups, t.group.ID)
		}
	}
	for group := range g.attached.Groups() {
		if _, attached := g.attached.Get(group, r.unit); attached {
			groups = append(groups, group)
		}
	}
	return groups
}

func (g *Gateway) detach(tx *store.Tx, r radio, group mcdata.ID) error {
	if _, attached := g.attached.Get(group, r.unit); !attached {
		return nil
	}
	if g.attached.Delete(tx, group, r.unit); g.wants(r, group) {
		return nil
	}
	return g.deaffiliate(tx, r.id, group)
}

// affiliate goes to our own controlling function or a peer's (TS 29.582 8.3.2.6).
func (g *Gateway) affiliate(tx *store.Tx, r radio, group mcdata.ID) error {
	switch state := g.stateOf(r.id, group); {
	case state != affiliation.Deaffiliated && state != affiliation.Deaffiliating:
	case g.directory.Load().Group(group) != nil:
		return g.controlling.Affiliate(tx, group, r.id, []mcdata.ClientID{mcdata.DeriveClientID(r.id)}, "")
	default:
		g.agent.Join(tx, group, r.id, mcdata.DeriveClientID(r.id))
	}
	return nil
}

func (g *Gateway) deaffiliate(tx *store.Tx, user, group mcdata.ID) error {
	if g.agent.Leave(tx, group, user); len(g.controlling.Clients(group, user)) == 0 {
		return nil
	}
	return g.controlling.Affiliate(tx, group, user, nil, "")
}

// stateOf is TS 29.582 8.3.2.11.
func (g *Gateway) stateOf(user, group mcdata.ID) affiliation.State {
	if len(g.controlling.Clients(group, user)) > 0 {
		return affiliation.Affiliated
	}
	state, _ := g.agent.Status(group, user)
	return state
}

// reconcile makes the affiliations follow new options (TS 29.582 8.3.2.15).
func (g *Gateway) reconcile(tx *store.Tx, d *directory) error {
	errs := []error{g.dropUnwanted(tx, d)}
	for group := range g.attached.Groups() {
		for u := range g.attached.In(group) {
			r, _ := d.radioAt(u)
			errs = append(errs, g.affiliate(tx, r, group))
		}
	}
	return errors.Join(errs...)
}

// listedAtOnce radios are affiliated in one transaction. A whole fleet's would
// keep alerts from the lock for a second, and take twice the memory.
const listedAtOnce = 2000

// affiliateListed completes reconcile with the radios that talkgroups list.
func (g *Gateway) affiliateListed(d *directory) error {
	type listing struct {
		radio
		group mcdata.ID
	}
	var errs []error
	var some []listing
	commit := func() {
		err := g.env.Store.Record(func(tx *store.Tx) {
			for _, l := range some {
				if err := g.affiliate(tx, l.radio, l.group); err != nil {
					errs = append(errs, err)
				}
			}
		}).Wait()
		errs, some = append(errs, err), some[:0]
	}
	for _, group := range d.groups {
		for _, t := range group.talkgroups {
			for number := range numbersIn(t.Radios) {
				if r, ok := d.radioAt(unit{Network: t.Network, Number: number}); ok {
					if some = append(some, listing{r, group.ID}); len(some) == listedAtOnce {
						commit()
					}
				}
			}
		}
	}
	commit()
	return errors.Join(errs...)
}

func (g *Gateway) dropUnwanted(tx *store.Tx, d *directory) (err error) {
	for group := range g.attached.Groups() {
		for u := range g.attached.In(group) {
			if r, ok := d.radioAt(u); !ok || !d.reaches(r, group) {
				g.attached.Delete(tx, group, u)
			}
		}
	}
	for group, user := range g.agent.All() {
		if r, ok := d.radio(user); !ok || !g.wants(r, group) {
			g.agent.Leave(tx, group, user)
		}
	}
	for group := range d.groups {
		for user := range g.controlling.Affiliated(group) {
			if r, ok := d.radio(user); ok && !g.wants(r, group) {
				err = errors.Join(err, g.deaffiliate(tx, user, group))
			}
		}
	}
	return err
}

// Affiliating returns about how many affiliations have yet to be published to peers.
func (g *Gateway) Affiliating() (n int) {
	g.env.Store.View(func() { n = g.agent.Pending() })
	return n
}
