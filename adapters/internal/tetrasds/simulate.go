package tetrasds

import (
	"errors"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/lip"
)

// Simulate returns the frame that a simulated radio sends for m.
func Simulate(m lmr.Message, maxOctets int) (Frame, error) {
	f := Frame{From: m.From, To: m.To}
	locate := func(p lmr.Position, reason lip.Reason) tetra.PDU {
		return lip.Report{Point: lip.PointAt(p.Latitude, p.Longitude), Error: 1, Speed: lip.SpeedUnknown, Reason: reason}.ShortPDU()
	}
	var err error
	switch body := m.Body.(type) {
	case lmr.Status:
		f.Status, f.PDU = true, tetra.Status(body.Value).PDU()
	case lmr.Location:
		f.PDU = locate(body.Position, lip.ReasonInterval)
	case lmr.Alarm:
		switch {
		case body.Cancel:
			err = errors.New("a TETRA radio sends nothing at the end of an emergency; send the link's cancel_status")
		case body.Position != nil:
			f.PDU = locate(*body.Position, lip.ReasonEmergency)
		default:
			f.Status, f.PDU = true, tetra.StatusEmergency.PDU()
		}
	default:
		f.PDU, err = Encode(m, Encoding{MaxOctets: maxOctets})
	}
	return f, err
}
