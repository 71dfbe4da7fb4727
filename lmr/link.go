package lmr

import (
	"context"
	"errors"
	"log/slog"
	"time"
)

// Link is one connection to a radio network. It holds no queue and retries
// nothing beyond its own link protocol: the network's scheduler decides what is
// sent when, and keeps it on disk.
type Link interface {
	// Capabilities never changes, and may be called before Start.
	Capabilities() Capabilities
	// Start binds the link's listeners and returns. It fails only if it cannot
	// bind: absent equipment is reported through [Host.SetState] and retried
	// until Close. A link is down until it says otherwise.
	Start(host Host) error
	// Send returns nil once the frame has left for the air, which is not
	// delivery. An error that is none of [ErrDown], [ErrNotRegistered] and
	// [ErrRefused] is temporary and concerns this recipient alone.
	Send(ctx context.Context, m Message) error
	// Close stops the link and waits for its goroutines. Sends under way fail with ErrDown.
	Close() error
}

// The failures of [Link.Send], to be wrapped with their reason.
var (
	// ErrDown means that the link can send to nobody just now.
	ErrDown = errors.New("link is down")
	// ErrNotRegistered means that the link knows the radio to be absent. Its
	// own messages wait for it, but its copy of a group message is dropped.
	ErrNotRegistered = errors.New("radio is not registered")
	// ErrRefused means that this frame can never be sent.
	ErrRefused = errors.New("refused")
)

// ErrUnroutable is returned by [Host.Receive] for a message whose sender or
// destination the gateway does not serve. Repeating it will not help.
var ErrUnroutable = errors.New("no route")

// Host is the gateway as a link sees it. Its methods may be called from any
// goroutine, but not while holding a lock that Send needs.
type Host interface {
	// Receive takes a message from the air. It returns nil once the message is
	// on disk, or is known as a repeat; only then may the link acknowledge it.
	// After an error, a link whose radio asked for a report sends it a failure.
	// Calls that do not overlap keep their order.
	Receive(m Message) error
	// SetState says whether the link can send, with the reason for people if not.
	SetState(up bool, reason string)
	// Offer queues a frame of the link's own for a later Send on this link: a
	// Poll behind all other traffic, anything else with the reports. It is tried
	// once, is not stored, and is dropped if too many are waiting.
	Offer(m Message)
	// Plan returns the numbers in use. A reload may change them.
	Plan() Plan
	// Remember stores what the link knows of a radio across restarts, and
	// returns once it is on disk. A nil state forgets the radio. A link may
	// use numbers above MaxID for further records.
	Remember(radio ID, state []byte) error
	// Recall returns all that the link has remembered.
	Recall() map[ID][]byte
	// Log returns the link's logger. Users' text and passwords stay out of it.
	Log() *slog.Logger
}

// Plan is what a link may have to claim from its network to hear the gateway's traffic.
type Plan struct {
	Users      []ID    // individual numbers that stand for MCData users and groups
	Talkgroups []ID    // talkgroups joined to MCData groups
	Protocols  []uint8 // identifiers of the configured applications
}

// Technology names a family of radio networks, in lower case. It selects the
// code point that labels native messages, and nothing else.
type Technology string

// Capabilities is what a link can do. The gateway decides from this alone.
type Capabilities struct {
	Technology Technology
	// OwnSource: the link can send from any number, so each user has their own.
	OwnSource bool
	// Group: one frame reaches a whole talkgroup, and what a radio sends to a
	// talkgroup is heard by its members. Otherwise each member gets a copy.
	Group bool
	// StatusUnheard: despite Group, a status or alarm that a radio sends to a
	// talkgroup does not reach all its members, so they have to be told.
	StatusUnheard bool
	// Status: a Status can be sent to radios.
	Status bool
	// Reports that a radio can give on a text.
	Reports Reports
	// ReportWithin is how long a report takes at most when all is well. A frame
	// that is not reported received by then is sent again.
	ReportWithin time.Duration
	// Refs is the number of different values of [Ref], at most 256.
	Refs int
	Text TextLimits
	Data DataLimits
	// Window is how many Sends may be under way at once, each to a different
	// recipient. Above 1, one Urgent Send may come on top.
	Window int
	// Rate is the frames per second to send at most, unless configured
	// otherwise. Zero means that Send itself takes as long as the frame does.
	Rate float64
}

// And returns what both links can do. A network uses only what all its links
// can, so that any of them can cover for another.
func (c Capabilities) And(other Capabilities) Capabilities {
	least := func(a, b Room) Room { return Room{min(a.Narrow, b.Narrow), min(a.Wide, b.Wide)} }
	c.OwnSource = c.OwnSource && other.OwnSource
	c.Group = c.Group && other.Group
	c.StatusUnheard = c.StatusUnheard || other.StatusUnheard
	c.Status = c.Status && other.Status
	c.Reports &= other.Reports
	c.ReportWithin = max(c.ReportWithin, other.ReportWithin)
	c.Refs = min(c.Refs, other.Refs)
	c.Text = TextLimits{least(c.Text.Whole, other.Text.Whole), least(c.Text.Part, other.Text.Part), min(c.Text.Parts, other.Text.Parts)}
	c.Data = DataLimits{
		min(c.Data.Octets, other.Data.Octets), min(c.Data.Native, other.Data.Native),
		max(c.Data.FirstReported, other.Data.FirstReported),
	}
	return c
}

// DataLimits is what a link can carry for applications. The zero value is nothing.
type DataLimits struct {
	Octets int // of Data.Octets
	Native int // of Native.PDU
	// FirstReported is the lowest protocol identifier on whose Data radios can
	// report; 256 if there is none.
	FirstReported int
}

// OptionError is a mistake in a link's options.
type OptionError struct {
	Key     string // the TOML key
	Problem string // what is wrong and what to write instead
}

func (e OptionError) Error() string { return e.Key + ": " + e.Problem }
