package brewmsg

import (
	"bytes"
	"reflect"
	"testing"
	"time"

	"github.com/iwfd/iwfd/lmr/tetra"
)

var samples = []Message{
	Subscriber{Event: Register, ISSI: 1, Time: time.Unix(5, 6)},
	Transfer{ID: UUID{1}, From: 2, To: 3, Number: "112"},
	SDS{ID: UUID{1}, Data: tetra.PDU{Octets: []byte{0x0A, 0x50, 0}, Spare: 2}},
	Report{ID: UUID{1}, Status: 4},
	GroupCall{ID: UUID{1}, From: 2, To: 3, Priority: 15},
	GroupIdle{ID: UUID{1}, Cause: 2},
}

func TestLengths(t *testing.T) {
	for _, want := range samples {
		b := want.Marshal()
		for n := range b {
			if got, err := Parse(b[:n]); err == nil {
				t.Errorf("%d octets of %T read as %+v", n, want, got)
			}
		}
		if got, err := Parse(append(b, 9, 9, 9, 9)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("with trailing octets: got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestFramesThatRepeatTheAddresses(t *testing.T) {
	for _, want := range samples[2:4] {
		b := want.Marshal()
		b = bytes.Join([][]byte{b[:20], {2, 0, 0, 0, 3, 0, 0, 0}, b[20:]}, nil)
		if got, err := Parse(b); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestOutOfRange(t *testing.T) {
	for _, m := range []Message{Transfer{From: 1 << 24}, SDS{Data: tetra.PDU{Octets: make([]byte, 256)}}} {
		if _, err := Parse(m.Marshal()); err == nil {
			t.Errorf("%T was accepted", m)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, m := range samples {
		f.Add(m.Marshal())
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Parse(b)
		if err != nil {
			return
		}
		if again, err := Parse(m.Marshal()); err != nil || !bytes.Equal(again.Marshal(), m.Marshal()) {
			t.Errorf("%+v came back as %+v, %v", m, again, err)
		}
	})
}
