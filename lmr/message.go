// Package lmr is the technology-neutral model of a land mobile radio network:
// who is addressed, what can be said, and the [Link] that says it.
//
// The interworking function speaks only this model, and each adapter
// translates it to one wire format. A [Message] is one frame on the air, in
// either direction; a long text is several (see [TextLimits.Split]).
package lmr

import (
	"fmt"
	"strconv"
	"time"
)

// ID is the number of a radio or a talkgroup. Zero is no number.
type ID uint32

// MaxID is the largest number that any supported network can carry (24 bits).
const MaxID ID = 1<<24 - 1

// AddressKind says what a destination number stands for.
type AddressKind uint8

const (
	// Individual is one radio or user. On receipt it also stands for a number
	// whose kind the link cannot tell.
	Individual AddressKind = iota
	// Group is a talkgroup.
	Group
	// Gateway is the link's own number or the network's dispatcher address.
	// It occurs on receipt only.
	Gateway
)

// Address is the destination of a message.
type Address struct {
	ID   ID
	Kind AddressKind
}

func (a Address) String() string {
	switch a.Kind {
	case Group:
		return fmt.Sprintf("talkgroup %d", a.ID)
	case Gateway:
		return "the gateway"
	default:
		return strconv.Itoa(int(a.ID))
	}
}

// Ref is the number by which a radio's report names a frame.
type Ref uint8

// Reports is a set of reports that a sender asks for or a link can carry.
type Reports uint8

// The reports a radio can give.
const (
	ReportReceived Reports = 1 << iota
	ReportRead
)

// Part places a frame in a split message. The zero Part is a whole message.
type Part struct {
	Series uint16 // the same in every part; below 256 in what the gateway sends
	Number uint8  // from 1
	Total  uint8
}

// Message is one frame to or from the air.
type Message struct {
	// From is the sender. Towards radios, zero means the link's own number.
	From ID
	To   Address
	// Ref numbers a Text or Data, or names the frame that a Report is about.
	Ref Ref
	// Numbered is set on receipt if the wire format carried a Ref.
	Numbered bool
	// Protocol is the network's identifier of the format that a received frame
	// came in, where a Report has to repeat it. It means nothing above the link.
	Protocol uint8
	// Want is the reports asked of the recipient. An acknowledgement that the
	// link gives by itself is not one of them.
	Want Reports
	Part Part
	// Urgent marks an emergency, which goes ahead of anything a link holds.
	Urgent bool
	Body   Body
}

// Body is what a message says. The types of this package are all there are.
type Body interface{ body() }

// Text is a text or one part of it. Both directions.
type Text struct {
	Text string
	// Wide asks for UCS-2 rather than ISO 8859-1; all parts of a text agree.
	Wide bool
	// Immediate asks the radio to show the text at once.
	Immediate bool
}

// Status is a pre-coded value that a user chose. Both directions. Emergencies,
// acknowledgements and short reports are never a Status, however they travel.
type Status struct{ Value uint16 }

// Data is a message for an application. Both directions.
type Data struct {
	Protocol uint8
	Octets   []byte // the application's data, without transport headers
	// PDU is the whole message as it was on the air. On receipt only.
	PDU []byte
	// Keys marks the network's own key management. On receipt only.
	Keys bool
}

// Native is a message already in the network's own format, to be sent
// untouched. Towards radios only.
type Native struct{ PDU []byte }

// Outcome is what a report says of a frame.
type Outcome uint8

const (
	// Received means that the frame reached the radio or user.
	Received Outcome = iota + 1
	// Read means that the user opened it, which implies Received.
	Read
	// Pending means that the network holds the frame and is still trying.
	Pending
	// Deferred is a failure that may pass: the frame is worth sending again.
	Deferred
	// Failed is a failure that repeating will not mend.
	Failed
)

func (o Outcome) String() string {
	names := [...]string{Received: "received", Read: "read", Pending: "pending", Deferred: "deferred", Failed: "failed"}
	if o == 0 || int(o) >= len(names) {
		return fmt.Sprintf("outcome %d", uint8(o))
	}
	return names[o]
}

// Report tells the fate of the frame that Message.Ref names. Both directions.
// On receipt Message.From is the radio that the frame was sent to, and Received
// and Read are that radio's own word, never the network's.
type Report struct {
	Outcome Outcome
	// Protocol repeats Message.Protocol of the frame reported on, for networks
	// whose reports name it. Zero means plain text.
	Protocol uint8
	Reason   string // for people; on receipt only
}

// Alarm is an emergency raised or cancelled by a radio. On receipt only; an
// alarm reaches radios as an immediate Text. Links pass on every repeat.
type Alarm struct {
	Cancel   bool
	Cause    string    // for people, such as "status 0" or "man down"
	Position *Position // if the alarm itself carried a fix
}

// Location is a radio's fix. On receipt only. A report without a fix is no Location.
type Location struct{ Position Position }

// Poll asks a radio for its position. Towards radios only, by [Host.Offer].
type Poll struct{}

// Presence says that a radio joined or left the network. On receipt only.
// Leaving ends all of the radio's attachments.
type Presence struct{ Registered bool }

// Attachment says that a radio joined or left the talkgroup in Message.To. On receipt only.
type Attachment struct{ Attached bool }

func (Text) body()       {}
func (Status) body()     {}
func (Data) body()       {}
func (Native) body()     {}
func (Report) body()     {}
func (Alarm) body()      {}
func (Location) body()   {}
func (Poll) body()       {}
func (Presence) body()   {}
func (Attachment) body() {}

// Position is a point on the WGS 84 ellipsoid.
type Position struct {
	Latitude  float64 // degrees north
	Longitude float64 // degrees east
	// Age is how old the fix was when it was sent: the least age that the
	// radio's statement allows, or zero if it made none.
	Age time.Duration
}
