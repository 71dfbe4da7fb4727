package tlv

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// ErrCharset says that the character set of a CODED TEXT payload is not supported.
var ErrCharset = errors.New("unsupported character set")

// Charset is the MIBenum of a character set in the IANA registry. Supported are
// US-ASCII, the forms of Unicode, and the one-octet sets of ISO 8859, Windows,
// IBM and KOI8.
type Charset uint16

// Some character sets.
const (
	ASCII   Charset = 3
	Latin1  Charset = 4
	UTF8    Charset = 106
	UCS2    Charset = 1000
	UTF16BE Charset = 1013
	UTF16LE Charset = 1014
	UTF16   Charset = 1015
)

var charsets = func() map[Charset]encoding.Encoding {
	utf16 := unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	all := map[Charset]encoding.Encoding{
		ASCII:   unicode.UTF8,
		UTF8:    unicode.UTF8,
		UCS2:    utf16,
		UTF16BE: unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		UTF16LE: unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		UTF16:   utf16,
		1017:    utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
		1018:    utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
		1019:    utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM),
	}
	for _, e := range charmap.All {
		if c, ok := e.(*charmap.Charmap); ok {
			if mib, _ := c.ID(); mib < 3000 { // the library's own numbers lie above
				all[Charset(mib)] = c
			}
		}
	}
	return all
}()

func (c Charset) encoding() (encoding.Encoding, error) {
	if e, ok := charsets[c]; ok {
		return e, nil
	}
	return nil, fmt.Errorf("%w: MIBenum %d", ErrCharset, c)
}

// NewText returns a TEXT payload, in UTF-8.
func NewText(text string) Payload { return Payload{Text, []byte(text)} }

// NewCodedText returns a CODED TEXT payload. It fails if the character set
// lacks one of the characters.
func NewCodedText(c Charset, text string) (Payload, error) {
	e, err := c.encoding()
	if err != nil {
		return Payload{}, err
	}
	if c == UCS2 {
		e = charsets[UTF16BE] // no byte order mark
	}
	data, err := e.NewEncoder().Bytes([]byte(text))
	for _, r := range text {
		if err != nil || c == ASCII && r >= utf8.RuneSelf || c == UCS2 && r > 0xFFFF {
			return Payload{}, fmt.Errorf("the text has a character that MIBenum %d lacks", c)
		}
	}
	return Payload{CodedText, append(binary.BigEndian.AppendUint16(nil, uint16(c)), data...)}, nil
}

// IsText reports whether the payload is of a type that [Payload.Text] reads.
func (p Payload) IsText() bool {
	return p.Type == Text || p.Type == CodedText || p.Type == Hyperlinks || p.Type == FileURL
}

// Text returns, as valid UTF-8, the content of a TEXT, CODED TEXT, HYPERLINKS or
// FILEURL payload. In CODED TEXT, U+FFFD stands for what the character set does
// not define. The others are UTF-8 or, failing that, ISO 8859-1.
func (p Payload) Text() (string, error) {
	if p.IsText() && p.Type != CodedText {
		return plainText(p.Data), nil
	}
	if err := p.expect(CodedText, 2, len(p.Data)); err != nil {
		return "", err
	}
	e, err := Charset(number(p.Data[:2])).encoding()
	if err != nil {
		return "", err
	}
	text, err := e.NewDecoder().Bytes(p.Data[2:])
	return string(text), err
}

func plainText(data []byte) string {
	if utf8.Valid(data) {
		return string(data)
	}
	latin1 := make([]rune, len(data))
	for i, octet := range data {
		latin1[i] = rune(octet)
	}
	return string(latin1)
}
