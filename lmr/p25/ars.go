package p25

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"
)

// The UDP ports of the applications, the same on radio and server.
const (
	PortLRRP = 4001
	PortARS  = 4005
	PortTMS  = 4007
)

// ARSType is the kind of an automatic registration service message.
type ARSType uint8

// The ARS messages.
const (
	ARSRegister     ARSType = 0x0
	ARSDeregister   ARSType = 0x1
	ARSQuery        ARSType = 0x4
	ARSUserRegister ARSType = 0x5
	ARSResponse     ARSType = 0xF
)

// ARSEvent says why a radio registers.
type ARSEvent uint8

// The reasons to register.
const (
	ARSFirst   ARSEvent = 1
	ARSRefresh ARSEvent = 2
)

// RefreshStep is the unit in which a server sets the time between registrations.
const RefreshStep = 30 * time.Minute

// ARS is an automatic registration service message.
type ARS struct {
	Type ARSType

	Event                  ARSEvent
	Device, User, Password string // Device is the unit number in decimal

	Failed  bool          // of a response
	Reason  uint8         // of a failure; 0 is that the device is not authorised
	Refresh time.Duration // of a success, in whole [RefreshStep]s; 0 for never
	// Bare marks a response without Reason or Refresh: a radio's answer to a query.
	Bare bool
}

// Bits of the first octet of ARS and TMS.
const (
	moreHeaders = 0x80
	ackWanted   = 0x40 // in a response, failure
)

// unwrap returns what the leading length of an ARS or TMS message covers.
func unwrap(b []byte) (cursor, error) {
	c := cursor{rest: b}
	body := c.take(int(c.number(2)))
	if len(body) == 0 {
		return cursor{}, malformed("the length does not fit %d octets", len(b))
	}
	return cursor{rest: body}, nil
}

func wrap(body []byte) ([]byte, error) {
	if len(body) > math.MaxUint16 {
		return nil, fmt.Errorf("%w: a message of %d octets", ErrTooLong, len(body))
	}
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(body))), body...), nil
}

func appendCounted(b, value []byte) ([]byte, error) {
	if len(value) > math.MaxUint8 {
		return nil, fmt.Errorf("%w: a field of %d octets", ErrTooLong, len(value))
	}
	return append(append(b, byte(len(value))), value...), nil
}

// ParseARS decodes a message. Of an unknown one it gives the type alone.
func ParseARS(b []byte) (ARS, error) {
	c, err := unwrap(b)
	if err != nil {
		return ARS{}, err
	}
	header := c.octet()
	a := ARS{Type: ARSType(header & 0x0F)}
	var second byte
	if header&moreHeaders != 0 {
		second = c.octet()
	}
	switch a.Type {
	case ARSRegister, ARSUserRegister:
		a.Event, a.Device = ARSEvent(second>>5&3), string(c.counted())
		for _, optional := range []*string{&a.User, &a.Password} {
			if len(c.rest) > 0 {
				*optional = string(c.counted())
			}
		}
	case ARSResponse:
		a.Failed, a.Bare = header&ackWanted != 0, header&moreHeaders == 0
		if a.Failed {
			a.Reason = second & 0x7F
		} else {
			a.Refresh = time.Duration(second&0x7F) * RefreshStep
		}
	}
	if c.short {
		return ARS{}, malformed("ARS message cut short")
	}
	return a, nil
}

// Marshal returns the message.
func (a ARS) Marshal() (b []byte, err error) {
	const priorityAndControl = 0x30
	header := priorityAndControl | byte(a.Type&0x0F)
	switch {
	case a.Type == ARSRegister, a.Type == ARSUserRegister:
		b = []byte{header | moreHeaders | ackWanted, byte(a.Event&3) << 5}
		for _, field := range []string{a.Device, a.User, a.Password} {
			if b, err = appendCounted(b, []byte(field)); err != nil {
				return nil, err
			}
		}
	case a.Type != ARSResponse, a.Bare:
		b = []byte{header | bit(a.Type == ARSQuery || a.Failed, ackWanted)}
	case a.Failed:
		b = []byte{header | moreHeaders | ackWanted, a.Reason & 0x7F}
	default:
		b = []byte{header | moreHeaders, byte(min(a.Refresh/RefreshStep, 0x7F))}
	}
	return wrap(b)
}
