package tetrasds

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/lip"
)

// Decoder reads frames. It may be used from any goroutine.
type Decoder struct {
	Dialect Dialect
	joiner  joiner
}

// Reading is what a frame means.
type Reading struct {
	Messages []lmr.Message // none for an acknowledgement, or a part that waits for others
	// Acks go back to the sender once the messages are stored.
	Acks []tetra.PDU
	// Transfer is the SDS-TRANSFER that a failure report would name, or nil.
	// It is set even beside an error.
	Transfer *tetra.SDS
	// Waiting marks a part that is only in memory until the others come.
	Waiting bool
}

// Decode reads one frame.
func (d *Decoder) Decode(f Frame) (Reading, error) {
	m := lmr.Message{From: f.From, To: f.To}
	if f.Status {
		status, err := tetra.ParseStatus(f.PDU)
		if err != nil {
			return Reading{}, err
		}
		return Reading{Messages: readStatus(m, status)}, nil
	}
	s, err := tetra.ParseSDS(f.PDU)
	if err != nil {
		return Reading{}, err
	}
	m.Protocol, m.Ref, m.Numbered = uint8(s.PID), lmr.Ref(s.Ref), s.Kind != tetra.Plain
	switch {
	case s.Kind == tetra.Ack:
		return Reading{}, nil
	case s.Kind == tetra.Report:
		return d.readReport(m, s), nil
	case s.PID == tetra.PIDLocation:
		return d.readLocation(m, f.PDU)
	case s.PID == tetra.PIDConcatenated && s.Kind == tetra.Transfer:
		return d.readConcatenated(m, s)
	default:
		return d.readContent(m, s, s, f.PDU)
	}
}

func with(m lmr.Message, body lmr.Body) []lmr.Message {
	_, m.Urgent = body.(lmr.Alarm)
	m.Body = body
	return []lmr.Message{m}
}

func readStatus(m lmr.Message, status tetra.Status) []lmr.Message {
	if delivery, ref, short := status.ShortReport(); short {
		m.Ref, m.Numbered = lmr.Ref(ref), true
		return with(m, lmr.Report{Outcome: outcome(delivery), Reason: delivery.String()})
	}
	switch status {
	case tetra.StatusEmergency:
		return with(m, lmr.Alarm{Cause: "status 0"})
	case tetra.StatusAck, tetra.StatusNack:
		return nil
	default:
		return with(m, lmr.Status{Value: uint16(status)})
	}
}

// outcome returns zero for a status that tells no frame's fate.
func outcome(d tetra.Delivery) lmr.Outcome {
	switch d {
	case tetra.Received, tetra.PartReceived:
		return lmr.Received
	case tetra.Consumed:
		return lmr.Read
	case tetra.ReceivedAck, tetra.ConsumedAck, tetra.NegativeAck: // these answer a report of ours
		return 0
	case tetra.Overload, tetra.Unavailable, tetra.NotRegistered, tetra.QueueFull, tetra.HostNotConnected,
		tetra.MemoryFullDiscarded, tetra.Unreachable, tetra.BusyByNetwork, tetra.BusyByDestination, tetra.DestinationMemoryLow:
		return lmr.Deferred
	}
	switch d.Class() {
	case tetra.ClassSuccess, tetra.ClassPending: // any other success is only the network's word
		return lmr.Pending
	case tetra.ClassFailed:
		return lmr.Failed
	default:
		return 0
	}
}

func (d *Decoder) readReport(m lmr.Message, s tetra.SDS) Reading {
	report := lmr.Report{Outcome: outcome(s.Delivery), Protocol: uint8(s.PID), Reason: s.Delivery.String()}
	if asked := d.Dialect.ReadAsked; asked != nil {
		switch {
		case s.Delivery == tetra.ReceivedAck:
			report.Outcome, report.Reason = lmr.Failed, "protocol or coding not supported"
		case s.Delivery == tetra.Consumed && !asked(m.From, m.Ref):
			report.Outcome, report.Reason = lmr.Deferred, "the radio's memory is full, or the base station gave up"
		}
	}
	var r Reading
	if report.Outcome != 0 {
		r.Messages = with(m, report)
	}
	if s.WantAck {
		ack := tetra.SDS{PID: s.PID, Kind: tetra.Ack, Ref: s.Ref, Delivery: tetra.NegativeAck}
		if s.Delivery == tetra.Consumed {
			ack.Delivery = tetra.ConsumedAck
		} else if s.Delivery.Class() == tetra.ClassSuccess {
			ack.Delivery = tetra.ReceivedAck
		}
		r.Acks = []tetra.PDU{ack.PDU()}
	}
	return r
}

// readContent reads the text or data in content, which is the SDS that came or
// the message that several were joined into.
func (d *Decoder) readContent(m lmr.Message, came, content tetra.SDS, whole tetra.PDU) (Reading, error) {
	var r Reading
	if came.Kind == tetra.Transfer {
		r.Transfer = &came
	}
	if came.WantReceived {
		m.Want |= lmr.ReportReceived
	}
	if came.WantConsumed {
		m.Want |= lmr.ReportRead
	}
	if !content.PID.IsText() {
		r.Messages = with(m, lmr.Data{Protocol: uint8(content.PID), Octets: content.Data.Octets, PDU: whole.Octets, Keys: content.PID == tetra.PIDKeys})
		return r, nil
	}
	if came.PID >= tetra.FirstTL && came.Kind != tetra.Transfer {
		return r, errors.New("a text protocol's message of the application's own type")
	}
	text, err := tetra.ParseText(content.PID, content.Data, d.Dialect.Packing)
	if err != nil {
		return r, err
	}
	m.Part = lmr.Part{Series: text.Part.Series, Number: text.Part.Number, Total: text.Part.Total}
	r.Messages = with(m, lmr.Text{
		Text:      strings.TrimRight(text.Text, "\x00"),
		Wide:      text.Coding == tetra.UCS2 || strings.ContainsFunc(text.Text, func(r rune) bool { return r > 0xFF }),
		Immediate: content.PID.IsImmediate(),
	})
	return r, nil
}

// readConcatenated gives one message for all parts, numbered as the last. Only
// then are the others acknowledged, since until then they are only in memory.
func (d *Decoder) readConcatenated(m lmr.Message, s tetra.SDS) (Reading, error) {
	parts, whole, err := d.joiner.add(m, s)
	if err != nil || parts == nil {
		return Reading{Transfer: &s, Waiting: err == nil}, err
	}
	last := parts[len(parts)-1]
	m.Ref = lmr.Ref(last.Ref)
	content, err := tetra.ParseSDS(whole)
	if !d.Dialect.InnerHeader && whole.Bits() >= 8 {
		content, err = tetra.SDS{PID: tetra.PID(whole.Octets[0]), Data: tetra.PDU{Octets: whole.Octets[1:], Spare: whole.Spare}}, nil
	}
	if err != nil {
		return Reading{Transfer: &last}, err
	}
	r, err := d.readContent(m, last, content, whole)
	if content.PID == tetra.PIDLocation {
		r, err = d.readLocation(m, whole)
	}
	for _, part := range parts[:len(parts)-1] {
		if part.WantReceived && m.To.Kind != lmr.Group {
			r.Acks = append(r.Acks, report(part, tetra.PartReceived))
		}
	}
	return r, err
}

func report(on tetra.SDS, delivery tetra.Delivery) tetra.PDU {
	return tetra.SDS{PID: on.PID, Kind: tetra.Report, Delivery: delivery, Ref: on.Ref}.PDU()
}

func (d *Decoder) readLocation(m lmr.Message, p tetra.PDU) (Reading, error) {
	message, err := lip.Parse(p)
	if request, ok := message.(lip.Request); ok && !request.Response {
		return Reading{Messages: with(m, lmr.Poll{})}, nil
	}
	report, ok := message.(lip.Report)
	if !ok {
		return Reading{}, err
	}
	var r Reading
	if report.WantAck {
		r.Acks = []tetra.PDU{lip.Ack{}.PDU()}
	}
	var position *lmr.Position
	if report.HasFix() {
		position = &lmr.Position{Age: d.age(report)}
		position.Latitude, position.Longitude = report.Point.Degrees()
	}
	status, hasStatus := report.Status()
	if report.Emergency() || (hasStatus && status == tetra.StatusEmergency) {
		// A status beside the emergency is not passed on, since it might cancel it.
		alarm := lmr.Alarm{Cause: "emergency location report", Position: position}
		if hasStatus {
			alarm.Cause += fmt.Sprintf(" with status %d", status)
		}
		r.Messages = with(m, alarm)
		return r, nil
	}
	if position != nil {
		r.Messages = with(m, lmr.Location{Position: *position})
	}
	if _, _, short := status.ShortReport(); hasStatus && !short {
		r.Messages = append(r.Messages, readStatus(m, status)...)
	}
	return r, nil
}

// age returns the least age that a report allows.
func (d *Decoder) age(r lip.Report) time.Duration {
	if r.TimeType != 2 || !d.Dialect.TimeIsUTC {
		return [4]time.Duration{lip.Under5Minutes: 5 * time.Second, lip.Under30Minutes: 5 * time.Minute}[r.Age]
	}
	// The time has no month: take the latest that fits, allowing for a clock that is ahead.
	now, t := time.Now().UTC(), r.Time
	for back := time.Month(-1); back <= 2; back++ {
		taken := time.Date(now.Year(), now.Month()-back, int(t.Day), int(t.Hour), int(t.Minute), int(t.Second), 0, time.UTC)
		if age := now.Sub(taken); taken.Day() == int(t.Day) && age > -24*time.Hour {
			return max(age, 0)
		}
	}
	return 0
}
