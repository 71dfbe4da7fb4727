package mcnet

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"

	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
)

// Media is the media plane of one SIP endpoint: its dialogs and its MSRP sessions.
// It is safe for concurrent use.
type Media struct {
	Sessions *session.Manager
	options  msrp.Options
	borrowed bool // the listeners are on the addresses of SIP's, not on chosen ones

	mu     sync.Mutex
	bound  *msrp.Endpoint // nil until it is needed
	closed bool
	work   sync.WaitGroup
}

// MediaOptions configure a [Media]. With no address it only connects out.
type MediaOptions struct {
	// Listen has at most one tcp:// and one tls:// address, whose hosts are IP addresses.
	Listen []sipnet.Address
	// Beside are SIP listeners as bound. If Listen is empty, the first in clear text
	// and the first with TLS each lend their address to a listener on a free port.
	Beside []sipnet.Address
	// Trusted says which addresses MSRP may come from and go to. It is required.
	Trusted func(netip.Addr) bool
	TLS     func() *tls.Config
	Log     *slog.Logger
}

// OpenMedia binds the listeners of o.Listen. Borrowed ones wait for the first session,
// so that they can neither stop a start nor take a port that is meant for another.
func OpenMedia(o MediaOptions) (m *Media, err error) {
	m = &Media{borrowed: len(o.Listen) == 0, options: msrp.Options{Trusted: o.Trusted, TLS: o.TLS, Log: cmp.Or(o.Log, slog.Default())}}
	listen := o.Listen
	if m.borrowed {
		listen = o.Beside
	}
	for _, a := range listen {
		ip, err := netip.ParseAddr(a.Host)
		if m.borrowed {
			a.Port = 0
		} else if err != nil {
			return nil, fmt.Errorf("MSRP listener: %w", err)
		}
		if at := netip.AddrPortFrom(ip, a.Port); a.Transport == sipnet.TLS {
			m.options.ListenTLS = cmp.Or(m.options.ListenTLS, at)
		} else {
			m.options.Listen = cmp.Or(m.options.Listen, at)
		}
	}
	if !m.borrowed {
		if m.bound, err = msrp.Listen(m.options); err != nil {
			return nil, fmt.Errorf("MSRP listener: %w", err)
		}
	}
	m.Sessions = session.NewManager(session.Options{})
	return m, nil
}

func (m *Media) endpoint() (_ *msrp.Endpoint, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return nil, msrp.ErrClosed
	}
	if m.bound == nil {
		if m.bound, err = msrp.Listen(m.options); err != nil {
			m.options.Log.Warn("MSRP has no listener, and will only connect out", "reason", err)
			m.bound, err = msrp.Listen(msrp.Options{Trusted: m.options.Trusted, Log: m.options.Log})
		}
	}
	return m.bound, err
}

// Go runs work that ends with a session, and that Close is to wait for. It
// reports false, and runs nothing, once Close has begun.
func (m *Media) Go(work func()) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !m.closed {
		m.work.Go(work)
	}
	return !m.closed
}

// Close releases every session. Call it before closing the SIP endpoint.
func (m *Media) Close() {
	m.mu.Lock()
	m.closed = true
	m.mu.Unlock()
	m.Sessions.Close()
	if m.bound != nil { // and no longer changes
		m.bound.Close()
	}
	m.work.Wait()
}

// Party is the far end of a dialog and of its media.
type Party struct {
	// Send runs one transaction. It takes and returns clear bodies.
	Send func(context.Context, sipnet.Request) (sipnet.Response, error)
	// Admit says whether a request within a dialog is the party's, and Allow whether
	// an address may have its media. Both are required.
	Admit func(*sipnet.Incoming) bool
	Allow func(netip.Addr) bool
	// Own is our public service identity, or a client's public user identity.
	Own mcdata.ID
	// Contact is where the party reaches us, from [sipnet.Endpoint.Contact].
	Contact string
	// Shield is for MSRP bodies and requests received within a dialog. Send applies its own.
	Shield *Shield
	// TLS, if set, is demanded of the media and used to connect. Verify is as in [msrp.SessionOptions].
	TLS    *tls.Config
	Verify func([]*x509.Certificate) bool
}

// Leg returns our side of a new dialog, with a session identity of its own. The
// focus is the side that is nearer to the controlling function.
func (p Party) Leg(service mcdata.Service, focus bool) session.Leg {
	contact := fmt.Sprintf(`<sip:%s@%s>;+%s;+g.3gpp.icsi-ref="%s"`,
		rand.Text(), strings.TrimPrefix(p.Contact, "sip:"), service.FeatureTag(), service.ICSIRef())
	if focus {
		contact += ";isfocus"
	}
	return session.Leg{Send: p.Send, Admit: p.Admit, Contact: contact}
}

// Host returns ours, as the party reaches it.
func (p Party) Host() string {
	hostPort, _, _ := strings.Cut(strings.TrimPrefix(p.Contact, "sip:"), ";")
	at, _ := sipnet.ParseAddress("tcp://" + hostPort) // no host fails where it is used
	return at.Host
}

// FromFocus reports whether Contact has the isfocus tag. RFC 3840 makes it a parameter
// of the header, while TS 29.582 9.2.3.3.4 looks for it in the URI.
func (r *Request) FromFocus() bool {
	uri, params := sipnet.ParseNameAddr(r.Headers.Get("Contact"))
	_, uriParams := sipnet.ParseParams(uri)
	_, inHeader := params.Get("isfocus")
	_, inURI := uriParams.Get("isfocus")
	return inHeader || inURI
}

// Description returns the SDP among some bodies. Its error is a [Refusal].
func Description(set bodies.Set) (*sdp.Description, error) {
	body := set.Find(bodies.TypeSDP)
	if body == nil {
		return nil, Because(NotAcceptable, "there is no SDP")
	}
	d, err := sdp.Parse(body)
	if err != nil {
		return nil, Because(NotAcceptable, err.Error())
	}
	return d, nil
}

// Stream is our end of one MSRP session with a party. Its owner must close it.
type Stream struct {
	*msrp.Session
	// Local goes in our SDP.
	Local *sdp.MSRP
	party Party
}

// Offer returns the stream for an offer. Of want it keeps all but the addresses and
// the set-up. AcceptTypes and MaxSize are enforced. [Stream.Answered] follows.
func (m *Media) Offer(p Party, want sdp.MSRP) (*Stream, error) {
	want.Secure = p.TLS != nil
	return m.stream(p, want)
}

// Answered opens an offered stream. Its error is a [Refusal].
func (s *Stream) Answered(answer *sdp.MSRP) error {
	connect, err := s.Local.Connects(answer)
	if err != nil {
		return Because(NotAcceptable, err.Error())
	}
	return s.open(answer, connect)
}

// Answer returns the open stream that answers an offer, which may be nil. Of want it
// uses Direction, AcceptTypes and MaxSize. Its error is a [Refusal].
func (m *Media) Answer(p Party, offer *sdp.MSRP, want sdp.MSRP) (*Stream, error) {
	switch {
	case offer == nil:
		return nil, Because(NotAcceptable, "no MSRP stream is offered")
	case p.TLS != nil && !offer.Secure:
		return nil, Because(NotAcceptable, "the media must use TLS, as the signalling does")
	}
	want.Secure = offer.Secure
	s, err := m.stream(p, want)
	if err != nil {
		return nil, err
	}
	answer := offer.Reply(s.Local.Host, s.Local.Port, s.Local.Path[0])
	answer.Direction, answer.AcceptTypes, answer.MaxSize = cmp.Or(want.Direction, answer.Direction), want.AcceptTypes, want.MaxSize
	if offer.Setup == sdp.ActPass && s.Local.Setup == sdp.Active {
		answer.Setup = sdp.Active
	}
	s.Local = answer
	if err := s.open(offer, answer.Setup == sdp.Active); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// stream is active unless there is a listener that the party can be expected to reach.
func (m *Media) stream(p Party, local sdp.MSRP) (*Stream, error) {
	endpoint, err := m.endpoint()
	if err != nil {
		return nil, Busy(err.Error())
	}
	local.Host, local.Setup = p.Host(), sdp.Active
	own, _ := netip.ParseAddr(local.Host)
	switch at := endpoint.Address(local.Secure).Addr(); {
	case !at.IsValid():
	case at == own || at.IsUnspecified() && at.Is4() == own.Is4():
		local.Setup = sdp.ActPass
	case !m.borrowed && !at.IsUnspecified():
		local.Host, local.Setup = at.String(), sdp.ActPass
	}
	s, err := endpoint.NewSession(msrp.SessionOptions{
		Secure: local.Secure, Host: local.Host, Accept: local.AcceptTypes, MaxSize: local.MaxSize, Allow: p.Allow, Verify: p.Verify,
	})
	if errors.Is(err, msrp.ErrTooMany) || errors.Is(err, msrp.ErrClosed) {
		return nil, Busy(err.Error())
	} else if err != nil {
		return nil, Because(ServerError, err.Error())
	}
	local.Port, local.Path = s.URI().Port, []string{s.URI().String()}
	return &Stream{Session: s, Local: &local, party: p}, nil
}

func (s *Stream) open(remote *sdp.MSRP, connect bool) error {
	own, _ := netip.ParseAddr(s.party.Host()) // the address that the party trusts
	if err := s.Open(msrp.Remote{Path: remote.Path, Connect: connect, Address: remote.Address(), From: own, TLS: s.party.TLS}); err != nil {
		return Because(NotAcceptable, err.Error())
	}
	return nil
}
