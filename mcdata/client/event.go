package client

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// Kind says what an event is.
type Kind string

// The kinds of event.
const (
	SDS          Kind = "SDS"
	Disposition  Kind = "disposition"
	Alert        Kind = "alert"
	Cancellation Kind = "cancellation" // of an alert, or of a group's emergency state
	Receipt      Kind = "receipt"      // for the client's own alert or cancellation
	SecurityData Kind = "security data"
	Affiliation  Kind = "affiliation" // the client's groups have changed
	Trouble      Kind = "trouble"     // something that the client does by itself has failed
)

// Event is something that has arrived. Its Kind says which fields are set.
type Event struct {
	Kind  Kind
	From  mcdata.ID
	Group mcdata.ID // empty if one-to-one

	// Of an SDS, and of a Disposition about one.
	Key         tlv.Key
	Application tlv.Application
	// Of an SDS. Without key files, one that is protected end to end has no Payloads.
	Payloads  []tlv.Payload
	Want      tlv.DispositionRequest
	InReplyTo uuid.UUID
	// Of a Disposition.
	Disposition tlv.Disposition
	// Of an Alert or Cancellation: whose alert it is, and where they are if that is known.
	Originator   mcdata.ID
	Organisation string
	Position     *mcdata.Point
	// Of a Receipt: whether the alert stands.
	Outstanding bool

	SecurityData tlv.InterSD
	Groups       map[mcdata.ID]mcxml.Status // of an Affiliation
	Err          error                      // of Trouble
}

// Text returns the text payloads of an SDS, a line each, as they came.
func (e Event) Text() string {
	var lines []string
	for _, p := range e.Payloads {
		if text, err := p.Text(); err == nil {
			lines = append(lines, text)
		}
	}
	return strings.Join(lines, "\n")
}

// String describes the event on one line that is safe for a terminal.
func (e Event) String() string {
	from := "from " + string(e.From)
	if e.Group != "" {
		from += " in " + string(e.Group)
	}
	line := string(e.Kind)
	switch e.Kind {
	case SDS:
		line = fmt.Sprintf("message %.8s %s: %s", e.Key.Message, from, e.content())
	case Disposition:
		line = fmt.Sprintf("%v %s for message %.8s", e.Disposition, from, e.Key.Message)
	case Alert:
		if line = "EMERGENCY " + from; e.Organisation != "" {
			line += " (" + e.Organisation + ")"
		}
		if e.Position != nil {
			line += " at " + degrees(*e.Position)
		}
	case Cancellation:
		line = fmt.Sprintf("emergency of %s in %s CANCELLED by %s", e.Originator, e.Group, e.From)
	case Receipt:
		if line = fmt.Sprintf("receipt from %s: the alert has ended", e.Group); e.Outstanding {
			line = fmt.Sprintf("receipt from %s: the alert stands", e.Group)
		}
	case SecurityData:
		line = fmt.Sprintf("security data %s: %d octets", from, len(e.SecurityData.Data))
	case Affiliation:
		line = "groups: " + e.groups()
	case Trouble:
		line = fmt.Sprint("trouble: ", e.Err)
	}
	return oneLine(line)
}

func (e Event) content() string {
	if len(e.Payloads) == 0 {
		return "protected end to end"
	}
	parts := make([]string, len(e.Payloads))
	for i, p := range e.Payloads {
		parts[i] = describe(p)
	}
	if !e.Application.IsZero() {
		parts = append(parts, "for application "+e.Application.String())
	}
	return strings.Join(parts, ", ")
}

func (e Event) groups() string {
	if len(e.Groups) == 0 {
		return "none"
	}
	var parts []string
	for _, group := range slices.Sorted(maps.Keys(e.Groups)) {
		parts = append(parts, fmt.Sprint(group, " ", e.Groups[group]))
	}
	return strings.Join(parts, ", ")
}

func describe(p tlv.Payload) string {
	if text, err := p.Text(); err == nil {
		return strconv.Quote(text)
	}
	if status, err := p.Status(); err == nil {
		return fmt.Sprint("status ", status)
	}
	if at, err := p.Point(); err == nil {
		return "position " + degrees(at)
	}
	return p.String()
}

func degrees(at mcdata.Point) string {
	lat, lon := at.Degrees()
	return fmt.Sprintf("%.5f,%.5f", lat, lon)
}

// oneLine replaces control characters, line separators and direction overrides.
func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}
