package at

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/iwfd/iwfd/lmr/tetra"
)

var parsers = map[string]func(*fields) Line{
	"+CME ERROR": parseError,
	"+CTSDSR":    parseReceived,
	"+CMGS":      parseSendResult,
	"+CREG":      parseRegistration,
	"+CTOM":      func(f *fields) Line { return Mode(f.number(0)) },
	"+CNUMF":     func(f *fields) Line { return Numbers(f.entries()) },
	"+CTGS":      func(f *fields) Line { return Groups(f.entries()) },
	"+CTICN":     parseCall,
}

// Parse reads one line without its ending. Noise before a line's name is skipped.
func Parse(text string) Line {
	text = trim(text)
	switch {
	case text == "OK":
		return OK{}
	case text == "ERROR":
		return ErrPlain
	case strings.HasPrefix(text, "AT") && !strings.Contains(text, ":"):
		return Echo{}
	}
	name, rest, _ := strings.Cut(text[max(strings.LastIndex(text, "+C"), 0):], ":")
	parse, ok := parsers[name]
	if !ok {
		return Unknown{}
	}
	f := split(rest)
	line := parse(f)
	if f.err != nil {
		return Broken{fmt.Errorf("%s: %w", name, f.err)}
	}
	return line
}

// trim removes a prompt, space, and the NULs of a terminal that is switching on.
func trim(text string) string { return strings.Trim(text, "> \t\x00") }

// fields reads a list, and keeps the first mistake.
type fields struct {
	list []string
	err  error
}

func split(text string) *fields { return &fields{list: strings.Split(text, ",")} }

func (f *fields) fail(err error) {
	if f.err == nil {
		f.err = err
	}
}

func (f *fields) text(i int) string {
	if i >= len(f.list) {
		return ""
	}
	return strings.Trim(f.list[i], ` "`)
}

func (f *fields) number(i int) int {
	n, err := strconv.ParseUint(f.text(i), 10, 31)
	if err != nil {
		f.fail(fmt.Errorf("field %d is not a number", i+1))
	}
	return int(n)
}

func (f *fields) optional(i, absent int) int {
	if f.text(i) == "" {
		return absent
	}
	return f.number(i)
}

func (f *fields) party(identity, kind int) Party {
	p := Party{Type: f.optional(kind, 0)}
	if external := p.Type >= 2 && p.Type <= 4; !external && f.text(identity) != "" {
		var err error
		p.Identity, err = tetra.ParseIdentity(f.text(identity))
		f.fail(err)
	}
	return p
}

// entries reads pairs of type and identity, and skips those that are no SSI or TSI.
func (f *fields) entries() []Entry {
	var list []Entry
	for i := 0; i+1 < len(f.list); i += 2 {
		if identity, err := tetra.ParseIdentity(f.text(i + 1)); err == nil {
			list = append(list, Entry{Party{f.number(i), identity}, f.text(i + 1)})
		}
	}
	return list
}

// parseError also takes an error in words, which must still end its command.
func parseError(f *fields) Line {
	if code, err := strconv.ParseUint(f.text(0), 10, 16); err == nil {
		return Error(code)
	}
	return ErrPlain
}

func parseReceived(f *fields) Line {
	const none = 99 // the index of a field that the form lacks
	r := Received{Service: Service(f.number(0))}
	switch len(f.list) {
	case 1, 2, 5:
		f.fail(errors.New("fields are missing"))
	case 3:
		r.To, r.Bits = f.party(1, none), f.number(2)
	case 4:
		r.To, r.Bits = f.party(1, 2), f.number(3)
	default:
		r.From, r.To, r.Bits, r.Encrypted = f.party(1, 2), f.party(3, 4), f.number(5), f.optional(6, 0) != 0
	}
	if r.Bits > tetra.MaxBits+1 { // some terminals round up to octets
		f.fail(fmt.Errorf("%d bits are more than an SDS holds", r.Bits))
	}
	return r
}

func parseSendResult(f *fields) Line {
	if last := f.text(len(f.list) - 1); strings.HasSuffix(last, ")") {
		return Limit{Bits: split(strings.Trim(last[strings.LastIndex(last, "-")+1:], "()")).optional(0, 0)}
	}
	return SendResult{Instance: f.number(0), State: f.optional(1, -1), Ref: f.optional(2, -1)}
}

// parseRegistration insists only on the state, since all else is for information.
func parseRegistration(f *fields) Line {
	r := Registration{State: f.number(0)}
	rest := *f
	r.Area = rest.optional(1, 0)
	if network, err := tetra.ParseIdentity(f.text(2) + "00000000"); err == nil {
		r.MCC, r.MNC = int(network.MCC), int(network.MNC)
	}
	return r
}

func parseCall(f *fields) Line {
	return Call{
		Instance: f.number(0), State: f.number(1), Service: f.number(2), From: f.party(4, 3),
		Communication: f.optional(8, 0), To: f.party(11, 10), Priority: f.optional(12, 0),
	}
}
