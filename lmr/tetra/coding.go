package tetra

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Coding is a text coding scheme. All from 0 to 27 can be read.
type Coding uint8

// The codings with a use of their own.
const (
	GSM7   Coding = 0
	Latin1 Coding = 1  // ISO 8859-1
	UCS2   Coding = 26 // read and written as UTF-16, big-endian
)

// ErrCoding is returned for a text in a coding that is not known.
var ErrCoding = errors.New("unsupported text coding")

// Packing is how the characters of [GSM7] lie in octets. Implementations
// disagree, and no capture settles it.
type Packing uint8

const (
	// PackingGSM fills each octet from its low bits, as SMS does.
	PackingGSM Packing = iota
	// PackingFields is one field of 7 bits after another, high bit first.
	PackingFields
)

// charset is a coding of one octet per character.
type charset interface{ DecodeByte(byte) rune }

var charsets = map[Coding]charset{
	1: charmap.ISO8859_1, 2: charmap.ISO8859_2, 3: charmap.ISO8859_3, 4: charmap.ISO8859_4, 5: charmap.ISO8859_5,
	6: charmap.ISO8859_6, 7: charmap.ISO8859_7, 8: charmap.ISO8859_8, 9: charmap.ISO8859_9, 10: charmap.ISO8859_10,
	11: charmap.ISO8859_13, 12: charmap.ISO8859_14, 13: charmap.ISO8859_15,
	14: charmap.CodePage437, 15: codePage737, 16: charmap.CodePage850, 17: charmap.CodePage852,
	18: charmap.CodePage855, 19: codePage857, 20: charmap.CodePage860, 21: codePage861,
	22: charmap.CodePage863, 23: charmap.CodePage865, 24: charmap.CodePage866, 25: codePage869,
	27: viscii,
}

// decode reads characters that follow a user data header of so many octets.
func (c Coding) decode(chars PDU, packing Packing, header int) (string, error) {
	switch c {
	case GSM7:
		return decodeGSM7(septets(chars, packing, header)), nil
	case UCS2:
		return decodeUCS2(chars.Octets[:chars.Bits()/8]), nil
	}
	set, ok := charsets[c]
	if !ok {
		return "", fmt.Errorf("%w %d", ErrCoding, c)
	}
	var text strings.Builder
	for _, b := range chars.Octets[:chars.Bits()/8] {
		text.WriteRune(set.DecodeByte(b))
	}
	return text.String(), nil
}

func decodeUCS2(b []byte) string {
	units := make([]uint16, 0, len(b)/2+1)
	for ; len(b) >= 2; b = b[2:] {
		units = append(units, binary.BigEndian.Uint16(b))
	}
	if len(b) == 1 && b[0] != 0 {
		units = append(units, utf8.RuneError)
	}
	return string(utf16.Decode(units))
}

func appendUCS2(b []byte, text string) []byte {
	for _, unit := range utf16.Encode([]rune(text)) {
		b = binary.BigEndian.AppendUint16(b, unit)
	}
	return b
}

func septets(chars PDU, packing Packing, header int) []byte {
	start := 0
	if packing == PackingGSM {
		start = (7 - 8*header%7) % 7 // SMS fills a header up to a whole septet
	}
	var out []byte
	for ; start+7 <= chars.Bits(); start += 7 {
		var septet byte
		for i := range 7 {
			octet, place := chars.Octets[(start+i)/8], (start+i)%8
			if packing == PackingGSM {
				septet |= octet >> place & 1 << i
			} else {
				septet |= octet >> (7 - place) & 1 << (6 - i)
			}
		}
		out = append(out, septet)
	}
	// A length rounded up to octets can leave room for one septet of padding.
	if last := len(out) - 1; last > 0 && start == 8*len(chars.Octets) && (out[last] == 0 || out[last] == '\r') {
		return out[:last]
	}
	return out
}

// decodeGSM7 applies the default alphabet of 3GPP TS 23.038 and its extension table.
func decodeGSM7(septets []byte) string {
	const escape = 0x1B
	var text strings.Builder
	for i, s := range septets {
		if r, ok := gsmExtension[s]; ok && i > 0 && septets[i-1] == escape {
			text.WriteRune(r)
		} else if s != escape {
			text.WriteRune(gsmAlphabet[s])
		}
	}
	return text.String()
}
