package sipnet

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// Unwritten octets at which a connection holds back. Requests stop first, so that
// two endpoints sending to each other cannot both stop reading.
const (
	requestBacklog = 128 << 10 // Do waits
	readBacklog    = 512 << 10 // no more is read, so no more answers are made
)

var errConnectionLost = errors.New("connection lost")

// duplex is a TCP or TLS connection.
type duplex interface {
	net.Conn
	CloseWrite() error
}

// stream is a connection, accepted or dialled. Writing never blocks: messages
// are queued, and one goroutine writes all that have gathered in one system call.
type stream struct {
	conn      duplex
	remote    Address
	hop       target // as dialled; zero if accepted
	chain     []*x509.Certificate
	viaPrefix string

	handlers sync.WaitGroup // requests read and not yet answered
	busy     atomic.Int32   // transactions in either direction
	used     atomic.Int64   // Endpoint.now at the last message
	strain   strain
	awaited  atomic.Int64 // Endpoint.now at the first request since anything was heard, or 0

	ended  chan struct{} // closed when nothing more will be read
	closed chan struct{}
	close  func()

	mu      sync.Mutex
	queue   []byte
	written chan struct{} // made by a waiter, and closed once queue is written
	wake    chan struct{}
}

func newStream(conn duplex, hop target) *stream {
	s := &stream{
		conn: conn, remote: addressOf(TCP, tcpAddrPort(conn.RemoteAddr())), hop: hop,
		ended: make(chan struct{}), closed: make(chan struct{}), wake: make(chan struct{}, 1),
	}
	var socket net.Conn = conn
	if secure, ok := conn.(*tls.Conn); ok {
		s.remote.Transport = TLS
		socket = secure.NetConn() // closing the TLS layer can wait seconds for a peer that does not read
		if chains := secure.ConnectionState().VerifiedChains; len(chains) > 0 {
			s.chain = chains[0]
		}
	}
	s.close = sync.OnceFunc(func() {
		close(s.closed)
		socket.Close()
	})
	return s
}

func (s *stream) dialled() bool { return s.hop != target{} }

// targets are what the connection may be used for. A certificate that was
// verified for a host name says nothing of the address behind it.
func (s *stream) targets() []target {
	switch {
	case !s.dialled():
		return []target{{Address: s.remote}}
	case s.remote.Transport == TLS:
		return []target{s.hop}
	}
	return []target{s.hop, {Address: s.remote}}
}

// send queues a copy of octets.
func (s *stream) send(octets []byte) error {
	select {
	case <-s.closed:
		return errConnectionLost
	default:
	}
	s.mu.Lock()
	s.queue = append(s.queue, octets...)
	s.mu.Unlock()
	s.wakeWriter()
	return nil
}

func (s *stream) wakeWriter() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// flush waits until all that is now queued has been written.
func (s *stream) flush(ctx context.Context) error {
	s.mu.Lock()
	if s.written == nil {
		s.written = make(chan struct{})
	}
	written := s.written
	s.mu.Unlock()
	s.wakeWriter()
	select {
	case <-written:
		return nil
	case <-s.closed:
		return errConnectionLost
	case <-ctx.Done():
		return ctx.Err()
	}
}

// awaitRoom waits until no more than limit octets are queued.
func (s *stream) awaitRoom(ctx context.Context, limit int) error {
	for s.queued() > limit {
		if err := s.flush(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (s *stream) queued() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.queue)
}

// writeStream closes the connection on any failure, since half a message may have gone.
func (e *Endpoint) writeStream(s *stream) {
	defer s.close()
	var batch []byte
	for {
		select {
		case <-s.wake:
		case <-s.closed:
			return
		}
		if s.busy.Load() > 1 {
			runtime.Gosched() // let transactions that are ready share this write
		}
		s.mu.Lock()
		batch, s.queue = s.queue, batch[:0]
		written := s.written
		s.written = nil
		s.mu.Unlock()
		if len(batch) > 0 {
			_ = s.conn.SetWriteDeadline(time.Now().Add(e.timeouts.write)) // a dead connection fails the write
			if _, err := s.conn.Write(batch); err != nil {
				e.logStall(s, err)
				return
			}
		}
		if written != nil {
			close(written)
		}
		if cap(batch) > maxMessage && !s.strain.flooded(e.now(), strainedInHand) {
			batch = nil // a burst must not cost memory for ever
		}
	}
}

// readStream serves a connection until it ends. Requests already read are still
// answered, for the far end may have closed only its own half.
func (e *Endpoint) readStream(s *stream) {
	defer e.removeStream(s)
	err := e.readMessages(s)
	e.logStall(s, err)
	e.retireStream(s)
	close(s.ended)
	s.handlers.Wait()
	if s.flush(context.Background()) == nil && errors.Is(err, errUnframed) {
		// Closing with input unread sends a reset, which can destroy the refusal.
		_ = s.conn.CloseWrite()
		_ = s.conn.SetReadDeadline(time.Now().Add(e.timeouts.linger))
		_, _ = io.Copy(io.Discard, s.conn)
	}
}

func (e *Endpoint) readMessages(s *stream) (err error) {
	defer e.survive("reading a connection")
	f := newFramer(s.conn, e.timeouts.message, func() {
		if !s.dialled() && s.awaitRoom(context.Background(), readBacklog) == nil {
			_ = s.send([]byte("\r\n")) // a dead connection fails the next read
		}
	})
	for err == nil {
		var m message
		if m, err = f.next(); err != nil && !errors.Is(err, errUnframed) {
			return err
		}
		s.used.Store(e.now())
		s.awaited.Store(0)
		if e.receive(&m, s.remote, flow{stream: s}) {
			f.reuse(&m)
		}
		if err == nil {
			err = s.awaitRoom(context.Background(), readBacklog)
		}
	}
	return err
}

func (e *Endpoint) logStall(s *stream, err error) {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		e.warn("closing a stalled SIP connection", "remote", s.remote)
	}
}
