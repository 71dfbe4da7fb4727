// Package p25 encodes and decodes what a gateway exchanges with a P25 network:
// trunking signalling blocks, packet data with its registration and ARP, IPv4
// and UDP, Motorola's ARS, TMS and LRRP applications, and the framing of a base
// station's V.24 port. It has no I/O, clock or goroutine.
//
// The layouts come from open implementations and published traces, not from
// TIA-102. Reserved bits are sent as zero and ignored on receipt. A parser
// fails with [ErrMalformed] or [ErrChecksum], and what it returns may share
// memory with its input. A Marshal method that returns no error cuts each
// number to the width of its field.
package p25

import (
	"errors"
	"fmt"
)

// Why octets do not decode, or a message does not encode.
var (
	ErrMalformed = errors.New("malformed")
	ErrChecksum  = errors.New("wrong checksum")
	ErrTooLong   = errors.New("too long")
)

// Unit numbers that are not radios. All from FixedNetwork up are reserved.
const (
	FixedNetwork = 0xFFFFFC // the network or its dispatcher
	Everyone     = 0xFFFFFF
)

// MFID names the manufacturer whose layouts a message uses.
type MFID uint8

// Motorola is the MFID with which Motorola's radios register for data.
const Motorola MFID = 0x90

// Standard reports whether the layouts are the standard's own.
func (m MFID) Standard() bool { return m <= 1 }

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// cursor reads octets in order. Past the end it yields zeros and sets short.
type cursor struct {
	rest  []byte
	short bool
}

func (c *cursor) take(n int) []byte {
	if n > len(c.rest) {
		c.rest, c.short = nil, true
		return nil
	}
	taken := c.rest[:n:n]
	c.rest = c.rest[n:]
	return taken
}

// number reads a big-endian integer of n octets.
func (c *cursor) number(n int) uint64 {
	var value uint64
	for _, octet := range c.take(n) {
		value = value<<8 | uint64(octet)
	}
	return value
}

func (c *cursor) octet() byte { return byte(c.number(1)) }

// counted reads a length octet and that many octets.
func (c *cursor) counted() []byte { return c.take(int(c.octet())) }

func unit(b []byte) uint32 { return uint32(b[0])<<16 | uint32(b[1])<<8 | uint32(b[2]) }

func appendUnit(b []byte, id uint32) []byte { return append(b, byte(id>>16), byte(id>>8), byte(id)) }

// bit returns mask if set is true.
func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}
