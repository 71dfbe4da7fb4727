package client

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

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
		if line = fmt.Sprintf("emergency of %s in %s CANCELLED by %s", e.Originator, e.Group, e.From); e.ofGroupState {
			line = fmt.Sprintf("emergency state of %s CANCELLED by %s", e.Group, e.From)
		} else if e.Group == "" {
			line = fmt.Sprintf("emergency of %s CANCELLED by %s", e.Originator, e.From)
		}
	case Receipt:
		if line = fmt.Sprintf("receipt from %s: the alert has ended", e.Group); e.Outstanding {
			line = fmt.Sprintf("receipt from %s: the alert stands", e.Group)
		} else if e.ofGroupState {
			line = fmt.Sprintf("receipt from %s: the emergency has ended", e.Group)
		}
	case SecurityData:
		line = fmt.Sprintf("security data %s: %d octets", from, len(e.SecurityData.Data))
	case Affiliation:
		line = "groups: " + e.groups()
	case Trouble:
		line = fmt.Sprint("trouble: ", e.Err)
	case Opened, Reprioritised, Release, Closed, Packet:
		line = e.ofSession(from)
	case FileOffer, FileReport, FileGone, FileRelease:
		line = e.ofFile(from)
	}
	return oneLine(line)
}

var sessionNames = map[mcdata.Service]string{
	mcdata.ServiceSDS: "SDS session", mcdata.ServiceFD: "file transfer", mcdata.ServiceIPConn: "IP connectivity session",
}

func (e Event) ofSession(from string) string {
	name := "session"
	if e.Session != nil {
		name = sessionNames[e.Session.service]
	}
	switch {
	case e.Kind == Opened && e.Session != nil && e.Session.remaining != nil: // our own
		return name + " opened"
	case e.Kind == Opened:
		return fmt.Sprintf("%s %s opened, priority %v", name, from, e.Priority)
	case e.Kind == Reprioritised:
		return fmt.Sprintf("%s now has priority %v%s", name, e.Priority, optional(": %s", e.Reason))
	case e.Kind == Closed:
		return name + " closed" + optional(": %s", e.Reason)
	case e.Kind == Packet:
		return fmt.Sprintf("packet %s: %d octets, %.64x", from, len(e.Packet), e.Packet)
	case e.Release.Type == 0:
		return fmt.Sprintf("%s: %q octets remain", name, e.Text())
	default:
		return fmt.Sprintf("%s: %v%s%s", name, e.Release.Type, optional(" %v", e.Release.Extension), optional(" (%s)", e.Reason))
	}
}

func (e Event) ofFile(from string) string {
	switch t := e.Termination; {
	case e.Offer != nil:
		line := fmt.Sprintf("file %.8s offered %s: %q, %d octets", e.Key.Message, from, e.Offer.File.Name, e.Offer.File.Size)
		if e.Offer.Mandatory {
			line += ", mandatory"
		}
		return line + optional(", priority %v", e.Priority)
	case e.Kind == FileReport:
		return fmt.Sprintf("%v %s for file %.8s", e.Download, from, e.Key.Message)
	case e.Kind == FileRelease:
		return fmt.Sprintf("file %.8s: %v%s%s", e.Key.Message, t.Type, optional(" %v", t.Extension), optional(" %v", t.Release))
	default:
		return fmt.Sprintf("file %.8s: %s", e.Key.Message, e.Reason)
	}
}

// optional formats a value unless it is zero.
func optional[T comparable](format string, value T) string {
	var zero T
	if value == zero {
		return ""
	}
	return fmt.Sprintf(format, value)
}

func (e Event) content() string {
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
