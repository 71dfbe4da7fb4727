// Package brewmsg encodes and decodes the messages of Brew, the protocol between
// open TETRA base stations and their core. Brew is not an ETSI interface.
//
// One message is one binary WebSocket message: a class, a type, and fields that
// are little-endian. Octets after the known fields are ignored, and a message of
// an unknown class or type is an [Other], not an error.
package brewmsg

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/iwfd/iwfd/lmr/tetra"
)

// The classes of message.
const (
	classSubscriber = 0xF0
	classCall       = 0xF1
	classFrame      = 0xF2
	classError      = 0xF3
	classService    = 0xF4
)

// The types of call control and frame.
const (
	callGroup, callIdle, callTransfer = 2, 3, 11
	frameSDS, frameReport             = 1, 2
)

const numberOctets = 32

var le = binary.LittleEndian

// Message is one of this package's message types.
type Message interface {
	// Marshal returns the message's octets.
	Marshal() []byte
}

// UUID ties together the messages of one call or SDS.
type UUID [16]byte

// Event is what happened to a subscriber.
type Event uint8

// The events. Group lists are changes, not the whole set.
const (
	Deregister  Event = 0
	Register    Event = 1
	Reregister  Event = 2
	Affiliate   Event = 8
	Deaffiliate Event = 9
)

// Subscriber says that a radio came, went or changed its groups.
type Subscriber struct {
	Event  Event
	ISSI   tetra.SSI
	Time   time.Time
	Groups []tetra.SSI
}

// Transfer is the short transfer that gives an [SDS] its addresses.
type Transfer struct {
	ID       UUID
	From, To tetra.SSI
	Number   string // external; at most 32 octets
}

// SDS is the frame with a type 4 PDU or, if it has 16 bits, a status.
type SDS struct {
	ID   UUID
	Data tetra.PDU
}

// Report is the receiver's answer to an [SDS]. It is no proof of delivery.
type Report struct {
	ID     UUID
	Status uint8 // 0 is success
}

// GroupCall starts a transmission in a group call.
type GroupCall struct {
	ID               UUID
	From, To         tetra.SSI
	Priority, Access uint8
	Service          uint16
}

// GroupIdle ends a [GroupCall].
type GroupIdle struct {
	ID    UUID
	Cause uint8
}

// Error refuses a message, which Data may repeat.
type Error struct {
	Type uint8 // 0 malformed, 1 restricted
	Data []byte
}

// Service is a query or an answer in JSON.
type Service struct {
	Type uint8
	JSON string
}

// Other is any other message, such as voice.
type Other struct {
	Class, Type uint8
	Body        []byte
}

// Marshal implements [Message].
func (m Subscriber) Marshal() []byte {
	b := le.AppendUint32([]byte{classSubscriber, byte(m.Event)}, uint32(m.ISSI))
	b = le.AppendUint32(le.AppendUint64(b, uint64(m.Time.Unix())), uint32(m.Time.Nanosecond()))
	return appendSSIs(b, m.Groups...)
}

// Marshal implements [Message].
func (m Transfer) Marshal() []byte {
	var number [numberOctets]byte
	copy(number[:], m.Number)
	return append(appendSSIs(m.ID.head(classCall, callTransfer), m.From, m.To), number[:]...)
}

// Marshal implements [Message].
func (m SDS) Marshal() []byte {
	return append(le.AppendUint16(m.ID.head(classFrame, frameSDS), uint16(m.Data.Bits())), m.Data.Octets...)
}

// Marshal implements [Message].
func (m Report) Marshal() []byte { return append(m.ID.head(classFrame, frameReport), 8, 0, m.Status) }

// Marshal implements [Message].
func (m GroupCall) Marshal() []byte {
	b := appendSSIs(m.ID.head(classCall, callGroup), m.From, m.To)
	return le.AppendUint16(append(b, m.Priority, m.Access), m.Service)
}

// Marshal implements [Message].
func (m GroupIdle) Marshal() []byte { return append(m.ID.head(classCall, callIdle), m.Cause) }

// Marshal implements [Message].
func (m Error) Marshal() []byte { return append([]byte{classError, m.Type}, m.Data...) }

// Marshal implements [Message].
func (m Service) Marshal() []byte { return append([]byte{classService, m.Type}, m.JSON+"\x00"...) }

// Marshal implements [Message].
func (m Other) Marshal() []byte { return append([]byte{m.Class, m.Type}, m.Body...) }

func (id UUID) head(class, kind byte) []byte { return append([]byte{class, kind}, id[:]...) }

func appendSSIs(b []byte, list ...tetra.SSI) []byte {
	for _, ssi := range list {
		b = le.AppendUint32(b, uint32(ssi))
	}
	return b
}

// Parse reads a message. The result may share memory with b.
func Parse(b []byte) (Message, error) {
	if len(b) < 2 {
		return nil, fmt.Errorf("a Brew message of %d octets: %w", len(b), tetra.ErrTruncated)
	}
	r := &reader{rest: b[2:]}
	m := r.message(b[0], b[1])
	if r.err != nil {
		return nil, fmt.Errorf("a Brew message of class 0x%02X and type %d: %w", b[0], b[1], r.err)
	}
	return m, nil
}

// reader takes fields from a message. After a mistake it gives zeros.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) message(class, kind byte) Message {
	switch {
	case class == classSubscriber && (Event(kind) <= Reregister || Event(kind) == Affiliate || Event(kind) == Deaffiliate):
		return r.subscriber(Event(kind))
	case class == classCall && kind == callTransfer:
		return Transfer{ID: r.uuid(), From: r.ssi(), To: r.ssi(), Number: beforeNUL(r.take(numberOctets))}
	case class == classCall && kind == callGroup:
		return GroupCall{ID: r.uuid(), From: r.ssi(), To: r.ssi(), Priority: r.octet(), Access: r.octet(), Service: le.Uint16(r.take(2))}
	case class == classCall && kind == callIdle:
		return GroupIdle{ID: r.uuid(), Cause: r.octet()}
	case class == classFrame && kind == frameSDS:
		return SDS{ID: r.uuid(), Data: r.data()}
	case class == classFrame && kind == frameReport:
		id := r.uuid()
		r.rest = r.data().Octets
		return Report{ID: id, Status: r.octet()}
	case class == classError:
		return Error{Type: kind, Data: r.rest}
	case class == classService:
		return Service{Type: kind, JSON: beforeNUL(r.rest)}
	default:
		return Other{Class: class, Type: kind, Body: r.rest}
	}
}

func (r *reader) subscriber(event Event) Subscriber {
	m := Subscriber{Event: event, ISSI: r.ssi(), Time: time.Unix(int64(le.Uint64(r.take(8))), int64(le.Uint32(r.take(4))))}
	for event >= Affiliate && len(r.rest) >= 4 {
		m.Groups = append(m.Groups, r.ssi())
	}
	return m
}

func (r *reader) data() tetra.PDU {
	bits := int(le.Uint16(r.take(2)))
	if len(r.rest) == (bits+7)/8+8 {
		r.take(8) // the FreeTetra core repeats the addresses here, uncounted
	}
	p, err := tetra.NewPDU(r.rest, bits)
	if err != nil {
		r.err = err
	} else if bits > tetra.MaxBits {
		r.err = fmt.Errorf("%d bits are more than an SDS holds", bits)
	}
	return p
}

func (r *reader) take(n int) []byte {
	if len(r.rest) < n {
		r.rest, r.err = nil, tetra.ErrTruncated
		return make([]byte, n)
	}
	field := r.rest[:n]
	r.rest = r.rest[n:]
	return field
}

func (r *reader) octet() byte { return r.take(1)[0] }

func (r *reader) uuid() UUID { return UUID(r.take(16)) }

func (r *reader) ssi() tetra.SSI {
	ssi := tetra.SSI(le.Uint32(r.take(4)))
	if ssi > tetra.MaxSSI {
		r.err = fmt.Errorf("%d is more than an SSI's 24 bits", ssi)
	}
	return ssi
}

func beforeNUL(b []byte) string {
	text, _, _ := bytes.Cut(b, []byte{0})
	return string(text)
}
