package p25

import (
	"encoding/binary"
	"fmt"
)

// crc is a check that starts at zero, is not reflected and ends inverted. That
// is none of those in hash/crc32.
type crc struct {
	width      int
	polynomial uint32
}

var (
	crc16 = crc{16, 0x1021}
	crc32 = crc{32, 0x04C11DB7}
)

func (c crc) of(data []byte) uint32 { return c.finish(c.feed(0, data)) }

func (c crc) feed(register uint32, data []byte) uint32 {
	for _, octet := range data {
		for i := 7; i >= 0; i-- {
			carry := (register>>(c.width-1) ^ uint32(octet)>>i) & 1
			register = register<<1 ^ carry*c.polynomial
		}
	}
	return register
}

func (c crc) finish(register uint32) uint32 { return ^register & (1<<c.width - 1) }

// blockSize is the size of a TSBK, a packet header and an unconfirmed block.
const blockSize = 12

// seal completes the ten octets of a TSBK or a header.
func seal(b []byte) []byte { return binary.BigEndian.AppendUint16(b, uint16(crc16.of(b))) }

// checkSeal verifies the size and CRC of a TSBK or a header.
func checkSeal(b []byte) error {
	if len(b) != blockSize {
		return malformed("a block of %d octets", len(b))
	}
	if computed := crc16.of(b[:10]); computed != uint32(binary.BigEndian.Uint16(b[10:])) {
		return fmt.Errorf("%w: %x, not %04x", ErrChecksum, b[10:], computed)
	}
	return nil
}
