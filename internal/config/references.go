package config

import (
	"maps"
	"slices"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/mcdata"
)

// maxSearches is the number of mistakes after which no likely name is searched
// for, since a fleet file may repeat a mistake in every row.
const maxSearches = 100

// viewpoint is whose peers can be reached.
type viewpoint uint8

const (
	fromGateway viewpoint = 1 << iota
	fromServer
)

// checkDomain reports a domain to which nothing leads.
func (b *builder) checkDomain(d domain, from viewpoint, at source.Place) (known bool) {
	_, ofPeer := b.peerDomains[d]
	_, ofFarPeer := b.farDomains[d]
	if d != "" && (d == b.gateway || d == b.server || b.radioDomains[d] || ofPeer && from&fromGateway != 0 || ofFarPeer && from&fromServer != 0) {
		return true
	}
	switch {
	case b.domainsUnsure:
	case b.Count() >= maxSearches:
		b.Errorf(at, "nothing leads to the domain %q; add a peer for it", d)
	case ofPeer:
		b.Errorf(at, "the server has no peer for %s; add a [[server.peer]] for it", d)
	case ofFarPeer:
		b.Errorf(at, "the gateway has no peer for %s; add a [[peer]] for it", d)
	default:
		all := slices.Concat([]domain{b.gateway, b.server}, slices.Collect(maps.Keys(b.peerDomains)), slices.Collect(maps.Keys(b.farDomains)))
		slices.Sort(all)
		b.Errorf(at, "the domain %q is not the gateway's, the server's or a peer's; %s", d, source.Choose(string(d), texts(slices.Compact(all))))
	}
	return false
}

// homed reports whether this file holds a group's document.
func (b *builder) homed(id mcdata.ID) bool {
	d := domainOf(id)
	return d != "" && (d == b.gateway || d == b.server)
}

// checkGroup checks a group that radios send to, if there is one.
func (b *builder) checkGroup(id mcdata.ID, at source.Place) { b.checkGroupFrom(fromGateway, id, at) }

func (b *builder) checkGroupFrom(from viewpoint, id mcdata.ID, at source.Place) {
	// A group that has a table is checked there.
	if id == "" || b.groups[id] != nil || !b.checkDomain(domainOf(id), from, at) {
		return
	}
	if _, unsure := b.groups[""]; unsure || b.file.At("group").Spoilt || !b.homed(id) && !b.radioDomains[domainOf(id)] {
		return
	}
	advice := "add one"
	if b.Count() < maxSearches {
		if nearest := source.Nearest(string(id), sortedKeys(b.groups)); nearest != "" {
			advice = "add one, or did you mean " + nearest + "?"
		}
	}
	b.Errorf(at, "%s would be homed here, but has no [[group]] table; %s", id, advice)
}

func (b *builder) checkEmergencyGroup(id mcdata.ID, at source.Place) {
	b.checkGroup(id, at)
	if g := b.groups[id]; id != "" && g != nil && b.homed(id) && (!g.Enabled || !g.AllowAlerts || g.PreconfiguredOnly) {
		b.Warnf(at, "the group on %s refuses alerts; choose another, or change its settings", g.Start().From(at))
	}
}

// checkUser checks a user, who may be a radio, if there is one.
func (b *builder) checkUser(from viewpoint, id mcdata.ID, at source.Place) {
	switch d := domainOf(id); {
	case id == "" || !b.checkDomain(d, from, at):
	case b.groups[id] != nil:
		b.Errorf(at, "%s is a group; name a user", id)
	case (d == b.gateway || b.radioDomains[d]) && d != b.server && !b.radiosUnsure && !b.ids.isRadio(id):
		b.Errorf(at, "%s is in the radios' domain, but is no radio; check the domain", id)
	}
}

// checkCorrespondents checks those who get what radios send to the gateway itself,
// and those who may write to radios.
func (b *builder) checkCorrespondents() {
	for _, l := range b.links {
		b.checkUser(fromGateway, l.DefaultUser, l.At("default_user"))
	}
	for _, t := range b.file.Radios {
		if b.groups[t.LocationTo] == nil {
			b.checkUser(fromGateway, t.LocationTo, t.At("location_to"))
		}
		for i, id := range t.ReceiveFrom {
			b.checkUser(fromGateway, id, t.Item("receive_from", i))
		}
	}
}
