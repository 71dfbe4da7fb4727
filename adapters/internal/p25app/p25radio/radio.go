// Package p25radio is the radios' side of ARS, TMS and LRRP, for the simulators
// of both P25 link types. It translates between a fleet's messages and the
// datagrams that its simulator carries.
package p25radio

import (
	"context"
	"regexp"
	"strconv"
	"sync"
	"time"

	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

// DefaultPatience is how long a radio waits for an answer unless told otherwise.
const DefaultPatience = 5 * time.Second

// Carrier takes a radio's datagram to the gateway.
type Carrier func(ctx context.Context, unit lmr.ID, port uint16, payload []byte) error

// Radios runs the applications in every radio of a fleet.
type Radios struct {
	fleet    *radiosim.Fleet
	carry    Carrier
	patience time.Duration
	answers  Waiter[answer]
	replying sync.WaitGroup

	mu       sync.Mutex
	requests map[lmr.ID][]byte // the ID of each radio's unanswered location request
}

// answer names what a radio can wait for.
type answer struct {
	unit     lmr.ID
	kind     answerKind
	sequence uint8
}

type answerKind uint8

const (
	accepted  answerKind = iota // its registration
	announced                   // the text service, which it has acknowledged
	stored                      // its text
)

// New returns radios that wait for each answer for at most patience.
func New(fleet *radiosim.Fleet, carry Carrier, patience time.Duration) *Radios {
	return &Radios{fleet: fleet, carry: carry, patience: patience, requests: map[lmr.ID][]byte{}}
}

// Wait waits for the replies under way, once Receive is no longer called.
func (r *Radios) Wait() { r.replying.Wait() }

// TextLimits implements [radiosim.FarEnd]. These radios do not split a text.
func (*Radios) TextLimits() lmr.TextLimits {
	return lmr.TextLimits{Whole: lmr.Room{Narrow: 400, Wide: 400}, Parts: 1}
}

// Uplink implements [radiosim.FarEnd]. A registration is complete when the radio
// has acknowledged the announcement of the text service.
func (r *Radios) Uplink(ctx context.Context, m lmr.Message) error {
	switch body := m.Body.(type) {
	case lmr.Presence:
		if !body.Registered {
			return r.send(ctx, m.From, p25.PortARS, p25.ARS{Type: p25.ARSDeregister})
		}
		return r.answers.Ask(ctx, answer{unit: m.From, kind: announced}, r.patience, func() error {
			return r.answers.Ask(ctx, answer{unit: m.From, kind: accepted}, r.patience, func() error {
				return r.send(ctx, m.From, p25.PortARS, p25.ARS{Type: p25.ARSRegister, Event: p25.ARSFirst, Device: strconv.Itoa(int(m.From))})
			})
		})
	case lmr.Text:
		if m.To.Kind != lmr.Group {
			return r.text(ctx, m, body.Text)
		}
	case lmr.Report:
		if body.Outcome == lmr.Received {
			return r.send(ctx, m.From, p25.PortTMS, p25.TMS{Type: p25.TMSAck, Numbered: true, Sequence: uint8(m.Ref)})
		}
	case lmr.Location:
		return r.carry(ctx, m.From, p25.PortLRRP, r.location(m.From, body.Position).Marshal())
	}
	return radiosim.ErrUnsupported
}

// Target returns the unit number that a radio writes for a destination.
func Target(to lmr.Address) uint32 {
	if to.ID == 0 {
		return p25.FixedNetwork
	}
	return uint32(to.ID)
}

// Sender returns the sender that a unit number from the gateway stands for.
func Sender(unit uint32) lmr.ID {
	if unit >= p25.FixedNetwork {
		return 0
	}
	return lmr.ID(unit)
}

func (r *Radios) text(ctx context.Context, m lmr.Message, text string) error {
	message := p25.TMS{Type: p25.TMSText, AckWanted: true, Reserved: true, Address: p25.TMSAddress(Target(m.To)), Sequence: uint8(m.Ref) % 128, Text: text}
	return r.answers.Ask(ctx, answer{m.From, stored, message.Sequence}, r.patience, func() error {
		return r.send(ctx, m.From, p25.PortTMS, message)
	})
}

func (r *Radios) location(unit lmr.ID, position lmr.Position) p25.LRRP {
	r.mu.Lock()
	defer r.mu.Unlock()
	report := p25.LRRP{
		Type: p25.LRRPReport, ID: r.requests[unit], Time: time.Now().Add(-position.Age),
		Point: &p25.Point{Latitude: position.Latitude, Longitude: position.Longitude},
	}
	if delete(r.requests, unit); report.ID == nil {
		report.Type = p25.LRRPUnsolicited
	}
	return report
}

func (r *Radios) send(ctx context.Context, unit lmr.ID, port uint16, message interface{ Marshal() ([]byte, error) }) error {
	payload, err := message.Marshal()
	if err != nil {
		return err
	}
	return r.carry(ctx, unit, port, payload)
}

// Receive gives a radio a datagram that has crossed the air, and keeps it. It
// does not wait for the radio's reply, which ends with ctx.
func (r *Radios) Receive(ctx context.Context, unit lmr.ID, port uint16, payload []byte) {
	switch port {
	case p25.PortARS:
		if m, err := p25.ParseARS(payload); err == nil && m.Type == p25.ARSResponse && !m.Failed {
			r.answers.Answer(answer{unit: unit, kind: accepted})
		}
	case p25.PortTMS:
		if m, err := p25.ParseTMS(payload); err == nil {
			r.receiveTMS(ctx, unit, m)
		}
	case p25.PortLRRP:
		if m, err := p25.ParseLRRP(payload); err == nil && m.Type == p25.LRRPRequest {
			r.mu.Lock()
			r.requests[unit] = m.ID
			r.mu.Unlock()
			r.fleet.Deliver(lmr.Message{To: lmr.Address{ID: unit}, Body: lmr.Poll{}})
		}
	}
}

// marker is how the gateway numbers parts, which the fleet joins as a reader would.
var marker = regexp.MustCompile(`^\((\d{1,2})/(\d{1,2})\) `)

func (r *Radios) receiveTMS(ctx context.Context, unit lmr.ID, tms p25.TMS) {
	switch tms.Type {
	case p25.TMSAck:
		r.answers.Answer(answer{unit, stored, tms.Sequence})
	case p25.TMSAvailability:
		r.replying.Go(func() {
			if r.fleet.Carry(ctx, unit) && r.send(ctx, unit, p25.PortTMS, tms.Ack()) == nil {
				r.answers.Answer(answer{unit: unit, kind: announced})
			}
		})
	case p25.TMSText:
		m := lmr.Message{From: Sender(tms.Unit()), To: lmr.Address{ID: unit}, Ref: lmr.Ref(tms.Sequence), Numbered: true}
		if tms.AckWanted {
			m.Want = lmr.ReportReceived
		}
		if found := marker.FindStringSubmatch(tms.Text); found != nil {
			number, _ := strconv.Atoi(found[1])
			total, _ := strconv.Atoi(found[2])
			m.Part, tms.Text = lmr.Part{Number: uint8(number), Total: uint8(total)}, tms.Text[len(found[0]):]
		}
		m.Body = lmr.Text{Text: tms.Text}
		r.fleet.Deliver(m)
	}
}
