package p25

import (
	"encoding/binary"
	"math"
	"time"
)

// LRRPType is the kind of a location request and response protocol message.
// Each even type below 0x13 is the next odd one with a table of constants.
type LRRPType uint32

// The LRRP messages.
const (
	LRRPRequest     LRRPType = 0x05
	LRRPReport      LRRPType = 0x07
	LRRPStart       LRRPType = 0x09 // of periodic reports
	LRRPStop        LRRPType = 0x0F
	LRRPUnsolicited LRRPType = 0x13
)

func (t LRRPType) hasTable() bool { return t >= 0x04 && t <= 0x12 && t%2 == 0 }

// IsRequest reports whether a server sends this type.
func (t LRRPType) IsRequest() bool {
	return t|1 == LRRPRequest || t|1 == LRRPStart || t|1 == LRRPStop || t == 0x14
}

// Ask is a request's token that has no value.
type Ask uint8

// What a request can ask for.
const (
	AskPeriodic        Ask = 0x34
	AskAccuracy        Ask = 0x50
	AskAccuracyAndTime Ask = 0x51
	AskTime            Ask = 0x52
	AskNeither         Ask = 0x53
	AskAltitude        Ask = 0x54
	AskHeading         Ask = 0x57
	AskSpeed           Ask = 0x62
	AskVerticalSpeed   Ask = 0x64
)

// Tokens with values. Past the request IDs, requests and reports number theirs apart.
const (
	tokenID      = 0x22
	tokenShortID = 0x23

	tokenInterval = 0x31

	tokenTime          = 0x34
	tokenVersion       = 0x36
	tokenResult        = 0x37
	tokenSuccess       = 0x38
	tokenResultDetail  = 0x39
	tokenCircle        = 0x51
	tokenShape54       = 0x54
	tokenSphere        = 0x55
	tokenHeading       = 0x56
	tokenConfidence    = 0x65
	tokenPoint         = 0x66
	tokenPoint3D       = 0x69
	tokenShape6A       = 0x6A
	token6B            = 0x6B
	tokenSpeed         = 0x6C
	tokenVerticalSpeed = 0x70
)

// Point is a position in degrees north and east.
type Point struct{ Latitude, Longitude float64 }

// LRRP is a location request or report. What a message lacks is zero. Metres
// and metres per second are the likely units, but unconfirmed.
type LRRP struct {
	Type      LRRPType
	Constants []byte
	ID        []byte // of the request

	Asks     []Ask
	Interval time.Duration

	Result               uint32 // 0 is success
	Detail               []byte // of the result
	Time                 time.Time
	Point                *Point
	Radius, Altitude     float64
	Speed, VerticalSpeed float64
	Heading              int   // degrees
	Token6B              uint8 // sent by P25 radios; its meaning is unknown
}

// ParseLRRP decodes a message. Tokens have no general length, so at one that is
// unknown it stops and returns what it has read.
func ParseLRRP(b []byte) (LRRP, error) {
	c := cursor{rest: b}
	l := LRRP{Type: LRRPType(c.uvar())}
	if body := c.take(int(c.uvar())); !c.short {
		c = cursor{rest: body}
	}
	if l.Type.hasTable() {
		l.Constants = c.take(int(c.uvar()))
	}
	for known := true; known && len(c.rest) > 0; {
		switch token := c.octet(); {
		case token == tokenID:
			l.ID = c.take(int(c.uvar()))
		case token == tokenShortID:
			l.ID = c.take(1)
		case l.Type.IsRequest():
			known = l.readRequest(token, &c)
		default:
			known = l.readReport(token, &c)
		}
	}
	if c.short {
		return LRRP{}, malformed("LRRP message cut short")
	}
	return l, nil
}

func (l *LRRP) readRequest(token byte, c *cursor) bool {
	switch ask := Ask(token); ask {
	case tokenInterval:
		l.Interval = time.Duration(c.uvar()) * time.Second
	case AskPeriodic, AskAccuracy, AskAccuracyAndTime, AskTime, AskNeither, AskAltitude, AskHeading, AskSpeed, AskVerticalSpeed:
		l.Asks = append(l.Asks, ask)
	default:
		return false
	}
	return true
}

func (l *LRRP) readReport(token byte, c *cursor) bool {
	switch token {
	case tokenTime:
		l.Time = c.time()
	case tokenPoint:
		l.Point = c.point()
	case tokenCircle:
		l.Point, l.Radius = c.point(), c.ufloat()
	case tokenPoint3D:
		l.Point, l.Altitude = c.point(), c.sfloat()
	case tokenSphere:
		l.Point, l.Radius, l.Altitude, _ = c.point(), c.ufloat(), c.sfloat(), c.ufloat()
	case tokenShape54, tokenShape6A: // what follows their point is unconfirmed
		l.Point = c.point()
		return false
	case tokenSpeed:
		l.Speed = c.ufloat()
	case tokenVerticalSpeed:
		l.VerticalSpeed = c.sfloat()
	case tokenHeading:
		l.Heading = 2 * int(c.octet())
	case token6B:
		l.Token6B = c.octet()
	case tokenConfidence:
		c.octet()
	case tokenVersion:
		c.uvar()
	case tokenResult:
		l.Result = c.uvar()
	case tokenResultDetail:
		l.Result, l.Detail = c.uvar(), c.take(int(c.uvar()))
	case tokenSuccess:
	default:
		return false
	}
	return true
}

// Marshal returns a request with its asks and interval, or a report with its
// time and its point or else its result. Other values are never sent.
func (l LRRP) Marshal() []byte {
	var b []byte
	if l.Type.hasTable() {
		b = append(appendUvar(b, uint32(len(l.Constants))), l.Constants...)
	}
	if l.ID != nil {
		b = append(appendUvar(append(b, tokenID), uint32(len(l.ID))), l.ID...)
	}
	for _, ask := range l.Asks {
		if b = append(b, byte(ask)); ask == AskPeriodic {
			b = appendUvar(append(b, tokenInterval), uint32(l.Interval/time.Second))
		}
	}
	if t := l.Time.UTC(); !t.IsZero() {
		packed := uint64(t.Year())<<26 | uint64(t.Month())<<22 | uint64(t.Day()<<17|t.Hour()<<12|t.Minute()<<6|t.Second())
		b = binary.BigEndian.AppendUint32(append(b, tokenTime, byte(packed>>32)), uint32(packed))
	}
	switch {
	case l.Type.IsRequest():
	case l.Point != nil:
		b = l.Point.appendTo(append(b, tokenPoint))
	case l.Result != 0:
		b = appendUvar(append(b, tokenResult), l.Result)
	default:
		b = append(b, tokenSuccess)
	}
	return append(appendUvar(appendUvar(nil, uint32(l.Type)), uint32(len(b))), b...)
}

// Latitude is a sign and a magnitude; longitude is in two's complement.
const (
	south         = 1 << 31
	latitudeStep  = 90.0 / (1 << 31)
	longitudeStep = 360.0 / (1 << 32)
)

func (c *cursor) point() *Point {
	latitude, longitude := uint32(c.number(4)), int32(c.number(4))
	p := Point{float64(latitude&^south) * latitudeStep, float64(longitude) * longitudeStep}
	if latitude&south != 0 {
		p.Latitude = -p.Latitude
	}
	return &p
}

func (p Point) appendTo(b []byte) []byte {
	latitude := uint32(min(math.Round(math.Abs(p.Latitude)/latitudeStep), south-1))
	if p.Latitude < 0 {
		latitude |= south
	}
	longitude := uint32(int64(math.Round(p.Longitude / longitudeStep)))
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(b, latitude), longitude)
}

// time returns the zero time for a date that does not exist.
func (c *cursor) time() time.Time {
	packed := c.number(5)
	part := func(shift, width int) int { return int(packed >> shift & (1<<width - 1)) }
	month, day, hour, minute := time.Month(part(22, 4)), part(17, 5), part(12, 5), part(6, 6)
	t := time.Date(part(26, 14), month, day, hour, minute, part(0, 6), 0, time.UTC)
	if t.Month() != month || t.Day() != day || t.Hour() != hour || t.Minute() != minute {
		return time.Time{}
	}
	return t
}

// digits reads seven bits from each octet until one has bit 7 clear, and
// returns them with their count. More than 28 bits count as cut short.
func (c *cursor) digits() (value uint32, bits int) {
	for bits < 28 {
		octet := c.octet()
		value, bits = value<<7|uint32(octet&0x7F), bits+7
		if octet&0x80 == 0 {
			return value, bits
		}
	}
	c.rest, c.short = nil, true
	return 0, bits
}

func (c *cursor) uvar() uint32 {
	value, _ := c.digits()
	return value
}

func (c *cursor) fraction() float64 {
	value, bits := c.digits()
	return math.Ldexp(float64(value), -bits)
}

func (c *cursor) ufloat() float64 { return float64(c.uvar()) + c.fraction() }

func (c *cursor) sfloat() float64 {
	value, bits := c.digits()
	sign := uint32(1) << (bits - 1)
	magnitude := float64(value&^sign) + c.fraction()
	if value&sign != 0 {
		return -magnitude
	}
	return magnitude
}

func appendUvar(b []byte, value uint32) []byte {
	for shift := 28; shift > 0; shift -= 7 {
		if value>>shift != 0 {
			b = append(b, 0x80|byte(value>>shift))
		}
	}
	return append(b, byte(value&0x7F))
}
