// Package tlv codes the binary MCData messages of TS 24.282 clause 15 that short
// data, file distribution and communication release use on the network, and the
// Interworking Security Data message of TS 29.582 17.2.
//
// Optional elements may come in any order, and of a repeated one the first
// counts. An unknown element is skipped by the format that its identifier
// implies and kept in the message's Unknown field, which Encode writes last. A
// message that is cut off or holds a reserved value is refused (15.2.1), and a
// protected one gives [ErrProtected].
//
// Decoded payload data and locations share memory with the input. An element
// holds at most 65,535 octets and a message at most 255 payloads. Errors never
// quote a payload.
package tlv

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
)

// ErrProtected says that a message, or a payload in it, is encrypted or signed
// (TS 33.180 8.5).
var ErrProtected = errors.New("content is protected end to end")

const maxPayloads = math.MaxUint8

var (
	errCutOff          = errors.New("message is cut off")
	errTooManyPayloads = fmt.Errorf("more than %d payloads", maxPayloads)
)

// MessageType identifies a message (15.2.2).
type MessageType uint8

// The message types that are sent over the network.
const (
	TypeSignalling            MessageType = 1
	TypeFDSignalling          MessageType = 2
	TypeData                  MessageType = 3
	TypeNotification          MessageType = 5
	TypeFDNotification        MessageType = 6
	TypeFDNetworkNotification MessageType = 9
	TypeCommunicationRelease  MessageType = 10
	TypeDeferredListRequest   MessageType = 11
	TypeDeferredListResponse  MessageType = 12
	TypeFDHTTPTermination     MessageType = 13
)

// protectionBits of the first octet mark a message as protected or authenticated.
const protectionBits = 0xC0

var messageNames = names[MessageType]{
	TypeSignalling:            "SDS SIGNALLING PAYLOAD",
	TypeFDSignalling:          "FD SIGNALLING PAYLOAD",
	TypeData:                  "DATA PAYLOAD",
	TypeNotification:          "SDS NOTIFICATION",
	TypeFDNotification:        "FD NOTIFICATION",
	TypeFDNetworkNotification: "FD NETWORK NOTIFICATION",
	TypeCommunicationRelease:  "COMMUNICATION RELEASE",
	TypeDeferredListRequest:   "DEFERRED LIST ACCESS REQUEST",
	TypeDeferredListResponse:  "DEFERRED LIST ACCESS RESPONSE",
	TypeFDHTTPTermination:     "FD HTTP TERMINATION",
}

func (t MessageType) String() string { return messageNames.of(t, "message type") }

// TypeOf returns the type of a message, protected or not, and 0 if it is empty.
func TypeOf(message []byte) MessageType {
	if len(message) == 0 {
		return 0
	}
	return MessageType(message[0] &^ protectionBits)
}

// names holds the standard's name of each value of a field that is not reserved.
type names[T ~uint8] map[T]string

func (n names[T]) of(value T, field string) string {
	if name, ok := n[value]; ok {
		return name
	}
	return fmt.Sprintf("%s %d", field, uint8(value))
}

func (n names[T]) check(value T) error {
	if _, ok := n[value]; !ok {
		return fmt.Errorf("%v is reserved", value)
	}
	return nil
}

// Information element identifiers (15.1).
const (
	ieiInReplyTo           = 0x21
	ieiApplication         = 0x22
	ieiSender              = 0x51
	ieiDeferred            = 0x52
	ieiMetadata            = 0x53
	ieiPayload             = 0x78
	ieiFile                = 0x79
	ieiProtectedPayload    = 0x7A
	ieiGroup               = 0x7B
	ieiExtendedApplication = 0x7D
	ieiLocation            = 0x7E
	ieiWant                = 0x80 // from here on, the low half of the octet is the value
	ieiWantCompleted       = 0x90
	ieiMandatory           = 0xA0
	ieiQuery               = 0xB0
	ieiExtension           = 0xC0
	ieiRelease             = 0xD0
)

// open checks a message's type and returns the size octets of its mandatory
// elements, and the optional elements that follow.
func open(message []byte, want MessageType, size int) (mandatory, optional []byte, err error) {
	switch {
	case len(message) == 0:
		return nil, nil, errCutOff
	case message[0]&protectionBits != 0:
		return nil, nil, ErrProtected
	case TypeOf(message) != want:
		return nil, nil, fmt.Errorf("found %v instead", TypeOf(message))
	case len(message) <= size:
		return nil, nil, errCutOff
	}
	return message[1 : 1+size], message[1+size:], nil
}

// decoded returns a message, or else only what was wrong with it.
func decoded[M any](m M, t MessageType, err error) (M, error) {
	if err != nil {
		var none M
		return none, fmt.Errorf("%v: %w", t, err)
	}
	return m, nil
}

// element is one optional information element.
type element struct {
	iei   byte
	value []byte
	raw   []byte // with identifier and length
}

// eachElement calls visit for every element of b, until one fails.
func eachElement(b []byte, visit func(element) error) error {
	// Senders that build bodies as text leave a line end after the last element.
	for len(b) > 0 && string(b) != "\r\n" {
		e, err := firstElement(b)
		if err == nil {
			err = visit(e)
		}
		if err != nil {
			return err
		}
		b = b[len(e.raw):]
	}
	return nil
}

// eachKnown calls visit for every payload and the first of each other known element,
// and gathers the unknown ones.
func eachKnown(b, known []byte, unknown *[]byte, visit func(element) error) error {
	var seen [256]bool
	return eachElement(b, func(e element) error {
		switch {
		case !slices.Contains(known, e.iei):
			*unknown = append(*unknown, e.raw...)
		case !seen[e.iei] || e.iei == ieiPayload:
			seen[e.iei] = true
			return visit(e)
		}
		return nil
	})
}

// firstElement finds an element's format from its identifier. With bit 8 set it
// is one octet. Rows 5 and 7 are TLV-E, as is every element that TS 24.282
// assigns there. Any other that is not known to be TV is TLV. For unknown
// elements this rule is unconfirmed: TS 24.379 annex I has the last word.
func firstElement(b []byte) (element, error) {
	iei := b[0]
	start, size := 1, 0
	switch {
	case iei >= 0x80:
		iei, start, size = iei&0xF0, 0, 1
	case iei == ieiInReplyTo:
		size = 16
	case iei == ieiApplication:
		size = 1
	case iei>>4 == 5 || iei>>4 == 7:
		if start = 3; len(b) >= start {
			size = int(binary.BigEndian.Uint16(b[1:]))
		}
	default:
		if start = 2; len(b) >= start {
			size = int(b[1])
		}
	}
	end := start + size
	if end > len(b) {
		return element{}, fmt.Errorf("element %#02x: %w", iei, errCutOff)
	}
	return element{iei: iei, value: b[start:end:end], raw: b[:end]}, nil
}

// writer builds a message and remembers what was wrong with it.
type writer struct {
	b   []byte
	err error
}

func newWriter(t MessageType, size int) writer {
	return writer{b: append(make([]byte, 0, size), byte(t))}
}

func (w *writer) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

func (w *writer) put(octets ...byte) { w.b = append(w.b, octets...) }

// long writes a TLV-E element whose value is the pieces, unless that is empty.
func (w *writer) long(iei byte, pieces ...[]byte) {
	size := 0
	for _, piece := range pieces {
		size += len(piece)
	}
	if size > math.MaxUint16 {
		w.fail(fmt.Errorf("element %#02x has %d octets, more than %d", iei, size, math.MaxUint16))
	} else if size > 0 {
		w.put(iei, byte(size>>8), byte(size))
		for _, piece := range pieces {
			w.put(piece...)
		}
	}
}

// finish appends the unknown elements and returns the message.
func (w *writer) finish(unknown []byte) ([]byte, error) {
	w.fail(eachElement(unknown, func(element) error { return nil }))
	if w.err != nil {
		return nil, fmt.Errorf("%v: %w", TypeOf(w.b), w.err)
	}
	return append(w.b, unknown...), nil
}
