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
			if line.Ref < 0 || (numbered && line.Ref == int(header.Ref)) || (!numbered && s.awaiting(line.Ref) == 0) {
				state = line.State
				return
			}
			// It is an earlier send's, and so is an error just before it.
			lateError = nil
			s.lateResult(line)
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
	if header.Kind == tetra.Transfer {
		s.unconfirmed[header.Ref] = 0
	}
	switch {
	case err != nil, state == at.SendDone:
		return err
	case lateError != nil:
		return lateError
	case state == at.SendFailed:
		return errNotTransmitted
	case header.Kind == tetra.Transfer && r.message.To.Kind == lmr.Individual:
		s.unconfirmed[header.Ref] = r.message.To.ID
	}
	return nil
}

func (s *session) awaiting(ref int) lmr.ID {
	if ref < 0 || ref >= len(s.unconfirmed) {
		return 0
	}
	return s.unconfirmed[ref]
}

// lateResult takes the result of a Send that has already returned.
func (s *session) lateResult(result at.SendResult) {
	radio := s.awaiting(result.Ref)
	if radio == 0 || (result.State != at.SendDone && result.State != at.SendFailed) {
		return
	}
	s.unconfirmed[result.Ref] = 0
	if result.State == at.SendFailed {
		s.link.receiver.Pass(lmr.Message{
			From: radio, To: lmr.Address{Kind: lmr.Gateway}, Ref: lmr.Ref(result.Ref), Numbered: true,
			Body: lmr.Report{Outcome: lmr.Deferred, Reason: errNotTransmitted.Error()},
		})
	}
}
