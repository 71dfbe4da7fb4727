package tetra

import (
	"errors"
	"fmt"
)

// PID is the protocol identifier that starts every SDS of type 4.
type PID uint8

// The protocols that this module reads.
const (
	PIDKeys                PID = 0x01 // over-the-air keying
	PIDSimpleText          PID = 0x02
	PIDSimpleImmediateText PID = 0x09
	PIDLocation            PID = 0x0A
	PIDText                PID = 0x82
	PIDImmediateText       PID = 0x89
	PIDHeaderText          PID = 0x8A // text with a user data header
	PIDConcatenated        PID = 0x8C
)

// FirstTL is the lowest identifier that an SDS-TL header follows.
const FirstTL PID = 0x80

// IsText reports whether [ParseText] reads the protocol.
func (p PID) IsText() bool {
	return p == PIDSimpleText || p == PIDText || p == PIDHeaderText || p.IsImmediate()
}

// IsImmediate reports whether the protocol is a text to be shown at once.
func (p PID) IsImmediate() bool { return p == PIDSimpleImmediateText || p == PIDImmediateText }

// Kind is the form of an [SDS].
type Kind uint8

const (
	// Plain has no SDS-TL header, or one of a type that the application defines.
	Plain Kind = iota
	// Transfer is SDS-TRANSFER.
	Transfer
	// Report is SDS-REPORT.
	Report
	// Ack is SDS-ACK.
	Ack
)

// SDS is a message of type 4 (EN 300 392-2 clause 29).
type SDS struct {
	PID  PID
	Kind Kind
	Ref  uint8 // all but Plain

	// WantReceived and WantConsumed are a Transfer's report request.
	WantReceived, WantConsumed bool
	// Service is a Transfer's service bit. Towards a radio it rules out short
	// reports; from one it allows a group as the destination.
	Service bool

	Delivery Delivery // Report and Ack
	WantAck  bool     // Report

	Store *Store // Transfer and Report; read but never written
	Data  PDU    // what follows the headers
}

// Store is the store and forward block.
type Store struct {
	Validity    uint8 // as coded
	AddressType uint8 // of the forward address; 7 is none
	Forward     SSI   // for address types 1 and 2
}

// ParseSDS reads the headers of a type 4 PDU.
func ParseSDS(p PDU) (SDS, error) {
	if p.Bits() < 8 {
		return SDS{}, ErrTruncated
	}
	b := p.Octets
	s := SDS{PID: PID(b[0])}
	if s.PID >= FirstTL && p.Bits() < 16 {
		return SDS{}, ErrTruncated
	}
	if s.PID < FirstTL || b[1]>>4 >= 8 {
		s.Data = p.from(1)
		return s, nil
	}
	s.Kind = Transfer + Kind(b[1]>>4)
	header := 4
	if s.Kind == Transfer {
		header = 3
	}
	switch flags := b[1]; {
	case s.Kind > Ack:
		return SDS{}, fmt.Errorf("SDS-TL message type %d is reserved", flags>>4)
	case p.Bits() < 8*header:
		return SDS{}, ErrTruncated
	case s.Kind == Transfer:
		s.WantConsumed, s.WantReceived, s.Service = flags&8 != 0, flags&4 != 0, flags&2 != 0
	default:
		s.WantAck, s.Delivery = s.Kind == Report && flags&8 != 0, Delivery(b[2])
	}
	s.Ref, s.Data = b[header-1], p.from(header)
	if s.Kind == Ack || b[1]&1 == 0 {
		return s, nil
	}
	var err error
	s.Store, s.Data, err = parseStore(s.Data)
	return s, err
}

// from returns what follows the first n octets, which must be there.
func (p PDU) from(n int) PDU {
	if n == len(p.Octets) {
		return PDU{}
	}
	return PDU{Octets: p.Octets[n:], Spare: p.Spare}
}

func parseStore(p PDU) (*Store, PDU, error) {
	b := p.Octets
	if len(b) == 0 {
		return nil, PDU{}, ErrTruncated
	}
	s := &Store{Validity: b[0] >> 3, AddressType: b[0] & 7}
	size := [8]int{0: 2, 1: 4, 2: 7, 3: 2, 7: 1}[s.AddressType]
	if s.AddressType == 3 && len(b) > 1 {
		size += (int(b[1]) + 1) / 2 // an external number, in digits of 4 bits
	}
	switch {
	case size == 0:
		return nil, PDU{}, fmt.Errorf("forward address type %d is reserved", s.AddressType)
	case p.Bits() < 8*size:
		return nil, PDU{}, ErrTruncated
	case s.AddressType == 1 || s.AddressType == 2:
		s.Forward = SSI(b[1])<<16 | SSI(b[2])<<8 | SSI(b[3])
	}
	return s, p.from(size), nil
}

// PDU encodes the message, without a store block.
func (s SDS) PDU() PDU {
	b := []byte{byte(s.PID)}
	switch s.Kind {
	case Transfer:
		b = append(b, bit(s.WantConsumed)<<3|bit(s.WantReceived)<<2|bit(s.Service)<<1, s.Ref)
	case Report:
		b = append(b, 0x10|bit(s.WantAck)<<3, byte(s.Delivery), s.Ref)
	case Ack:
		b = append(b, 0x20, byte(s.Delivery), s.Ref)
	}
	return PDU{Octets: append(b, s.Data.Octets...), Spare: s.Data.Spare}
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}

// Part places a PDU in a concatenated message. The zero Part is a whole message.
type Part struct {
	Series uint16 // the same in every part
	Total  uint8
	Number uint8 // from 1
}

func (p Part) valid() bool { return p.Number >= 1 && p.Number <= p.Total }

// ParseConcatenated reads the data of a [PIDConcatenated] transfer. The pieces,
// joined in order, start with the identifier of the whole message.
func ParseConcatenated(data PDU) (Part, PDU, error) {
	b, header := data.Octets, 3
	if len(b) > 0 && b[0]&0x10 != 0 {
		header = 4
	}
	if data.Bits() < 8*header {
		return Part{}, PDU{}, ErrTruncated
	}
	part := Part{Series: uint16(b[0] & 0x0F), Total: b[header-2], Number: b[header-1]}
	if header == 4 {
		part.Series = part.Series<<8 | uint16(b[1])
	}
	if b[0]>>5 != 0 || !part.valid() {
		return Part{}, PDU{}, errors.New("the concatenation header is invalid")
	}
	return part, data.from(header), nil
}
