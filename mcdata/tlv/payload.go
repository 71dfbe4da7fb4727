package tlv

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/iwfd/iwfd/mcdata"
)

// ContentType says what a payload holds (table 15.2.13-2).
type ContentType uint8

// The payload content types. LMRMessage has the value that TS 24.282 sets aside
// for TS 29.582.
const (
	Text ContentType = iota + 1
	Binary
	Hyperlinks
	FileURL
	Location
	EnhancedStatus
	LMRMessage
	LocationAltitude
	LocationTimestamp
	CodedText
)

var contentNames = names[ContentType]{
	Text:              "TEXT",
	Binary:            "BINARY",
	Hyperlinks:        "HYPERLINKS",
	FileURL:           "FILEURL",
	Location:          "LOCATION",
	EnhancedStatus:    "ENHANCED STATUS",
	LMRMessage:        "LMR MESSAGE",
	LocationAltitude:  "LOCATION ALTITUDE",
	LocationTimestamp: "LOCATION TIMESTAMP",
	CodedText:         "CODED TEXT",
}

func (t ContentType) String() string { return contentNames.of(t, "payload content type") }

// Payload is one Payload element (15.2.13). Each content type has a constructor
// and a reader, which fails on another type or on malformed data.
type Payload struct {
	Type ContentType
	Data []byte
}

// String describes the payload without its content, so that it is safe to log.
func (p Payload) String() string { return fmt.Sprintf("%v of %d octets", p.Type, len(p.Data)) }

// expect checks the payload's type, and that its size is within the bounds.
func (p Payload) expect(t ContentType, least, most int) error {
	if p.Type != t {
		return fmt.Errorf("payload is %v, not %v", p.Type, t)
	}
	if len(p.Data) < least || len(p.Data) > most {
		return fmt.Errorf("%v has the wrong size", p)
	}
	return nil
}

// NewBinary returns a BINARY payload, whose Data is read as it is.
func NewBinary(data []byte) Payload { return Payload{Binary, data} }

// NewFileURL returns a FILEURL payload, which [Payload.Text] reads.
func NewFileURL(url string) Payload { return Payload{FileURL, []byte(url)} }

// NewHyperlinks returns a HYPERLINKS payload. The standard names no separator;
// each link gets a line.
func NewHyperlinks(links ...string) Payload {
	return Payload{Hyperlinks, []byte(strings.Join(links, "\r\n"))}
}

// Hyperlinks returns the links of a HYPERLINKS payload, split at white space.
func (p Payload) Hyperlinks() ([]string, error) {
	if err := p.expect(Hyperlinks, 0, len(p.Data)); err != nil {
		return nil, err
	}
	return strings.Fields(plainText(p.Data)), nil
}

// NewLocation returns a LOCATION payload.
func NewLocation(at mcdata.Point) Payload {
	lat, lon := at.Latitude, at.Longitude
	return Payload{Location, []byte{byte(lat >> 16), byte(lat >> 8), byte(lat), byte(lon >> 16), byte(lon >> 8), byte(lon)}}
}

// Point returns the position in a LOCATION payload.
func (p Payload) Point() (mcdata.Point, error) {
	if err := p.expect(Location, 6, 6); err != nil {
		return mcdata.Point{}, err
	}
	return mcdata.Point{Latitude: number(p.Data[:3]), Longitude: number(p.Data[3:])}, nil
}

func number(octets []byte) (n uint32) {
	for _, octet := range octets {
		n = n<<8 | uint32(octet)
	}
	return n
}

// The fields of an altitude (TS 23.032 6.3).
const (
	depthBit  = 0x8000
	maxMetres = 0x7FFF
)

// NewAltitude returns a LOCATION ALTITUDE payload. A depth is negative. The
// greatest value, 32,767 metres, also stands for all greater ones.
func NewAltitude(metres int) Payload {
	n := uint16(min(metres, maxMetres))
	if metres < 0 {
		n = depthBit | uint16(-max(metres, -maxMetres))
	}
	return Payload{LocationAltitude, binary.BigEndian.AppendUint16(nil, n)}
}

// Altitude returns the metres in a LOCATION ALTITUDE payload.
func (p Payload) Altitude() (int, error) {
	if err := p.expect(LocationAltitude, 2, 2); err != nil {
		return 0, err
	}
	n := int(number(p.Data))
	if n&depthBit != 0 {
		return -(n & maxMetres), nil
	}
	return n, nil
}

// NewTimestamp returns a LOCATION TIMESTAMP payload, in UTC.
func NewTimestamp(t time.Time) Payload {
	data := t.UTC().AppendFormat([]byte{0}, time.DateTime+".00000")
	data[0] = byte(len(data) - 1)
	return Payload{LocationTimestamp, data}
}

// Timestamp returns the time in a LOCATION TIMESTAMP payload. Without a zone
// it is UTC.
func (p Payload) Timestamp() (time.Time, error) {
	if err := p.expect(LocationTimestamp, 1, 256); err != nil {
		return time.Time{}, err
	}
	if int(p.Data[0]) == len(p.Data)-1 {
		text := strings.Replace(string(p.Data[1:]), "T", " ", 1)
		for _, layout := range []string{time.DateTime, time.DateTime + "Z07:00"} {
			if t, err := time.Parse(layout, text); err == nil {
				return t.UTC(), nil
			}
		}
	}
	return time.Time{}, errors.New("LOCATION TIMESTAMP is not a length and yyyy-mm-dd hh:mm:ss.fffff")
}

// NewStatus returns an ENHANCED STATUS payload of two octets.
func NewStatus(id uint16) Payload {
	return Payload{EnhancedStatus, binary.BigEndian.AppendUint16(nil, id)}
}

// Status returns the ID in an ENHANCED STATUS payload. The standard gives it no
// size, so one to four octets are accepted.
func (p Payload) Status() (uint16, error) {
	if err := p.expect(EnhancedStatus, 1, 4); err != nil {
		return 0, err
	}
	id := number(p.Data)
	if id > 0xFFFF {
		return 0, errors.New("ENHANCED STATUS is greater than 65535")
	}
	return uint16(id), nil
}

// NewLMRMessage returns an LMR MESSAGE payload (TS 29.582 15.2.13).
func NewLMRMessage(t LMRType, native []byte) Payload {
	return Payload{LMRMessage, append([]byte{byte(t)}, native...)}
}

// LMRMessage returns the technology and the native octets of an LMR MESSAGE payload.
func (p Payload) LMRMessage() (LMRType, []byte, error) {
	if err := p.expect(LMRMessage, 1, len(p.Data)); err != nil {
		return 0, nil, err
	}
	return LMRType(p.Data[0]), p.Data[1:], nil
}
