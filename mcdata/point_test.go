package mcdata

import (
	"math"
	"math/rand/v2"
	"testing"
)

func TestPointAt(t *testing.T) {
	for _, c := range []struct {
		lat, lon float64
		want     Point
	}{
		{48.8584, 2.2945, Point{0x457ccc, 0x01a1b3}},
		{-33.8568, 151.2153, Point{0xb026e2, 0x6b87e7}},
		{38.8977, -77.0365, Point{0x375238, 0xc937ee}},
		{-45, -90, Point{0xc00000, 0xc00000}},
		{90, 180, Point{0x7fffff, 0x800000}},
		{-100, -180, Point{0xffffff, 0x800000}},
		{-1e-9, -1e-9, Point{0, 0xffffff}},
		{0, 450, Point{0, 0x400000}},
		{math.NaN(), math.Inf(1), Point{}},
	} {
		if got := PointAt(c.lat, c.lon); got != c.want {
			t.Errorf("%v, %v gives %06x, want %06x", c.lat, c.lon, got, c.want)
		}
	}
}

func TestDegreesAreWithinOneStep(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 10000 {
		lat, lon := random.Float64()*180-90, random.Float64()*360-180
		p := PointAt(lat, lon)
		north, east := p.Degrees()
		if math.Abs(north-lat) > 90.0/(1<<23) || math.Abs(east-lon) > 360.0/(1<<24) || PointAt(north, east) != p {
			t.Fatalf("%v, %v comes back as %v, %v", lat, lon, north, east)
		}
	}
}
