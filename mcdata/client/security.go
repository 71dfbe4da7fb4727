package client

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/icholy/digest"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/security/endtoend"
	"github.com/iwfd/iwfd/internal/security/keyring"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/keywork"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
)

// Security says how a client protects itself. The zero value is not at all.
type Security struct {
	// Roots verify a server that is given as "tls://host:port". The default is the
	// system's. ServerName must be in its certificate. The default is the host.
	Roots      *x509.CertPool
	ServerName string
	// Password answers a SIP digest challenge.
	Password string

	// KeyFiles hold the KMS's public keys, the user's own and any groups', as
	// "iwfsim kms" writes them. With them the client opens protected payloads, and
	// protects those for a group that has a key.
	KeyFiles []string
	// CSK protects the XML and the signalling between client and server, both ways.
	CSK bool
	// EndToEnd protects every payload, and refuses those that come in the clear.
	EndToEnd bool
}

// secrets is what Security comes to.
type secrets struct {
	expect sipnet.Expect
	ring   *keyring.Ring // nil without key files
	end    *endtoend.End
	shield atomic.Pointer[mcnet.Shield]
	offer  []byte // of the CSK; guarded by the client's registration
}

func (c *Client) loadSecrets() (err error) {
	switch s := c.options.Security; {
	case len(s.KeyFiles) > 0:
		c.end = endtoend.InMemory()
		c.ring, err = keyring.Load(s.KeyFiles...)
	case s.CSK || s.EndToEnd:
		err = errors.New("a CSK and end-to-end protection need key files")
	}
	return err
}

// expectTLS must see the server's host before that is resolved.
func (c *Client) expectTLS() error {
	switch s := c.options.Security; {
	case c.server.Transport == sipnet.TLS:
		c.expect = sipnet.Expect{Roots: s.Roots, ServerName: cmp.Or(s.ServerName, c.server.Host)}
	case c.server.Transport != sipnet.TCP:
		return fmt.Errorf("server %s: the client speaks only TCP and TLS", c.server)
	case s.Roots != nil || s.ServerName != "":
		return fmt.Errorf("server %s: a certificate can be verified only with a tls:// address", c.server)
	}
	return nil
}

// newCSK is TS 24.282 7.2.1.1. The last key stays good for what is on its way.
func (c *Client) newCSK(ctx context.Context) error {
	key, offer, err := keywork.Offer(ctx, c.ring, keys.CSK, string(c.options.User), string(c.options.PSI), true) // an alert may be waiting for it
	if err != nil {
		return fmt.Errorf("make a CSK: %w", err)
	}
	shield := mcnet.ClientShield(c.options.User, mcnet.Everything, key)
	if old := c.shield.Load(); old != nil {
		shield.Keys = append(shield.Keys, old.Keys[0])
	}
	c.shield.Store(shield)
	c.offer = offer
	return nil
}

// authorise sends the REGISTER that next makes, with the CSK and the digest that
// it needs. A server takes an offer from one connection only, so after the loss of
// that it wants a new one.
func (c *Client) authorise(ctx context.Context, next func(other []bodies.Part) sipnet.Request) (res sipnet.Response, err error) {
	for mayRenew := c.offer != nil; ; mayRenew = false {
		var other []bodies.Part
		if c.options.Security.CSK {
			if !mayRenew { // there is none yet, or it was refused
				if err := c.newCSK(ctx); err != nil {
					return res, err
				}
			}
			other = []bodies.Part{{Type: bodies.TypeMIKEY, Content: c.offer}}
		}
		res, err = c.exchange(ctx, next(other), "")
		if credentials := c.answerChallenge(res); credentials != "" {
			req := next(other)
			req.Headers = append(req.Headers, sipnet.Header{Name: "Authorization", Value: credentials})
			res, err = c.exchange(ctx, req, "")
		}
		if r, refused := errors.AsType[*Refusal](err); !mayRenew || !refused || r.Warning != mcdata.WarnOfferFailed {
			return res, err
		}
	}
}

// answerChallenge returns the credentials that a response asks for
// (RFC 3261 22.2), or "" if it asks for none that the client can give.
func (c *Client) answerChallenge(res sipnet.Response) string {
	for _, header := range res.Headers.All("WWW-Authenticate") {
		challenge, err := digest.ParseChallenge(header)
		if err != nil || c.options.Security.Password == "" {
			continue
		}
		answer, err := digest.Digest(challenge, digest.Options{
			Method: "REGISTER", URI: c.registrar(), Count: 1, Username: c.options.User.User(), Password: c.options.Security.Password,
		})
		if err == nil {
			return answer.String()
		}
	}
	return ""
}

func (c *Client) registrar() string { return "sip:" + c.options.Public.Domain() }

func (c *Client) seal(ctx context.Context, sds *mcnet.Message, m Message) error {
	if c.ring == nil || !c.options.Security.EndToEnd && !c.ring.HasGMK(m.Group) {
		return nil
	}
	return sds.Seal(ctx, c.end, c.ring, endtoend.Parties{From: c.options.User, To: m.To, Group: m.Group})
}

// unprotect parses a request, and removes both kinds of protection.
func (c *Client) unprotect(ctx context.Context, in *sipnet.Incoming) (*mcnet.Request, error) {
	if err := c.shield.Load().UnprotectRequest(&in.Request); err != nil {
		return nil, err
	}
	r, err := mcnet.Parse(in)
	if err != nil {
		return r, err
	}
	return r, c.open(ctx, r.Message)
}

// open removes the end-to-end protection of an SDS.
func (c *Client) open(ctx context.Context, m *mcnet.Message) error {
	switch {
	case m.Kind != mcnet.SDS || c.ring == nil && !m.Sealed:
		return nil
	case c.ring == nil: // or it would be reported as delivered
		return mcnet.Because(mcnet.NotAcceptable, "the payload is protected end to end, and the client has no keys")
	case c.options.Security.EndToEnd && !m.Sealed:
		return mcnet.ErrNotSealed
	}
	return m.Open(ctx, c.end, c.ring, endtoend.Parties{From: m.Info.CallingUser, To: c.options.User, Group: m.Info.CallingGroup})
}
