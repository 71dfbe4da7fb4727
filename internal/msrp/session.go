package msrp

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"time"
)

// discardPort stands in the URI of an end that only connects out (RFC 4145 4.1).
const discardPort = 9

// SessionOptions describe our end of a session.
type SessionOptions struct {
	// Secure demands TLS. There is no falling back.
	Secure bool
	// Host goes in our URI. It defaults to the listener's address, if that is specific.
	Host string
	// Accept lists media types, with "*" and "type/*" as in SDP. Nil accepts all.
	// The parts of a multipart message are the owner's to check.
	Accept []string
	// MaxSize limits a received message, in octets. The default is 1 MiB.
	MaxSize int64
	// Allow narrows Options.Trusted for this session. It is also asked before we
	// connect, since the address comes from the peer's SDP.
	Allow func(netip.Addr) bool
	// Verify, if set, judges the peer's verified certificate chain, nil if it showed none.
	Verify func([]*x509.Certificate) bool
}

// Remote is what offer and answer have settled.
type Remote struct {
	Path []string // the peer's a=path
	// Connect makes us the active end.
	Connect bool
	// Address is the "host:port" to connect to in place of Path's first (RFC 6714).
	Address string
	// From is our address to connect from. It defaults to the listener's, if that is specific.
	From netip.Addr
	// TLS is needed to connect in a secure session. ServerName defaults to Path's first host.
	TLS *tls.Config
}

// Session is one end of an MSRP session. It is safe for concurrent use.
type Session struct {
	endpoint *Endpoint
	options  SessionOptions
	uri      URI
	ctx      context.Context
	cancel   context.CancelCauseFunc
	idle     *time.Timer
	opened   chan struct{} // closed once path and peer are set
	path     string
	peer     string        // its session ID
	bound    chan struct{} // closed once messages can be sent
	inbox    chan *Message
	inHand   chan struct{} // a place is held for each message that is not yet answered
	long     chan struct{} // held while we send a message of several chunks

	mu        sync.Mutex
	conn      *conn
	active    bool
	arriving  map[string]*Message  // by Message-ID
	transfers map[string]*transfer // by Message-ID
}

// NewSession makes a session with a secret URI. The caller must close it.
func (e *Endpoint) NewSession(o SessionOptions) (*Session, error) {
	at := e.Address(o.Secure)
	if o.Host == "" && at.IsValid() && !at.Addr().IsUnspecified() {
		o.Host = at.Addr().WithZone("").String()
	}
	o.MaxSize = cmp.Or(o.MaxSize, defaultMaxSize)
	s := &Session{
		endpoint: e, options: o, uri: URI{o.Secure, o.Host, cmp.Or(at.Port(), discardPort), rand.Text()},
		opened: make(chan struct{}), bound: make(chan struct{}),
		inbox: make(chan *Message, maxInHand), inHand: make(chan struct{}, maxInHand), long: make(chan struct{}, 1),
		arriving: map[string]*Message{}, transfers: map[string]*transfer{},
	}
	if parsed, _ := parseURI(s.uri.String()); parsed != s.uri {
		return nil, fmt.Errorf("an MSRP session needs a host to advertise, not %q", o.Host)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	switch {
	case e.ctx.Err() != nil:
		return nil, ErrClosed
	case len(e.sessions) >= e.options.MaxSessions:
		return nil, ErrTooMany
	}
	e.sessions[s.uri.Session] = s
	s.ctx, s.cancel = context.WithCancelCause(e.ctx)
	s.idle = time.AfterFunc(longestIdle, func() { s.cancel(ErrIdle) })
	context.AfterFunc(s.ctx, s.Close)
	return s, nil
}

// URI returns our end, for a=path.
func (s *Session) URI() URI { return s.uri }

// Context ends with the session, and its cause says why.
func (s *Session) Context() context.Context { return s.ctx }

// Close ends the session, and may be repeated. Answers already given are still sent.
func (s *Session) Close() {
	s.cancel(ErrClosed)
	s.idle.Stop()
	s.endpoint.mu.Lock()
	defer s.endpoint.mu.Unlock()
	delete(s.endpoint.sessions, s.uri.Session)
}

func (s *Session) touch() {
	if s.ctx.Err() == nil {
		s.idle.Reset(longestIdle)
	}
}

// Open starts to connect, or to wait for the peer. If the session is not bound
// within 30 s, it ends.
func (s *Session) Open(r Remote) error {
	first, err := s.check(r)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.path != "" {
		return errors.New("the MSRP session is already open")
	}
	s.path, s.active = strings.Join(r.Path, " "), r.Connect
	s.peer = sessionIn(s.path)
	close(s.opened)
	if !s.endpoint.spawn(func() { s.establish(r, first) }) {
		return ErrClosed
	}
	return nil
}

func (s *Session) check(r Remote) (first URI, err error) {
	for _, text := range r.Path {
		u, err := parseURI(text)
		if err != nil {
			return first, err
		}
		first = cmp.Or(first, u)
	}
	switch {
	case len(r.Path) == 0 || sessionIn(r.Path[len(r.Path)-1]) == "":
		err = errors.New("the MSRP path names no session")
	case first.Secure && !s.uri.Secure:
		err = errors.New("the MSRP path needs TLS, and the session has none")
	case r.Connect && s.uri.Secure && r.TLS == nil:
		err = errors.New("no TLS settings to connect with")
	case !r.Connect && !s.endpoint.Address(s.uri.Secure).IsValid():
		err = errors.New("no MSRP listener for the peer to connect to")
	}
	return first, err
}

// Ready waits until the session is bound. Send does so by itself.
func (s *Session) Ready(ctx context.Context) error {
	select {
	case <-s.bound:
	case <-s.ctx.Done():
	case <-ctx.Done():
	}
	return cmp.Or(context.Cause(s.ctx), ctx.Err())
}
