package mcnet

import (
	"context"
	"crypto/x509"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// resolveTimeout bounds the look-up of all peers' host names.
const resolveTimeout = 2 * time.Second

// Peer is another MCData system.
type Peer struct {
	Name    string
	Domains []string // of its users and groups, in lower case
	Identity
	// Addresses are its next hops, the preferred first. Their hosts are trusted.
	Addresses []sipnet.Address
	// Trusted are further networks that its requests may come from.
	Trusted []netip.Prefix
	// Route, if set, is a URI to preload as a Route header, for a SIP core that wants one.
	Route string
	// AffiliationRate is the affiliations per second to make at most. Zero is no limit.
	AffiliationRate float64
	// MaxSignalling is the largest payload to send in a MESSAGE, in octets. More takes
	// the media plane. Zero is whatever fits.
	MaxSignalling int
	PeerSecurity

	// The rest concerns only the interworking function.

	// GatewayControls makes the gateway the controlling function of radios'
	// one-to-one messages to this peer's users.
	GatewayControls bool
	// MaxPayload is the largest payload to send, in octets. Zero is no limit.
	MaxPayload int
	Codes      Codes
}

// Codes are the code points that the published TS 29.582 does not show.
type Codes struct {
	SecurityData tlv.MessageType
	Technologies []TechnologyCodes
}

// TechnologyCodes label the native messages and the security data of one radio technology.
type TechnologyCodes struct {
	Technology       string
	Message, Network tlv.LMRType
}

// view is the settings with their indexes. It is replaced, never changed.
type view struct {
	Settings
	byName, byDomain map[string]*Peer
	hosts            map[string][]netip.Addr // of the peers' addresses
	guarded          bool                    // there are keys, or a peer demands something
	callers          *x509.CertPool          // the authorities of all TLS peers
}

// Resolved is Settings whose host names have been looked up.
type Resolved struct{ view *view }

// Resolve prepares settings for [Node.Configure]. It may wait for the DNS.
func (n *Node) Resolve(settings Settings) Resolved {
	v := &view{Settings: settings, byName: map[string]*Peer{}, byDomain: map[string]*Peer{}, hosts: map[string][]netip.Addr{}}
	ctx, cancel := context.WithTimeout(n.ctx, resolveTimeout)
	defer cancel()
	for i := range v.Peers {
		p := &v.Peers[i]
		v.byName[p.Name] = p
		for _, domain := range p.Domains {
			v.byDomain[domain] = p
		}
		for _, address := range p.Addresses {
			found, err := net.DefaultResolver.LookupNetIP(ctx, "ip", address.Host)
			if err != nil {
				found = n.view.Load().hosts[address.Host] // a DNS outage must not cut a peer off
			}
			for _, ip := range found {
				v.hosts[address.Host] = append(v.hosts[address.Host], ip.Unmap())
			}
		}
	}
	v.indexSecurity()
	return Resolved{v}
}

// Configure puts settings in force. Call it under the store's lock. What is
// queued for a domain that no peer serves any more waits for one, or expires.
func (n *Node) Configure(settings Resolved) {
	v := settings.view
	n.view.Store(v)
	n.outbox.SetLimits(v.Limits)
	for name := range n.routes {
		if name != ClientQueue && v.byName[name] == nil {
			delete(n.routes, name)
		}
	}
	for _, p := range v.Peers {
		if n.routes[p.Name] == nil {
			n.routes[p.Name] = &route{}
		}
		n.routes[p.Name].use(p.Addresses)
	}
	n.signal()
	n.adoptLater()
}

// adoptLater is for callers that hold the store's lock.
func (n *Node) adoptLater() { go n.options.Store.Record(n.adoptStrays) }

// adoptStrays gives what was queued for a peer that has been renamed to its successor.
func (n *Node) adoptStrays(tx *store.Tx) {
	for _, e := range n.outbox.Strays(func(queue string) bool { return n.routes[queue] != nil }) {
		if peer := n.PeerFor(e.Value.To); peer != nil {
			n.outbox.Move(tx, e, peer.Name)
		}
	}
}

// PeerFor returns the peer that serves a user or group, or nil. It needs no lock.
func (n *Node) PeerFor(id mcdata.ID) *Peer { return n.view.Load().byDomain[id.Domain()] }

// PeerNamed returns a peer, or nil. It needs no lock.
func (n *Node) PeerNamed(name string) *Peer { return n.view.Load().byName[name] }

func (v *view) peersAt(source netip.Addr) (peers []*Peer) {
	source = source.Unmap()
	for i := range v.Peers {
		p := &v.Peers[i]
		if slices.ContainsFunc(p.Addresses, func(a sipnet.Address) bool { return slices.Contains(v.hosts[a.Host], source) }) ||
			slices.ContainsFunc(p.Trusted, func(network netip.Prefix) bool { return network.Contains(source) }) {
			peers = append(peers, p)
		}
	}
	return peers
}
