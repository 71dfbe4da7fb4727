package mcxml

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// reader parses XML 1.0 with namespaces and without DTDs. It is here because
// encoding/xml would take most of the time that is spent on a message.
type reader struct {
	rest     string
	bindings []attribute // prefix and namespace, the innermost last
	siblings []element   // the children so far of the open elements, the innermost last
	// The memory of the tree, which is used again for the next document.
	elements   []element
	attributes []attribute
}

var errCutOff = errors.New("XML is cut off")

// parse returns the root element of a document, which lasts until the reader is reset.
func (r *reader) parse(document []byte) (_ *element, err error) {
	if r.rest, err = characters(document); err != nil {
		return nil, err
	}
	text, top, err := r.content(0)
	if err != nil {
		return nil, err
	}
	if len(top) != 1 || text != "" || r.rest != "" {
		return nil, errors.New("XML is not one root element")
	}
	return &top[0], nil
}

func (r *reader) reset() {
	*r = reader{bindings: r.bindings[:0], siblings: r.siblings[:0], elements: r.elements[:0], attributes: r.attributes[:0]}
}

// content reads text and children, up to an end tag or the end.
func (r *reader) content(depth int) (_ string, children []element, err error) {
	var text pieces
	eldest := len(r.siblings)
	for r.rest != "" && !strings.HasPrefix(r.rest, "</") {
		var piece string
		switch {
		case r.rest[0] != '<':
			piece, err = unescape(lineFeeds(r.upTo(strings.IndexByte(r.rest, '<'))))
		case len(r.rest) == 1 || r.rest[1] != '!' && r.rest[1] != '?':
			err = r.element(depth + 1)
		case r.skip("<![CDATA["):
			piece, err = r.through("]]>")
			piece = lineFeeds(piece)
		case r.skip("<!--"):
			_, err = r.through("-->")
		case r.skip("<?"):
			_, err = r.through("?>")
		default:
			err = errors.New("a DTD is not allowed")
		}
		if err != nil {
			return "", nil, err
		}
		text.add(piece)
	}
	if first := len(r.elements); len(r.siblings) > eldest {
		r.elements, r.siblings = append(r.elements, r.siblings[eldest:]...), r.siblings[:eldest]
		children = r.elements[first:]
	}
	return text.trimmed(), children, nil
}

// element reads from a start tag to its end tag, and adds it to its siblings.
func (r *reader) element(depth int) (err error) {
	if depth > MaxDepth {
		return fmt.Errorf("XML is nested more than %d deep", MaxDepth)
	}
	r.skip("<")
	tag, outer := r.name(), len(r.bindings)
	if tag == "" {
		return r.expected("a name")
	}
	var e element
	if err := r.readAttributes(&e); err != nil {
		return err
	}
	e.space, e.name = r.resolve(tag)
	if !r.skip("/>") {
		if !r.skip(">") {
			return r.expected("the end of a tag")
		}
		if e.text, e.children, err = r.content(depth); err != nil {
			return err
		}
		if !r.skip("</") || !r.skip(tag) || !r.token(">") {
			return r.expected(fmt.Sprintf("the end of %.40q", tag))
		}
	}
	r.bindings, r.siblings = r.bindings[:outer], append(r.siblings, e)
	return nil
}

func (r *reader) readAttributes(e *element) error {
	first := len(r.attributes)
	for range MaxAttributes + 1 {
		r.space()
		name := r.name()
		if name == "" {
			return nil
		}
		value, err := r.quoted()
		if err != nil {
			return err
		}
		switch prefix, local, prefixed := strings.Cut(name, ":"); {
		case prefix == "xmlns":
			r.bindings = append(r.bindings, attribute{local, value})
		case prefixed: // foreign
		case slices.ContainsFunc(e.attributes, func(a attribute) bool { return a.name == name }):
			return fmt.Errorf("attribute %.40q is repeated", name)
		default:
			r.attributes = append(r.attributes, attribute{name, value})
			e.attributes = r.attributes[first:]
		}
	}
	return fmt.Errorf("an element has more than %d attributes", MaxAttributes)
}

// quoted reads the ="value" of an attribute, and trims the value.
func (r *reader) quoted() (string, error) {
	quote := `"`
	if !r.token("=") {
		return "", r.expected(`"="`)
	}
	if !r.token(quote) {
		if quote = "'"; !r.skip(quote) {
			return "", r.expected("a quote")
		}
	}
	value, err := r.through(quote)
	if err == nil {
		value, err = unescape(lineFeeds(value))
	}
	return trim(value), err
}

// resolve splits a tag into namespace and name. An undeclared prefix gives no namespace.
func (r *reader) resolve(tag string) (space, name string) {
	prefix, name, prefixed := strings.Cut(tag, ":")
	if !prefixed {
		prefix, name = "", tag
	}
	for _, b := range slices.Backward(r.bindings) {
		if b.name == prefix {
			return b.value, name
		}
	}
	return "", name
}

// inName says which octets a name may hold. The first must be above a colon.
var inName = func() (table [256]bool) {
	for c := range table {
		table[c] = 'a' <= c|0x20 && c|0x20 <= 'z' || c >= 0x80 || strings.ContainsRune("0123456789-.:_", rune(c))
	}
	return table
}()

func (r *reader) name() string {
	s, n := r.rest, 0
	if s != "" && s[0] > ':' {
		for n < len(s) && inName[s[n]] {
			n++
		}
	}
	return r.upTo(n)
}

// upTo consumes the first n octets, or all if n is negative.
func (r *reader) upTo(n int) (s string) {
	if n < 0 {
		n = len(r.rest)
	}
	s, r.rest = r.rest[:n], r.rest[n:]
	return s
}

// through consumes up to and including end, and returns what came before it.
func (r *reader) through(end string) (s string, err error) {
	var found bool
	if s, r.rest, found = strings.Cut(r.rest, end); !found {
		return "", errCutOff
	}
	return s, nil
}

func (r *reader) skip(prefix string) (found bool) {
	r.rest, found = strings.CutPrefix(r.rest, prefix)
	return found
}

func (r *reader) space() {
	for r.rest != "" && r.rest[0] <= ' ' {
		r.rest = r.rest[1:]
	}
}

// token is skip after any white space.
func (r *reader) token(s string) bool {
	r.space()
	return r.skip(s)
}

// expected does not quote what it found, which may be part of an access token.
func (r *reader) expected(what string) error {
	if r.rest == "" {
		return errCutOff
	}
	return fmt.Errorf("malformed XML: expected %s, %d octets before the end", what, len(r.rest))
}

// pieces joins character data, and copies nothing in the usual case of one piece.
type pieces struct {
	first string
	more  []byte
}

func (p *pieces) add(s string) {
	if p.first != "" {
		p.more = append(p.more, s...)
	} else if trim(s) != "" {
		p.first = s
	}
}

func (p *pieces) trimmed() string {
	if p.more == nil {
		return trim(p.first)
	}
	return trim(p.first + string(p.more))
}
