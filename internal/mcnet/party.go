package mcnet

import (
	"cmp"
	"context"
	"crypto/tls"
	"net/netip"
	"slices"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
)

// Media returns the node's media plane. Requests within its dialogs never reach
// [Options.Handle], and every initial INVITE does.
func (n *Node) Media() *Media { return n.media }

// PeerParty returns a peer, at its best address, as one of our roles meets it.
// Call it without the store's lock.
func (n *Node) PeerParty(peer *Peer, own Role) Party {
	return n.peerParty(peer, n.nextHop(peer), n.Settings().PSI(own))
}

func (n *Node) peerParty(peer *Peer, hop sipnet.Address, own mcdata.ID) Party {
	isPeer := func(other *Peer) bool { return other.Name == peer.Name }
	p := Party{
		Own: own, Contact: n.endpoint.Contact(hop), Shield: n.Shield(peer, own),
		Send: func(ctx context.Context, req sipnet.Request) (sipnet.Response, error) {
			return n.doAt(ctx, peer, hop, asserted(req, own))
		},
		Admit: func(in *sipnet.Incoming) bool { return slices.ContainsFunc(n.view.Load().peersOn(in), isPeer) },
		Allow: func(ip netip.Addr) bool { return slices.ContainsFunc(n.view.Load().peersAt(ip), isPeer) },
	}
	if hop.Transport == sipnet.TLS {
		expect := peer.expect()
		p.TLS = n.mediaTLS()
		p.TLS.RootCAs, p.TLS.ServerName = expect.Roots, cmp.Or(expect.ServerName, hop.Host)
	}
	if peer.TLS != nil {
		p.Verify = peer.shows
	}
	return p
}

// ClientParty returns one of our own clients, as the participating role meets it.
// Its media must be at the next hop's address.
func (n *Node) ClientParty(hop sipnet.Address, shield *Shield) Party {
	own := n.Settings().ParticipatingPSI
	at, _ := netip.ParseAddr(hop.Host) // a host name is a core's, which Clients knows
	allow := func(ip netip.Addr) bool {
		return (!at.IsValid() || ip.Unmap() == at.Unmap()) && n.options.Clients != nil && n.options.Clients(ip)
	}
	p := Party{
		Own: own, Contact: n.endpoint.Contact(hop), Shield: shield, Allow: allow,
		Send: func(ctx context.Context, req sipnet.Request) (sipnet.Response, error) {
			return n.toClient(ctx, hop, shield, asserted(req, own))
		},
		Admit: func(in *sipnet.Incoming) bool {
			return allow(in.SourceIP()) && (hop.Transport != sipnet.TLS || in.Source.Transport == sipnet.TLS)
		},
	}
	if hop.Transport == sipnet.TLS {
		p.TLS = n.mediaTLS()
		p.TLS.ServerName = hop.Host
	}
	return p
}

func (n *Node) toClient(ctx context.Context, hop sipnet.Address, shield *Shield, req sipnet.Request) (sipnet.Response, error) {
	return shield.Exchange(req, func(req sipnet.Request) (sipnet.Response, error) { return n.endpoint.Do(ctx, hop, req) })
}

// mediaTLS returns new settings for either side of an MSRP connection. Whose
// certificate a caller must show is up to its session.
func (n *Node) mediaTLS() *tls.Config {
	settings := n.tlsSettings()
	config := &tls.Config{MinVersion: tls.VersionTLS12, SessionTicketsDisabled: true}
	if settings.Certificate != nil {
		config.Certificates = []tls.Certificate{*settings.Certificate}
	}
	if settings.ClientRoots != nil {
		config.ClientCAs, config.ClientAuth = settings.ClientRoots, tls.VerifyClientCertIfGiven
	}
	return config
}
