// Package ipconn carries the packets of an IP connectivity session as GRE in UDP
// (RFC 8086, TS 24.582 13).
//
// A [Port] talks to the one far end that SDP has named. It drops datagrams from
// any other address or port, and those that are not plain GRE (version 0, with no
// checksum, key or sequence number) around an IPv4 or IPv6 header. It never learns
// an address from traffic, so there must be no NAT between the ends. Packets are
// not routed, and nothing is queued beyond the socket's buffer. [Relay] drops what
// is over 10 Mbit/s or 5,000 packets a second, after a burst of 256 KiB.
package ipconn

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"github.com/iwfd/iwfd/internal/sdp"
)

const (
	greSize = 4
	// maxPacket is the largest packet that fits a UDP datagram over IPv4.
	maxPacket = 65507 - greSize

	// A relay passes so many octets a second from one port, and so many at once. A
	// packet counts as at least leastCharge, which limits their number too.
	relayRate   = 1_250_000
	relayBurst  = 256 << 10
	leastCharge = 250
)

// errNotIP refuses a packet that could not be carried.
var errNotIP = fmt.Errorf("not an IPv4 or IPv6 packet of at most %d octets", maxPacket)

// greFor returns the header that goes before a packet, or nil if it is not one.
func greFor(packet []byte) []byte {
	switch {
	case len(packet) > maxPacket:
	case len(packet) >= 20 && packet[0]>>4 == 4:
		return []byte{0, 0, 0x08, 0x00}
	case len(packet) >= 40 && packet[0]>>4 == 6:
		return []byte{0, 0, 0x86, 0xDD}
	}
	return nil
}

// unwrap returns the packet in a datagram, or nil.
func unwrap(datagram []byte) []byte {
	if len(datagram) < greSize || !bytes.Equal(datagram[:greSize], greFor(datagram[greSize:])) {
		return nil
	}
	return datagram[greSize:]
}

// Port is one end of a tunnel.
type Port struct {
	conn      *net.UDPConn
	to, from  netip.AddrPort
	buffer    []byte
	allowance *rate.Limiter // of what is relayed from it
}

// Listen takes a free port at an address.
func Listen(at netip.Addr) (*Port, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(at, 0)))
	if err != nil {
		return nil, err
	}
	return &Port{conn: conn, buffer: make([]byte, 1<<16), allowance: rate.NewLimiter(relayRate, relayBurst)}, nil
}

// Stream describes the port for SDP. It sends from where it receives, so it names no source port.
func (p *Port) Stream() *sdp.IPConnectivity {
	return &sdp.IPConnectivity{Address: p.conn.LocalAddr().(*net.UDPAddr).AddrPort()}
}

// Connect names the far end. Call it once, before Send and Receive, and only with
// an address that its author may use.
func (p *Port) Connect(far *sdp.IPConnectivity) {
	p.to = far.Address
	p.from = netip.AddrPortFrom(far.Address.Addr(), cmp.Or(far.SourcePort, far.Address.Port()))
}

// Send sends one IP packet. It may be called concurrently.
func (p *Port) Send(packet []byte) error {
	gre := greFor(packet)
	if gre == nil {
		return errNotIP
	}
	_, err := p.conn.WriteToUDPAddrPort(append(gre, packet...), p.to)
	return err
}

// Receive returns the far end's next packet, which is valid until the next call.
func (p *Port) Receive() ([]byte, error) {
	for {
		n, source, err := p.conn.ReadFromUDPAddrPort(p.buffer)
		if err != nil {
			return nil, err
		}
		if packet := unwrap(p.buffer[:n]); packet != nil && netip.AddrPortFrom(source.Addr().Unmap(), source.Port()) == p.from {
			return packet, nil
		}
	}
}

// Relay passes what one port receives to the other's far end, as far as the rate
// allows, until either is closed. It tells count the size of each packet passed.
func Relay(from, to *Port, count func(octets int64)) {
	for {
		packet, err := from.Receive()
		if err != nil {
			return
		}
		if !from.allowance.AllowN(time.Now(), max(len(packet), leastCharge)) {
			continue
		}
		if errors.Is(to.Send(packet), net.ErrClosed) { // other failures are packet loss
			return
		}
		count(int64(len(packet)))
	}
}

// Close frees the port, and may be repeated.
func (p *Port) Close() { _ = p.conn.Close() }
