package sipnet

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"
)

// dialReserve is how many connections we may open beyond Options.MaxConnections,
// so that callers cannot keep us from reaching a peer.
const dialReserve = 16

var errTooManyConnections = errors.New("too many connections")

// dial is an attempt to connect, shared by all who need the same hop.
type dial struct {
	done   chan struct{}
	stream *stream
	err    error
}

// addStream starts serving conn, or closes it. hop is zero for an accepted one.
func (e *Endpoint) addStream(conn duplex, hop target) (*stream, error) {
	s := newStream(conn, hop)
	s.viaPrefix = e.streamVia(s.remote.Transport, tcpAddrPort(conn.LocalAddr()))
	s.used.Store(e.now())
	limit := e.options.MaxConnections
	if s.dialled() {
		limit += dialReserve
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ctx.Err() != nil {
		s.close()
		return nil, ErrClosed
	}
	if len(e.streams) >= limit && !e.evictLocked() {
		s.close()
		return nil, errTooManyConnections
	}
	e.streams[s] = struct{}{}
	for _, key := range s.targets() {
		e.pool[key] = s
	}
	go e.writeStream(s)
	go e.readStream(s)
	return s, nil
}

// evictLocked closes the connection that has been idle for longest, if any is.
func (e *Endpoint) evictLocked() bool {
	var oldest *stream
	for s := range e.streams {
		if s.busy.Load() == 0 && s.queued() == 0 && (oldest == nil || s.used.Load() < oldest.used.Load()) {
			oldest = s
		}
	}
	if oldest != nil {
		e.removeLocked(oldest)
	}
	return oldest != nil
}

// retireStream keeps new requests off a connection.
func (e *Endpoint) retireStream(s *stream) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.retireLocked(s)
}

func (e *Endpoint) retireLocked(s *stream) {
	for _, key := range s.targets() {
		if e.pool[key] == s {
			delete(e.pool, key)
		}
	}
}

func (e *Endpoint) removeStream(s *stream) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.removeLocked(s)
}

func (e *Endpoint) removeLocked(s *stream) {
	e.retireLocked(s)
	delete(e.streams, s)
	s.close()
}

// connect returns the connection with hop, dialling if there is none.
func (e *Endpoint) connect(ctx context.Context, hop target) (*stream, error) {
	e.mu.Lock()
	if s := e.pool[hop]; s != nil {
		// TCP takes a quarter of an hour to give up on a host that has vanished.
		if since := s.awaited.Load(); since == 0 || time.Duration(e.now()-since) < e.timeouts.silence {
			e.mu.Unlock()
			return s, nil
		}
		e.removeLocked(s)
	}
	d := e.dials[hop]
	if d == nil {
		d = &dial{done: make(chan struct{})}
		e.dials[hop] = d
		go func() { // outlives a caller that gives up, for the sake of the others
			d.stream, d.err = e.dial(hop)
			e.mu.Lock()
			delete(e.dials, hop)
			e.mu.Unlock()
			close(d.done)
		}()
	}
	e.mu.Unlock()
	select {
	case <-d.done:
		return d.stream, d.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// dial tries each address of hop in turn.
func (e *Endpoint) dial(hop target) (*stream, error) {
	ips, err := e.resolve(e.ctx, hop.Host)
	for _, ip := range ips {
		remote := netip.AddrPortFrom(ip, hop.Port)
		dialer := net.Dialer{Timeout: e.timeouts.dial}
		var local netip.AddrPort
		if l, from := e.origin(hop.Transport, remote); l != nil && !l.at.Addr().IsUnspecified() {
			local = netip.AddrPortFrom(from, 0)
		}
		var conn *net.TCPConn
		if conn, err = dialer.DialTCP(e.ctx, "tcp", local, remote); err != nil {
			continue
		}
		var ready duplex = conn
		if hop.Transport == TLS {
			ready, err = e.secure(conn, hop)
		}
		if err == nil {
			return e.addStream(ready, hop)
		}
	}
	return nil, err
}
