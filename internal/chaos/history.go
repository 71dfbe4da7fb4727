package chaos

import (
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/affiliation"
)

// History is what was seen around the gateway. Nothing in it is the gateway's own account.
type History struct {
	Messages []Message // numbered by their place, in the order of their first offer
	Events   []Event   // in the order in which they were seen
	// Wanted are the affiliations that the radios ended with, and Held those that the peer did.
	Wanted, Held []affiliation.Topic
}

// Message is a text or an alert that somebody set out to send.
type Message struct {
	Network   string
	FromRadio bool
	From, To  string
	Text      string // as its recipient should see it
	Alert     bool
	Report    bool // its sender asks to be told its fate
	Doomed    bool // its recipient never takes it
}

// EventKind says what was seen.
type EventKind string

// The kinds of event.
const (
	// Accepted: the gateway said yes. TETRA has no such word to a radio, so there a
	// message counts as accepted from the start, and the radio repeats it until it ends.
	Accepted  EventKind = "accepted"
	Arrived   EventKind = "arrived"   // a part reached its radio, its talkgroup or the peer
	Missed    EventKind = "missed"    // a part was sent, and its recipient did not take it
	Delivered EventKind = "delivered" // the sender was told so
	Failed    EventKind = "failed"    // likewise
	Began     EventKind = "began"     // a fault
	Ended     EventKind = "ended"
)

// Fault names something that is done to the gateway.
type Fault string

// The faults. That of an unplugged link is [Unplugged] of its network.
const (
	Killed        Fault = "killed"
	DiskFull      Fault = "disk full"
	PeerRestarted Fault = "peer restarted"
	PeerStalled   Fault = "peer stalled"
	PeerRefusing  Fault = "peer answering 5xx"
	LossyUDP      Fault = "UDP dropped and repeated"
)

// Unplugged returns the fault of a network's link.
func Unplugged(network string) Fault { return Fault(network + " unplugged") }

// Unknown stands for the message of something that nobody sent.
const Unknown = -1

// Event is one thing that was seen.
type Event struct {
	At      time.Duration // for people; the rules go by the order alone
	Kind    EventKind
	Message int
	Fault   Fault `json:",omitempty"`
	// The rest describes what arrived or was missed.
	To          string `json:",omitempty"`
	Text        string `json:",omitempty"`
	Ref         string `json:",omitempty"` // the radio reference or the MCData message ID
	Part, Parts int    `json:",omitempty"` // from 1
}

// fate is the places of one message's events.
type fate struct {
	accepted, delivered, failed int     // the first of each, or never
	parts                       [][]int // each part's arrivals
	sent                        []int   // arrivals and misses
}

const never = int(^uint(0) >> 1)

// whole returns when the last part first arrived.
func (f *fate) whole() int {
	at := -1
	for _, arrivals := range f.parts {
		if len(arrivals) == 0 {
			return never
		}
		at = max(at, arrivals[0])
	}
	if at < 0 {
		return never
	}
	return at
}

// outage is the places of a fault's beginning and end.
type outage struct{ began, ended int }

// index is a history arranged for the rules.
type index struct {
	History
	fates   []fate
	outages map[Fault][]outage
}

func newIndex(h History) *index {
	x := &index{History: h, outages: map[Fault][]outage{}}
	x.fates = slices.Repeat([]fate{{accepted: never, delivered: never, failed: never}}, len(h.Messages))
	for at, e := range h.Events {
		switch outages := x.outages[e.Fault]; {
		case e.Kind == Began:
			x.outages[e.Fault] = append(outages, outage{at, never})
		case e.Kind == Ended:
			outages[len(outages)-1].ended = at
		case e.Message != Unknown:
			x.fates[e.Message].note(at, e)
		}
	}
	return x
}

func (f *fate) note(at int, e Event) {
	switch e.Kind {
	case Accepted:
		f.accepted = min(f.accepted, at)
	case Delivered:
		f.delivered = min(f.delivered, at)
	case Failed:
		f.failed = min(f.failed, at)
	case Arrived:
		for len(f.parts) < max(e.Part, e.Parts) {
			f.parts = append(f.parts, nil)
		}
		f.parts[e.Part-1] = append(f.parts[e.Part-1], at)
		fallthrough
	case Missed:
		f.sent = append(f.sent, at)
	}
}

// struck reports whether one of the faults was in force at some time between two places.
func (x *index) struck(faults []Fault, from, to int) bool {
	return slices.ContainsFunc(faults, func(fault Fault) bool {
		return slices.ContainsFunc(x.outages[fault], func(o outage) bool { return o.began < to && o.ended > from })
	})
}
