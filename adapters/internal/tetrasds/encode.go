// Package tetrasds translates between TETRA short data and [lmr.Message], for
// every TETRA link and for their simulators.
//
// [Encode] and [Decoder] are the translation. A [Receiver] puts a link's frames
// through it to the gateway, emergencies first, and offers the acknowledgements
// and failure reports that the frames call for.
package tetrasds

import (
	"fmt"
	"time"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/lip"
)

// Frame is one status or SDS of type 4 on the air.
type Frame struct {
	From   lmr.ID
	To     lmr.Address
	Status bool // the PDU is a status
	PDU    tetra.PDU
}

// Capabilities returns what follows from TETRA and from the longest PDU that a link takes.
func Capabilities(maxOctets int, reportWithin time.Duration) lmr.Capabilities {
	const transferHeader = 3
	room := func(overhead int) lmr.Room {
		return lmr.Room{Narrow: maxOctets - overhead, Wide: (maxOctets - overhead) / 2}
	}
	return lmr.Capabilities{
		Technology:   "tetra",
		Reports:      lmr.ReportReceived | lmr.ReportRead,
		ReportWithin: reportWithin,
		Refs:         256,
		Text:         lmr.TextLimits{Whole: room(tetra.TextOverhead), Part: room(tetra.TextPartOverhead), Parts: 255},
		Data:         lmr.DataLimits{Octets: maxOctets - transferHeader, Native: maxOctets, FirstReported: int(tetra.FirstTL)},
	}
}

// Encoding is how a link's PDUs go on the air.
type Encoding struct {
	MaxOctets int
	// Downlink means that a base station sends them. Radios are then asked for
	// standard reports, because open base stations garble the short ones.
	Downlink bool
}

// Encode returns the type 4 PDU of a message for radios, or [lmr.ErrRefused].
func Encode(m lmr.Message, e Encoding) (tetra.PDU, error) {
	p, err := encode(m, e.Downlink)
	switch {
	case err != nil:
	case m.To.ID == 0 || m.To.ID > lmr.MaxID || m.From > lmr.MaxID:
		err = fmt.Errorf("TETRA numbers run from 1 to %d", lmr.MaxID)
	case len(p.Octets) == 0 || len(p.Octets) > e.MaxOctets:
		err = fmt.Errorf("the message has %d octets, and the link takes 1 to %d", len(p.Octets), e.MaxOctets)
	default:
		return p, nil
	}
	return tetra.PDU{}, fmt.Errorf("%w: %w", lmr.ErrRefused, err)
}

func encode(m lmr.Message, downlink bool) (tetra.PDU, error) {
	s := tetra.SDS{Kind: tetra.Transfer, Ref: uint8(m.Ref), Service: downlink || m.To.Kind == lmr.Group}
	if m.To.Kind != lmr.Group { // every member would answer
		s.WantReceived, s.WantConsumed = m.Want&lmr.ReportReceived != 0, m.Want&lmr.ReportRead != 0
	}
	var err error
	switch body := m.Body.(type) {
	case lmr.Text:
		s.PID, s.Data, err = encodeText(body, m.Part)
	case lmr.Data:
		if s.PID, s.Data = tetra.PID(body.Protocol), (tetra.PDU{Octets: body.Octets}); s.PID < tetra.FirstTL {
			s.Kind = tetra.Plain
		}
	case lmr.Report:
		s, err = encodeReport(body, m.Ref)
	case lmr.Native:
		return tetra.PDU{Octets: body.PDU}, nil
	case lmr.Poll:
		return lip.Request{ReportType: lip.ShortReport}.PDU(), nil
	default:
		err = fmt.Errorf("a TETRA link cannot send %T", body)
	}
	return s.PDU(), err
}

func encodeText(body lmr.Text, part lmr.Part) (tetra.PID, tetra.PDU, error) {
	pid, text := tetra.PIDText, tetra.Text{Coding: tetra.Latin1, Text: body.Text}
	if body.Wide {
		text.Coding = tetra.UCS2
	}
	switch {
	case part.Total > 1: // there is no immediate protocol with a header
		pid, text.Part = tetra.PIDHeaderText, tetra.Part{Series: part.Series, Total: part.Total, Number: part.Number}
	case body.Immediate:
		pid = tetra.PIDImmediateText
	}
	data, err := text.Data()
	return pid, data, err
}

var deliveries = map[lmr.Outcome]tetra.Delivery{
	lmr.Received: tetra.Received, lmr.Read: tetra.Consumed, lmr.Pending: tetra.Stored,
	lmr.Deferred: tetra.Unavailable, lmr.Failed: tetra.DeliveryFailed,
}

func encodeReport(body lmr.Report, ref lmr.Ref) (tetra.SDS, error) {
	delivery, known := deliveries[body.Outcome]
	s := tetra.SDS{PID: tetra.PID(body.Protocol), Kind: tetra.Report, Delivery: delivery, Ref: uint8(ref)}
	if s.PID == 0 {
		s.PID = tetra.PIDText
	}
	if !known || s.PID < tetra.FirstTL {
		return s, fmt.Errorf("TETRA cannot report %v on protocol %d", body.Outcome, s.PID)
	}
	return s, nil
}
