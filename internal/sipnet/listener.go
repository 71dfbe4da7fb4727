package sipnet

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"
)

const (
	// socketBuffer lets a burst of datagrams wait for us. The system may grant less.
	socketBuffer = 4 << 20
	// errorPause follows a failed accept or read, such as for want of descriptors.
	errorPause = 50 * time.Millisecond
)

// listener is a bound socket. One of tcp and udp is set.
type listener struct {
	transport Transport
	at        netip.AddrPort
	tcp       *net.TCPListener
	udp       *net.UDPConn
}

// listen binds a. Port 0 becomes, if possible, the port of the other transport on
// the same host, for that is where large requests go (RFC 3261 18.2.1).
func (e *Endpoint) listen(a Address) (*listener, error) {
	if err := e.usable(target{Address: a}); err != nil {
		return nil, err
	}
	ips, err := e.resolve(e.ctx, a.Host)
	if err != nil {
		return nil, err
	}
	for _, twin := range e.listeners {
		if a.Port == 0 && twin.transport != a.Transport && twin.transport != TLS && a.Transport != TLS && twin.at.Addr() == ips[0] {
			if l, err := bind(a.Transport, twin.at); err == nil {
				return l, nil
			}
		}
	}
	return bind(a.Transport, netip.AddrPortFrom(ips[0], a.Port))
}

// bind listens on one family only, so that 0.0.0.0 and :: can be used together.
func bind(t Transport, at netip.AddrPort) (*listener, error) {
	family := "6"
	if at.Addr().Is4() {
		family = "4"
	}
	if t != UDP {
		tcp, err := net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(at))
		if err != nil {
			return nil, err
		}
		return &listener{transport: t, at: tcpAddrPort(tcp.Addr()), tcp: tcp}, nil
	}
	udp, err := net.ListenUDP("udp"+family, net.UDPAddrFromAddrPort(at))
	if err != nil {
		return nil, err
	}
	_ = udp.SetReadBuffer(socketBuffer) // the default size works too
	return &listener{transport: t, at: udpAddrPort(udp.LocalAddr()), udp: udp}, nil
}

func (l *listener) close() {
	if l.tcp != nil {
		l.tcp.Close()
	} else {
		l.udp.Close()
	}
}

// run serves l until it is closed. Errors are retried, and reported on Failed
// once they have lasted.
func (e *Endpoint) run(l *listener) {
	step := func() error { return e.accept(l) }
	if l.udp != nil {
		buffer := make([]byte, maxMessage)
		step = func() error { return e.readDatagram(l.udp, buffer) }
	}
	for failures := 0; ; {
		err := step()
		if err == nil {
			failures = 0
			continue
		}
		if e.ctx.Err() != nil {
			return
		}
		err = fmt.Errorf("SIP listener %s: %w", addressOf(l.transport, l.at), err)
		dead := errors.Is(err, net.ErrClosed)
		if failures++; dead || time.Duration(failures)*errorPause > e.timeouts.listener {
			select {
			case e.failed <- err:
			default:
			}
		}
		if dead {
			return
		}
		e.warn("SIP listener in trouble", "error", err)
		time.Sleep(errorPause)
	}
}

func (e *Endpoint) accept(l *listener) error {
	conn, err := l.tcp.AcceptTCP()
	if err != nil {
		return err
	}
	remote := tcpAddrPort(conn.RemoteAddr())
	if l.transport == TLS {
		e.acceptTLS(conn, remote)
	} else if !e.trusts(remote.Addr()) {
		conn.Close()
	} else if _, err := e.addStream(conn, target{}); errors.Is(err, errTooManyConnections) {
		e.warn("refusing a SIP connection: all are busy", "remote", remote, "limit", e.options.MaxConnections)
	}
	return nil
}

func (e *Endpoint) readDatagram(udp *net.UDPConn, buffer []byte) error {
	defer e.survive("reading a datagram")
	n, from, err := udp.ReadFromUDPAddrPort(buffer)
	if err != nil {
		return err
	}
	if from = unmap(from); e.trusts(from.Addr()) {
		m := parseDatagram(buffer[:n])
		e.receive(&m, addressOf(UDP, from), flow{socket: udp, to: from})
	}
	return nil
}

func (e *Endpoint) trusts(ip netip.Addr) bool {
	if e.options.Trusted == nil || e.options.Trusted(ip) {
		return true
	}
	e.warn("dropping SIP from an untrusted address", "remote", ip)
	return false
}

func tcpAddrPort(a net.Addr) netip.AddrPort {
	tcp, _ := a.(*net.TCPAddr)
	return unmap(tcp.AddrPort())
}

func udpAddrPort(a net.Addr) netip.AddrPort {
	udp, _ := a.(*net.UDPAddr)
	return unmap(udp.AddrPort())
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
