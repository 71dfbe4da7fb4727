package mcnet

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
)

// Media is the media plane of one SIP endpoint: its dialogs and its MSRP sessions.
// It is safe for concurrent use.
type Media struct {
	Sessions *session.Manager
	options  msrp.Options
	limit    time.Duration // transferTimeout, but for tests
	borrowed bool          // the listeners are on the addresses of SIP's, not on chosen ones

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
	m = &Media{limit: transferTimeout, borrowed: len(o.Listen) == 0, options: msrp.Options{Trusted: o.Trusted, TLS: o.TLS, Log: cmp.Or(o.Log, slog.Default())}}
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
