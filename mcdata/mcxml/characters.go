package mcxml

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// characters returns a document as UTF-8, having checked its size and that XML
// allows each character.
func characters(document []byte) (string, error) {
	if len(document) > MaxSize {
		return "", fmt.Errorf("XML is larger than %d octets", MaxSize)
	}
	if plain(document) {
		return string(document), nil
	}
	e, err := encodingOf(document)
	if e != nil {
		document, err = e.NewDecoder().Bytes(document)
	}
	if err != nil {
		return "", err
	}
	// Some senders count the NUL that ends a C string.
	text := string(bytes.TrimRight(bytes.TrimPrefix(document, []byte("\uFEFF")), "\x00"))
	if !utf8.ValidString(text) {
		return "", errors.New("XML is not valid UTF-8")
	}
	for _, r := range text {
		if !allowed(r) {
			return "", fmt.Errorf("XML does not allow the character %U", r)
		}
	}
	return text, nil
}

// plain reports whether a document is all ASCII that XML allows, which reads the
// same whatever encoding is declared.
func plain(document []byte) bool {
	for _, c := range document {
		if (c < ' ' || c > '~') && c != '\n' && c != '\r' && c != '\t' {
			return false
		}
	}
	return true
}

var declaration = regexp.MustCompile(`^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']*)`)

// encodingOf returns nil for a document that can be read as UTF-8.
func encodingOf(document []byte) (encoding.Encoding, error) {
	if bytes.HasPrefix(document, []byte{0xFE, 0xFF}) || bytes.HasPrefix(document, []byte{0xFF, 0xFE}) {
		return unicode.UTF16(unicode.BigEndian, unicode.ExpectBOM), nil
	}
	if utf8.RuneCount(document) == len(document) && utf8.Valid(document) {
		return nil, nil // ASCII that plain refused for a control character
	}
	m := declaration.FindSubmatch(document)
	if m == nil {
		return nil, nil
	}
	switch name := strings.ToLower(string(m[1])); name {
	case "utf-8", "utf8", "us-ascii", "utf-16": // true UTF-16 has a byte order mark
		return nil, nil
	case "iso-8859-1", "iso8859-1", "iso_8859-1", "latin1":
		return charmap.ISO8859_1, nil
	case "windows-1252":
		return charmap.Windows1252, nil
	default:
		return nil, fmt.Errorf("XML encoding %.40q is not supported", name)
	}
}

// allowed is the production Char of XML 1.0.
func allowed(r rune) bool {
	if r < 0xD800 {
		return r >= ' ' || r == '\t' || r == '\n' || r == '\r'
	}
	return utf8.ValidRune(r) && r != 0xFFFE && r != 0xFFFF
}

// trim removes XML's white space, the only allowed characters up to a space.
func trim(s string) string {
	for s != "" && s[0] <= ' ' {
		s = s[1:]
	}
	for s != "" && s[len(s)-1] <= ' ' {
		s = s[:len(s)-1]
	}
	return s
}

// lineFeeds makes every line end a line feed (XML 1.0 2.11).
func lineFeeds(s string) string {
	if strings.IndexByte(s, '\r') < 0 {
		return s
	}
	return strings.ReplaceAll(strings.ReplaceAll(s, "\r\n", "\n"), "\r", "\n")
}

var entities = map[string]rune{"lt": '<', "gt": '>', "amp": '&', "apos": '\'', "quot": '"'}

// unescape replaces character references and the five predefined entities.
func unescape(s string) (string, error) {
	var done []byte
	for {
		before, after, found := strings.Cut(s, "&")
		if !found && done == nil {
			return s, nil
		} else if !found {
			return string(done) + s, nil
		}
		name, after, ended := strings.Cut(after, ";")
		r := reference(name)
		if !ended || !allowed(r) {
			return "", errors.New("malformed XML: & begins no known reference")
		}
		done, s = utf8.AppendRune(append(done, before...), r), after
	}
}

// reference returns the character that &name; stands for, or 0.
func reference(name string) rune {
	digits, numeric := strings.CutPrefix(name, "#")
	if !numeric {
		return entities[name]
	}
	base := 10
	if hex, ok := strings.CutPrefix(digits, "x"); ok {
		digits, base = hex, 16
	}
	n, err := strconv.ParseUint(digits, base, 21)
	if err != nil {
		return 0
	}
	return rune(n)
}
