package msrp

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"
)

// maxQueued is how many responses and reports may wait to be written. Past it nothing is read.
const maxQueued = 1024

// conn is a connection, accepted or dialled. Its reader queues responses and never
// writes, so two ends that both send cannot stop each other.
type conn struct {
	endpoint *Endpoint
	socket   net.Conn
	stream   net.Conn // socket, or TLS over it
	parser   *parser
	inFrame  bool // the reader's own

	ctx     context.Context
	cancel  context.CancelCauseFunc
	queue   chan []byte
	writing sync.Mutex
	unbound *time.Timer // closes a connection that binds no session

	mu       sync.Mutex
	sessions int
}

func (e *Endpoint) newConn(socket, stream net.Conn) *conn {
	c := &conn{endpoint: e, socket: socket, stream: stream, queue: make(chan []byte, maxQueued)}
	c.parser = newParser(c)
	c.ctx, c.cancel = context.WithCancelCause(e.ctx)
	c.unbound = time.AfterFunc(greeting, func() { c.cancel(ErrTimeout) })
	return c
}

// Read limits a pause within a frame. Between frames the sessions' idle time applies.
func (c *conn) Read(p []byte) (int, error) {
	var deadline time.Time
	if c.inFrame {
		deadline = time.Now().Add(patience)
	}
	_ = c.stream.SetReadDeadline(deadline) // a dead connection fails the read
	return c.stream.Read(p)
}

// serve returns when the connection is closed.
func (c *conn) serve() {
	defer c.socket.Close()
	defer c.unbound.Stop()
	context.AfterFunc(c.ctx, func() { time.AfterFunc(linger, func() { c.socket.Close() }) })
	var writer sync.WaitGroup
	defer writer.Wait()
	writer.Go(c.writeQueue)
	var err error
	for err == nil && c.ctx.Err() == nil {
		c.inFrame = false
		if _, err = c.parser.in.Peek(1); err == nil {
			c.inFrame = true
			err = c.readFrame()
		}
	}
	if c.ctx.Err() == nil && !errors.Is(err, io.EOF) {
		c.endpoint.warn("closing an MSRP connection", c.socket.RemoteAddr(), err)
	}
	c.lose(err)
	// Closing with input unread sends a reset, which can destroy the last response.
	_, _ = io.Copy(io.Discard, c.socket)
}

// lose hides the cause's identity, since io.EOF must not pass for the end of a message.
func (c *conn) lose(cause error) {
	if cause != nil {
		c.cancel(fmt.Errorf("%w: %s", ErrLost, cause.Error()))
	}
}

// writeQueue ends by sending what is left and closing our half.
func (c *conn) writeQueue() {
	for c.ctx.Err() == nil || len(c.queue) > 0 {
		select {
		case frame := <-c.queue:
			if c.write(frame) != nil {
				return
			}
		case <-c.ctx.Done():
		}
	}
	if half, ok := c.stream.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite() // the socket is closed soon in any case
	}
}

// write closes the connection on failure, since half a frame may have gone.
func (c *conn) write(frame []byte) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	_ = c.stream.SetWriteDeadline(time.Now().Add(patience)) // a dead connection fails the write
	if _, err := c.stream.Write(frame); err != nil {
		c.lose(err)
		c.socket.Close()
		return context.Cause(c.ctx)
	}
	return nil
}

// post queues a frame without a body.
func (c *conn) post(h *head) {
	select {
	case c.queue <- h.appendFrame(nil, nil, flagLast):
	case <-c.ctx.Done():
	}
}

// join counts a session, which ends with the connection.
func (c *conn) join(s *Session) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sessions++
	c.unbound.Stop()
	stop := context.AfterFunc(c.ctx, func() { s.cancel(context.Cause(c.ctx)) })
	context.AfterFunc(s.ctx, func() {
		stop()
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.sessions--; c.sessions == 0 {
			c.cancel(ErrClosed)
		}
	})
}

// chain returns the peer's verified certificates, and whether this is TLS at all.
func (c *conn) chain() (chain []*x509.Certificate, secure bool) {
	stream, secure := c.stream.(*tls.Conn)
	if secure {
		if chains := stream.ConnectionState().VerifiedChains; len(chains) > 0 {
			chain = chains[0]
		}
	}
	return chain, secure
}
