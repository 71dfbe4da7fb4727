package msrp

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	defaultMaxSessions    = 1024
	defaultMaxConnections = 256
	defaultMaxSize        = 1 << 20

	longestIdle = 10 * time.Minute // of a session with no traffic in either direction
	patience    = 30 * time.Second // RFC 4975 7.1.1, and used for every other wait
	greeting    = 10 * time.Second // for an accepted connection's first request
	linger      = time.Second      // for the last responses to leave
	acceptPause = 50 * time.Millisecond
)

// Why a session or message failed, besides a [Status].
var (
	ErrClosed  = errors.New("MSRP session closed")
	ErrTooMany = errors.New("too many MSRP sessions or connections")
	ErrLost    = errors.New("MSRP connection lost")
	ErrTimeout = errors.New("MSRP peer is silent")
	ErrIdle    = errors.New("MSRP session idle for too long")
	ErrAborted = errors.New("MSRP message aborted by its sender")
	ErrEmpty   = errors.New("an empty MSRP message would be taken for a keep-alive")
	ErrDenied  = errors.New("MSRP peer not allowed")
)

// Options configure an Endpoint.
type Options struct {
	// Listen and ListenTLS are where peers connect, if valid. Port 0 takes any free one.
	// Without the listener of its kind a session can only connect out.
	Listen, ListenTLS netip.AddrPort
	// TLS gives the settings of ListenTLS. It is called for each handshake.
	TLS func() *tls.Config
	// Trusted says which addresses may connect or be connected to; nil trusts all. It
	// is called concurrently and must be quick.
	Trusted func(netip.Addr) bool
	// MaxSessions defaults to 1024.
	MaxSessions int
	// MaxConnections limits those accepted, and again those that we open. The default is 256.
	MaxConnections int
	// Log gets at most one warning in 10 s, and never content. The default is slog.Default.
	Log *slog.Logger
}

// Endpoint is a set of sessions with their listeners. It is safe for concurrent use.
type Endpoint struct {
	options  Options
	ctx      context.Context
	cancel   context.CancelCauseFunc
	running  sync.WaitGroup
	warnings rate.Sometimes
	// A place in one of these is held for each connection.
	accepted, dialled chan struct{}

	mu       sync.Mutex
	sessions map[string]*Session
}

// Listen binds the listeners, or none, and starts serving them.
func Listen(o Options) (*Endpoint, error) {
	if o.ListenTLS.IsValid() && o.TLS == nil {
		return nil, errors.New("an MSRP listener with TLS needs a certificate")
	}
	if o.MaxSessions < 0 || o.MaxConnections < 0 {
		return nil, errors.New("MSRP limits cannot be negative")
	}
	o.MaxSessions, o.MaxConnections = cmp.Or(o.MaxSessions, defaultMaxSessions), cmp.Or(o.MaxConnections, defaultMaxConnections)
	o.Log = cmp.Or(o.Log, slog.Default())
	e := &Endpoint{
		options: o, sessions: map[string]*Session{}, warnings: rate.Sometimes{Interval: 10 * time.Second},
		accepted: make(chan struct{}, o.MaxConnections), dialled: make(chan struct{}, o.MaxConnections),
	}
	e.ctx, e.cancel = context.WithCancelCause(context.Background())
	if err := errors.Join(e.listen(&e.options.Listen, false), e.listen(&e.options.ListenTLS, true)); err != nil {
		e.Close()
		return nil, err
	}
	return e, nil
}

// Address returns where the listener of a kind is bound. It is invalid if there is none.
func (e *Endpoint) Address(secure bool) netip.AddrPort {
	if secure {
		return e.options.ListenTLS
	}
	return e.options.Listen
}

// Close ends every session and waits, about a second at most, for the sockets to close.
func (e *Endpoint) Close() {
	e.mu.Lock()
	e.cancel(ErrClosed)
	e.mu.Unlock()
	e.running.Wait()
}

// spawn runs f unless the endpoint is closed.
func (e *Endpoint) spawn(f func()) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ctx.Err() != nil {
		return false
	}
	e.running.Go(f)
	return true
}

// listen sets the port in at.
func (e *Endpoint) listen(at *netip.AddrPort, secure bool) error {
	if !at.IsValid() {
		return nil
	}
	l, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(*at))
	if err != nil {
		return fmt.Errorf("listen for MSRP: %w", err)
	}
	*at = netip.AddrPortFrom(at.Addr(), addrPort(l.Addr()).Port())
	e.running.Go(func() {
		<-e.ctx.Done()
		l.Close()
	})
	e.running.Go(func() {
		for e.ctx.Err() == nil {
			if socket, err := l.Accept(); err == nil {
				e.accept(socket, secure)
			} else if e.ctx.Err() == nil {
				e.warn("MSRP listener in trouble", l.Addr(), err)
				time.Sleep(acceptPause)
			}
		}
	})
	return nil
}

func (e *Endpoint) accept(socket net.Conn, secure bool) {
	var err error
	switch {
	case !e.trusts(addrPort(socket.RemoteAddr()).Addr()):
		err = ErrDenied
	case !take(e.accepted):
		err = ErrTooMany
	default:
		e.running.Go(func() {
			defer func() { <-e.accepted }()
			stream := socket
			if secure {
				stream = tls.Server(socket, &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
					return e.options.TLS(), nil
				}})
			}
			e.newConn(socket, stream).serve()
		})
		return
	}
	socket.Close()
	e.warn("refusing an MSRP connection", socket.RemoteAddr(), err)
}

func (e *Endpoint) trusts(ip netip.Addr) bool {
	return e.options.Trusted == nil || e.options.Trusted(ip)
}

func (e *Endpoint) find(id string) *Session {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.sessions[id]
}

func (e *Endpoint) warn(text string, address net.Addr, err error) {
	e.warnings.Do(func() { e.options.Log.Warn(text, "address", address, "error", err) })
}

// take puts a token in a channel if there is room: it takes a place, or wakes a waiter.
func take(places chan<- struct{}) bool {
	select {
	case places <- struct{}{}:
		return true
	default:
		return false
	}
}

func addrPort(a net.Addr) netip.AddrPort {
	tcp, _ := a.(*net.TCPAddr)
	return netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap(), tcp.AddrPort().Port())
}
