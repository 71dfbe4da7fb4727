package tetrasds

import (
	"errors"
	"log/slog"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
)

// Receiver passes a link's frames to the gateway. Its methods may be called
// from any goroutine until Close. They wait for the gateway only when there is
// no room for something that must not be dropped.
type Receiver struct {
	host       lmr.Host
	log        *slog.Logger
	decoder    Decoder
	queue      *queue
	complaints *rate.Limiter
}

// NewReceiver returns a receiver, which must be closed.
func NewReceiver(host lmr.Host, dialect Dialect) *Receiver {
	return &Receiver{
		host: host, log: host.Log(), decoder: Decoder{Dialect: dialect}, queue: newQueue(),
		complaints: rate.NewLimiter(rate.Every(time.Second), 20),
	}
}

// Close passes on what is still waiting.
func (r *Receiver) Close() {
	if lost := r.queue.close(); lost > 0 {
		r.log.Error("received messages were dropped at shutdown", "count", lost)
	}
}

// Warn logs what the far end did wrong, but not so often that it could flood the log.
func (r *Receiver) Warn(message string, args ...any) {
	if r.complaints.Allow() {
		r.log.Warn(message, args...)
	}
}

// Hear takes a frame for the gateway. Unless stored is nil it is called once the
// gateway has the frame, and never if it does not.
func (r *Receiver) Hear(f Frame, stored func()) {
	reading, err := r.decoder.Decode(f)
	if err != nil {
		r.Warn("a message from a radio cannot be read", "radio", f.From, "bits", f.PDU.Bits(), "error", err)
		r.refuse(f, reading, err)
		return
	}
	// The gateway has no position to give, and cannot name a sender that is not known.
	reading.Messages = slices.DeleteFunc(reading.Messages, func(m lmr.Message) bool { return m.Body == lmr.Poll{} })
	if f.From == 0 && rankOf(reading.Messages) != alarm {
		r.Warn("a message without a radio's number as its sender was dropped")
		return
	}
	r.enqueue(f.From, rankOf(reading.Messages), func() {
		if err := r.receive(reading.Messages); err != nil {
			r.refuse(f, reading, err)
			return
		}
		if stored != nil && !reading.Waiting {
			stored()
		}
		for _, ack := range reading.Acks {
			r.answer(f, ack)
		}
	})
}

// Overhear takes a frame between radios. Only an alarm or a position in it is
// the gateway's business, and nothing is answered.
func (r *Receiver) Overhear(f Frame) {
	if !f.Status && (len(f.PDU.Octets) == 0 || tetra.PID(f.PDU.Octets[0]) != tetra.PIDLocation) {
		return
	}
	reading, _ := r.decoder.Decode(f) // what cannot be read has no messages
	for _, m := range reading.Messages {
		switch m.Body.(type) {
		case lmr.Alarm, lmr.Location:
			r.Pass(m)
		}
	}
}

// HearCall takes the start of a call, which is an alarm if its priority says so.
func (r *Receiver) HearCall(from lmr.ID, to lmr.Address, priority int) {
	if least := r.decoder.Dialect.EmergencyCall; least > 0 && priority >= least {
		r.Pass(lmr.Message{From: from, To: to, Urgent: true, Body: lmr.Alarm{Cause: "emergency call"}})
	}
}

// Pass takes a message that did not come as short data.
func (r *Receiver) Pass(m lmr.Message) {
	messages := []lmr.Message{m}
	r.enqueue(m.From, rankOf(messages), func() { _ = r.receive(messages) }) // it logs what matters
}

// InTurn runs f after the routine messages taken so far. It is never dropped for
// lack of room, so the call may wait.
func (r *Receiver) InTurn(f func()) { r.queue.push(job{rank: state, run: f}) }

func rankOf(messages []lmr.Message) rank {
	highest := routine
	for _, m := range messages {
		switch m.Body.(type) {
		case lmr.Alarm:
			return alarm
		case lmr.Location, lmr.Status:
			highest = relevant
		}
	}
	return highest
}

func (r *Receiver) enqueue(radio lmr.ID, rank rank, run func()) {
	if !r.queue.push(job{radio, rank, run}) {
		r.Warn("a message from a radio was dropped, because too many are waiting to be stored", "radio", radio)
	}
}

func (r *Receiver) receive(messages []lmr.Message) error {
	var failures error
	for _, m := range messages {
		err := r.host.Receive(m)
		switch _, emergency := m.Body.(lmr.Alarm); {
		case err == nil:
		case emergency:
			r.log.Error("an emergency could not be stored", "radio", m.From, "error", err)
		case !errors.Is(err, lmr.ErrUnroutable):
			r.Warn("a message from a radio could not be stored", "radio", m.From, "error", err)
		}
		failures = errors.Join(failures, err)
	}
	return failures
}

// refuse tells the sender of a transfer why it failed. Nobody answers for a
// talkgroup, and a report is never a transfer, so no exchange can be endless.
func (r *Receiver) refuse(f Frame, reading Reading, why error) {
	s := reading.Transfer
	if s == nil || f.To.Kind == lmr.Group {
		return
	}
	switch {
	case errors.Is(why, tetra.ErrCoding):
		r.answer(f, report(*s, tetra.CodingUnsupported))
	case !s.WantReceived && !s.WantConsumed:
	case errors.Is(why, lmr.ErrUnroutable):
		r.answer(f, report(*s, tetra.UnknownDestination))
	case errors.Is(why, tetra.ErrTruncated):
		r.answer(f, report(*s, tetra.DeliveryFailed))
	default:
		r.answer(f, report(*s, tetra.Unavailable))
	}
}

// answer offers a PDU to the sender of f, from the number that it wrote to.
func (r *Receiver) answer(f Frame, p tetra.PDU) {
	m := lmr.Message{To: lmr.Address{ID: f.From}, Body: lmr.Native{PDU: p.Octets}}
	if f.To.Kind == lmr.Individual {
		m.From = f.To.ID
	}
	if f.From != 0 {
		r.host.Offer(m)
	}
}
