package tlv

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
)

// Data is a DATA PAYLOAD message (15.1.4).
type Data struct {
	Payloads []Payload // 1 to 255
	Unknown  []byte    // whole elements
}

// DecodeData decodes a DATA PAYLOAD message.
func DecodeData(message []byte) (Data, error) {
	var d Data
	count, optional, err := open(message, TypeData, 1)
	if err == nil {
		err = d.read(optional, int(count[0]))
	}
	return decoded(d, TypeData, err)
}

// read takes exactly count payloads from the elements.
func (d *Data) read(elements []byte, count int) error {
	err := eachElement(elements, func(e element) error {
		switch {
		case e.iei == ieiProtectedPayload:
			return ErrProtected
		case e.iei != ieiPayload:
			d.Unknown = append(d.Unknown, e.raw...)
			return nil
		case len(d.Payloads) == count:
			return fmt.Errorf("more payloads than the %d announced", count)
		}
		return e.readPayload(&d.Payloads)
	})
	if err == nil && (count == 0 || len(d.Payloads) < count) {
		return fmt.Errorf("%d payloads of %d announced", len(d.Payloads), count)
	}
	return err
}

// Size returns the number of octets of payload data, which limits on the size
// of a message apply to.
func (d Data) Size() int {
	size := 0
	for _, p := range d.Payloads {
		size += len(p.Data)
	}
	return size
}

// Encode returns the message's octets.
func (d Data) Encode() ([]byte, error) {
	count := len(d.Payloads)
	w := newWriter(TypeData, 2+4*count+d.Size())
	if count == 0 || count > math.MaxUint8 {
		w.fail(fmt.Errorf("%d payloads, not 1 to %d", count, math.MaxUint8))
	}
	w.put(byte(count))
	w.payloads(d.Payloads)
	return w.finish(d.Unknown)
}

// LMRType names a radio technology, in an LMR MESSAGE payload (TS 29.582 table
// 15.2.13-4) or as an external network type (table 17.2.2-1). Any value is
// accepted and passed on.
type LMRType uint8

// These code points are unconfirmed: they are defaults, to be agreed with each peer.
const (
	P25   LMRType = 1
	TETRA LMRType = 2
)

// InterSD is an Interworking Security Data message (TS 29.582 17.2.1).
type InterSD struct {
	// Type is the first octet, whose value is unconfirmed. Any is accepted, and
	// zero is sent as TypeSignalling.
	Type       MessageType
	Network    LMRType
	HasNetwork bool   // Network is present even if it is zero
	Data       []byte // opaque
	Unknown    []byte // whole elements
}

// DecodeInterSD decodes an Interworking Security Data message.
func DecodeInterSD(message []byte) (InterSD, error) {
	m := InterSD{Type: TypeOf(message)}
	_, rest, err := open(message, m.Type, 0)
	if err == nil {
		err = m.read(rest)
	}
	if err != nil {
		return InterSD{}, fmt.Errorf("InterSD-MESSAGE: %w", err)
	}
	return m, nil
}

func (m *InterSD) read(b []byte) error {
	if len(b) < 4 {
		return errCutOff
	}
	// The network type is optional yet has no identifier. It is absent if the
	// payload follows at once, and either fills the message or cannot be itself
	// a network type before a payload.
	fills := int(binary.BigEndian.Uint16(b[1:])) == len(b)-3
	if b[0] != ieiPayload || b[1] == ieiPayload && !fills {
		m.Network, m.HasNetwork, b = LMRType(b[0]), true, b[1:]
	}
	var d Data
	if err := d.read(b, 1); err != nil {
		return err
	}
	if t := d.Payloads[0].Type; t != Binary {
		return fmt.Errorf("payload is %v, not %v", t, Binary)
	}
	m.Data, m.Unknown = d.Payloads[0].Data, d.Unknown
	return nil
}

// Encode returns the message's octets.
func (m InterSD) Encode() ([]byte, error) {
	w := newWriter(cmp.Or(m.Type, TypeSignalling), 6+len(m.Data))
	if m.Type&protectionBits != 0 {
		w.fail(fmt.Errorf("%v would mark the message as protected", m.Type))
	}
	if m.HasNetwork || m.Network != 0 {
		w.put(byte(m.Network))
	}
	w.long(ieiPayload, []byte{byte(Binary)}, m.Data)
	return w.finish(m.Unknown)
}
