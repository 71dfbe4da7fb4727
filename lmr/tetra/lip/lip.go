// Package lip encodes and decodes TETRA's Location Information Protocol
// (TS 100 392-18-1): short and long reports, immediate requests and
// acknowledgements. Every PDU here starts with its protocol identifier.
package lip

import (
	"errors"
	"fmt"
	"math"

	"github.com/iwfd/iwfd/lmr/tetra"
)

// ErrUnsupported is returned for the PDUs that manage a radio's reporting.
var ErrUnsupported = errors.New("unsupported LIP PDU")

// The PDU types, and the extensions of the second.
const (
	typeShort, typeExtended     = 0, 1
	extRequest, extLong, extAck = 1, 3, 4
)

// Message is a [Report], a [Request] or an [Ack].
type Message interface{ message() }

// Request asks a radio for a report now, or answers that it cannot give one.
type Request struct {
	Response   bool
	ReportType uint8     // 0 to 2 long, with no time, an age or a time; 3 short
	Elements   []Element // read but never written
}

// ShortReport is the [Request].ReportType that costs least airtime.
const ShortReport = 3

// Ack acknowledges a report.
type Ack struct{}

func (Report) message()  {}
func (Request) message() {}
func (Ack) message()     {}

// Element is an optional element of type 5.
type Element struct {
	ID    uint8
	Bits  int
	Value uint64 // the last 64 bits at most
}

// Parse reads a PDU. Optional elements that are cut short are left out, so that
// they cannot hide an emergency.
func Parse(p tetra.PDU) (Message, error) {
	r := &reader{pdu: p}
	if pid := tetra.PID(r.read(8)); pid != tetra.PIDLocation {
		return nil, fmt.Errorf("protocol 0x%02X is not LIP", uint8(pid))
	}
	var m Message
	var err error
	switch kind := r.read(2); kind {
	case typeShort:
		m = parseShort(r)
	case typeExtended:
		m, err = parseExtended(r)
	default:
		err = fmt.Errorf("%w: type %d", ErrUnsupported, kind)
	}
	if r.short {
		err = tetra.ErrTruncated
	}
	if err != nil {
		return nil, err
	}
	return m, nil
}

func parseExtended(r *reader) (Message, error) {
	switch extension := r.read(4); extension {
	case extLong:
		return parseLong(r)
	case extRequest:
		q := Request{Response: r.read(1) == 1, ReportType: r.small(2)}
		q.Elements = parseElements(*r)
		return q, nil
	case extAck:
		return Ack{}, nil
	default:
		return nil, fmt.Errorf("%w: extension %d", ErrUnsupported, extension)
	}
}

func parseElements(r reader) []Element {
	var elements []Element
	for r.left() >= 11 {
		e := Element{ID: r.small(5), Bits: int(r.read(6))}
		if e.Bits == 0 {
			e.Bits = 8*int(r.read(7)) + 56
		}
		if e.Value = r.read(e.Bits); !r.short {
			elements = append(elements, e)
		}
	}
	return elements
}

// PDU encodes the request.
func (q Request) PDU() tetra.PDU {
	var response int64
	if q.Response {
		response = 1
	}
	return pack(field{2, typeExtended}, field{4, extRequest}, field{1, response}, field{2, int64(q.ReportType)})
}

// PDU encodes the acknowledgement.
func (Ack) PDU() tetra.PDU { return pack(field{2, typeExtended}, field{4, extAck}, field{8, 0}) }

// Point is a position on the WGS 84 ellipsoid, as coded.
type Point struct {
	Longitude int32 // in steps of 360/2^25 degrees east
	Latitude  int32 // in steps of 180/2^24 degrees north
}

const degreesPerStep = 360.0 / (1 << 25)

// PointAt returns the nearest point that can be coded.
func PointAt(latitude, longitude float64) Point {
	steps := func(degrees, limit float64) int32 {
		return int32(max(-limit, min(math.Round(degrees/degreesPerStep), limit-1)))
	}
	return Point{Longitude: steps(longitude, 1<<24), Latitude: steps(latitude, 1<<23)}
}

// Degrees returns the point in degrees north and east.
func (p Point) Degrees() (latitude, longitude float64) {
	return float64(p.Latitude) * degreesPerStep, float64(p.Longitude) * degreesPerStep
}
