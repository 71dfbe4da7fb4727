package pei

import (
	"errors"
	"fmt"
	"time"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/at"
)

// resultAfterError is how long a late error waits for the result that follows
// it, which would otherwise be charged to the next try.
const resultAfterError = time.Second

// maxRepeats bounds the offers of a message whose failure always comes late.
const maxRepeats = 3

// sent is a message that the terminal was given.
type sent struct {
	message     lmr.Message
	pdu         string
	unconfirmed bool // Send returned nil without a result
	repeats     int
}

var errNotTransmitted = errors.New("the radio could not transmit")

// send answers a request. It returns an error only to end the session.
func (s *session) send(r request) error {
	priority := 0
	if r.message.Urgent {
		priority = s.link.options.UrgentPriority
	}
	// Selected every time, because a restart may have undone it.
	err := s.command(at.Select(at.ServiceSDS4, priority), commandWithin)
	selected := err == nil
	if selected {
		if err := r.ctx.Err(); err != nil { // the sender may have been told that it failed
			r.done <- err
			return nil
		}
		err = s.transmit(r)
	}
	refusal, refused := errors.AsType[at.Error](err)
	switch {
	case err == nil, errors.Is(err, errNotTransmitted):
		r.done <- err
	case !refused, refusal.Remedy() == at.Restart:
		r.done <- fmt.Errorf("%w: %w", lmr.ErrDown, err)
		return err
	case refusal.Remedy() == at.Hold:
		s.hold = err
		s.assess()
		r.done <- fmt.Errorf("%w: %w", lmr.ErrDown, err)
	case !selected: // no fault of this message
		r.done <- fmt.Errorf("the radio refused AT+CTSDS: %w", err)
	case refusal.Remedy() == at.GiveUp:
		r.done <- fmt.Errorf("%w by the radio: %w", lmr.ErrRefused, err)
	default:
		r.done <- err
	}
	return nil
}

// transmit gives the terminal a message, and keeps the line quiet until it has
// said how that went. Terminals sometimes say nothing of a good send.
func (s *session) transmit(r request) error {
	header, _ := tetra.ParseSDS(r.pdu) // a native PDU that cannot be read has no reference
	numbered := header.Kind != tetra.Plain
	state := 0
	var lateError error
	take := func(line at.Line) {
		switch line := line.(type) {
		case at.Error:
			lateError = line
		case at.SendResult:
			if line.State != at.SendDone && line.State != at.SendFailed {
				return
			}
			if line.Ref < 0 || (numbered && line.Ref == int(header.Ref)) || (!numbered && !s.awaits(line.Ref)) {
				state = line.State
			} else if s.awaits(line.Ref) { // it is an earlier send's, and so is an error just before it
				lateError = nil
				s.lateResult(line)
			}
		default:
			s.note(line)
		}
	}
	err := s.exchange("AT+CMGS", at.Send(tetra.SSI(r.message.To.ID), r.pdu), airWithin, take)
	if err == nil && state == 0 {
		err = s.await(s.link.options.ResultWithin, func(line at.Line) bool { take(line); return state != 0 || lateError != nil })
		if err == nil && state == 0 {
			err = s.await(resultAfterError, func(line at.Line) bool { take(line); return state != 0 })
		}
		if errors.Is(err, errSilence) {
			err = nil
		}
	}
	if numbered {
		now := sent{message: r.message, pdu: r.pdu.Hex(), unconfirmed: err == nil && state == 0 && lateError == nil}
		if last := s.sent[header.Ref]; last.pdu == now.pdu && last.message.To == now.message.To {
			now.repeats = last.repeats
		}
		s.sent[header.Ref] = now
	}
	switch {
	case err != nil, state == at.SendDone:
		return err
	case lateError != nil:
		return lateError
	case state == at.SendFailed:
		return errNotTransmitted
	}
	return nil
}

func (s *session) awaits(ref int) bool {
	return ref >= 0 && ref < len(s.sent) && s.sent[ref].unconfirmed
}

// lateResult takes the result of a Send that has already returned.
func (s *session) lateResult(result at.SendResult) {
	if !s.awaits(result.Ref) || (result.State != at.SendDone && result.State != at.SendFailed) {
		return
	}
	late := &s.sent[result.Ref]
	late.unconfirmed = false
	switch m := late.message; {
	case result.State == at.SendDone:
	case m.Want != 0 && m.To.Kind == lmr.Individual:
		s.link.receiver.Pass(lmr.Message{
			From: m.To.ID, To: lmr.Address{Kind: lmr.Gateway}, Ref: m.Ref, Numbered: true,
			Body: lmr.Report{Outcome: lmr.Deferred, Reason: errNotTransmitted.Error()},
		})
	case late.repeats < maxRepeats:
		late.repeats++
		s.link.host.Offer(m)
	default:
		s.link.host.Log().Error("the radio could not transmit a message, which is given up", "to", m.To, "urgent", m.Urgent)
	}
}
