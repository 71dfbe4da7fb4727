package mcnet

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"time"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// Kind tells MCData requests apart (TS 24.282 6.3.1.1, TS 29.582 6.3.1.1).
type Kind string

// The kinds of request.
const (
	SDS          Kind = "SDS"
	Disposition  Kind = "disposition"
	Alert        Kind = "alert" // an emergency notification, raising or cancelling
	Receipt      Kind = "alert receipt"
	SecurityData Kind = "security data"
	Notify       Kind = "NOTIFY"
)

// Message is what a SIP MESSAGE says. The roles of one node pass it to each
// other as it is, and [Node.Send] and [Node.Forward] give it its SIP.
type Message struct {
	Kind Kind
	// Set holds the bodies as they are sent. Info is never nil.
	bodies.Set
	// The decoded bodies of an SDS.
	SDS  tlv.Signalling
	Data tlv.Data
	// Sealed says that the payload is protected end to end and has not been opened, so Data is empty.
	Sealed bool
	// The decoded bodies of a Disposition; several if it is aggregated.
	Notifications []tlv.Notification
	// The decoded body of SecurityData.
	InterSD tlv.InterSD
	// The decoded body of an FD.
	FD *FDMessage
	// Urgent lets an SDS that belongs to an emergency go ahead like one. It is not sent.
	Urgent bool
}

// IsUrgent reports whether the message goes ahead of all others.
func (m *Message) IsUrgent() bool { return m.Kind == Alert || m.Urgent }

// NewSDS returns a short data message (TS 29.582 6.2.2.1).
func NewSDS(info mcxml.Info, signalling tlv.Signalling, payloads ...tlv.Payload) (*Message, error) {
	m := &Message{Kind: SDS, SDS: signalling, Data: tlv.Data{Payloads: payloads}}
	encoded, err := signalling.Encode()
	if err != nil {
		return nil, err
	}
	m.Info, m.Signalling = &info, [][]byte{encoded}
	m.Payload, err = m.Data.Encode()
	return m, err
}

// Subject is what a disposition notification has to say about an SDS.
type Subject struct {
	Key         tlv.Key
	Application tlv.Application `cbor:",omitempty"`
	From, To    mcdata.ID       // the SDS's sender, and the recipient that reports
	Group       mcdata.ID       `cbor:",omitempty"`
}

// Subject returns that of an SDS on its way to one recipient.
func (m *Message) Subject() Subject {
	return Subject{m.SDS.Key, m.SDS.Application, m.Info.CallingUser, m.Info.RequestURI, m.Info.CallingGroup}
}

// Notification returns a disposition notification for the controlling function
// (TS 29.582 12.2.1.2 and 6.2.3.1).
func (s Subject) Notification(disposition tlv.Disposition) (*Message, error) {
	n := tlv.Notification{Type: disposition, Time: time.Now(), Key: s.Key, Application: s.Application}
	encoded, err := n.Encode()
	return &Message{Kind: Disposition, Notifications: []tlv.Notification{n}, Set: bodies.Set{
		Info:    &mcxml.Info{CallingUser: s.To, CallingGroup: s.Group},
		Targets: []mcdata.ID{s.From}, Signalling: [][]byte{encoded},
	}}, err
}

// For returns the copy that a controlling function sends to one user
// (TS 29.582 9.2.2.4.1 step 5).
func (m *Message) For(user, group mcdata.ID) *Message {
	out, info := *m, *m.Info
	info.RequestURI, info.CallingGroup = user, group
	out.Info, out.Targets = &info, nil
	return &out
}

// Recipient returns the user or group that the message is for.
func (m *Message) Recipient() mcdata.ID {
	if len(m.Targets) == 1 && m.Info.RequestType != mcxml.GroupSDS && m.Kind != Alert {
		return m.Targets[0]
	}
	return m.Info.RequestURI
}

// Key returns that of the SDS which the message is, or reports on.
func (m *Message) Key() tlv.Key {
	if m.Kind == Disposition {
		return m.Notifications[0].Key
	}
	if m.FD != nil {
		return m.FD.Key
	}
	return m.SDS.Key
}

// Size returns the octets of payload, which size limits apply to.
func (m *Message) Size() int {
	if m.Sealed {
		return len(m.Payload)
	}
	return m.Data.Size() + len(m.InterSD.Data)
}

// Digest identifies a message among those of one scope, so that repeats can be told.
type Digest [16]byte

// NewDigest returns the digest of a list of values.
func NewDigest(values ...string) Digest {
	joined := make([]byte, 0, 256)
	for _, value := range values {
		joined = append(append(joined, byte(len(value)>>8), byte(len(value))), value...)
	}
	sum := sha256.Sum256(joined)
	return Digest(sum[:])
}

// Digest returns the same value for every repeat of an SDS within a scope. The
// designated message IDs of TS 29.582 15.2.10 are not unique, so there the
// sender, time and payload count as well.
func (m *Message) Digest(scope ...string) Digest {
	id := m.SDS.Message[:]
	scope = append(scope, string(m.SDS.Conversation[:]), string(id))
	if stem := id[:15]; bytes.Count(stem, []byte{0}) == len(stem) || bytes.Count(stem, []byte{0xFF}) == len(stem) {
		scope = append(scope, string(m.Info.CallingUser), string(m.Signalling[0]), string(m.Payload))
	}
	return NewDigest(scope...)
}

// What names the message for the operator.
func (m *Message) What() string {
	switch {
	case m.Kind == Disposition && len(m.Notifications) == 1:
		return m.Notifications[0].Type.String()
	case m.Kind == Alert && m.Info.Alert != mcxml.True && m.Info.Emergency != mcxml.True:
		return "alert cancellation"
	case m.FD != nil:
		return m.FD.String()
	case m.Kind == SDS && len(m.Data.Payloads) > 0:
		return "SDS " + m.Data.Payloads[0].Type.String()
	default:
		return string(m.Kind)
	}
}

// Step returns a journal step about the message.
func (m *Message) Step(event journal.Event, via, detail string) journal.Step {
	return journal.Step{
		Message: m.Key().Message, Event: event, What: m.What(),
		From: string(m.Info.CallingUser), To: string(m.Recipient()), Via: via, Detail: detail,
	}
}

// Decode fills in the decoded bodies of a message whose Kind is known.
func (m *Message) Decode() (err error) {
	switch m.Kind {
	case SDS:
		if len(m.Signalling) > 1 {
			return errors.New("an SDS has one signalling body")
		}
		if m.SDS, err = tlv.DecodeSignalling(m.Signalling[0]); err != nil {
			return err
		}
		m.Data, err = tlv.DecodeData(m.Payload)
		if m.Sealed = errors.Is(err, tlv.ErrProtected); m.Sealed {
			return nil
		}
	case Disposition:
		m.Notifications = make([]tlv.Notification, len(m.Signalling))
		for i := 0; i < len(m.Signalling) && err == nil; i++ {
			m.Notifications[i], err = tlv.DecodeNotification(m.Signalling[i])
		}
	case FD:
		m.FD = &FDMessage{}
		err = m.FD.decode(m.Signalling)
	case SecurityData:
		m.InterSD, err = tlv.DecodeInterSD(m.Interworking)
	}
	return err
}
