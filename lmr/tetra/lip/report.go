package lip

import (
	"fmt"
	"math"
	"slices"

	"github.com/iwfd/iwfd/lmr/tetra"
)

// Reason is why a report was sent.
type Reason uint8

// The reasons with a use of their own.
const (
	ReasonEmergency Reason = 2
	ReasonRequested Reason = 32
	ReasonInterval  Reason = 129
)

// Age is how old a fix is.
type Age uint8

// The ages that a report can state.
const (
	Under5Seconds Age = iota
	Under5Minutes
	Under30Minutes
	AgeUnknown
)

// The values of a [Report]'s fields that state nothing.
const (
	ErrorUnknown                   = 7
	SpeedUnknown       Speed       = 127
	UncertaintyUnknown Uncertainty = 63
)

// Report is a short or long location report. What it leaves out has its field's unknown value.
type Report struct {
	Long bool
	// TimeType is 0 for no time, 1 for Age and 2 for Time.
	TimeType uint8
	Age      Age
	Time     Time

	// Shape is 0 for no position. A short report has shape 10: a point and its Error.
	Shape       uint8
	Point       Point
	Error       uint8 // under 2 m times ten to this power, up to 5
	Uncertainty Uncertainty
	Altitude    Altitude

	VelocityType uint8
	Speed        Speed
	Direction    float64 // degrees clockwise from north; meaningless with SpeedUnknown

	WantAck bool
	// UserData means that Reason holds the user's own octet and is no reason.
	UserData bool
	Reason   Reason
	Elements []Element
}

// Time is when a fix was taken. It has no month.
type Time struct{ Day, Hour, Minute, Second uint8 }

// part is one field of a shape or a velocity: those that are kept, and minus
// the width of those that are skipped.
type part int

const (
	point part = iota
	positionError
	uncertainty
	altitude
	speed
	direction
)

var shapes = [][]part{
	0:  {},
	1:  {point},
	2:  {point, uncertainty},
	3:  {point, uncertainty, -6, -8, -3}, // of an ellipse, the major axis is kept
	4:  {point, altitude},
	5:  {point, uncertainty, altitude},
	6:  {point, uncertainty, -6, -8, altitude, -3},
	7:  {point, uncertainty, altitude, -3},
	8:  {point, uncertainty, -6, -8, altitude, -3, -3},
	9:  {point, -16, -16, -8, -8, -3},
	10: {point, positionError},
}

var velocities = [8][]part{
	0: {},
	1: {speed},
	2: {speed, -3},
	3: {speed, -8},
	4: {speed, -3, -8, -3},
	5: {speed, direction},
	6: {speed, -3, direction, -3},
	7: {speed, -3, -8, -3, direction, -3},
}

func (p *Report) read(r *reader, parts []part) {
	for _, part := range parts {
		switch part {
		case point:
			p.Point = Point{Longitude: r.signed(25), Latitude: r.signed(24)}
		case positionError:
			p.Error = r.small(3)
		case uncertainty:
			p.Uncertainty = Uncertainty(r.read(6))
		case altitude:
			p.Altitude = Altitude(r.read(12))
		case speed:
			p.Speed = Speed(r.read(7))
		case direction:
			p.Direction = float64(r.read(8)) * 360 / 256
		default:
			r.read(int(-part))
		}
	}
}

func parseShort(r *reader) Report {
	p := Report{TimeType: 1, Age: Age(r.read(2)), Shape: 10, Uncertainty: UncertaintyUnknown, VelocityType: 5}
	p.read(r, []part{point, positionError, speed})
	p.Direction = float64(r.read(4)) * 22.5
	p.UserData, p.Reason = r.read(1) == 1, Reason(r.read(8))
	return p
}

func parseLong(r *reader) (Report, error) {
	p := Report{Long: true, Age: AgeUnknown, Error: ErrorUnknown, Uncertainty: UncertaintyUnknown, Speed: SpeedUnknown}
	switch p.TimeType = r.small(2); p.TimeType {
	case 1:
		p.Age = Age(r.read(2))
	case 2:
		p.Time = Time{Day: r.small(5), Hour: r.small(5), Minute: r.small(6), Second: r.small(6)}
	case 3:
		return p, fmt.Errorf("LIP time type %d is reserved", p.TimeType)
	}
	if p.Shape = r.small(4); int(p.Shape) >= len(shapes) {
		return p, fmt.Errorf("LIP shape %d is reserved", p.Shape)
	}
	p.read(r, shapes[p.Shape])
	p.VelocityType = r.small(3)
	p.read(r, velocities[p.VelocityType])
	p.WantAck, p.UserData, p.Reason = r.read(1) == 1, r.read(1) == 1, Reason(r.read(8))
	p.Elements = parseElements(*r)
	return p, nil
}

// ShortPDU encodes as much as a short report holds.
func (p Report) ShortPDU() tetra.PDU {
	last := int64(p.Reason)
	if p.UserData {
		last |= 1 << 8
	}
	return pack(field{2, typeShort}, field{2, int64(p.Age)},
		field{25, int64(p.Point.Longitude)}, field{24, int64(p.Point.Latitude)}, field{3, int64(p.Error)},
		field{7, int64(p.Speed)}, field{4, int64(math.Round(p.Direction / 22.5))}, field{9, last})
}

// Emergency reports whether an emergency is the reason for sending.
func (p Report) Emergency() bool { return !p.UserData && p.Reason == ReasonEmergency }

// HasFix reports whether Point is a position. Radios without a fix send no
// shape, a point of zeros, or a result code that says so.
func (p Report) HasFix() bool {
	const resultCode, failed, fewSatellites, poorGeometry = 12, 81, 200, 201
	return p.Point != Point{} && !slices.ContainsFunc(p.Elements, func(e Element) bool {
		return e.ID == resultCode && (e.Value == failed || e.Value == fewSatellites || e.Value == poorGeometry)
	})
}

// Status returns the status value that the report carries, if any.
func (p Report) Status() (tetra.Status, bool) {
	const statusValue = 15
	for _, e := range p.Elements {
		if e.ID == statusValue && e.Bits == 16 {
			return tetra.Status(e.Value), true
		}
	}
	return 0, false
}

// Speed is a horizontal speed, as coded.
type Speed uint8

// KMH returns the speed in km/h, if it is known.
func (s Speed) KMH() (float64, bool) {
	if s <= 28 {
		return float64(s), true
	}
	return 16 * math.Pow(1.038, float64(s)-13), s != SpeedUnknown
}

// Uncertainty is the radius of a position's circle, as coded.
type Uncertainty uint8

// Metres returns the radius, if it is known.
func (u Uncertainty) Metres() (float64, bool) {
	return 2*math.Pow(1.2, float64(u)+5) - 4, u != UncertaintyUnknown
}

// Altitude is a height as coded: a bit that is 0 for the WGS 84 ellipsoid, and 11 of value.
type Altitude uint16

// Metres returns the height, if it is known.
func (a Altitude) Metres() (int, bool) {
	switch k := int(a & 0x7FF); {
	case k <= 1201:
		return k - 201, k != 0
	case k <= 1926:
		return 2*k - 1402, true
	default:
		return 75*k - 142000, true
	}
}
