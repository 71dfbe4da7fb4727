package tlv

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/mcdata"
)

// Signalling is an SDS SIGNALLING PAYLOAD message (15.1.2). An optional element
// is absent when its field is zero.
type Signalling struct {
	Time time.Time // to the second
	Key
	InReplyTo   uuid.UUID
	Application Application
	Want        DispositionRequest
	Location    []byte // User location (15.2.25), not interpreted
	Sender      mcdata.ID
	Metadata    string // Application metadata container (15.2.28)
	Unknown     []byte // whole elements, and a Sender that is no URI
}

// Notification is an SDS NOTIFICATION message (15.1.5). An optional element is
// absent when its field is zero.
type Notification struct {
	Type        Disposition
	Time        time.Time // to the second
	Key                   // of the message that is reported on
	Application Application
	Sender      mcdata.ID
	Unknown     []byte // whole elements, and a Sender that is no URI
}

// The optional elements of each message.
var (
	signallingElements = []byte{
		ieiInReplyTo, ieiApplication, ieiWant, ieiExtendedApplication, ieiLocation, ieiSender, ieiMetadata,
	}
	notificationElements = []byte{ieiApplication, ieiExtendedApplication, ieiSender}
)

// stampSize is the size of Date and time, Conversation ID and Message ID.
const stampSize = 5 + 16 + 16

// DecodeSignalling decodes an SDS SIGNALLING PAYLOAD message.
func DecodeSignalling(message []byte) (Signalling, error) {
	var s Signalling
	stamp, optional, err := open(message, TypeSignalling, stampSize)
	if err == nil {
		err = s.read(stamp, optional, signallingElements)
	}
	return decoded(s, TypeSignalling, err)
}

// DecodeNotification decodes an SDS NOTIFICATION message.
func DecodeNotification(message []byte) (Notification, error) {
	t, s, err := readNotice(message, TypeNotification, dispositionNames, notificationElements)
	return decoded(Notification{t, s.Time, s.Key, s.Application, s.Sender, s.Unknown}, TypeNotification, err)
}

// readNotice reads a notification of any kind: its type, then a subset of Signalling.
func readNotice[T ~uint8](message []byte, want MessageType, types names[T], known []byte) (t T, s Signalling, err error) {
	mandatory, optional, err := open(message, want, 1+stampSize)
	if err == nil {
		t = T(mandatory[0])
		err = types.check(t)
	}
	if err == nil {
		err = s.read(mandatory[1:], optional, known)
	}
	return t, s, err
}

// Encode returns the message's octets. Time must be set.
func (s Signalling) Encode() ([]byte, error) {
	w := newWriter(TypeSignalling, 64+len(s.Sender))
	return s.write(&w)
}

// Encode returns the message's octets. Type and Time must be set.
func (n Notification) Encode() ([]byte, error) {
	return writeNotice(TypeNotification, dispositionNames, n.Type,
		Signalling{Time: n.Time, Key: n.Key, Application: n.Application, Sender: n.Sender, Unknown: n.Unknown})
}

func writeNotice[T ~uint8](message MessageType, types names[T], t T, s Signalling) ([]byte, error) {
	w := newWriter(message, 48+len(s.Sender))
	w.fail(types.check(t))
	w.put(byte(t))
	return s.write(&w)
}

func (s *Signalling) read(stamp, optional, known []byte) error {
	s.readStamp(stamp)
	return eachKnown(optional, known, &s.Unknown, s.readElement)
}

func (s *Signalling) readStamp(stamp []byte) {
	s.Time = time.Unix(int64(stamp[0])<<32|int64(binary.BigEndian.Uint32(stamp[1:])), 0).UTC()
	s.Key = Key{Conversation: uuid.UUID(stamp[5:21]), Message: uuid.UUID(stamp[21:])}
}

func (s *Signalling) readElement(e element) error {
	switch e.iei {
	case ieiInReplyTo:
		s.InReplyTo = uuid.UUID(e.value)
	case ieiApplication:
		s.Application.ID, s.Application.HasID = e.value[0], true
	case ieiWant:
		s.Want = DispositionRequest(e.half())
		return requestNames.check(s.Want)
	case ieiExtendedApplication:
		return s.Application.readExtended(e.value)
	case ieiLocation:
		s.Location = e.value
	case ieiSender:
		// The sender is also named in the XML, so a bad one here costs no message.
		if s.Sender.UnmarshalText(e.value) != nil {
			s.Unknown = append(s.Unknown, e.raw...)
		}
	case ieiMetadata:
		s.Metadata = string(e.value)
	}
	return nil
}

func (s Signalling) write(w *writer) ([]byte, error) {
	s.writeHead(w)
	if s.Want != WantNothing {
		w.fail(requestNames.check(s.Want))
		w.put(ieiWant | byte(s.Want))
	}
	return s.writeTail(w)
}

func (s Signalling) writeHead(w *writer) {
	seconds := s.Time.Unix()
	if seconds < 0 || seconds >= 1<<40 {
		w.fail(fmt.Errorf("date and time %v is out of range", s.Time))
	}
	w.b = binary.BigEndian.AppendUint32(append(w.b, byte(seconds>>32)), uint32(seconds))
	w.put(s.Conversation[:]...)
	w.put(s.Message[:]...)
	if s.InReplyTo != uuid.Nil {
		w.put(ieiInReplyTo)
		w.put(s.InReplyTo[:]...)
	}
	s.Application.writeID(w)
}

func (s Signalling) writeTail(w *writer) ([]byte, error) {
	s.Application.writeExtended(w)
	w.long(ieiLocation, s.Location)
	w.long(ieiSender, []byte(s.Sender))
	w.long(ieiMetadata, []byte(s.Metadata))
	return w.finish(s.Unknown)
}
