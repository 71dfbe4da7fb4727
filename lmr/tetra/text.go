package tetra

import (
	"errors"
	"fmt"
	"strings"
)

// Octets that come before the characters in what [Text.Data] and [SDS.PDU] write.
const (
	TextOverhead     = 4  // PID, SDS-TL header and coding
	TextPartOverhead = 10 // and the user data header of a part
)

// Text is the data of the text protocols.
type Text struct {
	Coding Coding
	Time   *Timestamp // read but never written
	Part   Part       // PIDHeaderText only
	Text   string
	// Tail is the ITSI that some radios append to each text. It is no proof of the sender.
	Tail string
}

// Timestamp is when a text was written. It has no year.
type Timestamp struct {
	Frame                    uint8 // 0 the application's own, 1 UTC, 2 local, 3 local summer time
	Month, Day, Hour, Minute uint8
}

// ParseText reads the data of a message whose protocol [PID.IsText]. An octet
// that the character set does not define becomes U+FFFD.
func ParseText(pid PID, data PDU, packing Packing) (Text, error) {
	if data.Bits() < 8 {
		return Text{}, ErrTruncated
	}
	b, n := data.Octets, 1
	t := Text{Coding: Coding(b[0] & 0x7F)}
	if pid >= FirstTL && b[0]&0x80 != 0 {
		if n += 3; data.Bits() < 8*n {
			return Text{}, ErrTruncated
		}
		t.Time = &Timestamp{Frame: b[1] >> 6, Month: b[1] & 15, Day: b[2] >> 3, Hour: b[2]&7<<2 | b[3]>>6, Minute: b[3] & 63}
	}
	header := 0
	if pid == PIDHeaderText {
		if len(b) > n {
			header = int(b[n])
		}
		if header++; data.Bits() < 8*(n+header) {
			return Text{}, ErrTruncated
		}
		t.Part = findPart(b[n+1 : n+header])
	}
	chars, tail := cutTail(data.from(n + header))
	var err error
	t.Text, err = t.Coding.decode(chars, packing, header)
	t.Tail = tail
	return t, err
}

// findPart looks through a user data header. A text with a senseless
// concatenation element is still worth reading, so it counts as whole.
func findPart(header []byte) Part {
	for len(header) >= 2 && len(header) >= 2+int(header[1]) {
		id, value := header[0], header[2:2+int(header[1])]
		header = header[2+len(value):]
		var part Part
		switch {
		case id == 0x00 && len(value) == 3:
			part = Part{Series: uint16(value[0]), Total: value[1], Number: value[2]}
		case id == 0x08 && len(value) == 4:
			part = Part{Series: uint16(value[0])<<8 | uint16(value[1]), Total: value[2], Number: value[3]}
		}
		if part.valid() && part.Total > 1 {
			return part
		}
	}
	return Part{}
}

// cutTail removes a marker and 16 digits, which are ASCII whatever the coding.
func cutTail(chars PDU) (PDU, string) {
	start := len(chars.Octets) - 18
	if start < 0 {
		return chars, ""
	}
	marker, digits := string(chars.Octets[start:start+2]), string(chars.Octets[start+2:])
	if (marker != "\r\r" && marker != "\x1A\x00") || strings.Trim(digits, "0123456789") != "" {
		return chars, ""
	}
	return PDU{Octets: chars.Octets[:start]}, digits
}

// Data encodes the text in [Latin1] or [UCS2], for [PIDHeaderText] if it is a
// part and for any other text protocol if it is whole.
func (t Text) Data() (PDU, error) {
	b := []byte{byte(t.Coding)}
	if p := t.Part; p != (Part{}) {
		if !p.valid() || p.Series > 0xFF {
			return PDU{}, fmt.Errorf("cannot number part %d of %d in series %d", p.Number, p.Total, p.Series)
		}
		b = append(b, 5, 0x00, 3, byte(p.Series), p.Total, p.Number)
	}
	switch t.Coding {
	case Latin1:
		for _, r := range t.Text {
			if r > 0xFF {
				return PDU{}, errors.New("the text has a character outside ISO 8859-1")
			}
			b = append(b, byte(r))
		}
	case UCS2:
		b = appendUCS2(b, t.Text)
	default:
		return PDU{}, fmt.Errorf("%w for sending: %d", ErrCoding, t.Coding)
	}
	return PDU{Octets: b}, nil
}
