package lip

import "github.com/iwfd/iwfd/lmr/tetra"

// reader takes fields from a PDU. Past the end it gives zeros and sets short.
type reader struct {
	pdu   tetra.PDU
	at    int
	short bool
}

func (r *reader) left() int { return r.pdu.Bits() - r.at }

// read returns the next field, or the last 64 bits of a longer one.
func (r *reader) read(bits int) uint64 {
	if bits > r.left() {
		r.at, r.short = r.pdu.Bits(), true
		return 0
	}
	var v uint64
	for range bits {
		v = v<<1 | uint64(r.pdu.Octets[r.at/8]>>(7-r.at%8)&1)
		r.at++
	}
	return v
}

func (r *reader) small(bits int) uint8 { return uint8(r.read(bits)) }

func (r *reader) signed(bits int) int32 { return int32(r.read(bits)) << (32 - bits) >> (32 - bits) }

// field is the low bits of a value.
type field struct {
	bits  int
	value int64
}

// pack returns a PDU of the protocol identifier and the fields.
func pack(fields ...field) tetra.PDU {
	p := tetra.PDU{Octets: []byte{byte(tetra.PIDLocation)}}
	for _, f := range fields {
		for i := f.bits - 1; i >= 0; i-- {
			if p.Spare == 0 {
				p.Octets, p.Spare = append(p.Octets, 0), 8
			}
			p.Spare--
			p.Octets[len(p.Octets)-1] |= byte(f.value>>i&1) << p.Spare
		}
	}
	return p
}
