package tlv

import (
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/mcdata"
)

// FDSignalling is an FD SIGNALLING PAYLOAD message (15.1.3). An optional element
// is absent when its field is zero.
type FDSignalling struct {
	Time time.Time // to the second
	Key
	InReplyTo     uuid.UUID
	Application   Application
	WantCompleted bool // FD disposition request type (15.2.4)
	Mandatory     bool // Mandatory download (15.2.16)
	// Payloads should hold one FILEURL, or none if the media plane is used. All are
	// kept, because a server refuses any other number with a warning of its own.
	Payloads []Payload
	File     string // Metadata (15.2.17): see [ParseFile] and [File.String]
	Location []byte // User location (15.2.25), not interpreted
	Sender   mcdata.ID
	Metadata string // Application metadata container (15.2.28)
	Unknown  []byte // whole elements, and a Sender that is no URI
}

var fdSignallingElements = []byte{
	ieiInReplyTo, ieiApplication, ieiWantCompleted, ieiMandatory, ieiPayload, ieiFile,
	ieiExtendedApplication, ieiLocation, ieiSender, ieiMetadata,
}

// DecodeFDSignalling decodes an FD SIGNALLING PAYLOAD message.
func DecodeFDSignalling(message []byte) (FDSignalling, error) {
	var f FDSignalling
	var s Signalling // has the elements that the two share
	stamp, optional, err := open(message, TypeFDSignalling, stampSize)
	if err == nil {
		s.readStamp(stamp)
		err = eachKnown(optional, fdSignallingElements, &s.Unknown, func(e element) error {
			switch e.iei {
			case ieiWantCompleted:
				return e.readFlag(&f.WantCompleted)
			case ieiMandatory:
				return e.readFlag(&f.Mandatory)
			case ieiPayload:
				return e.readPayload(&f.Payloads)
			case ieiFile:
				f.File = string(e.value)
			}
			return s.readElement(e)
		})
	}
	f.Time, f.Key, f.InReplyTo, f.Application = s.Time, s.Key, s.InReplyTo, s.Application
	f.Location, f.Sender, f.Metadata, f.Unknown = s.Location, s.Sender, s.Metadata, s.Unknown
	return decoded(f, TypeFDSignalling, err)
}

// Encode returns the message's octets. Time must be set.
func (f FDSignalling) Encode() ([]byte, error) {
	w := newWriter(TypeFDSignalling, 128+len(f.File))
	s := Signalling{
		Time: f.Time, Key: f.Key, InReplyTo: f.InReplyTo, Application: f.Application,
		Location: f.Location, Sender: f.Sender, Metadata: f.Metadata, Unknown: f.Unknown,
	}
	s.writeHead(&w)
	w.flag(ieiWantCompleted, f.WantCompleted)
	w.flag(ieiMandatory, f.Mandatory)
	w.payloads(f.Payloads)
	w.long(ieiFile, []byte(f.File))
	return s.writeTail(&w)
}

// FDDisposition says what became of a file (15.2.6).
type FDDisposition uint8

// The FD disposition notification types.
const (
	DownloadAccepted FDDisposition = iota + 1
	DownloadRejected
	DownloadCompleted
	DownloadDeferred
)

var fdDispositionNames = names[FDDisposition]{
	DownloadAccepted:  "FILE DOWNLOAD REQUEST ACCEPTED",
	DownloadRejected:  "FILE DOWNLOAD REQUEST REJECTED",
	DownloadCompleted: "FILE DOWNLOAD COMPLETED",
	DownloadDeferred:  "FILE DOWNLOAD DEFERRED",
}

func (d FDDisposition) String() string {
	return fdDispositionNames.of(d, "FD disposition notification type")
}

// FDNotification is an FD NOTIFICATION message (15.1.6). Its fields are as in [Notification].
type FDNotification struct {
	Type FDDisposition
	Time time.Time
	Key
	Application Application
	Sender      mcdata.ID
	Unknown     []byte
}

// DecodeFDNotification decodes an FD NOTIFICATION message.
func DecodeFDNotification(message []byte) (FDNotification, error) {
	t, s, err := readNotice(message, TypeFDNotification, fdDispositionNames, notificationElements)
	return decoded(FDNotification{t, s.Time, s.Key, s.Application, s.Sender, s.Unknown}, TypeFDNotification, err)
}

// Encode returns the message's octets. Type and Time must be set.
func (n FDNotification) Encode() ([]byte, error) {
	return writeNotice(TypeFDNotification, fdDispositionNames, n.Type,
		Signalling{Time: n.Time, Key: n.Key, Application: n.Application, Sender: n.Sender, Unknown: n.Unknown})
}

// Unavailability says why a file can no longer be downloaded (15.2.18).
type Unavailability uint8

// The notification types.
const (
	FileExpired Unavailability = iota + 1
	FileDeleted
)

var unavailabilityNames = names[Unavailability]{
	FileExpired: "FILE EXPIRED UNAVAILABLE TO DOWNLOAD",
	FileDeleted: "FILE DELETED UNAVAILABLE TO DOWNLOAD",
}

func (u Unavailability) String() string { return unavailabilityNames.of(u, "notification type") }

// FDNetworkNotification is an FD NETWORK NOTIFICATION message (15.1.9). Its fields
// are as in [Notification].
type FDNetworkNotification struct {
	Type Unavailability
	Time time.Time
	Key
	Application Application
	Unknown     []byte
}

// DecodeFDNetworkNotification decodes an FD NETWORK NOTIFICATION message.
func DecodeFDNetworkNotification(message []byte) (FDNetworkNotification, error) {
	t, s, err := readNotice(message, TypeFDNetworkNotification, unavailabilityNames, []byte{ieiApplication, ieiExtendedApplication})
	return decoded(FDNetworkNotification{t, s.Time, s.Key, s.Application, s.Unknown}, TypeFDNetworkNotification, err)
}

// Encode returns the message's octets. Type and Time must be set.
func (n FDNetworkNotification) Encode() ([]byte, error) {
	return writeNotice(TypeFDNetworkNotification, unavailabilityNames, n.Type,
		Signalling{Time: n.Time, Key: n.Key, Application: n.Application, Unknown: n.Unknown})
}
