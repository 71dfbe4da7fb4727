package p25

import "encoding/binary"

// Direction is the way a block travels. The block does not say, and several
// opcodes mean different things each way.
type Direction bool

// The directions.
const (
	Inbound  Direction = false // from a radio
	Outbound Direction = true  // to radios
)

// Opcode is the type of a signalling block.
type Opcode uint8

// The opcodes that this package has layouts for. Those without a remark exist
// both ways, the outbound one answering the inbound where it is a request.
const (
	OpStatus               Opcode = 0x18
	OpShortMessage         Opcode = 0x1C
	OpCallAlert            Opcode = 0x1F
	OpAcknowledge          Opcode = 0x20
	OpCancelService        Opcode = 0x23 // inbound
	OpEmergency            Opcode = 0x27 // inbound
	OpAffiliation          Opcode = 0x28
	OpDeregister           Opcode = 0x2B // inbound
	OpLocationRegistered   Opcode = 0x2B // outbound
	OpRegistration         Opcode = 0x2C
	OpLocationRegistration Opcode = 0x2D // inbound; site roaming, without coordinates
	OpDeregistered         Opcode = 0x2F // outbound
)

// ManDown is the bit of an emergency's Value that a fallen radio sets.
const ManDown = 0x0100

// TSBK is a trunking signalling block. Which arguments it has depends on its
// direction and opcode; the others are zero.
type TSBK struct {
	Last      bool
	Protected bool // the arguments are encrypted
	Opcode    Opcode
	MFID      MFID

	// In a registration response, Source is the source ID and Target the source address.
	Source, Target uint32
	Group          uint32
	Announcement   uint32 // an announcement group
	Value          uint32 // a status, a short message or an emergency's special information
	Service        uint32 // the opcode acknowledged or cancelled
	Result         uint32 // 0 accepted, 1 failed, 2 denied, 3 refused
	WACN, System   uint32
	RFSS, Site     uint32
	Additional     bool // AIV: the additional information is valid
	Extended       bool // EX: it is a WACN and a system
	Global         bool // of an affiliation
	Emergency      bool // of a registration
}

// field is an argument that ends with the given octet of the block, less shift bits.
type field struct {
	value               *uint32
	octet, shift, width int
}

func (f field) position() int { return (9-f.octet)*8 + f.shift }

// layout returns the numbers and, from bit 7 of octet 2 down, the flags of t.
// There are no fields for a block that this package cannot read.
func (t *TSBK) layout(d Direction) (fields []field, flags []*bool) {
	if t.Protected || !t.MFID.Standard() {
		return nil, nil
	}
	var (
		source   = field{&t.Source, 9, 0, 24}
		target   = field{&t.Target, 9, 0, 24}
		toTarget = field{&t.Target, 6, 0, 24}
		bySource = field{&t.Source, 6, 0, 24}
		value    = field{&t.Value, 3, 0, 16}
		group    = field{&t.Group, 6, 0, 16}
		service  = field{&t.Service, 2, 0, 6}
		result   = field{&t.Result, 2, 0, 2}
		wacn     = field{&t.WACN, 6, 12, 20}
		system   = field{&t.System, 6, 0, 12}
	)
	in := func(op Opcode) bool { return d == Inbound && t.Opcode == op }
	out := func(op Opcode) bool { return d == Outbound && t.Opcode == op }
	switch {
	case t.Opcode == OpStatus, t.Opcode == OpShortMessage:
		return []field{value, toTarget, source}, nil
	case t.Opcode == OpCallAlert:
		return []field{toTarget, source}, nil
	case in(OpAcknowledge):
		return []field{service, toTarget, source}, nil
	case in(OpCancelService):
		return []field{service, source}, []*bool{&t.Additional}
	case in(OpEmergency):
		return []field{value, group, source}, nil
	case in(OpAffiliation):
		return []field{{&t.System, 4, 0, 12}, group, source}, nil
	case in(OpDeregister):
		return []field{wacn, system, source}, nil
	case in(OpRegistration):
		return []field{wacn, system, source}, []*bool{&t.Emergency}
	case in(OpLocationRegistration):
		return []field{group, source}, []*bool{&t.Emergency}
	case out(OpAcknowledge) && t.Extended:
		return []field{service, wacn, system, target}, []*bool{&t.Additional, &t.Extended}
	case out(OpAcknowledge):
		return []field{service, bySource, target}, []*bool{&t.Additional, &t.Extended}
	case out(OpAffiliation):
		return []field{result, {&t.Announcement, 4, 0, 16}, group, target}, []*bool{&t.Global}
	case out(OpLocationRegistered):
		return []field{result, {&t.Group, 4, 0, 16}, {&t.RFSS, 5, 0, 8}, {&t.Site, 6, 0, 8}, target}, nil
	case out(OpRegistration):
		return []field{{&t.Result, 2, 4, 2}, {&t.System, 3, 0, 12}, bySource, target}, nil
	case out(OpDeregistered):
		return []field{wacn, system, target}, nil
	}
	return nil, nil
}

// Known reports whether t is a clear, standard block whose arguments this
// package reads. The Opcode of any other must not be acted on.
func (t TSBK) Known(d Direction) bool {
	fields, _ := t.layout(d)
	return fields != nil
}

// ParseTSBK decodes a block of twelve octets. One that is not [TSBK.Known] has no arguments.
func ParseTSBK(b []byte, d Direction) (TSBK, error) {
	if err := checkSeal(b); err != nil {
		return TSBK{}, err
	}
	t := TSBK{Last: b[0]&0x80 != 0, Protected: b[0]&0x40 != 0, Opcode: Opcode(b[0] & 0x3F), MFID: MFID(b[1])}
	_, flags := t.layout(d)
	for i, flag := range flags {
		*flag = b[2]&(0x80>>i) != 0
	}
	fields, _ := t.layout(d) // again, because a flag can choose the layout
	arguments := binary.BigEndian.Uint64(b[2:])
	for _, f := range fields {
		*f.value = uint32(arguments>>f.position()) & (1<<f.width - 1)
	}
	return t, nil
}

// Marshal returns the twelve octets of the block.
func (t TSBK) Marshal(d Direction) []byte {
	var arguments uint64
	fields, flags := t.layout(d)
	for _, f := range fields {
		arguments |= uint64(*f.value&(1<<f.width-1)) << f.position()
	}
	b := []byte{bit(t.Last, 0x80) | bit(t.Protected, 0x40) | byte(t.Opcode&0x3F), byte(t.MFID)}
	b = binary.BigEndian.AppendUint64(b, arguments)
	for i, flag := range flags {
		b[2] |= bit(*flag, 0x80>>i)
	}
	return seal(b)
}
