package tlv

import (
	"errors"
	"fmt"

	"github.com/google/uuid"
)

// Key identifies a message: its Conversation ID and Message ID (15.2.9, 15.2.10).
type Key struct{ Conversation, Message uuid.UUID }

// DispositionRequest says which notifications a sender wants (15.2.3).
type DispositionRequest uint8

// The SDS disposition request types. WantNothing leaves the element out.
const (
	WantNothing DispositionRequest = iota
	WantDelivery
	WantRead
	WantDeliveryAndRead
)

var requestNames = names[DispositionRequest]{
	WantDelivery:        "DELIVERY",
	WantRead:            "READ",
	WantDeliveryAndRead: "DELIVERY AND READ",
}

func (r DispositionRequest) String() string {
	if r == WantNothing {
		return "none"
	}
	return requestNames.of(r, "disposition request type")
}

// Delivery reports whether a notification of delivery is wanted.
func (r DispositionRequest) Delivery() bool { return r&WantDelivery != 0 }

// Read reports whether a notification of reading is wanted.
func (r DispositionRequest) Read() bool { return r&WantRead != 0 }

// Disposition says what became of a message (15.2.5).
type Disposition uint8

// The SDS disposition notification types.
const (
	Undelivered Disposition = iota + 1
	Delivered
	Read
	DeliveredAndRead
	Prevented
)

var dispositionNames = names[Disposition]{
	Undelivered:      "UNDELIVERED",
	Delivered:        "DELIVERED",
	Read:             "READ",
	DeliveredAndRead: "DELIVERED AND READ",
	Prevented:        "DISPOSITION PREVENTED BY SYSTEM",
}

func (d Disposition) String() string {
	return dispositionNames.of(d, "disposition notification type")
}

// Application names the application that a message is for, by Application ID
// (15.2.7), Extended application ID (15.2.24) or both. The zero value means
// that the message is for the user.
type Application struct {
	ID       uint8
	HasID    bool // 0 is an ID like any other
	Extended string
	IsURI    bool // Extended has the content type URI, not TEXT
}

// ApplicationID returns the Application with the given Application ID.
func ApplicationID(id uint8) Application { return Application{ID: id, HasID: true} }

// IsZero reports whether the message is for the user.
func (a Application) IsZero() bool { return !a.numbered() && a.Extended == "" }

func (a Application) numbered() bool { return a.HasID || a.ID != 0 }

func (a Application) String() string {
	switch {
	case a.IsZero():
		return "user"
	case a.Extended == "":
		return fmt.Sprintf("application %d", a.ID)
	case a.numbered():
		return fmt.Sprintf("application %d %q", a.ID, a.Extended)
	}
	return fmt.Sprintf("application %q", a.Extended)
}

// The content types of table 15.2.24-2.
const (
	extendedText = 1
	extendedURI  = 2
)

func (a *Application) readExtended(value []byte) error {
	if len(value) < 2 { // names nothing
		return nil
	}
	if value[0] != extendedText && value[0] != extendedURI {
		return fmt.Errorf("extended application ID content type %d is reserved", value[0])
	}
	a.Extended, a.IsURI = string(value[1:]), value[0] == extendedURI
	return nil
}

func (a Application) writeID(w *writer) {
	if a.numbered() {
		w.put(ieiApplication, a.ID)
	}
}

func (a Application) writeExtended(w *writer) {
	if a.Extended == "" {
		return
	}
	contentType := byte(extendedText)
	if a.IsURI {
		contentType = extendedURI
	}
	w.long(ieiExtendedApplication, []byte{contentType}, []byte(a.Extended))
}

// readFlag reads a half-octet element whose only value is 1.
func (e element) readFlag(flag *bool) error {
	if *flag = e.half() == 1; !*flag {
		return fmt.Errorf("value %d of element %#02x is reserved", e.half(), e.iei)
	}
	return nil
}

func (e element) half() byte { return e.value[0] & 0x0F }

func (w *writer) flag(iei byte, set bool) {
	if set {
		w.put(iei | 1)
	}
}

func (e element) readPayload(payloads *[]Payload) error {
	switch {
	case len(e.value) == 0:
		return errors.New("a payload has no content type")
	case len(*payloads) == maxPayloads:
		return errTooManyPayloads
	}
	*payloads = append(*payloads, Payload{Type: ContentType(e.value[0]), Data: e.value[1:]})
	return contentNames.check(ContentType(e.value[0]))
}

func (w *writer) payloads(payloads []Payload) {
	if len(payloads) > maxPayloads {
		w.fail(errTooManyPayloads)
	}
	for _, p := range payloads {
		w.fail(contentNames.check(p.Type))
		w.long(ieiPayload, []byte{byte(p.Type)}, p.Data)
	}
}
