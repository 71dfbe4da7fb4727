package client

import (
	"strings"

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

	Opened        Kind = "opened"        // a session, other than by OpenSession or OpenTunnel
	Reprioritised Kind = "reprioritised" // a session, by the server or another user
	Release       Kind = "release"       // a step towards a session's release
	Closed        Kind = "closed"
	Packet        Kind = "packet" // dropped while half of the events that may wait are unread

	FileOffer   Kind = "file"
	FileReport  Kind = "file report"  // from a recipient
	FileGone    Kind = "file gone"    // it can no longer be downloaded
	FileRelease Kind = "file release" // a step in the termination of a file over HTTP
)

// Event is something that has arrived. Its Kind says which fields are set.
type Event struct {
	Kind  Kind
	From  mcdata.ID
	Group mcdata.ID // empty if one-to-one

	// Of an SDS or a file, and of what is about one.
	Key         tlv.Key
	Application tlv.Application
	// Of an SDS. One that cannot be opened is refused, and is no such event.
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
	Outstanding  bool
	ofGroupState bool // a Receipt or Cancellation that concerns no alert

	// Session is the one that the event is about or came in, if any.
	Session *Session
	// Priority is that of the session, or of a file on the media plane.
	Priority mcdata.Priority
	// Reason is the server's, for Closed, Release, Reprioritised and FileGone.
	Reason string
	// Release is zero if Payloads tell how much the caller still has to send.
	Release tlv.Release
	Packet  []byte

	Offer       *Offer            // of a FileOffer
	Download    tlv.FDDisposition // of a FileReport
	Termination tlv.Termination   // of a FileRelease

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
