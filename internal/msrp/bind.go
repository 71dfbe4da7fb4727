package msrp

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
)

func (s *Session) establish(r Remote, first URI) {
	ctx, cancel := context.WithTimeout(s.ctx, patience)
	defer cancel()
	var err error
	if r.Connect {
		err = s.connect(ctx, r, first)
	} else {
		err = s.Ready(ctx)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = ErrTimeout
	}
	if err != nil {
		s.cancel(err)
	}
}

// connect dials, and binds the connection with an empty SEND (RFC 4975 5.4).
func (s *Session) connect(ctx context.Context, r Remote, first URI) error {
	e := s.endpoint
	if !take(e.dialled) {
		return ErrTooMany
	}
	c, err := s.dial(ctx, r, first)
	if err == nil && !s.allows(c) { // before anything is read from it
		c.cancel(ErrDenied)
		c.socket.Close()
		err = ErrDenied
	}
	if err != nil {
		<-e.dialled
		return fmt.Errorf("connect for MSRP: %w", err)
	}
	s.mu.Lock()
	s.conn = c
	s.mu.Unlock()
	c.join(s)
	e.running.Go(func() {
		defer func() { <-e.dialled }()
		c.serve()
	})
	if err := s.sendEmpty(ctx); err != nil {
		return err
	}
	close(s.bound)
	return nil
}

func (s *Session) dial(ctx context.Context, r Remote, first URI) (*conn, error) {
	dialer := net.Dialer{Control: func(_, address string, _ syscall.RawConn) error {
		to, err := netip.ParseAddrPort(address)
		if ip := to.Addr().Unmap(); err != nil || ip.IsUnspecified() || !s.endpoint.trusts(ip) || !s.allowsAddress(ip) {
			return ErrDenied
		}
		return nil
	}}
	if own := cmp.Or(r.From, s.endpoint.Address(s.uri.Secure).Addr()); own.IsValid() && !own.IsUnspecified() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(own, 0)) // the address that the peer trusts
	}
	socket, err := dialer.DialContext(ctx, "tcp", cmp.Or(r.Address, first.hostPort()))
	if err != nil {
		return nil, err
	}
	if !s.uri.Secure {
		return s.endpoint.newConn(socket, socket), nil
	}
	config := r.TLS.Clone()
	config.ServerName = cmp.Or(config.ServerName, first.Host)
	stream := tls.Client(socket, config)
	if err := stream.HandshakeContext(ctx); err != nil {
		socket.Close()
		return nil, err
	}
	return s.endpoint.newConn(socket, stream), nil
}

func (s *Session) allowsAddress(ip netip.Addr) bool {
	return s.options.Allow == nil || s.options.Allow(ip)
}

func (s *Session) allows(c *conn) bool {
	chain, secure := c.chain()
	return (secure || !s.uri.Secure) && s.allowsAddress(addrPort(c.socket.RemoteAddr()).Addr()) &&
		(s.options.Verify == nil || s.options.Verify(chain))
}

// admit checks that a SEND belongs to the session, and binds c if it is the first.
func (s *Session) admit(c *conn, h *head) Status {
	if !s.isOn(c) {
		if !s.allows(c) {
			return Forbidden
		}
		select {
		case <-s.opened:
		case <-s.ctx.Done():
			return NoSession
		case <-c.ctx.Done():
			return NoSession
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.ctx.Err() != nil || sessionIn(h.from) != s.peer:
		return NoSession
	case s.conn == nil && !s.active:
		s.conn = c
		c.join(s)
		close(s.bound)
	case s.conn != c:
		return BoundElsewhere
	}
	return OK
}

func (s *Session) isOn(c *conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.conn == c
}
