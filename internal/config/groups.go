package config

import (
	"cmp"
	"maps"
	"slices"

	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata/controlling"
)

func (b *builder) buildGroups() {
	for _, t := range b.file.Groups {
		d := domainOf(t.ID)
		if b.checkDomain(d, fromGateway, t.At("id")) && !b.homed(t.ID) && b.radioDomains[d] {
			b.Errorf(t.At("id"), "no group can be homed in %s, which only radios have; use the gateway's domain", d)
		}
		radios := cmp.Or(b.served[t.ID], newReach())
		g := iwf.Group{Group: b.document(t), Talkgroups: b.talkgroups(t, radios), EndToEnd: t.EndToEnd}
		g.Statuses = b.statuses(t, radios)
		b.options.Groups = append(b.options.Groups, g)
		if s := b.config.Server; s != nil && d == b.server {
			// The server knows nothing of networks, so radios are members by their domains.
			g.Domains = slices.Compact(slices.Sorted(slices.Values(slices.Concat(g.Domains, sortedKeys(radios.domains)))))
			g.FDForbidden, g.FDUnsupported, g.MaxFile, g.MaxAutoReceive = !t.AllowFiles, !t.SupportsFiles, t.MaxFile, t.MaxAutoReceive
			g.EmergencyForbidden, g.PerilForbidden = !t.AllowEmergency, !t.AllowPeril
			s.Groups = append(s.Groups, g.Group)
		} else {
			b.warnUnused(t.Table, "the group is not homed in a [server] here",
				"allow_files", "supports_files", "allow_emergency", "allow_imminent_peril", "max_file", "max_auto_receive")
		}
	}
}

func (b *builder) document(t groupTable) controlling.Group {
	if !b.homed(t.ID) {
		b.warnUnused(t.Table, "the group is homed at a peer", "users", "domains", "listeners", "enabled", "preconfigured_only",
			"allow_sds", "supports_sds", "allow_alerts", "max_request", "max_payload", "aggregate_for")
		return controlling.Group{ID: t.ID}
	}
	from := fromGateway
	if domainOf(t.ID) == b.server {
		from = fromServer
	}
	for i, id := range t.Users {
		b.checkUser(from, id, t.Item("users", i))
	}
	for i, id := range t.Listeners {
		b.checkUser(from, id, t.Item("listeners", i))
	}
	for i, d := range t.Domains {
		b.checkDomain(d, from, t.Item("domains", i))
	}
	if len(t.Users)+len(t.Listeners)+len(t.Domains) == 0 && len(t.Talkgroups) < 2 {
		b.Warnf(t.At("users"), "no MCData user is a member of this group; list users, or domains for all of theirs")
	}
	return controlling.Group{
		ID: t.ID, Users: t.Users, Domains: texts(t.Domains), Listeners: t.Listeners,
		Disabled: !t.Enabled, PreconfiguredOnly: t.PreconfiguredOnly, SDSForbidden: !t.AllowSDS, SDSUnsupported: !t.SupportsSDS,
		AlertsForbidden: !t.AllowAlerts, MaxRequest: t.MaxRequest, MaxSDS: t.MaxPayload, Aggregate: t.AggregateFor,
	}
}

// talkgroups adds the radios of their networks to radios.
func (b *builder) talkgroups(g groupTable, radios *reach) (all []iwf.Talkgroup) {
	networks := taken[label]{}
	for _, t := range g.Talkgroups {
		n := b.network(t.Network, t.At("network"))
		networks.take(b.Report, t.Network, t.At("network"), "a group has one talkgroup on each network")
		radios.networks[n.name] = true
		maps.Copy(radios.domains, n.domains)
		if n.technology == technologyP25 && t.ID > maxP25Talkgroup {
			b.Errorf(t.At("id"), "%d is too large for a talkgroup on the P25 network %q; write at most %d", t.ID, n.name, maxP25Talkgroup)
		}
		b.checkUnit(lmr.ID(t.Alias), n, t.At("alias"))
		b.claimNumber(&n.others, t.ID, t.At("id"), aTalkgroup)
		b.claimNumber(&n.others, t.Alias, t.At("alias"), "an alias")
		listed := b.listedRadios(t, n)
		n.listed = append(n.listed, listed...)
		all = append(all, iwf.Talkgroup{Network: string(t.Network), ID: lmr.ID(t.ID), Alias: lmr.ID(t.Alias), Radios: listed})
	}
	return all
}

// listedRadios returns a talkgroup's radios in order, each once.
func (b *builder) listedRadios(t talkgroupTable, n *network) (listed []iwf.Range) {
	for i, r := range t.Radios {
		if missing := n.unconfigured(iwf.Range(r)); missing != 0 && !b.radiosUnsure && b.networks[n.name] != nil {
			b.Errorf(t.Item("radios", i), "%d is not a radio of network %q; add it to a [[radios]] table", missing, n.name)
		}
	}
	for _, r := range slices.SortedFunc(slices.Values(t.Radios), func(x, y numberRange) int { return cmp.Compare(x.First, y.First) }) {
		if last := len(listed) - 1; last >= 0 && r.First <= listed[last].Last {
			listed[last].Last = max(listed[last].Last, r.Last)
		} else {
			listed = append(listed, iwf.Range(r))
		}
	}
	return listed
}

func (b *builder) statuses(g groupTable, radios *reach) (all []iwf.Status) {
	values, meanings := scoped[uint16]{}, scoped[uint16]{}
	for _, t := range g.Statuses {
		if t.Network != "" {
			b.checkStatus(t.LMR, b.network(t.Network, t.At("network")), t.At("lmr"), "choose another")
		} else if !t.At("network").Spoilt {
			for n := range b.eachNetwork {
				if radios.networks[n.name] && !b.checkStatus(t.LMR, n, t.At("lmr"), "choose another, or give the row a network") {
					break
				}
			}
		}
		values.take(b.Report, t.LMR, t.Network, t.At("lmr"))
		meanings.take(b.Report, t.MCData, t.Network, t.At("mcdata"))
		all = append(all, iwf.Status{Network: string(t.Network), LMR: t.LMR, MCData: t.MCData, Text: string(t.Text)})
	}
	return all
}
