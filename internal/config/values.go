package config

import (
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
)

// label is a name or a short text that reaches logs, terminals and radios.
type label string

const maxLabel = 128 // characters

func (l *label) UnmarshalText(text []byte) error {
	s := norm.NFC.String(strings.TrimSpace(string(text)))
	switch {
	case s == "":
		return errors.New("is blank; give it a value")
	case strings.ContainsFunc(s, func(r rune) bool { return unicode.IsControl(r) || unicode.Is(unicode.Bidi_Control, r) }):
		return fmt.Errorf("%q has a control character; write it on one line, in plain text", s)
	case utf8.RuneCountInString(s) > maxLabel:
		return fmt.Errorf("is too long; write at most %d characters", maxLabel)
	}
	*l = label(s)
	return nil
}

// domain is the host part of identities, in lower case.
type domain string

func (d *domain) UnmarshalText(text []byte) error {
	id, err := mcdata.ParseID("sip:user@" + string(text))
	if err != nil || id.Domain() != strings.ToLower(string(text)) {
		return fmt.Errorf("%q is not a domain name", text)
	}
	*d = domain(id.Domain())
	return nil
}

func domainOf(id mcdata.ID) domain { return domain(id.Domain()) }

// number is the number of a radio or a talkgroup. The highest of 24 bits means everybody.
type number lmr.ID

const maxNumber = number(lmr.MaxID - 1)

func (n *number) UnmarshalText(text []byte) error {
	value, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 32)
	if err != nil || value == 0 || number(value) > maxNumber {
		return fmt.Errorf("%q is not a radio or talkgroup number; write from 1 to %d", text, maxNumber)
	}
	*n = number(value)
	return nil
}

// numberRange is "2001" or "2001-2999".
type numberRange iwf.Range

func (r *numberRange) UnmarshalText(text []byte) error {
	from, to, isRange := strings.Cut(strings.ReplaceAll(string(text), "–", "-"), "-")
	if !isRange {
		to = from
	}
	var first, last number
	if first.UnmarshalText([]byte(from)) != nil || last.UnmarshalText([]byte(to)) != nil {
		return fmt.Errorf(`%q is not a number or a range; write each like "4000" or "2001-2999", from 1 to %d`, text, maxNumber)
	}
	if first > last {
		return fmt.Errorf(`%q runs backwards; write the lower number first, and both in full`, text)
	}
	*r = numberRange{lmr.ID(first), lmr.ID(last)}
	return nil
}

func size(ranges []iwf.Range) (n int) {
	for _, r := range ranges {
		n += int(r.Last-r.First) + 1
	}
	return n
}

// template is an identity, in which [iwf.NumberPlaceholder] may stand for a radio's number.
type template string

func (t *template) UnmarshalText(text []byte) error {
	// As long as the longest number, and changed by ParseID unless it is in the user part.
	const marker = "NUMBERXX"
	placeholders := strings.Count(string(text), iwf.NumberPlaceholder)
	id, err := mcdata.ParseID(strings.ReplaceAll(string(text), iwf.NumberPlaceholder, marker))
	_, after, _ := strings.Cut(string(id), marker)
	switch {
	case err != nil:
		return errors.New(strings.ReplaceAll(err.Error(), marker, iwf.NumberPlaceholder))
	case placeholders > 1 || strings.Count(id.User(), marker) != placeholders || strings.Count(string(text), "{") != placeholders:
		return fmt.Errorf("%q may have only one placeholder, {id}, before the @", text)
	case id.Domain() == "" || id.User() == "":
		return fmt.Errorf("%q needs a user part and a domain", text)
	case after != "" && isDigit(after[0]):
		return fmt.Errorf("%q has a digit straight after {id}; put a letter or a hyphen between them", text)
	}
	*t = template(strings.Replace(string(id), marker, iwf.NumberPlaceholder, placeholders))
	return nil
}

func (t template) numbered() bool { return strings.Contains(string(t), iwf.NumberPlaceholder) }

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// routeURI is a SIP URI with its parameters.
type routeURI string

func (r *routeURI) UnmarshalText(text []byte) error {
	id, err := mcdata.ParseID(string(text))
	if err != nil || !strings.HasPrefix(string(id), "sip:") {
		return fmt.Errorf("%q is not a sip: URI", text)
	}
	*r = routeURI(strings.Trim(strings.TrimSpace(string(text)), "<>"))
	return nil
}

// hostPort is a TCP address. Without a host it stands for every address.
type hostPort string

func (h *hostPort) UnmarshalText(text []byte) error {
	host, port, err := net.SplitHostPort(string(text))
	if host == "" {
		host = "0.0.0.0"
	}
	if _, bad := sipnet.ParseAddress("tcp://" + net.JoinHostPort(host, port)); err != nil || bad != nil {
		return fmt.Errorf("%q is not a host and a port", text)
	}
	*h = hostPort(text)
	return nil
}
