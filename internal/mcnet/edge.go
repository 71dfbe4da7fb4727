package mcnet

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/iwfd/iwfd/internal/security/certs"
	"github.com/iwfd/iwfd/internal/security/keyring"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// Security is a node's own certificate and keys. Both are optional.
type Security struct {
	Certificate *certs.Pair
	Keys        *keyring.Ring
}

var noKeys keyring.Ring

// Ring returns the keys, which may be none.
func (s Security) Ring() *keyring.Ring { return cmp.Or(s.Keys, &noKeys) }

// PeerSecurity is what has been agreed with a peer. The zero value is nothing.
type PeerSecurity struct {
	// TLS, if set, is all that identifies the peer. Its addresses are then tls:// ones.
	TLS *Trust
	// Protect is applied under the peer's SPK, and required of the peer.
	Protect Protection
	// EndToEnd is the same for one-to-one payloads between radios and the peer's users.
	EndToEnd bool
	// AcceptUnprotected waives what those two require, while protection is being switched on.
	AcceptUnprotected bool
}

// demands reports whether it takes more than an address to be the peer.
func (p *Peer) demands() bool { return p.TLS != nil || p.Protect != 0 }

// receive finds who may have sent a request, removes the protection of its hop,
// and parses it. The request is returned even with an error.
func (n *Node) receive(ctx context.Context, v *view, in *sipnet.Incoming) (*Request, error) {
	if !v.guarded {
		r, err := Parse(in)
		r.Peers = v.peersAt(in.SourceIP())
		return r, err
	}
	head := parseHead(in)
	head.Peers, head.Info = v.peersOn(in), &mcxml.Info{}
	var isClient bool
	var err error
	if n.options.ClientShield != nil {
		isClient, err = n.options.ClientShield(ctx, head)
	}
	switch {
	case err != nil:
	case isClient:
		head.Peers = nil // it has met no peer's terms
		err = head.Shield.UnprotectRequest(&in.Request)
	default:
		err = v.unprotect(head)
	}
	if err != nil {
		return head, err
	}
	r, err := Parse(in)
	if r.Peers, r.Shield = head.Peers, head.Shield; err == nil && !isClient {
		err = v.checkClaim(r)
	}
	return r, err
}

// unprotect keeps those of a request's peers whose own terms it meets. Several may
// share an address, and what one's key opens is not another's to have sent.
func (v *view) unprotect(r *Request) error {
	var provers, others []*Peer
	var opened sipnet.Request
	var refusal error
	likeliest := r.Peer()
	for _, p := range r.Peers {
		req, shield := r.Request, v.shield(p, r.Target)
		switch err := shield.UnprotectRequest(&req); {
		case err != nil && (refusal == nil || p == likeliest):
			refusal = err
		case err != nil:
		case bytes.Equal(req.Body, r.Body):
			others = append(others, p)
		default:
			provers, opened = append(provers, p), req
		}
	}
	switch {
	case len(provers) > 0:
		r.Peers, r.ContentType, r.Body = provers, opened.ContentType, opened.Body
	case refusal != nil && (len(others) == 0 || r.asserts(likeliest) && !slices.Contains(others, likeliest)):
		return refusal
	case len(others) == 0:
		return Because(Forbidden, "not a configured peer, or not with the TLS certificate of one")
	default:
		r.Peers = others
	}
	r.Shield = v.shield(r.Peer(), r.Target)
	return nil
}

func (r *Request) asserts(p *Peer) bool {
	return r.Asserted == p.ParticipatingPSI || r.Asserted == p.ControllingPSI
}

// checkClaim refuses a request that speaks for a peer whose terms it has not met.
// A group's owner speaks for all who write to the group, which security data never does.
func (v *view) checkClaim(r *Request) error {
	if owner := v.byDomain[r.Info.CallingGroup.Domain()]; owner != nil && r.Kind != SecurityData {
		return r.checkMet(owner)
	}
	err := r.checkMet(v.byDomain[cmp.Or(r.Info.CallingUser, r.SDS.Sender, r.Asserted).Domain()])
	for _, n := range r.Notifications {
		err = cmp.Or(err, r.checkMet(v.byDomain[n.Sender.Domain()]))
	}
	return err
}

func (r *Request) checkMet(speaksFor *Peer) error {
	switch {
	case speaksFor == nil || !speaksFor.demands() || slices.Contains(r.Peers, speaksFor):
		return nil
	case speaksFor.Protect&Integrity != 0:
		return &Refusal{Status: Forbidden, Warning: mcdata.WarnIntegrityFailed, Cause: fmt.Errorf("not signed by %s", speaksFor.Name)}
	default:
		return Because(Forbidden, "the request lacks the protection that its sender's system must use")
	}
}
