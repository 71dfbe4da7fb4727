package mcdata

import "math"

// Point is a position in the coding of TS 23.032 6.1, 24 bits each way. The
// latitude is a sign (set for south) and a magnitude in steps of 90/2^23
// degrees. The longitude is a two's complement in steps of 360/2^24 degrees.
type Point struct{ Latitude, Longitude uint32 }

const (
	signBit = 1 << 23
	mask24  = 1<<24 - 1
)

// PointAt codes degrees north and east, rounding down as the standard does. A
// latitude beyond a pole is that pole, a longitude wraps around, and a value
// that is not a number is zero.
func PointAt(lat, lon float64) Point {
	var p Point
	if !math.IsNaN(lat) {
		p.Latitude = uint32(min(math.Abs(lat)*signBit/90, signBit-1))
	}
	if lat < 0 && p.Latitude != 0 {
		p.Latitude |= signBit
	}
	if lon = math.Mod(lon, 360); !math.IsNaN(lon) {
		p.Longitude = uint32(int32(math.Floor(lon*signBit/180))) & mask24
	}
	return p
}

// Degrees returns the position in degrees north and east.
func (p Point) Degrees() (lat, lon float64) {
	north := int32(p.Latitude & (signBit - 1))
	if p.Latitude&signBit != 0 {
		north = -north
	}
	east := int32(p.Longitude<<8) >> 8
	return float64(north) * 90 / signBit, float64(east) * 180 / signBit
}
