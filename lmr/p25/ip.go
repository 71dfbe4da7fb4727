package p25

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
)

// RegistrationType is the kind of a data registration message.
type RegistrationType uint8

// The data registration messages.
const (
	Connect    RegistrationType = 0
	Disconnect RegistrationType = 1
	Accept     RegistrationType = 4
)

// Registration is a conventional channel's data registration, on [SAPRegistration].
type Registration struct {
	Type    RegistrationType
	LLID    uint32
	Address netip.Addr // unspecified if the radio asks for one
}

// ParseRegistration decodes a registration. One cut short after its LLID has no address.
func ParseRegistration(b []byte) (Registration, error) {
	if len(b) < 4 {
		return Registration{}, malformed("a data registration of %d octets", len(b))
	}
	r := Registration{Type: RegistrationType(b[0] >> 4), LLID: unit(b[1:]), Address: netip.IPv4Unspecified()}
	if len(b) >= 12 {
		r.Address = address(b[8:])
	}
	return r, nil
}

// Marshal returns the twelve octets of the registration.
func (r Registration) Marshal() []byte {
	return appendAddress(append(appendUnit([]byte{byte(r.Type) << 4}, r.LLID), 0, 0, 0, 0), r.Address)
}

// OwnAddress returns the IP address that an APX radio makes from its unit number.
func OwnAddress(unit uint32) netip.Addr {
	return address(binary.BigEndian.AppendUint32(nil, 0xD0000001|unit<<4))
}

// ARP is an address resolution message, on [SAPARP].
type ARP struct {
	Protocol           uint16 // what radios send here is unconfirmed, so a reply repeats it
	Reply              bool
	Sender, Target     uint32
	SenderIP, TargetIP netip.Addr
}

// ParseARP decodes a request or a reply.
func ParseARP(b []byte) (ARP, error) {
	if len(b) < 22 || b[4] != 3 || b[5] != 4 || b[6] != 0 || b[7] != 1 && b[7] != 2 {
		return ARP{}, malformed("not an ARP request or reply for units and IPv4")
	}
	return ARP{
		Protocol: binary.BigEndian.Uint16(b[2:]), Reply: b[7] == 2,
		Sender: unit(b[8:]), SenderIP: address(b[11:]), Target: unit(b[15:]), TargetIP: address(b[18:]),
	}, nil
}

// Marshal returns the 22 octets of the message.
func (a ARP) Marshal() []byte {
	b := []byte{0x00, 0x21, byte(a.Protocol >> 8), byte(a.Protocol), 3, 4, 0, 1 + bit(a.Reply, 1)}
	b = appendAddress(appendUnit(b, a.Sender), a.SenderIP)
	return appendAddress(appendUnit(b, a.Target), a.TargetIP)
}

// UDP is a UDP datagram in an IPv4 packet (RFC 768, RFC 791), on [SAPPacketData].
type UDP struct {
	ID       uint16 // the IP identification
	From, To netip.AddrPort
	Payload  []byte
}

const (
	ipHeaderSize  = 20
	udpHeaderSize = 8
	protocolUDP   = 17
)

// ParseUDP decodes a whole IPv4 packet that holds UDP. It refuses IP fragments.
func ParseUDP(b []byte) (UDP, error) {
	if len(b) < ipHeaderSize || b[0]>>4 != 4 {
		return UDP{}, malformed("not IPv4")
	}
	header, total := int(b[0]&15)*4, int(binary.BigEndian.Uint16(b[2:]))
	switch {
	case header < ipHeaderSize || total < header+udpHeaderSize || total > len(b):
		return UDP{}, malformed("IPv4 lengths %d and %d in %d octets", header, total, len(b))
	case checksum(b[:header]) != 0:
		return UDP{}, fmt.Errorf("%w: in an IPv4 header", ErrChecksum)
	case b[9] != protocolUDP || binary.BigEndian.Uint16(b[6:])&0x3FFF != 0:
		return UDP{}, malformed("not a whole UDP datagram")
	}
	udp := b[header:total]
	length := int(binary.BigEndian.Uint16(udp[4:]))
	if length < udpHeaderSize || length > len(udp) {
		return UDP{}, malformed("UDP length %d in %d octets", length, len(udp))
	}
	if binary.BigEndian.Uint16(udp[6:]) != 0 && udpChecksum(b, udp[:length]) != 0 {
		return UDP{}, fmt.Errorf("%w: in a UDP datagram", ErrChecksum)
	}
	return UDP{
		ID:      binary.BigEndian.Uint16(b[4:]),
		From:    netip.AddrPortFrom(address(b[12:]), binary.BigEndian.Uint16(udp)),
		To:      netip.AddrPortFrom(address(b[16:]), binary.BigEndian.Uint16(udp[2:])),
		Payload: udp[udpHeaderSize:length],
	}, nil
}

// Marshal returns the IPv4 packet.
func (u UDP) Marshal() []byte {
	const timeToLive = 64
	put := binary.BigEndian.AppendUint16
	length := uint16(udpHeaderSize + len(u.Payload))
	b := append(put(put([]byte{0x45, 0}, ipHeaderSize+length), u.ID), 0, 0, timeToLive, protocolUDP, 0, 0)
	b = appendAddress(appendAddress(b, u.From.Addr()), u.To.Addr())
	binary.BigEndian.PutUint16(b[10:], checksum(b))
	b = append(put(put(put(put(b, u.From.Port()), u.To.Port()), length), 0), u.Payload...)
	sum := udpChecksum(b, b[ipHeaderSize:])
	if sum == 0 {
		sum = 0xFFFF // zero means that there is none
	}
	binary.BigEndian.PutUint16(b[ipHeaderSize+6:], sum)
	return b
}

func udpChecksum(ip, udp []byte) uint16 {
	return checksum(slices.Concat(ip[12:20], []byte{0, protocolUDP}, udp[4:6], udp))
}

// checksum is that of RFC 1071.
func checksum(b []byte) uint16 {
	var sum uint32
	for i, octet := range b {
		sum += uint32(octet) << (8 - i%2*8)
	}
	for sum > 0xFFFF {
		sum = sum&0xFFFF + sum>>16
	}
	return ^uint16(sum)
}

func address(b []byte) netip.Addr { return netip.AddrFrom4([4]byte(b)) }

// appendAddress writes 0.0.0.0 for an address that is not IPv4.
func appendAddress(b []byte, a netip.Addr) []byte {
	if !a.Is4() {
		a = netip.IPv4Unspecified()
	}
	return append(b, a.AsSlice()...)
}
