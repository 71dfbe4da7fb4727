package config

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/iwfd/iwfd/internal/config/fleet"
	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
)

// radioSet is radios with the same settings: a table's, or one row of its file.
type radioSet struct {
	iwf.Radios
	table   *radiosTable
	network *network
	domain  domain
}

func (k profileKeys) profile() controlling.Profile {
	return controlling.Profile{
		Organisation: string(k.Organisation), AlertsForbidden: !k.AllowAlerts, CancelForbidden: !k.AllowCancelOwnAlert,
		CancelAnyAlert: k.AllowCancelAnyAlert, CancelGroupEmergency: k.AllowCancelGroupEmergency,
	}
}

func (b *builder) buildRadios() {
	b.radiosUnsure = b.file.At("radios").Spoilt
	for i := range b.file.Radios {
		t := &b.file.Radios[i]
		sets := b.readRadios(t)
		b.radiosUnsure = b.radiosUnsure || b.networks[t.Network] == nil || t.At("ids").Spoilt || t.At("file").Spoilt || t.At("mcdata_id").Spoilt
		unprotected := 0
		for _, set := range sets {
			if len(set.IDs) > 0 {
				b.keepRadios(set)
			}
			if set.EmergencyGroup == "" && t.AllowAlerts {
				unprotected += size(set.IDs)
			}
		}
		if unprotected > 0 {
			b.Warnf(t.At("emergency_group"), "is not set for %s, so an alert that is sent to no talkgroup of a [[group]] %s; "+
				"name the group that should get it", count(unprotected, "radio"), b.lastResort(t.Network))
		}
	}
}

// lastResort says what becomes of an alert that has no group.
func (b *builder) lastResort(network label) string {
	for _, l := range b.links {
		if l.Network == network && l.DefaultUser == "" {
			return fmt.Sprintf("reaches no MCData user at all, as link %q has no default_user either", l.Name)
		}
	}
	return "reaches only the link's default_user, as a text"
}

// readRadios returns the table's own set, and then one for each row that differs from it.
func (b *builder) readRadios(t *radiosTable) []*radioSet {
	common := &radioSet{table: t, network: b.network(t.Network, t.At("network")), Radios: iwf.Radios{
		Network: string(t.Network), Name: string(t.Name), EmergencyGroup: t.EmergencyGroup, StatusGroup: t.StatusGroup,
		LocationTo: t.LocationTo, LocationEvery: t.LocationEvery, MaxAffiliations: t.MaxAffiliations, Profile: t.profile(),
		ReceiveFrom: t.ReceiveFrom,
	}}
	b.identify(common, cmp.Or(t.MCDataID, template("sip:"+iwf.NumberPlaceholder+"@"+b.gateway)), t.At("mcdata_id"))
	b.checkEmergencyGroup(t.EmergencyGroup, t.At("emergency_group"))
	b.checkGroup(t.StatusGroup, t.At("status_group"))
	if len(t.IDs) == 0 && !t.Has("file") {
		b.Errorf(t.At("ids"), `no radios are listed; write ids = ["2001-2999"] or file = "fleet.csv"`)
	}
	for i, r := range t.IDs {
		if r.First != 0 {
			b.addRadios(common, iwf.Range(r), t.Item("ids", i), t.Item("ids", i))
		}
	}
	if t.File != "" || size(common.IDs) > 1 {
		if t.Name != "" {
			b.Errorf(t.At("name"), "one name cannot serve several radios; give each a table of its own, or a Name in a fleet file")
		}
		if !template(common.MCDataID).numbered() {
			b.Errorf(t.At("mcdata_id"), "several radios would have one identity; put {id} before the @")
		}
	}
	if t.File == "" {
		return []*radioSet{common}
	}
	before := b.Count()
	sets := b.readFleet(common)
	b.radiosUnsure = b.radiosUnsure || b.Count() > before
	return sets
}

func (b *builder) readFleet(common *radioSet) []*radioSet {
	t, sets := common.table, []*radioSet{common}
	content, _, err := source.ReadFile(t.File, fleet.MaxSize)
	if err != nil {
		b.Errorf(t.At("file"), "cannot read %s: %v; a relative path starts at this file's directory", t.File, err)
		return sets
	}
	fleet.Read(b.Report, t.File, content, func(row *fleet.Row) {
		if set := b.readRow(common, row); set != common {
			sets = append(sets, set)
		}
	})
	return sets
}

// readRow adds a row's radio to the common set, or to a new one if it has settings of its own.
func (b *builder) readRow(common *radioSet, row *fleet.Row) *radioSet {
	var (
		id       number
		name     label
		identity template
		group    mcdata.ID
	)
	read := func(c fleet.Column, parse func([]byte) error, advice string) {
		if row.Cells[c] == "" {
			return
		}
		if err := parse([]byte(row.Cells[c])); err != nil {
			b.Errorf(row.At(c), "%v%s", err, advice)
		}
	}
	read(fleet.Number, id.UnmarshalText, "")
	read(fleet.Name, name.UnmarshalText, "")
	read(fleet.MCDataID, identity.UnmarshalText, "; write it like sip:engine1@lmr.example.org, or leave the cell empty")
	read(fleet.EmergencyGroup, group.UnmarshalText, "; write it like sip:fire@mc.example.org, or leave the cell empty")
	if id == 0 {
		return common
	}
	set, identityAt := common, row.At(fleet.Number)
	if name != "" || identity != "" || group != "" {
		set = new(*common)
		set.IDs, set.Name, set.EmergencyGroup = nil, string(name), cmp.Or(group, common.EmergencyGroup)
	}
	if identity != "" {
		identityAt = row.At(fleet.MCDataID)
		b.identify(set, identity, identityAt)
	}
	b.checkEmergencyGroup(group, row.At(fleet.EmergencyGroup))
	b.addRadios(set, iwf.Range{First: lmr.ID(id), Last: lmr.ID(id)}, row.At(fleet.Number), identityAt)
	return set
}

// identify gives radios their identity, which must be in a domain that nobody else serves.
func (b *builder) identify(set *radioSet, t template, at source.Place) {
	set.MCDataID, set.domain = string(t), domainOf(mcdata.ID(strings.Replace(string(t), iwf.NumberPlaceholder, "0", 1)))
	_, ofPeer := b.peerDomains[set.domain]
	_, ofFarPeer := b.farDomains[set.domain]
	_, unjoined := b.farDomains[b.gateway] // then a peer of the server stands for the gateway
	if set.domain != b.gateway && (ofPeer || set.domain == b.server || ofFarPeer && !unjoined) {
		b.Errorf(at, "%s belongs to another MCData system; use the gateway's domain, or one that no peer or server has", set.domain)
		set.domain = b.gateway
	}
}

func (b *builder) addRadios(set *radioSet, r iwf.Range, numberAt, identityAt source.Place) {
	b.checkUnit(r.Last, set.network, numberAt)
	c := b.claim(numberAt, "a radio")
	c.radios = set
	set.network.radios = append(set.network.radios, span[lmr.ID]{r.First, r.Last, c})
	// A table's one identity for several radios is reported once, and a radio without a network not at all.
	if t := template(set.MCDataID); (t.numbered() || len(set.IDs) == 0) && b.networks[set.network.name] != nil && !set.table.At("mcdata_id").Spoilt {
		c.at = identityAt
		b.claimIDs(t, r, c)
	}
	if last := len(set.IDs) - 1; last >= 0 && set.IDs[last].Last+1 == r.First {
		set.IDs[last].Last = r.Last
	} else {
		set.IDs = append(set.IDs, r)
	}
}

func (b *builder) keepRadios(set *radioSet) {
	b.options.Radios = append(b.options.Radios, set.Radios)
	b.radioDomains[set.domain], set.network.domains[set.domain] = true, true
	for _, id := range []mcdata.ID{set.EmergencyGroup, set.StatusGroup, set.LocationTo} {
		if b.served[id] == nil {
			b.served[id] = newReach()
		}
		b.served[id].domains[set.domain] = true
	}
	b.served[set.StatusGroup].networks[set.network.name] = true
}
