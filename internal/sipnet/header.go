package sipnet

import (
	"errors"
	"iter"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Header is one header line.
type Header struct{ Name, Value string }

// Headers are header lines in order. Look-ups ignore case and know compact forms.
type Headers []Header

// compactForms are from RFC 3261 7.3.3, RFC 3515, 3841, 3892, 4028, 6665 and 8224.
var compactForms = [256]string{
	'a': "Accept-Contact", 'b': "Referred-By", 'c': "Content-Type", 'd': "Request-Disposition",
	'e': "Content-Encoding", 'f': "From", 'i': "Call-ID", 'j': "Reject-Contact", 'k': "Supported",
	'l': "Content-Length", 'm': "Contact", 'o': "Event", 'r': "Refer-To", 's': "Subject", 't': "To",
	'u': "Allow-Events", 'v': "Via", 'x': "Session-Expires", 'y': "Identity",
}

func longName(name string) string {
	if len(name) == 1 {
		if long := compactForms[name[0]|0x20]; long != "" {
			return long
		}
	}
	return name
}

func (h Header) is(name string) bool {
	return (len(h.Name) == len(name) || len(h.Name) == 1 || len(name) == 1) && sameName(h.Name, name)
}

// sameName is apart from Header.is so that the test of lengths is inlined.
func sameName(a, b string) bool { return a == b || strings.EqualFold(longName(a), longName(b)) }

// Get returns the value of the first line with the name, or "".
func (hs Headers) Get(name string) string {
	for _, h := range hs {
		if h.is(name) {
			return h.Value
		}
	}
	return ""
}

// All returns the value of each line with the name.
func (hs Headers) All(name string) []string {
	var values []string
	for _, h := range hs {
		if h.is(name) {
			values = append(values, h.Value)
		}
	}
	return values
}

// List returns the comma-separated elements of all lines with the name. Commas
// inside quotes or angle brackets do not separate.
func (hs Headers) List(name string) []string { return slices.Collect(hs.Elements(name)) }

// Elements is List without the slice.
func (hs Headers) Elements(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, h := range hs {
			for rest := h.Value; rest != "" && h.is(name); {
				var element string
				if element, rest = cut(rest, ','); element != "" && !yield(element) {
					return
				}
			}
		}
	}
}

// only returns the value of a header that may appear once, and how often it does.
func (hs Headers) only(name string) (value string, count int) {
	for _, h := range hs {
		if h.is(name) {
			value = h.Value
			count++
		}
	}
	return value, count
}

// Expires returns the Expires header, if it is a number. One too large for 32
// bits counts as the largest that fits.
func (hs Headers) Expires() (uint32, bool) { return seconds(hs.Get("Expires")) }

// RetryAfter returns the delay that Retry-After asks for, or 0.
func (hs Headers) RetryAfter() time.Duration {
	value := hs.Get("Retry-After")
	if i := strings.IndexAny(value, " \t(;"); i >= 0 {
		value = value[:i]
	}
	n, _ := seconds(value)
	return time.Duration(n) * time.Second
}

func seconds(s string) (uint32, bool) {
	n, err := strconv.ParseUint(s, 10, 32)
	if errors.Is(err, strconv.ErrRange) && strings.Trim(s, digits) == "" {
		return math.MaxUint32, true
	}
	if err != nil {
		return 0, false
	}
	return uint32(n), true
}

// Params are the parameters of a header value, as in `a=1;b="x;y";c`.
type Params string

// Get returns a parameter's value without its quotes, and whether it is present.
// Names ignore case.
func (p Params) Get(name string) (string, bool) {
	for rest := string(p); rest != ""; {
		var param string
		param, rest = cut(rest, ';')
		if key, value := cut(param, '='); strings.EqualFold(key, name) {
			return unquote(value), true
		}
	}
	return "", false
}

// ParseParams splits a value such as `active;expires=60` or `*;require`. Of a
// list it reads the first element.
func ParseParams(value string) (token string, params Params) {
	value, _ = cut(value, ',')
	token, rest := cut(value, ';')
	return token, Params(rest)
}

// ParseNameAddr splits a value such as `"Anna" <sip:anna@example.org>;tag=1`,
// dropping the display name. Without brackets, parameters belong to the header
// (RFC 3261 20.10). Of a list it reads the first element. The URI is "" if a
// bracket is left open.
func ParseNameAddr(value string) (uri string, params Params) {
	addr, params := ParseParams(value)
	open := index(addr, '<')
	if open < 0 {
		return addr, params
	}
	uri, _, closed := strings.Cut(addr[open+1:], ">")
	if !closed {
		return "", ""
	}
	return strings.TrimSpace(uri), params
}
