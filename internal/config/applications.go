package config

import (
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func (b *builder) buildApplications() {
	ids, protocols := scoped[tlv.Application]{}, scoped[uint8]{}
	for _, t := range b.file.Applications {
		if t.Network != "" {
			b.network(t.Network, t.At("network"))
		}
		id, at := tlv.Application{Extended: t.ExtendedID, IsURI: t.ExtendedIDIsURI}, t.At("extended_id")
		switch {
		case t.Has("id") && t.Has("extended_id"):
			b.Errorf(at, "cannot stand beside id; keep one of them")
		case t.ID != nil:
			id, at = tlv.ApplicationID(*t.ID), t.At("id")
			b.warnUnused(t.Table, "there is no extended_id", "extended_id_is_uri")
		case t.ExtendedID == "" && !at.Spoilt:
			b.Errorf(t.At("id"), `is missing; write id = 1 or extended_id = "org.example.telemetry"`)
		}
		if !id.IsZero() {
			key := id
			key.IsURI = false
			ids.take(b.Report, key, t.Network, at)
		}
		protocols.take(b.Report, t.Protocol, t.Network, t.At("protocol"))
		b.checkUser(fromGateway, t.User, t.At("user"))
		b.options.Applications = append(b.options.Applications, iwf.Application{Network: string(t.Network), ID: id, Protocol: t.Protocol, User: t.User})
	}
}
