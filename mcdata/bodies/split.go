package bodies

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime/quotedprintable"
	"slices"
	"strconv"
	"strings"
)

var errCutOff = errors.New("multipart body is cut off before its closing boundary")

// Split returns the parts of a body in their order. A body that is no multipart
// is one part, or none if it is empty.
func Split(contentType string, body []byte) ([]Part, error) {
	if len(body) > MaxSize {
		return nil, fmt.Errorf("%w: more than %d octets", ErrTooLarge, MaxSize)
	}
	if len(body) == 0 {
		return nil, nil
	}
	s := splitter{parts: make([]Part, 0, 4)}
	if err := s.add(Part{Type: contentType, Content: body}, 0); err != nil {
		return nil, err
	}
	return s.parts, nil
}

type splitter struct {
	parts []Part
	count int // includes the multiparts among them
}

// add takes a body that lies within depth multiparts.
func (s *splitter) add(whole Part, depth int) error {
	mediaType, parameters, _ := strings.Cut(whole.Type, ";")
	mediaType = strings.ToLower(strings.TrimSpace(mediaType))
	switch {
	case !validType(mediaType):
		return fmt.Errorf("content type %.60q is no media type", mediaType)
	case !strings.HasPrefix(mediaType, "multipart/"):
		s.parts = append(s.parts, Part{Type: mediaType, Content: slices.Clip(whole.Content), ID: whole.ID})
		return nil
	case depth == MaxDepth:
		return fmt.Errorf("%w: multiparts nested more than %d deep", ErrTooLarge, MaxDepth)
	}
	m, err := openMultipart(boundaryOf(parameters), whole.Content)
	for err == nil && !m.closed {
		if s.count++; s.count > MaxParts {
			return fmt.Errorf("%w: more than %d parts", ErrTooLarge, MaxParts)
		}
		var p Part
		if p, err = m.next(); err == nil {
			err = s.add(p, depth+1)
		}
	}
	return err
}

func validType(mediaType string) bool {
	for i := range len(mediaType) {
		if c := mediaType[i]; c <= ' ' || c > '~' {
			return false
		}
	}
	return strings.IndexByte(mediaType, '/') > 0
}

// boundaryOf finds the boundary among a content type's parameters. Unlike
// package mime it accepts the "=", "/" and ":" that senders leave unquoted.
func boundaryOf(parameters string) string {
	for parameters != "" {
		name, rest, _ := strings.Cut(parameters, "=")
		name = name[strings.LastIndexByte(name, ';')+1:]
		rest, quoted := strings.CutPrefix(strings.TrimSpace(rest), `"`)
		end := ";"
		if quoted {
			end = `"`
		}
		var value string
		value, parameters, _ = strings.Cut(rest, end)
		if strings.EqualFold(strings.TrimSpace(name), "boundary") {
			return strings.TrimRight(value, " \t")
		}
	}
	return ""
}

// multipart reads the parts of one multipart body (RFC 2046 5.1.1).
type multipart struct {
	delimiter []byte // "--" and the boundary
	rest      []byte // what follows the last delimiter line
	crlf      bool   // that line ended in CR LF, not in a bare LF
	closed    bool   // it was the closing one
}

// maxBoundary is generous: RFC 2046 allows 70 characters.
const maxBoundary = 200

func openMultipart(boundary string, body []byte) (multipart, error) {
	if boundary == "" || len(boundary) > maxBoundary {
		return multipart{}, fmt.Errorf("multipart body needs a boundary of 1 to %d characters", maxBoundary)
	}
	m := multipart{delimiter: []byte("--" + boundary), rest: body}
	if _, found := m.upToDelimiter(); !found {
		return m, errors.New("multipart body does not hold its boundary")
	}
	return m, nil
}

// takeDelimiter moves past a delimiter line, if b begins with one.
func (m *multipart) takeDelimiter(b []byte) bool {
	b, found := bytes.CutPrefix(b, m.delimiter)
	if !found {
		return false
	}
	b, closing := bytes.CutPrefix(b, []byte("--"))
	b, cr := bytes.CutPrefix(bytes.TrimLeft(b, " \t"), []byte("\r"))
	b, lf := bytes.CutPrefix(b, []byte("\n"))
	if !lf && (!closing || len(b) > 0 && b[0] != 0) {
		return false
	}
	m.rest, m.crlf, m.closed = b, cr, closing
	return true
}

// upToDelimiter moves past the next delimiter line, and returns what came
// before it and its line end.
func (m *multipart) upToDelimiter() (content []byte, found bool) {
	b, crlf := m.rest, m.crlf
	for at := 0; ; at++ {
		if m.takeDelimiter(b[at:]) {
			content = b[:max(at-1, 0)]
			if crlf { // where lines end in a bare LF, a CR is content
				content = bytes.TrimSuffix(content, []byte("\r"))
			}
			return content, true
		}
		i := bytes.IndexByte(b[at:], '\n')
		if i < 0 {
			return nil, false
		}
		at += i
	}
}

// counted returns content of the stated length, if a delimiter follows it after
// at most two line ends. A length that fits no delimiter is not believed.
func (m *multipart) counted(length int) (content []byte, found bool) {
	if length < 0 || length > len(m.rest) {
		return nil, false
	}
	content, after := m.rest[:length], m.rest[length:]
	for range 2 {
		after = bytes.TrimPrefix(bytes.TrimPrefix(after, []byte("\r")), []byte("\n"))
	}
	// A length that takes in the delimiter's own line end would add to binary content.
	gap := string(m.rest[length : len(m.rest)-len(after)])
	if gap == "" && bytes.HasSuffix(content, []byte("\n")) ||
		gap == "\n" && m.crlf && bytes.HasSuffix(content, []byte("\r")) {
		return nil, false
	}
	return content, m.takeDelimiter(after)
}

// next returns a part, whose type still has its parameters.
func (m *multipart) next() (Part, error) {
	h, err := m.header()
	if err != nil {
		return Part{}, err
	}
	content, found := m.counted(h.length)
	if !found {
		if content, found = m.upToDelimiter(); !found {
			return Part{}, errCutOff
		}
	}
	switch h.encoding {
	case "", "binary", "8bit", "7bit":
	case "base64":
		text := bytes.TrimRight(bytes.Join(bytes.Fields(content), nil), "=")
		content, err = base64.RawStdEncoding.AppendDecode([]byte{}, text)
	case "quoted-printable":
		content, err = io.ReadAll(quotedprintable.NewReader(bytes.NewReader(content)))
	default:
		err = errors.ErrUnsupported
	}
	if err != nil {
		return Part{}, fmt.Errorf("transfer encoding %.40q: %w", h.encoding, err)
	}
	return Part{Type: h.contentType, Content: content, ID: h.id}, nil
}

// header is what matters of a part's header.
type header struct {
	contentType, encoding, id string
	length                    int // negative if none is stated
}

func (m *multipart) header() (header, error) {
	h := header{contentType: "text/plain", length: -1} // RFC 2045 5.2
	for !bytes.HasPrefix(m.rest, m.delimiter) {        // an empty part needs no blank line
		field, found := m.field()
		if !found {
			return h, errCutOff
		}
		if len(field) == 0 {
			break
		}
		name, value, found := bytes.Cut(field, []byte(":"))
		if !found {
			return h, errors.New("a part's header has a line without a colon")
		}
		name, value = bytes.TrimSpace(name), bytes.TrimSpace(value)
		switch {
		case bytes.EqualFold(name, []byte("Content-Type")), bytes.EqualFold(name, []byte("c")):
			h.contentType = typeOf(value)
		case bytes.EqualFold(name, []byte("Content-Transfer-Encoding")):
			h.encoding = strings.ToLower(string(value))
		case bytes.EqualFold(name, []byte("Content-ID")):
			h.id = strings.Trim(string(value), "<>")
		case bytes.EqualFold(name, []byte("Content-Length")):
			if n, err := strconv.Atoi(string(value)); err == nil {
				h.length = n
			}
		}
	}
	return h, nil
}

// typeOf is string(value), with no allocation for the parts of an SDS.
func typeOf(value []byte) string {
	for _, usual := range [...]string{TypeInfo, TypeSignalling, TypePayload, TypeResourceLists} {
		if string(value) == usual {
			return usual
		}
	}
	return string(value)
}

// field moves past a header field and its continuation lines. It is empty at
// the end of the header.
func (m *multipart) field() (field []byte, found bool) {
	for end := 0; ; {
		i := bytes.IndexByte(m.rest[end:], '\n')
		if i < 0 {
			return nil, false
		}
		field = bytes.TrimSuffix(m.rest[:end+i], []byte("\r"))
		end += i + 1
		if len(field) == 0 || end == len(m.rest) || m.rest[end] != ' ' && m.rest[end] != '\t' {
			m.rest = m.rest[end:]
			return field, true
		}
	}
}
