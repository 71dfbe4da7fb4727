package tlv

import (
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"net/mail"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// File describes a file with the attributes of RFC 5547 6, as the Metadata element
// (15.2.17) and SDP both do. What is zero is not stated.
type File struct {
	Name    string // as the sender gave it: never use it as a path
	Type    string
	Size    int64
	HasSize bool // Size is stated even if it is zero
	Hashes  []Hash

	Created, Modified, Read time.Time
	AvailableUntil          time.Time
	Description             string
}

// Hash is a digest of a file.
type Hash struct {
	Algorithm string // such as "sha-1"
	Value     []byte
}

var (
	// 15.2.17 names no separator. Other implementations use a line break, and a space is allowed too.
	fileAttribute = regexp.MustCompile(`^\s*(?:a=)?(file-[a-z-]+):?`)
	fileParameter = regexp.MustCompile(`^[ \t]*([a-z]+):((?:"[^"\r\n]*"|[^\s"])+)`)
)

// ParseFile reads Metadata, or SDP attributes one to a line. It skips what it does not know.
func ParseFile(text string) (File, error) {
	var f File
	for text != "" {
		attribute := fileAttribute.FindStringSubmatch(text)
		if attribute == nil {
			_, text, _ = strings.Cut(strings.TrimSpace(text), "\n")
			continue
		}
		var err error
		if text, err = f.readAttribute(attribute[1], text[len(attribute[0]):]); err != nil {
			return File{}, fmt.Errorf("%s: %w", attribute[1], err)
		}
	}
	return f, nil
}

func (f *File) readAttribute(name, text string) (rest string, err error) {
	if name == "file-selector" || name == "file-date" {
		for p := fileParameter.FindStringSubmatch(text); p != nil; p = fileParameter.FindStringSubmatch(text) {
			if f.readParameter(p[1], p[2]) != nil {
				return "", fmt.Errorf("bad %s", p[1])
			}
			text = text[len(p[0]):]
		}
		return text, nil
	}
	line, rest, _ := strings.Cut(text, "\n")
	switch name {
	case "file-description":
		f.Description = strings.TrimSpace(line)
	case "file-availability":
		date, _, described := strings.Cut(line, "file-description:")
		if described {
			rest = text[len(date):]
		}
		f.AvailableUntil, err = parseDate(date)
	}
	return rest, err
}

func (f *File) readParameter(name, value string) (err error) {
	switch name {
	case "name":
		f.Name = strings.Trim(value, `"`)
		if plain, err := url.PathUnescape(f.Name); err == nil { // some leave a percent sign bare
			f.Name = plain
		}
	case "type":
		f.Type = value
	case "size":
		var size uint64
		size, err = strconv.ParseUint(value, 10, 63)
		f.Size, f.HasSize = int64(size), true
	case "hash":
		algorithm, digits, _ := strings.Cut(value, ":")
		h := Hash{Algorithm: strings.ToLower(algorithm)}
		h.Value, err = hex.DecodeString(strings.ReplaceAll(digits, ":", ""))
		f.Hashes = append(f.Hashes, h)
	case "creation":
		f.Created, err = parseDate(value)
	case "modification":
		f.Modified, err = parseDate(value)
	case "read":
		f.Read, err = parseDate(value)
	}
	return err
}

func parseDate(text string) (time.Time, error) {
	t, err := mail.ParseDate(strings.Trim(text, "\" \t\r"))
	if err != nil {
		return time.Time{}, errors.New("not an RFC 5322 date")
	}
	return t.UTC(), nil
}

// String returns the text of the Metadata element.
func (f File) String() string { return strings.Join(f.Attributes(), "\r\n") }

// Attributes returns each attribute as "name:value". Control characters in the
// description become spaces, and no field can break out of its place.
func (f File) Attributes() []string {
	var attributes []string
	add := func(name string, values ...string) {
		if value := strings.TrimSpace(strings.Join(values, "")); value != "" {
			attributes = append(attributes, name+":"+value)
		}
	}
	add("file-selector", f.selectors()...)
	add("file-date", date(` creation:"`, f.Created, `"`), date(` modification:"`, f.Modified, `"`), date(` read:"`, f.Read, `"`))
	add("file-availability", date("", f.AvailableUntil, ""))
	add("file-description", strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return ' '
		}
		return r
	}, f.Description))
	return attributes
}

func (f File) selectors() []string {
	var selectors []string
	if f.Name != "" {
		selectors = append(selectors, ` name:"`+escape(f.Name, `"%/\`)+`"`)
	}
	if f.Size > 0 || f.HasSize && f.Size == 0 {
		selectors = append(selectors, " size:"+strconv.FormatInt(f.Size, 10))
	}
	if mediaType := strings.Join(strings.Fields(f.Type), ""); mediaType != "" {
		unpaired := strings.Repeat(`"`, strings.Count(mediaType, `"`)%2)
		selectors = append(selectors, " type:"+escape(mediaType, unpaired))
	}
	for _, h := range f.Hashes {
		digits := strings.ReplaceAll(fmt.Sprintf("% X", h.Value), " ", ":")
		selectors = append(selectors, " hash:"+escape(cmp.Or(h.Algorithm, "sha-1"), `" :`)+":"+digits)
	}
	return selectors
}

func date(before string, t time.Time, after string) string {
	if t.IsZero() {
		return ""
	}
	return before + t.UTC().Format(time.RFC1123Z) + after
}

// escape percent-encodes control characters and the special ones.
func escape(text, special string) string {
	var b []byte
	for _, c := range []byte(text) {
		if c < ' ' || c == 0x7F || strings.IndexByte(special, c) >= 0 {
			b = fmt.Appendf(b, "%%%02X", c)
		} else {
			b = append(b, c)
		}
	}
	return string(b)
}
