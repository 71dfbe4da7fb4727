package config

import (
	"net/netip"
	"slices"

	"github.com/iwfd/iwfd/internal/config/strict"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
)

// The names by which the gateway and the embedded server know each other.
const (
	serverPeerName  = "server"
	gatewayPeerName = "gateway"
)

// Join makes the gateway and the embedded server each other's peer, given the
// addresses that they have bound. It leaves alone a side that has a peer for the
// other's domain, and does nothing unless the file has both. Call it on every
// Config before its options are used.
func (c *Config) Join(gateway, server []sipnet.Address) {
	if c.serverPeer != nil {
		join(&c.Gateway.Settings, *c.serverPeer, server)
	}
	if c.gatewayPeer != nil {
		join(&c.Server.Settings, *c.gatewayPeer, gateway)
	}
}

func join(settings *mcnet.Settings, peer mcnet.Peer, bound []sipnet.Address) {
	transports := []sipnet.Transport{sipnet.TCP, sipnet.UDP}
	if peer.TLS != nil {
		transports = []sipnet.Transport{sipnet.TLS}
	}
	for _, transport := range transports {
		for _, address := range bound {
			if ip, _ := netip.ParseAddr(address.Host); ip == netip.IPv4Unspecified() {
				address.Host = "127.0.0.1"
			} else if ip == netip.IPv6Unspecified() {
				address.Host = "::1"
			}
			if address.Transport == transport {
				peer.Addresses = append(peer.Addresses, address)
			}
		}
	}
	settings.Peers = slices.DeleteFunc(slices.Clone(settings.Peers), func(p mcnet.Peer) bool { return p.Name == peer.Name })
	settings.Peers = append(settings.Peers, peer)
}

// prepareJoin makes the peers that [Config.Join] completes.
func (b *builder) prepareJoin() {
	f := &b.file
	if f.Gateway == nil || f.Server == nil {
		return
	}
	if b.gateway == b.server && b.server != "" {
		b.Errorf(f.Server.At("domain"), "%s is the gateway's domain too; give each its own", b.server)
	}
	if _, claimed := b.peerDomains[b.server]; !claimed {
		b.config.serverPeer = b.implicitPeer(serverPeerName, &f.Server.systemKeys, f.Peers)
	}
	if _, claimed := b.farDomains[b.gateway]; !claimed {
		peer := b.implicitPeer(gatewayPeerName, &f.Gateway.systemKeys, f.Server.Peers)
		for _, d := range sortedKeys(b.radioDomains) {
			if !slices.Contains(peer.Domains, d) {
				peer.Domains = append(peer.Domains, d)
			}
		}
		b.config.gatewayPeer = peer
	}
	b.secureJoin()
}

func (b *builder) implicitPeer(name label, system *systemKeys, others []peerTable) *mcnet.Peer {
	for _, p := range others {
		if p.Name == name {
			b.Errorf(p.At("name"), "%q names the [%[1]s] of this file; choose another name", name)
		}
	}
	var p peerTable
	strict.Defaults(&p)
	p.Name, p.Domains, p.psiKeys = name, []domain{system.Domain}, system.psiKeys
	p.MaxSignalling = b.file.Server.MaxPayload // one limit on signalling holds on every hop
	return new(p.peer())
}

// secureJoin protects the link between the gateway and the embedded server. It is
// over TLS if either listens on nothing else, or if both can and protection is on.
func (b *builder) secureJoin() {
	c, t := &b.config, b.file.Server
	only := func(all []sipnet.Address) bool {
		return len(all) > 0 && !slices.ContainsFunc(all, func(a sipnet.Address) bool { return !isTLS(a) })
	}
	both := slices.ContainsFunc(c.Listen, isTLS) && slices.ContainsFunc(c.ServerListen, isTLS)
	for _, p := range []*mcnet.Peer{c.serverPeer, c.gatewayPeer} {
		if p == nil {
			continue
		}
		if t.ProtectGateway {
			p.Protect, p.EndToEnd = mcnet.Everything, true
			b.checkSPK(p.Name, t.At("protect_gateway"))
		}
		switch {
		case !only(c.Listen) && !only(c.ServerListen) && (!both || !t.ProtectGateway):
		case !both:
			b.Errorf(t.At("listen"), "the gateway and the server have no transport in common; give both a tls:// address, or both a tcp:// one")
			return
		default:
			if p.TLS = (&mcnet.Trust{Authorities: b.authorities(nil, "", t.At("listen")), Name: b.ownName()}); p.TLS.Authorities == nil {
				return
			}
		}
	}
}

// ownName returns the first name in our certificate, which the gateway and the server share.
func (b *builder) ownName() string {
	switch own := b.secrets.Certificate.Certificate(); {
	case own != nil && len(own.Leaf.DNSNames) > 0:
		return own.Leaf.DNSNames[0]
	case own != nil && len(own.Leaf.IPAddresses) > 0:
		return own.Leaf.IPAddresses[0].String()
	default:
		return ""
	}
}
