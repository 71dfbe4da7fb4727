package p25

import (
	"encoding/binary"
	"fmt"
	"math/bits"
)

// Published traces show two layers that a station or its adapter removes before
// the gateway sees a frame. These read them, so that the traces can be tested.

var crc9 = crc{9, 0x059}

// parseFlaggedHDLC decodes a frame as a line analyser shows it: between flags,
// with its frame check sequence, and with the stuffed bits taken out.
func parseFlaggedHDLC(b []byte) (HDLC, error) {
	const flag = 0x7E
	if len(b) < 4 || b[0] != flag || b[len(b)-1] != flag {
		return HDLC{}, malformed("an HDLC frame without flags")
	}
	frame := b[1 : len(b)-3]
	if fcs(frame) != binary.LittleEndian.Uint16(b[len(b)-3:]) {
		return HDLC{}, fmt.Errorf("%w: in an HDLC frame", ErrChecksum)
	}
	return parseHDLC(frame)
}

// fcs is HDLC's frame check sequence: the 16-bit CRC, reflected and started at all ones.
func fcs(data []byte) uint16 {
	register := uint32(0xFFFF)
	for _, octet := range data {
		register = crc16.feed(register, []byte{bits.Reverse8(octet)})
	}
	return bits.Reverse16(uint16(crc16.finish(register)))
}

// airBlock is a confirmed block as it is on the air. A station checks and removes
// its CRC, so on a V.24 port only the serial number and the content remain.
type airBlock struct {
	Serial  uint8
	Content [confirmedSize]byte
}

// parseAirBlock decodes the eighteen octets of a confirmed block.
func parseAirBlock(b []byte) (airBlock, error) {
	if len(b) != 2+confirmedSize {
		return airBlock{}, malformed("a confirmed block of %d octets", len(b))
	}
	block := airBlock{Serial: b[0] >> 1, Content: [confirmedSize]byte(b[2:])}
	if block.crc() != binary.BigEndian.Uint16(b)&0x1FF {
		return airBlock{}, fmt.Errorf("%w: in block %d", ErrChecksum, block.Serial)
	}
	return block, nil
}

// crc covers the seven bits of the serial number and the content. A leading
// zero bit changes nothing in a CRC that starts at zero.
func (b airBlock) crc() uint16 {
	return uint16(crc9.of(append([]byte{b.Serial & 0x7F}, b.Content[:]...)))
}
