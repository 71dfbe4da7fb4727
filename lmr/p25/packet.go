package p25

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// Format is the kind of a packet.
type Format uint8

// The formats that this package reads.
const (
	FormatResponse    Format = 0x03
	FormatUnconfirmed Format = 0x15
	FormatConfirmed   Format = 0x16
)

// SAP is the service that a packet is for.
type SAP uint8

// The services that a gateway meets.
const (
	SAPPacketData   SAP = 0x04 // bare IPv4
	SAPARP          SAP = 0x05
	SAPRegistration SAP = 0x20
	// SAPExtended remains in a packet only if that is too damaged to show its source.
	SAPExtended SAP = 0x1F
)

// Response is the class and type of a response packet.
type Response uint8

// The responses. Any but Acknowledged asks for the packet again or refuses it.
const (
	Acknowledged  Response = 0x08
	BadChecksum   Response = 0x48
	MemoryFull    Response = 0x50
	OutOfOrder    Response = 0x58 // of a fragment
	Undeliverable Response = 0x60
)

const (
	confirmedSize = 16  // content octets in a confirmed block
	maxBlocks     = 127 // that a header can count
)

// Header is the first block of a packet.
type Header struct {
	AckWanted bool
	Outbound  bool
	Format    Format
	SAP       SAP
	MFID      MFID
	LLID      uint32 // the radio; with an extended address, the destination
	// Partial marks a retry of some blocks only.
	Partial     bool
	Blocks, Pad int
	Offset      int // of the user's data, past a header such as SNDCP's

	Resync       bool  // the receiver is to accept any Sequence
	Sequence     uint8 // N(S), modulo 8; a response echoes it
	LastFragment bool
	Fragment     uint8 // 0 for the first, then 1 to 7 over and over

	Response Response
	// Source is the sender of a packet with an extended address, or of the
	// response to one. It is zero in any other.
	Source uint32
}

// parseHeader decodes the twelve octets of a header.
func parseHeader(b []byte) (Header, error) {
	if err := checkSeal(b); err != nil {
		return Header{}, err
	}
	h := Header{
		AckWanted: b[0]&0x40 != 0, Outbound: b[0]&0x20 != 0, Format: Format(b[0] & 0x1F),
		MFID: MFID(b[2]), LLID: unit(b[3:]), Blocks: int(b[6] & 0x7F),
	}
	if h.Format == FormatResponse {
		h.Response, h.Sequence = Response(b[1]&0xF8), b[1]&7
		if b[6]&0x80 == 0 {
			h.Source = unit(b[7:])
		}
		return h, nil
	}
	h.SAP, h.Partial, h.Pad, h.Offset = SAP(b[1]&0x3F), b[6]&0x80 == 0, int(b[7]&0x1F), int(b[9]&0x3F)
	if h.Format == FormatConfirmed {
		h.Resync, h.Sequence, h.LastFragment, h.Fragment = b[8]&0x80 != 0, b[8]>>4&7, b[8]&8 != 0, b[8]&7
	}
	return h, nil
}

// Marshal returns the twelve octets of the header.
func (h Header) Marshal() []byte {
	first := bit(h.AckWanted, 0x40) | bit(h.Outbound, 0x20) | byte(h.Format&0x1F)
	b := appendUnit([]byte{first, 0xC0 | byte(h.SAP), byte(h.MFID)}, h.LLID)
	blocks := byte(h.Blocks & 0x7F)
	if h.Format == FormatResponse {
		b[1] = byte(h.Response&0xF8) | h.Sequence&7
		return seal(appendUnit(append(b, bit(h.Source == 0, 0x80)|blocks), h.Source))
	}
	sequence := bit(h.Resync, 0x80) | h.Sequence&7<<4 | bit(h.LastFragment, 8) | h.Fragment&7
	return seal(append(b, bit(!h.Partial, 0x80)|blocks, byte(h.Pad&0x1F), bit(h.Format == FormatConfirmed, sequence), byte(h.Offset&0x3F)))
}

// Respond returns the response to the packet that h heads.
func (h Header) Respond(response Response) Packet {
	answer := Header{Outbound: !h.Outbound, Format: FormatResponse, MFID: h.MFID, LLID: h.LLID, Response: response, Sequence: h.Sequence}
	if h.Source != 0 {
		answer.LLID, answer.Source = h.Source, h.LLID
	}
	return Packet{Header: answer}
}

// contentSize is the content octets in each of the packet's blocks.
func (h Header) contentSize() int {
	if h.Format == FormatConfirmed {
		return confirmedSize
	}
	return blockSize
}

// Packet is a header and its data. An extended address is in Source, and SAP is the real one.
type Packet struct {
	Header
	Data []byte
}

// parsePacket decodes the content of all the blocks that follow a header. With
// an error it still returns the header, so that the packet can be refused.
func parsePacket(h Header, content []byte) (Packet, error) {
	p := Packet{Header: h}
	end := len(content) - 4
	switch {
	case h.Format == FormatResponse:
		return p, nil // the order of a selective retry's flags is unconfirmed, so they are not read
	case h.Format != FormatConfirmed && h.Format != FormatUnconfirmed:
		return p, malformed("packet format %#x", h.Format)
	case len(content) != h.Blocks*h.contentSize() || end < h.Pad:
		return p, malformed("%d octets for %d blocks with %d of padding", len(content), h.Blocks, h.Pad)
	case crc32.of(content[:end]) != binary.BigEndian.Uint32(content[end:]):
		return p, fmt.Errorf("%w: in a packet", ErrChecksum)
	}
	p.Data = content[:end-h.Pad]
	if h.SAP != SAPExtended {
		return p, nil
	}
	c := cursor{rest: p.Data}
	if h.Format == FormatConfirmed {
		p.Source, p.SAP = uint32(c.number(3)), SAP(c.octet()&0x3F)
	} else {
		second, err := parseHeader(c.take(blockSize))
		if err != nil {
			return Packet{Header: h}, err
		}
		p.Source, p.SAP = second.LLID, second.SAP
	}
	if p.Data = c.rest; c.short || p.Source == 0 {
		return Packet{Header: h}, malformed("an extended address without a source")
	}
	return p, nil
}

// encode returns the header to send, with its counts filled in, and the content
// of the blocks: the data, the padding, and a CRC over both.
func (p Packet) encode() (Header, []byte, error) {
	h := p.Header
	if h.Format == FormatResponse {
		h.Blocks = 0
		return h, nil, nil
	}
	var content []byte
	switch {
	case h.Source == 0:
	case h.Format == FormatConfirmed:
		content, h.SAP = append(appendUnit(nil, h.Source), 0xC0|byte(h.SAP)), SAPExtended
	default:
		second := appendUnit([]byte{byte(FormatUnconfirmed), 0xC0 | byte(h.SAP), 0}, h.Source)
		content, h.SAP = seal(append(second, 0, 0, 0, 0)), SAPExtended
	}
	content = append(content, p.Data...)
	size := h.contentSize()
	h.Blocks = (len(content) + 4 + size - 1) / size
	h.Pad = h.Blocks*size - len(content) - 4
	if h.Blocks > maxBlocks {
		return h, nil, fmt.Errorf("%w: a packet of %d blocks", ErrTooLong, h.Blocks)
	}
	content = append(content, make([]byte, h.Pad)...)
	return h, binary.BigEndian.AppendUint32(content, crc32.of(content)), nil
}

// Fragments cuts data into confirmed packets like h of at most size octets,
// numbered from h.Sequence. The first asks the receiver to resynchronise.
func Fragments(h Header, data []byte, size int) []Packet {
	var packets []Packet
	h.Format, h.AckWanted, h.Resync, h.Fragment = FormatConfirmed, true, true, 0
	for chunk := range slices.Chunk(data, size) {
		h.LastFragment = (len(packets)+1)*size >= len(data)
		packets = append(packets, Packet{h, chunk})
		h.Resync, h.Sequence, h.Fragment = false, (h.Sequence+1)%8, h.Fragment%7+1
	}
	return packets
}
