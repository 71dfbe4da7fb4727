package p25

import (
	"encoding/binary"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
)

// TMSType is the kind of a text messaging service message.
type TMSType uint8

// The TMS messages.
const (
	TMSText         TMSType = 0x00
	TMSAvailability TMSType = 0x10
	TMSAck          TMSType = 0x1F
)

// FullCapability is what a server announces so that radios may write to anyone.
const FullCapability = 3

// encodingUCS2 is the only text encoding known: 16-bit units, low octet first.
const encodingUCS2 = 4

// TMS is a text messaging service message.
type TMS struct {
	Type TMSType
	// AckWanted in an acknowledgement probably makes it a negative one.
	AckWanted bool
	// Reserved is bit 5 of the header, which is set in texts and repeated in
	// their acknowledgements.
	Reserved bool
	// Address is the other party: the recipient in what a radio sends, and the
	// sender in what it receives. See [TMSAddress] and [TMS.Unit].
	Address []byte
	// Numbered is false for the acknowledgement of an availability message.
	Numbered   bool
	Sequence   uint8 // below 128
	Capability uint8
	Text       string
}

// TMSAddress returns the address of a unit.
func TMSAddress(unit uint32) []byte { return appendUCS2(nil, strconv.FormatUint(uint64(unit), 10)) }

// Unit returns the number in the address, in 16-bit or 8-bit digits, or zero if it holds none.
func (t TMS) Unit() uint32 {
	digits := string(t.Address)
	if len(t.Address)%2 == 0 && len(t.Address) > 0 && t.Address[1] == 0 {
		digits = parseUCS2(t.Address)
	}
	n, err := strconv.ParseUint(strings.TrimRight(digits, "\x00"), 10, 24)
	if err != nil {
		return 0
	}
	return uint32(n)
}

// Ack returns the acknowledgement of a text or an availability message.
func (t TMS) Ack() TMS {
	return TMS{Type: TMSAck, Reserved: t.Reserved, Numbered: t.Numbered, Sequence: t.Sequence}
}

// ParseTMS decodes a message. A text ends at a zero character and loses one leading CR LF.
func ParseTMS(b []byte) (TMS, error) {
	c, err := unwrap(b)
	if err != nil {
		return TMS{}, err
	}
	header := c.octet()
	t := TMS{Type: TMSType(header & 0x1F), AckWanted: header&ackWanted != 0, Reserved: header&0x20 != 0}
	if address := c.counted(); len(address) > 0 {
		t.Address = address
	}
	var headers []byte
	for more := header&moreHeaders != 0; more; more = headers[len(headers)-1]&moreHeaders != 0 {
		headers = append(headers, c.octet())
	}
	encoding := byte(encodingUCS2)
	switch {
	case c.short:
		return TMS{}, malformed("TMS message cut short")
	case len(headers) == 0:
	case t.Type == TMSAvailability:
		t.Capability = headers[0] & 3
	case t.Type == TMSText, t.Type == TMSAck:
		t.Numbered, t.Sequence = true, headers[0]&0x1F
		if len(headers) > 1 {
			t.Sequence, encoding = t.Sequence|headers[1]&0x60, headers[1]&0x1F
		}
	}
	if t.Type == TMSText {
		if encoding != encodingUCS2 || len(c.rest)%2 != 0 {
			return TMS{}, malformed("TMS text of %d octets in encoding %d", len(c.rest), encoding)
		}
		t.Text = strings.TrimPrefix(parseUCS2(c.rest), "\r\n")
	}
	return t, nil
}

// Marshal returns the message. A zero character, at which the receiver would
// stop, becomes U+FFFD, and a leading CR LF, which it would drop, is doubled.
func (t TMS) Marshal() ([]byte, error) {
	var rest []byte
	low, high := t.Sequence&0x1F, t.Sequence&0x60
	switch {
	case t.Type == TMSText:
		text := strings.ReplaceAll(t.Text, "\x00", "\uFFFD")
		if strings.HasPrefix(text, "\r\n") {
			text = "\r\n" + text
		}
		rest = appendUCS2([]byte{moreHeaders | low, high | encodingUCS2}, text)
	case t.Type == TMSAvailability:
		rest = []byte{t.Capability & 3}
	case t.Numbered && high != 0:
		rest = []byte{moreHeaders | low, high}
	case t.Numbered:
		rest = []byte{low}
	}
	header := bit(rest != nil, moreHeaders) | bit(t.AckWanted, ackWanted) | bit(t.Reserved, 0x20) | byte(t.Type&0x1F)
	b, err := appendCounted([]byte{header}, t.Address)
	if err != nil {
		return nil, err
	}
	return wrap(append(b, rest...))
}

func appendUCS2(b []byte, text string) []byte {
	for _, unit := range utf16.Encode([]rune(text)) {
		b = binary.LittleEndian.AppendUint16(b, unit)
	}
	return b
}

// parseUCS2 reads an even number of octets up to the first zero character.
func parseUCS2(b []byte) string {
	var units []uint16
	for pair := range slices.Chunk(b, 2) {
		unit := binary.LittleEndian.Uint16(pair)
		if unit == 0 {
			break
		}
		units = append(units, unit)
	}
	return string(utf16.Decode(units))
}
