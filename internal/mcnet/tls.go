package mcnet

import (
	"cmp"
	"crypto/x509"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/security/certs"
	"github.com/iwfd/iwfd/internal/sipnet"
)

// Trust is what a peer's certificate must be.
type Trust struct {
	Authorities *certs.Authorities
	// Name must be in the certificate. Empty is the host of the address in use,
	// and for a caller that of any of the peer's addresses.
	Name string
}

// expect returns what the peer's next hop must prove.
func (p *Peer) expect() sipnet.Expect {
	if p.TLS == nil {
		return sipnet.Expect{}
	}
	return sipnet.Expect{ServerName: p.TLS.Name, Roots: p.TLS.Authorities.Pool()}
}

func (p *Peer) shows(chain []*x509.Certificate) bool {
	return p.TLS != nil && slices.ContainsFunc(p.Addresses, func(a sipnet.Address) bool {
		return p.TLS.Authorities.Vouch(chain, cmp.Or(p.TLS.Name, a.Host), time.Now())
	})
}

// peersOn returns the peers that a request's connection is good for: those of its
// certificate, or else those of its address that need none.
func (v *view) peersOn(in *sipnet.Incoming) (peers []*Peer) {
	for i := range v.Peers {
		if v.Peers[i].shows(in.Chain) {
			peers = append(peers, &v.Peers[i])
		}
	}
	if peers != nil {
		return peers
	}
	return slices.DeleteFunc(v.peersAt(in.SourceIP()), func(p *Peer) bool { return p.TLS != nil })
}

// indexSecurity completes a new view.
func (v *view) indexSecurity() {
	v.guarded = v.Keys != nil
	for i := range v.Peers {
		p := &v.Peers[i]
		if v.guarded = v.guarded || p.demands(); p.TLS == nil {
			continue
		}
		v.callers = cmp.Or(v.callers, x509.NewCertPool())
		for _, root := range p.TLS.Authorities.Certificates() {
			v.callers.AddCert(root)
		}
	}
}

func (n *Node) tlsSettings() sipnet.TLSSettings {
	v := n.view.Load()
	return sipnet.TLSSettings{Certificate: v.Certificate.Certificate(), ClientRoots: v.callers, Strangers: v.callers != nil}
}

// followCertificates takes up the files that have changed. Only watch calls it.
func (n *Node) followCertificates(v *view) {
	var trouble string
	note := func(changed bool, err error) {
		if err != nil {
			trouble = err.Error()
		} else if changed {
			n.options.Log.Info("a changed certificate file is now in use")
		}
	}
	note(v.Certificate.Refresh())
	for _, p := range v.Peers {
		if p.TLS != nil {
			note(p.TLS.Authorities.Refresh())
		}
	}
	if trouble != "" && trouble != n.certificateTrouble {
		n.options.Log.Warn("a certificate file cannot be used, so its last content stays in use", "reason", trouble)
	}
	n.certificateTrouble = trouble
}
