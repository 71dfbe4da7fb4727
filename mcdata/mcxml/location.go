package mcxml

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/iwfd/iwfd/mcdata"
)

const nsLocation = "urn:3gpp:ns:mcdataLocationInfo:1.0"

// ErrNoPosition says that a location document is sound but holds no
// coordinates, as when a client knows only its cell.
var ErrNoPosition = errors.New("no position is reported")

// Location is the Report of an application/vnd.3gpp.mcdata-location-info+xml
// document (TS 24.282 D.4).
type Location struct {
	Point     mcdata.Point
	Emergency bool
}

// DecodeLocation decodes a location report.
func DecodeLocation(document []byte) (Location, error) {
	return decode(document, nsLocation, "location-info", func(l *Location, root *element) (err error) {
		report := root.child(nsLocation, "Report")
		point := report.child(nsLocation, "CurrentLocation", "CurrentCoordinate")
		if l.Point.Latitude, err = coordinate(point.child(nsLocation, "latitude")); err != nil {
			return err
		}
		if l.Point.Longitude, err = coordinate(point.child(nsLocation, "longitude")); err != nil {
			return err
		}
		l.Emergency = strings.EqualFold(report.attribute("ReportType"), "Emergency")
		return nil
	})
}

func coordinate(e *element) (uint32, error) {
	if e == nil {
		return 0, ErrNoPosition
	}
	text, err := e.value(nsLocation, "threebytes")
	if err != nil {
		return 0, err
	}
	if text == "" {
		return 0, ErrNoPosition
	}
	n, err := strconv.ParseUint(strings.TrimPrefix(text, "+"), 10, 24)
	if err != nil {
		return 0, fmt.Errorf("%s is not a number from 0 to 16777215", e.name)
	}
	return uint32(n), nil
}

// Encode returns the document.
func (l Location) Encode() []byte {
	reportType := "NonEmergency"
	if l.Emergency {
		reportType = "Emergency"
	}
	w := newWriter(448)
	w.markup(`<location-info xmlns="`+nsLocation+`"><Report ReportType="`, reportType, `">`,
		"<CurrentLocation><CurrentCoordinate>")
	w.wrapped("longitude", "threebytes", strconv.Itoa(int(l.Point.Longitude&0xFFFFFF)))
	w.wrapped("latitude", "threebytes", strconv.Itoa(int(l.Point.Latitude&0xFFFFFF)))
	w.markup("</CurrentCoordinate></CurrentLocation></Report></location-info>")
	return w
}
