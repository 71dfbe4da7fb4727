package mcxml

import "unicode/utf8"

// writer builds a document. Markup is the package's own; all else is escaped.
type writer []byte

func newWriter(size int) writer {
	return append(make(writer, 0, size), `<?xml version="1.0" encoding="UTF-8"?>`+"\r\n"...)
}

func (w *writer) markup(pieces ...string) {
	for _, piece := range pieces {
		*w = append(*w, piece...)
	}
}

// escapes serve in text and attributes alike. A parser would change literal
// tabs and line ends.
var escapes = [...]string{
	'<': "&lt;", '>': "&gt;", '&': "&amp;", '"': "&quot;", '\t': "&#9;", '\n': "&#10;", '\r': "&#13;",
}

func (w *writer) text(s string) {
	for _, r := range s {
		switch {
		case '>' < r && r <= '~': // most are
			*w = append(*w, byte(r))
		case int(r) < len(escapes) && escapes[r] != "":
			w.markup(escapes[r])
		case allowed(r):
			*w = utf8.AppendRune(*w, r)
		default:
			*w = utf8.AppendRune(*w, utf8.RuneError)
		}
	}
}

// leaf writes an element that holds only text, unless there is none.
func (w *writer) leaf(name, text string) {
	if text != "" {
		w.markup("<", name, ">")
		w.text(text)
		w.markup("</", name, ">")
	}
}

// wrapped writes a value that could have been encrypted, unless it is empty.
func (w *writer) wrapped(name, wrapper, text string) {
	if text != "" {
		w.markup("<", name, ` type="Normal">`)
		w.leaf(wrapper, text)
		w.markup("</", name, ">")
	}
}

// attribute writes an attribute, even an empty one.
func (w *writer) attribute(name, value string) {
	w.markup(" ", name, `="`)
	w.text(value)
	w.markup(`"`)
}

func (w *writer) optionalAttribute(name, value string) {
	if value != "" {
		w.attribute(name, value)
	}
}
