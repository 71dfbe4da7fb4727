package config

import (
	"strings"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/internal/config/strict"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
)

func (b *builder) buildGateway() {
	f := &b.file
	if f.Gateway == nil {
		for _, key := range []string{"sip", "peer", "link", "radios", "application"} {
			if f.Has(key) {
				b.Errorf(f.At(key), "belongs to the gateway, and there is none; add a [gateway] table, or remove this")
			}
		}
		return
	}
	b.gateway = f.Gateway.Domain
	b.options.Settings, b.peerDomains = b.settings(&f.Gateway.systemKeys, f.Peers)
	b.options.MaxOneToOne = f.Gateway.MaxOneToOne
	b.options.MaxPerUser, b.options.MaxPerRadio = f.Delivery.MaxPerUser, f.Delivery.MaxPerRadio
	b.domainsUnsure = b.domainsUnsure || f.At("peer").Spoilt
	if f.SIP != nil {
		b.config.Listen = b.listenSIP(f.SIP.Table, f.SIP.Listen)
		b.config.MediaListen = b.listenMSRP(f.SIP.Table, f.SIP.MediaListen)
	} else if !f.Has("sip") {
		b.Errorf(f.Gateway.Start(), `the gateway listens nowhere; add a [sip] table with listen = ["tcp://192.0.2.1:5060"]`)
	}
	if len(f.Peers) == 0 && f.Server == nil {
		b.Warnf(f.Gateway.Start(), "there is no MCData system to talk to; add a [[peer]] or a [server] table")
	}
	if len(f.Links) == 0 {
		b.Warnf(f.Gateway.Start(), "there is no radio network to talk to; add a [[link]]")
	}
}

// settings makes what the gateway and the server have alike, and returns the peers' domains.
func (b *builder) settings(own *systemKeys, peers []peerTable) (mcnet.Settings, taken[domain]) {
	s := mcnet.Settings{
		Domain: string(own.Domain), Identity: own.identity(), Security: b.secrets.Security,
		Limits: outbox.Limits{ExpireAfter: b.file.Delivery.ExpireAfter, MaxQueued: b.file.Delivery.MaxQueued},
	}
	b.domainsUnsure = b.domainsUnsure || own.Domain == ""
	b.checkPSIs(own.Table, own.psiKeys)
	b.claimID(own.ParticipatingPSI, b.claim(own.At("participating_psi"), "a participating function"))
	b.claimID(own.ControllingPSI, b.claim(own.At("controlling_psi"), "a controlling function"))
	names, domains := taken[label]{}, taken[domain]{}
	for _, p := range peers {
		names.take(b.Report, p.Name, p.At("name"), "give each peer its own name")
		b.domainsUnsure = b.domainsUnsure || p.At("domains").Spoilt
		for i, d := range p.Domains {
			if d == own.Domain {
				b.Errorf(p.Item("domains", i), "%s is the domain of [%s] itself; list the domains of the peer's users and groups", d, own.Start().Key)
			} else {
				domains.take(b.Report, d, p.Item("domains", i), "a domain belongs to one peer, whose address may be a list")
			}
		}
		b.checkPeer(p, own)
		peer := p.peer()
		peer.PeerSecurity = b.peerSecurity(p)
		s.Peers = append(s.Peers, peer)
	}
	return s, domains
}

func (k psiKeys) identity() mcnet.Identity {
	return mcnet.Identity{ParticipatingPSI: k.ParticipatingPSI, ControllingPSI: k.ControllingPSI}
}

// each gives the PSIs with their keys.
func (k psiKeys) each(yield func(key string, psi mcdata.ID) bool) {
	_ = yield("participating_psi", k.ParticipatingPSI) && yield("controlling_psi", k.ControllingPSI)
}

func (b *builder) checkPSIs(t *strict.Table, psis psiKeys) {
	for key, psi := range psis.each {
		if !strings.HasPrefix(string(psi), "sip:") {
			b.Errorf(t.At(key), `%s cannot be the target of a request; write a URI like "sip:pf@example.org"`, psi)
		}
	}
}

// checkPeer lets a peer's two PSIs be equal, since only the peer has to tell its functions apart.
func (b *builder) checkPeer(p peerTable, own *systemKeys) {
	if p.Name == mcnet.ClientQueue {
		b.Errorf(p.At("name"), "%q is reserved; choose another name", p.Name)
	}
	b.checkPSIs(p.Table, p.psiKeys)
	for key, psi := range p.each {
		if psi == own.ParticipatingPSI || psi == own.ControllingPSI {
			b.Errorf(p.At(key), "%s is a PSI of [%s] itself; write the peer's", psi, own.Start().Key)
		}
	}
	for i, address := range p.Addresses {
		b.checkNextHop(address, p.Item("address", i))
	}
	for i, network := range p.Trusted {
		if network.Bits() == 0 {
			b.Warnf(p.Item("trusted", i), "anyone at all may speak as this peer; list only its own networks")
		}
	}
}

func (p peerTable) peer() mcnet.Peer {
	return mcnet.Peer{
		Name: string(p.Name), Domains: texts(p.Domains), Identity: p.identity(), Addresses: p.Addresses,
		Trusted: p.Trusted, Route: string(p.Route), AffiliationRate: p.AffiliationRate,
		GatewayControls: p.GatewayControls, MaxPayload: p.MaxPayload, MaxSignalling: p.MaxSignalling,
		Codes: mcnet.Codes{SecurityData: p.Codes.SecurityData, Technologies: []mcnet.TechnologyCodes{
			{Technology: string(technologyTETRA), Message: p.Codes.TETRAMessage, Network: p.Codes.TETRANetwork},
			{Technology: string(technologyP25), Message: p.Codes.P25Message, Network: p.Codes.P25Network},
		}},
	}
}

func (b *builder) checkNextHop(address sipnet.Address, at source.Place) {
	if address.Port == 0 || isWildcard(address.Host) {
		b.Errorf(at, "nothing can be sent to %s; write the other side's own address and port", address)
	}
}
