package radiosim

import (
	"fmt"
	"slices"

	"github.com/iwfd/iwfd/internal/printable"
	"github.com/iwfd/iwfd/lmr"
)

// EventKind says what happened on the air.
type EventKind uint8

// The kinds of [Event].
const (
	Transmitted EventKind = iota + 1 // the gateway's frame went out, once for all who listen
	Heard                            // Radio received that frame
	Missed                           // Radio did not
	Shown                            // Radio has a whole text; Message is its last frame
	Said                             // Radio's frame reached the far end
	Failed                           // Radio's frame was lost or refused
)

// Event is one thing that happened on the air.
type Event struct {
	Kind    EventKind
	Radio   lmr.ID
	Message lmr.Message
	Text    string // for Shown
	Err     error  // for Failed
}

// String describes the event in one line without control characters.
func (e Event) String() string {
	m := e.Message
	from := "the gateway"
	if m.From != 0 {
		from = fmt.Sprint(m.From)
	}
	if m.To.Kind == lmr.Group {
		from += " on " + m.To.String()
	}
	switch e.Kind {
	case Transmitted:
		return fmt.Sprintf("on the air to %v: %s", m.To, describe(m))
	case Heard:
		return fmt.Sprintf("%d hears from %s: %s", e.Radio, from, describe(m))
	case Missed:
		return fmt.Sprintf("%d misses from %s: %s", e.Radio, from, describe(m))
	case Shown:
		return fmt.Sprintf("%d shows from %s: %q", e.Radio, from, e.Text)
	case Said:
		return fmt.Sprintf("%d says to %v: %s", e.Radio, m.To, describe(m))
	default:
		return fmt.Sprintf("%d fails to send %s: %s", e.Radio, describe(m), printable.Line(fmt.Sprint(e.Err)))
	}
}

func describe(m lmr.Message) string {
	either := func(condition bool, yes, no string) string {
		if condition {
			return yes
		}
		return no
	}
	switch body := m.Body.(type) {
	case lmr.Text:
		part := either(m.Part.Total > 1, fmt.Sprintf(" part %d/%d", m.Part.Number, m.Part.Total), "")
		return fmt.Sprintf("%stext #%d%s %q", either(body.Immediate, "immediate ", ""), m.Ref, part, body.Text)
	case lmr.Status:
		return fmt.Sprintf("status %#04x", body.Value)
	case lmr.Data:
		return fmt.Sprintf("data of protocol %d: %x", body.Protocol, body.Octets)
	case lmr.Native:
		return fmt.Sprintf("native message %x", body.PDU)
	case lmr.Report:
		return fmt.Sprintf("report on #%d: %v", m.Ref, body.Outcome)
	case lmr.Alarm:
		return either(body.Cancel, "end of emergency", "EMERGENCY")
	case lmr.Location:
		return fmt.Sprintf("position %.5f %.5f", body.Position.Latitude, body.Position.Longitude)
	case lmr.Poll:
		return "request for position"
	case lmr.Presence:
		return either(body.Registered, "registration", "deregistration")
	case lmr.Attachment:
		return either(body.Attached, "attachment", "detachment")
	default:
		return "nothing"
	}
}

type observer struct{ see func(Event) }

// Observe calls see for each event until stop is called. Calls may overlap,
// and the radio concerned waits for them.
func (f *Fleet) Observe(see func(Event)) (stop func()) {
	added := &observer{see}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.observers = append(slices.Clone(f.observers), added)
	return func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.observers = slices.DeleteFunc(slices.Clone(f.observers), func(o *observer) bool { return o == added })
	}
}

func (f *Fleet) emit(e Event) {
	f.mu.Lock()
	observers := f.observers
	f.mu.Unlock()
	for _, o := range observers {
		o.see(e)
	}
}
