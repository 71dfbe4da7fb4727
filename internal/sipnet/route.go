package sipnet

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

// maxRoutes bounds the memory of next hops. Past it, all are learnt afresh.
const maxRoutes = 4096

// route is what we remember about a next hop for a while.
type route struct {
	remote   netip.AddrPort
	listener *listener  // the one that the hop can best reach, or nil
	local    netip.Addr // our address as the hop sees it
	expires  int64      // Endpoint.now
	noTCP    atomic.Bool
}

func (e *Endpoint) route(ctx context.Context, hop Address) (*route, error) {
	e.mu.Lock()
	r := e.routes[hop]
	e.mu.Unlock()
	if r != nil && e.now() < r.expires {
		return r, nil
	}
	ips, err := e.resolve(ctx, hop.Host)
	if err != nil {
		return nil, err
	}
	r = &route{remote: netip.AddrPortFrom(ips[0], hop.Port), expires: e.now() + int64(e.timeouts.route)}
	if r.listener, r.local = e.origin(hop.Transport, r.remote); !r.local.IsValid() {
		return nil, errors.New("no route to host")
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.routes) >= maxRoutes {
		clear(e.routes)
	}
	e.routes[hop] = r
	return r, nil
}

// resolve returns at least one address: first those of a family that we listen
// on, and among equals IPv4 first.
func (e *Endpoint) resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	if ip, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{ip.Unmap()}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, e.timeouts.dial)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	for i, ip := range ips {
		ips[i] = ip.Unmap()
	}
	rank := func(ip netip.Addr) int {
		if slices.ContainsFunc(e.listeners, func(l *listener) bool { return l.at.Addr().Is4() == ip.Is4() }) {
			return ip.BitLen()
		}
		return 1000 + ip.BitLen()
	}
	slices.SortStableFunc(ips, func(a, b netip.Addr) int { return rank(a) - rank(b) })
	return ips, nil
}

// origin chooses the listener, if any, at which remote can best reach us, and the
// address to send from. It prefers transport t, then the system's own choice.
func (e *Endpoint) origin(t Transport, remote netip.AddrPort) (*listener, netip.Addr) {
	system := systemSource(remote)
	var best *listener
	from, bestScore := system, -1
	for _, l := range e.listeners {
		ip := l.at.Addr()
		if ip.IsUnspecified() {
			ip = system
		}
		if l.at.Addr().Is4() != remote.Addr().Is4() || ip.IsLoopback() && !remote.Addr().IsLoopback() {
			continue
		}
		score := 0
		if l.transport == t {
			score += 4
		} else if l.transport != TLS {
			score += 2
		}
		if ip == system {
			score++
		}
		if score > bestScore {
			best, from, bestScore = l, ip, score
		}
	}
	return best, from
}

// systemSource asks the routing table for our address towards remote. Connecting
// a UDP socket sends nothing. The result is zero if there is no route.
func systemSource(remote netip.AddrPort) netip.Addr {
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(remote))
	if err != nil {
		return netip.Addr{}
	}
	defer conn.Close()
	return udpAddrPort(conn.LocalAddr()).Addr()
}

// Contact returns a URI at which nextHop reaches this endpoint, on nextHop's own
// transport if we listen on it. It may have to wait for a name to be resolved.
// For a TLS hop it always says TLS. Without a TLS listener we can then be reached
// only over the connection that we opened.
func (e *Endpoint) Contact(nextHop Address) string {
	l := e.listeners[0]
	hostPort := sentBy(l.at.Addr(), l.at.Port())
	if r, err := e.route(e.ctx, nextHop); err == nil && r.listener != nil {
		l = r.listener
		hostPort = sentBy(r.local, l.at.Port())
	} else if name, err := os.Hostname(); err == nil && l.at.Addr().IsUnspecified() {
		hostPort = Address{Host: name, Port: l.at.Port()}.hostPort()
	}
	if nextHop.Transport == TLS && l.transport != TLS {
		host, _, _ := cutPort(hostPort)
		return fmt.Sprintf("sip:%s;transport=%s", host, TLS)
	}
	return fmt.Sprintf("sip:%s;transport=%s", hostPort, l.transport)
}

// streamVia names our listener, if there is one, rather than the connection's
// own port: that is where a peer reconnects to answer (RFC 3261 18.2.2).
func (e *Endpoint) streamVia(t Transport, local netip.AddrPort) string {
	ip, port := local.Addr(), local.Port()
	for _, l := range e.listeners {
		if at := l.at.Addr(); l.transport == t && (at == ip || at.IsUnspecified() && at.Is4() == ip.Is4()) {
			port = l.at.Port()
			break
		}
	}
	return version + "/" + strings.ToUpper(string(t)) + " " + sentBy(ip, port)
}

// udpSocket returns the socket to send from: our UDP listener, or else one that
// is opened for the purpose and kept.
func (e *Endpoint) udpSocket(r *route) (*listener, error) {
	if r.listener != nil && r.listener.transport == UDP {
		return r.listener, nil
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ctx.Err() != nil {
		return nil, ErrClosed
	}
	if l := e.senders[r.local]; l != nil {
		return l, nil
	}
	l, err := bind(UDP, netip.AddrPortFrom(r.local, 0))
	if err != nil {
		return nil, err
	}
	e.senders[r.local] = l
	go e.run(l)
	return l, nil
}

// now is a monotonic clock that fits an atomic and is never 0.
func (e *Endpoint) now() int64 { return int64(time.Since(e.born)) + 1 }
