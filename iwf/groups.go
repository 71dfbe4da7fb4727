package iwf

import (
	"errors"
	"iter"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// groupCopy takes one radio's copy of a group SDS. The first copy goes on the
// air on all the group's networks, and the others add nothing.
func (g *Gateway) groupCopy(tx *store.Tx, m *mcnet.Message, t *talkgroup, peer *mcnet.Peer) error {
	if err := g.toTalkgroup(tx, m, t, peer); err != nil {
		return err
	}
	if err := g.toTalkgroups(tx, m); err != nil {
		return err
	}
	if m.SDS.Want == tlv.WantNothing {
		return nil
	}
	guard := m.Digest(string(m.Info.RequestURI), string(m.Info.CallingUser))
	if _, answered := g.seen.Get(guard); answered {
		return nil
	}
	g.guard(tx, guard, m)
	return g.notify(tx, deliveryOf(m, peer), tlv.Prevented)
}

// broadcast takes each message to a group homed here, whoever is affiliated.
func (g *Gateway) broadcast(tx *store.Tx, m *mcnet.Message) error {
	if m.Kind == mcnet.Alert {
		g.announce(tx, m)
		return nil
	}
	return g.toTalkgroups(tx, m)
}

// toTalkgroups passes over a network that cannot carry the message, or whose queue
// is full. The copies for that network's own radios are refused.
func (g *Gateway) toTalkgroups(tx *store.Tx, m *mcnet.Message) error {
	for _, t := range g.directory.Load().talkgroupsOf(m.Info.CallingGroup) {
		if err := g.toTalkgroup(tx, m, t, nil); isRefusal(err) || errors.Is(err, outbox.ErrFull) {
			g.env.Journal.NoteIn(tx, m.Step(journal.Failed, t.Network, err.Error()))
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (t *talkgroup) guard(m *mcnet.Message) mcnet.Digest {
	return m.Digest(string(t.group.ID), t.Network)
}

// toTalkgroup queues a group SDS for a network that has not had it.
func (g *Gateway) toTalkgroup(tx *store.Tx, m *mcnet.Message, t *talkgroup, peer *mcnet.Peer) error {
	guard := t.guard(m)
	if _, had := g.seen.Get(guard); had {
		return nil
	}
	unreported := *m
	unreported.SDS.Want = tlv.WantNothing
	j, err := g.translate(&unreported, t.network, peer)
	if err != nil {
		return err
	}
	if t.network.can.Group {
		j.Tag.Guard = guard // a single member's failure does not make it worth sending to all again
	}
	if err = g.transmit(tx, j, t, m.Info.CallingUser); err == nil {
		g.guard(tx, guard, m)
	}
	return err
}

// transmit sends a job to a talkgroup: as one frame where the network can, and
// else to each member that is on the air, but for the sender.
func (g *Gateway) transmit(tx *store.Tx, j job, t *talkgroup, sender mcdata.ID) error {
	if t.network.can.Group {
		j.To = lmr.Address{ID: t.ID, Kind: lmr.Group}
		return g.air.Add(tx, j)
	}
	own, _ := g.directory.Load().radio(sender)
	j.IfRegistered = true
	for member := range g.members(t) {
		if j.To = (lmr.Address{ID: member}); own.network != t.network || own.Number != member {
			if err := g.air.Add(tx, j); err != nil {
				return err
			}
		}
	}
	return nil
}

// members lists the radios of a talkgroup, once each.
func (g *Gateway) members(t *talkgroup) iter.Seq[lmr.ID] {
	return func(yield func(lmr.ID) bool) {
		for number := range numbersIn(t.Radios) {
			if !yield(number) {
				return
			}
		}
		for u := range g.attached.In(t.group.ID) {
			if u.Network == t.Network && !t.lists(u.Number) && !yield(u.Number) {
				return
			}
		}
	}
}

// toGroup sends a radio's SDS to a group: to its controlling function once the
// radio is affiliated, and straight to the talkgroups that it does not skip, so
// that networks stay joined while a peer is away.
func (g *Gateway) toGroup(tx *store.Tx, r radio, m *mcnet.Message, skip func(*talkgroup) bool) error {
	id := m.Info.RequestURI
	if err := g.attach(tx, r, id); err != nil {
		return err
	}
	for _, t := range g.directory.Load().talkgroupsOf(id) {
		if skip(t) {
			g.guard(tx, t.guard(m), m)
		}
	}
	if err := g.submit(tx, m, id); err != nil && !mcnet.Warns(err, mcdata.WarnNobodyAffiliated) {
		return err
	}
	return g.toTalkgroups(tx, m.For("", id))
}
