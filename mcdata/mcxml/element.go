package mcxml

import (
	"fmt"
	"iter"
	"strings"
	"sync"

	"github.com/iwfd/iwfd/mcdata"
)

// element is a node of a parsed document.
type element struct {
	space, name string
	attributes  []attribute // those without a prefix
	text        string      // its own character data, trimmed
	children    []element
}

type attribute struct{ name, value string }

const nsEncryption = "http://www.w3.org/2001/04/xmlenc#"

// readers keep the memory of documents up to largestReused, which is a usual one's.
var readers = sync.Pool{New: func() any { return new(reader) }}

const largestReused = 4 << 10

// decode parses a document with the given root and hands the root to read.
func decode[T any](document []byte, space, root string, read func(*T, *element) error) (T, error) {
	var value, zero T
	r := readers.Get().(*reader)
	if len(document) <= largestReused {
		defer readers.Put(r)
	}
	r.reset()
	e, err := r.parse(document)
	if err == nil && (e.name != root || !e.in(space)) {
		err = fmt.Errorf("the root element is %.40q of namespace %.60q", e.name, e.space)
	}
	if err == nil {
		err = read(&value, e)
	}
	if err != nil {
		return zero, fmt.Errorf("%s document: %w", root, err)
	}
	return value, nil
}

// in reports whether e is in the namespace, or in none.
func (e *element) in(space string) bool {
	return e.space == space || e.space == "" || strings.EqualFold(e.space, space)
}

// all yields the children with the name that are in the namespace, or in e's
// own because the sender forgot a prefix. A nil element has none.
func (e *element) all(space, name string) iter.Seq[*element] {
	return func(yield func(*element) bool) {
		if e == nil {
			return
		}
		for i := range e.children {
			if c := &e.children[i]; c.name == name && (c.in(space) || c.space == e.space) && !yield(c) {
				return
			}
		}
	}
}

// child follows a path of names, taking the first match at each step. It
// returns nil if there is none.
func (e *element) child(space string, path ...string) *element {
	for _, name := range path {
		var first *element
		for first = range e.all(space, name) {
			break
		}
		e = first
	}
	return e
}

func (e *element) attribute(name string) string {
	for _, a := range e.attributes {
		if a.name == name {
			return a.value
		}
	}
	return ""
}

// value returns the text of e, or of the wrapper element inside it.
func (e *element) value(space string, wrappers ...string) (string, error) {
	if strings.EqualFold(e.attribute("type"), "Encrypted") || e.child(nsEncryption, "EncryptedData") != nil {
		return "", ErrEncrypted
	}
	for _, name := range wrappers {
		if wrapper := e.child(space, name); wrapper != nil {
			return wrapper.text, nil
		}
	}
	return e.text, nil
}

// optionalID parses an identity that may be empty.
func optionalID(text string) (mcdata.ID, error) {
	if text == "" {
		return "", nil
	}
	return mcdata.ParseID(text)
}
