// Package tetra encodes and decodes TETRA's short data (EN 300 392-2): identities,
// status values, SDS type 4 with its transport layer SDS-TL, and text.
//
// Everything here is a pure function on octets. Parsers accept any input, and
// their results may share memory with it. Location reports are in package lip,
// a terminal's AT lines in package at, and the base station protocol Brew in
// package brewmsg.
package tetra

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// MaxBits is the length of the longest SDS on the air.
const MaxBits = 2047

// ErrTruncated is returned for a PDU that ends before its fields do.
var ErrTruncated = errors.New("the PDU is cut short")

// PDU is a string of bits, packed from the top of each octet.
type PDU struct {
	Octets []byte
	Spare  int // unused bits at the end of the last octet, 0 to 7
}

// NewPDU takes the first bits of octets. The rest is padding.
func NewPDU(octets []byte, bits int) (PDU, error) {
	if bits < 0 || bits > 8*len(octets) {
		return PDU{}, fmt.Errorf("%w: %d bits announced, %d present", ErrTruncated, bits, 8*len(octets))
	}
	n := (bits + 7) / 8
	return PDU{Octets: octets[:n:n], Spare: 8*n - bits}, nil
}

// ParseHex is [NewPDU] for hex digits, of which there may be an odd number.
func ParseHex(digits string, bits int) (PDU, error) {
	if bits > 4*len(digits) {
		return PDU{}, fmt.Errorf("%w: %d bits announced, %d present", ErrTruncated, bits, 4*len(digits))
	}
	octets, err := hex.DecodeString(digits + strings.Repeat("0", len(digits)%2))
	if err != nil {
		return PDU{}, errors.New("the data is not hexadecimal")
	}
	return NewPDU(octets, bits)
}

// Bits returns the length.
func (p PDU) Bits() int { return 8*len(p.Octets) - p.Spare }

// Hex returns whole octets in upper case.
func (p PDU) Hex() string { return fmt.Sprintf("%X", p.Octets) }

// SSI is a short subscriber identity of 24 bits: a radio's (ISSI) or a group's (GSSI).
type SSI uint32

// MaxSSI is the largest SSI. As a destination it stands for everybody.
const MaxSSI SSI = 1<<24 - 1

// Identity is an SSI, and the network it belongs to if that was given.
type Identity struct {
	MCC, MNC uint16
	SSI      SSI
}

// ParseIdentity reads an identity in decimal, as a terminal writes it. The form
// goes by the number of digits, because terminals mislabel it.
func ParseIdentity(digits string) (Identity, error) {
	n, err := strconv.ParseUint(digits, 10, 64)
	mni, ssi := n/1e8, n%1e8
	var mcc, mnc uint64
	switch length := len(digits); {
	case length == 15:
		mcc, mnc = mni/1e4, mni%1e4
	case length == 16 || length == 17:
		mcc, mnc = mni/1e5, mni%1e5
	case length > 8:
		err = strconv.ErrSyntax
	}
	if err != nil || mcc >= 1<<10 || mnc >= 1<<14 || ssi > uint64(MaxSSI) {
		return Identity{}, fmt.Errorf("%.20q is neither an SSI nor a TSI", digits)
	}
	return Identity{MCC: uint16(mcc), MNC: uint16(mnc), SSI: SSI(ssi)}, nil
}
