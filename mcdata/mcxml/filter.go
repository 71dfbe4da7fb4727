package mcxml

import (
	"errors"
	"regexp"
	"strings"
)

const nsFilter = "urn:ietf:params:xml:ns:simple-filter"

// Filter is an application/simple-filter+xml document that restricts a
// subscription to one tuple (TS 24.282 8.4.2). The per-client and per-user forms
// differ only in what the tuple's ID is.
type Filter struct {
	Tuple string // a client ID or a user's ID, as it was spelt
}

// Selects reports whether the filter lets the tuple through. The zero Filter
// lets all through.
func (f Filter) Selects(t Tuple) bool { return f.Tuple == "" || t.Is(f.Tuple) }

// tupleSelector matches the end of //pidf:presence/pidf:tuple[@id="…"].
var tupleSelector = regexp.MustCompile(`(?:^|[/:])tuple\s*\[\s*@id\s*=\s*(?:"([^"]*)"|'([^']*)')\s*\]`)

// DecodeFilter decodes a filter. It takes the first expression that selects a
// tuple, and fails if there is none.
func DecodeFilter(document []byte) (Filter, error) {
	return decode(document, nsFilter, "filter-set", func(f *Filter, root *element) error {
		for filter := range root.all(nsFilter, "filter") {
			for include := range filter.child(nsFilter, "what").all(nsFilter, "include") {
				if m := tupleSelector.FindStringSubmatch(include.text); m != nil && m[1]+m[2] != "" {
					f.Tuple = strings.Clone(m[1] + m[2])
					return nil
				}
			}
		}
		return errors.New("no tuple is selected by its ID")
	})
}

// Encode returns the document.
func (f Filter) Encode() []byte {
	// XPath has no escapes, so a quote in the ID decides how it is quoted.
	id, quote := f.Tuple, `"`
	if strings.Contains(id, quote) {
		id, quote = strings.ReplaceAll(id, "'", "%27"), "'"
	}
	w := newWriter(512)
	w.markup(`<filter-set xmlns="`+nsFilter+`"><ns-bindings>`,
		`<ns-binding prefix="pidf" urn="`+nsPIDF+`"/>`,
		`<ns-binding prefix="mcdataPI10" urn="`+nsPresence+`"/>`,
		`</ns-bindings><filter id="f1"><what><include>//pidf:presence/pidf:tuple[@id=`, quote)
	w.text(id)
	w.markup(quote, "]</include></what></filter></filter-set>")
	return w
}
