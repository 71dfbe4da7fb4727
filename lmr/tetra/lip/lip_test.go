package lip

import (
	"errors"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/iwfd/iwfd/lmr/tetra"
)

func TestFixedPDUs(t *testing.T) {
	if p := (Request{ReportType: ShortReport}).PDU(); p.Hex() != "0A4580" || p.Bits() != 17 {
		t.Errorf("request is %s in %d bits", p.Hex(), p.Bits())
	}
	if p := (Ack{}).PDU(); p.Hex() != "0A5000" || p.Bits() != 22 {
		t.Errorf("acknowledgement is %s in %d bits", p.Hex(), p.Bits())
	}
}

func TestPositionsInEveryQuadrant(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	places := [][2]float64{{90, 180}, {-90, -180}}
	for range 1000 {
		places = append(places, [2]float64{random.Float64()*180 - 90, random.Float64()*360 - 180})
	}
	for _, want := range places {
		m, err := Parse(Report{Point: PointAt(want[0], want[1])}.ShortPDU())
		if err != nil {
			t.Fatal(err)
		}
		if lat, lon := m.(Report).Point.Degrees(); math.Abs(lat-want[0]) > 2e-5 || math.Abs(lon-want[1]) > 2e-5 {
			t.Fatalf("%v came back as %v, %v", want, lat, lon)
		}
	}
}

// An emergency is found after every shape and velocity, and before a broken element.
func TestLongReportWidths(t *testing.T) {
	for shape, shapeBits := range []int{0, 49, 55, 72, 61, 67, 84, 70, 87, 100, 52} {
		for velocity, velocityBits := range []int{0, 7, 10, 15, 21, 15, 21, 32} {
			m, err := Parse(pack(field{2, 1}, field{4, 3}, field{2, 0}, field{4, int64(shape)}, field{shapeBits, -1},
				field{3, int64(velocity)}, field{velocityBits, -1}, field{2, 2}, field{8, 2}, field{5, 15}, field{6, 16}, field{3, 0}))
			r, _ := m.(Report)
			if err != nil || !r.Emergency() || !r.WantAck || r.HasFix() != (shape != 0) || r.Elements != nil {
				t.Errorf("shape %d, velocity %d: %+v, %v", shape, velocity, r, err)
			}
		}
	}
}

func TestUserDataIsNoReason(t *testing.T) {
	m, err := Parse(Report{UserData: true, Reason: ReasonEmergency}.ShortPDU())
	if err != nil || m.(Report).Emergency() {
		t.Errorf("got %+v, %v", m, err)
	}
}

func TestShortReportCutShort(t *testing.T) {
	whole := Report{Reason: ReasonEmergency}.ShortPDU()
	for bits := 8; bits < 84; bits++ {
		p, _ := tetra.NewPDU(whole.Octets, bits)
		if _, err := Parse(p); !errors.Is(err, tetra.ErrTruncated) {
			t.Errorf("%d bits: %v", bits, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(Report{Point: PointAt(51, -4)}.ShortPDU().Octets)
	f.Add(pack(field{6, 0x13}, field{19, 0}, field{5, 12}, field{6, 8}, field{8, 81}).Octets)
	f.Fuzz(func(t *testing.T, octets []byte) {
		m, _ := Parse(tetra.PDU{Octets: octets})
		if r, ok := m.(Report); ok {
			if lat, lon := r.Point.Degrees(); math.Abs(lat) > 90 || math.Abs(lon) > 180 {
				t.Errorf("position %v, %v", lat, lon)
			}
		}
	})
}
