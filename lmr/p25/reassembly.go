package p25

import (
	"bytes"
	"slices"
)

// MaxDatagram is the size of the largest datagram that a [Reassembly] joins.
const MaxDatagram = 2048

// Reassembly joins the confirmed fragments from one sender. It is a value: keep
// the one that [Reassembly.Add] returns only once the packet is acknowledged, so
// that the repeat of a refused packet is taken afresh. The zero value is empty.
type Reassembly struct {
	data []byte // of the fragments so far
	last Packet
}

// Add takes the next packet. It returns the response that is due and, if the
// packet completes a datagram for the first time, that datagram.
func (r Reassembly) Add(p Packet) (next Reassembly, datagram []byte, response Response) {
	repeat := r.last.Format == FormatConfirmed && !p.Resync &&
		p.Sequence == r.last.Sequence && p.Fragment == r.last.Fragment && bytes.Equal(p.Data, r.last.Data)
	switch {
	case repeat: // our response was lost
		return r, nil, Acknowledged
	case p.Fragment == 0:
		r.data = nil
	case r.data == nil || p.Fragment != r.last.Fragment%7+1 || p.Sequence != (r.last.Sequence+1)%8:
		return r, nil, OutOfOrder
	}
	if len(r.data)+len(p.Data) > MaxDatagram {
		return r, nil, MemoryFull
	}
	data := slices.Concat(r.data, p.Data)
	if p.LastFragment {
		return Reassembly{last: p}, data, Acknowledged
	}
	return Reassembly{data, p}, nil, Acknowledged
}
