package bodies

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"
	"unicode"
)

// Join returns the Content-Type and body that carry the parts, in their order.
// One part is sent bare, and none gives no type and no body. The same parts
// always give the same octets, and the boundary occurs in none of them.
func Join(parts []Part) (contentType string, body []byte) {
	switch len(parts) {
	case 0:
		return "", nil
	case 1:
		return parts[0].headerValue(), parts[0].Content
	}
	boundary := boundaryFor(parts)
	size := len(boundary) + len("----\r\n")
	for _, p := range parts {
		size += len(boundary) + len("--\r\nContent-Type: \r\n\r\n\r\n") + len(p.Type) + len(p.Content)
	}
	b := bytes.NewBuffer(make([]byte, 0, size))
	for _, p := range parts {
		for _, s := range [...]string{"--", boundary, "\r\nContent-Type: ", p.headerValue(), p.idField(), "\r\n\r\n"} {
			b.WriteString(s)
		}
		b.Write(p.Content)
		b.WriteString("\r\n")
	}
	b.WriteString("--" + boundary + "--\r\n")
	return "multipart/mixed;boundary=" + boundary, b.Bytes()
}

// headerValue returns the part's type, unless that would break a header.
func (p Part) headerValue() string {
	if p.Type == "" || strings.ContainsFunc(p.Type, unicode.IsControl) {
		return "application/octet-stream"
	}
	return p.Type
}

// idField returns a line end and the Content-ID field, unless the part has no ID
// or one that would break a header.
func (p Part) idField() string {
	if p.ID == "" || strings.ContainsFunc(p.ID, unicode.IsControl) {
		return ""
	}
	return "\r\nContent-ID: <" + p.ID + ">"
}

// boundaryFor tries a short boundary, and then digests of the parts, which no
// content can be made to hold.
func boundaryFor(parts []Part) string {
	boundary := "mcdata-part"
	holdsBoundary := func(p Part) bool {
		return bytes.Contains(p.Content, []byte(boundary)) || strings.Contains(p.Type, boundary)
	}
	for slices.ContainsFunc(parts, holdsBoundary) {
		digest := sha256.New()
		digest.Write([]byte(boundary))
		for _, p := range parts {
			digest.Write(p.Content)
		}
		boundary = hex.EncodeToString(digest.Sum(nil)[:16])
	}
	return boundary
}
