package mcnet

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/security/keyring"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/protected"
	"github.com/iwfd/iwfd/internal/security/xmlsec"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
)

// Protection is a set of the protections of one hop (TS 24.282 6.5, 6.6).
type Protection uint8

// The protections.
const (
	Confidentiality = Protection(xmlsec.Confidentiality) // of identities and positions in XML
	Integrity       = Protection(xmlsec.Integrity)       // of XML bodies
	Signalling      = Integrity << 1                     // both, of the binary signalling bodies
	Everything      = Confidentiality | Integrity | Signalling
)

func (p Protection) ofXML() xmlsec.Protection { return xmlsec.Protection(p &^ Signalling) }

// Shield protects the bodies, of SIP or MSRP, that cross one hop. A nil Shield
// leaves them as they are.
type Shield struct {
	// Keys are the SPKs or CSKs. The first is used to send, and all to receive.
	Keys []keys.Key
	// SendAs and ReceiveFrom are as in [xmlsec.Options].
	SendAs      string
	ReceiveFrom []string
	// Apply is given to what is sent, and Require demanded of what is received.
	Apply, Require Protection
}

// ClientShield returns the shield between a user's client and its server, for either side.
func ClientShield(user mcdata.ID, protection Protection, csks ...keys.Key) *Shield {
	return &Shield{Keys: csks, SendAs: string(user), ReceiveFrom: []string{string(user)}, Apply: protection, Require: protection}
}

// Shield returns the one between a peer and one of our public service identities,
// under the keys now in force. It needs no lock.
func (n *Node) Shield(peer *Peer, own mcdata.ID) *Shield { return n.view.Load().shield(peer, own) }

func (v *view) shield(p *Peer, own mcdata.ID) *Shield {
	if p.Protect == 0 {
		return nil
	}
	if own != v.ControllingPSI {
		own = v.ParticipatingPSI
	}
	s := &Shield{
		Keys: v.Ring().SPKs(p.Name), SendAs: string(own), Apply: p.Protect,
		ReceiveFrom: slices.Compact([]string{string(p.ParticipatingPSI), string(p.ControllingPSI)}),
	}
	if !p.AcceptUnprotected {
		s.Require = p.Protect
	}
	return s
}

func (s *Shield) xml() xmlsec.Options {
	return xmlsec.Options{Keys: s.Keys, SendAs: s.SendAs, ReceiveFrom: s.ReceiveFrom, Apply: s.Apply.ofXML(), Require: s.Require.ofXML()}
}

// Protect returns a body as it is to be sent. Only the lack of a key is [Temporary].
func (s *Shield) Protect(contentType string, body []byte) (string, []byte, error) {
	switch {
	case s == nil || len(body) == 0:
		return contentType, body, nil
	case len(s.Keys) == 0:
		return "", nil, fmt.Errorf("%w to protect the signalling with", keyring.ErrNoKey)
	}
	contentType, body, err := s.protect(contentType, body)
	if errors.Is(err, bodies.ErrTooLarge) || errors.Is(err, protected.ErrTooLarge) {
		return "", nil, fmt.Errorf("%w: %w", sipnet.ErrTooLarge, err)
	} else if err != nil {
		return "", nil, fmt.Errorf("%w: %w", sipnet.ErrInvalid, err)
	}
	return contentType, body, nil
}

func (s *Shield) protect(contentType string, body []byte) (string, []byte, error) {
	parts, err := bodies.Split(contentType, body)
	if err != nil {
		return "", nil, err
	}
	// Signatures that came from a hop without a shield mean nothing on this one.
	parts = slices.DeleteFunc(parts, isOfType(xmlsec.TypeSignatures))
	for i, p := range parts {
		if p.Type == bodies.TypeSignalling && s.Apply&Signalling != 0 {
			if parts[i].Content, err = protected.Protect(p.Content, s.Keys[0], protected.Whole, time.Now()); err != nil {
				return "", nil, err
			}
		}
	}
	contentType, body = bodies.Join(parts)
	contentType, body, err = xmlsec.Protect(contentType, body, s.xml())
	if i := slices.IndexFunc(parts, isOfType(bodies.TypeLocation)); err != nil && i >= 0 {
		// An alert counts without a position, and must not fail for one that is only relayed.
		contentType, body = bodies.Join(slices.Delete(parts, i, i+1))
		return xmlsec.Protect(contentType, body, s.xml())
	}
	return contentType, body, err
}

func isOfType(mediaType string) func(bodies.Part) bool {
	return func(p bodies.Part) bool { return p.Type == mediaType }
}

// Unprotect returns a received body in the clear. Its error is a [Refusal].
func (s *Shield) Unprotect(contentType string, body []byte) (string, []byte, error) {
	if s == nil || len(body) == 0 {
		return contentType, body, nil
	}
	contentType, body, err := xmlsec.Unprotect(contentType, body, s.xml())
	if warning, found := xmlsec.Warning(err); found {
		return "", nil, &Refusal{Status: Forbidden, Warning: warning, Cause: err}
	}
	var parts []bodies.Part
	if err == nil {
		parts, err = bodies.Split(contentType, body)
	}
	if errors.Is(err, bodies.ErrTooLarge) {
		return "", nil, Because(TooLarge, err.Error())
	} else if err != nil {
		return "", nil, Because(BadRequest, err.Error())
	}
	opened := false
	for i, p := range parts {
		if p.Type == bodies.TypeSignalling && (s.Require&Signalling != 0 || protected.Is(p.Content)) {
			if parts[i].Content, err = protected.Unprotect(p.Content, keys.Among(s.Keys...)); err != nil {
				return "", nil, Because(Forbidden, "signalling: "+err.Error())
			}
			opened = true
		}
	}
	if opened {
		contentType, body = bodies.Join(parts)
	}
	return contentType, body, nil
}

// UnprotectRequest is Unprotect, in place. Every MESSAGE has XML, so one without
// has lost it together with its signatures.
func (s *Shield) UnprotectRequest(req *sipnet.Request) error {
	contentType, body, err := s.Unprotect(req.ContentType, req.Body)
	if err != nil {
		return err
	}
	if s != nil && s.Require&Integrity != 0 && req.Method == "MESSAGE" {
		parts, _ := bodies.Split(contentType, body) // no parts are no XML
		if !slices.ContainsFunc(parts, func(p bodies.Part) bool { return strings.HasSuffix(p.Type, "+xml") }) {
			return &Refusal{Status: Forbidden, Warning: mcdata.WarnIntegrityFailed, Cause: errors.New("nothing is signed")}
		}
	}
	req.ContentType, req.Body = contentType, body
	return nil
}

// ProtectResponse is Protect, in place. A body that cannot be protected is left
// out, since the request has had its effect and the status must still be told.
func (s *Shield) ProtectResponse(res *sipnet.Response) {
	res.ContentType, res.Body, _ = s.Protect(res.ContentType, res.Body)
}

// Exchange protects a request, has send send it, and unprotects the response. A
// body that fails is left out of the response, whose status no signature covers.
func (s *Shield) Exchange(req sipnet.Request, send func(sipnet.Request) (sipnet.Response, error)) (res sipnet.Response, err error) {
	if req.ContentType, req.Body, err = s.Protect(req.ContentType, req.Body); err != nil {
		return res, err
	}
	res, err = send(req)
	res.ContentType, res.Body, _ = s.Unprotect(res.ContentType, res.Body)
	return res, err
}
