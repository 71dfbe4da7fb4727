package radiosim

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/iwfd/iwfd/lmr"
)

// Radio is the controls of one radio. Each method that transmits returns when
// [FarEnd.Uplink] has.
type Radio struct {
	fleet *Fleet
	id    lmr.ID
}

// Radio returns the controls of a radio. One that the fleet lacks is never heard.
func (f *Fleet) Radio(id lmr.ID) Radio { return Radio{f, id} }

// Say transmits any one frame, with this radio as its sender.
func (r Radio) Say(ctx context.Context, m lmr.Message) error {
	m.From = r.id
	far, err := r.fleet.farEnd()
	if err == nil && !r.fleet.Carry(ctx, r.id) {
		err = ErrLost
	}
	if err == nil {
		r.fleet.emit(Event{Kind: Said, Radio: r.id, Message: m})
		err = far.Uplink(ctx, m)
	}
	if err != nil {
		r.fleet.emit(Event{Kind: Failed, Radio: r.id, Message: m, Err: err})
		return fmt.Errorf("radio %d: %w", r.id, err)
	}
	return nil
}

// Text sends a text, in parts if need be. Reports on it come as [Heard] events.
func (r Radio) Text(ctx context.Context, to lmr.Address, text string, want lmr.Reports) error {
	far, err := r.fleet.farEnd()
	if err != nil {
		return err
	}
	parts, err := far.TextLimits().Split(text)
	if err != nil {
		return err
	}
	first := r.fleet.refs.Add(uint32(len(parts))) - uint32(len(parts))
	for i, part := range parts {
		m := lmr.Message{To: to, Ref: lmr.Ref(first + uint32(i)), Numbered: true, Want: want, Body: part}
		if len(parts) > 1 {
			m.Part = lmr.Part{Series: uint16(uint8(first)), Number: uint8(i + 1), Total: uint8(len(parts))}
		}
		if err := r.Say(ctx, m); err != nil {
			return err
		}
	}
	return nil
}

// Status sends a pre-coded status.
func (r Radio) Status(ctx context.Context, to lmr.Address, value uint16) error {
	return r.Say(ctx, lmr.Message{To: to, Body: lmr.Status{Value: value}})
}

// Emergency presses the emergency button.
func (r Radio) Emergency(ctx context.Context, to lmr.Address) error {
	return r.Say(ctx, lmr.Message{To: to, Urgent: true, Body: lmr.Alarm{}})
}

// CancelEmergency ends the radio's emergency.
func (r Radio) CancelEmergency(ctx context.Context, to lmr.Address) error {
	return r.Say(ctx, lmr.Message{To: to, Body: lmr.Alarm{Cancel: true}})
}

// Move gives the radio the fix with which it answers polls, and sends nothing.
func (r Radio) Move(position lmr.Position) {
	r.change(func(s *state) { s.position = &position })
}

// Locate moves the radio and reports its position to the gateway.
func (r Radio) Locate(ctx context.Context, position lmr.Position) error {
	r.Move(position)
	return r.Say(ctx, lmr.Message{To: lmr.Address{Kind: lmr.Gateway}, Body: lmr.Location{Position: position}})
}

// Register switches the radio on and tells the network.
func (r Radio) Register(ctx context.Context) error {
	r.change(func(s *state) { s.off = false })
	return r.Say(ctx, lmr.Message{To: lmr.Address{Kind: lmr.Gateway}, Body: lmr.Presence{Registered: true}})
}

// Announce has a reachable radio register and attach to its talkgroups, as far
// as the link can carry that.
func (r Radio) Announce(ctx context.Context) error {
	if !r.fleet.Reachable(r.id) {
		return nil
	}
	failures := []error{r.Register(ctx)}
	for _, talkgroup := range r.state().talkgroups {
		failures = append(failures, r.Attach(ctx, talkgroup))
	}
	return errors.Join(slices.DeleteFunc(failures, func(err error) bool { return errors.Is(err, ErrUnsupported) })...)
}

// Deregister tells the network and switches the radio off, which ends its attachments.
func (r Radio) Deregister(ctx context.Context) error {
	defer r.change(func(s *state) { s.off, s.talkgroups = true, nil })
	return r.Say(ctx, lmr.Message{To: lmr.Address{Kind: lmr.Gateway}, Body: lmr.Presence{}})
}

// Attach has the radio listen to a talkgroup, even if telling the network fails.
func (r Radio) Attach(ctx context.Context, talkgroup lmr.ID) error {
	return r.attachment(ctx, talkgroup, true)
}

// Detach undoes Attach.
func (r Radio) Detach(ctx context.Context, talkgroup lmr.ID) error {
	return r.attachment(ctx, talkgroup, false)
}

func (r Radio) attachment(ctx context.Context, talkgroup lmr.ID, attached bool) error {
	r.change(func(s *state) {
		// A new slice, because copies of the state are read without the lock.
		s.talkgroups = slices.DeleteFunc(slices.Clone(s.talkgroups), func(id lmr.ID) bool { return id == talkgroup })
		if attached {
			s.talkgroups = append(s.talkgroups, talkgroup)
		}
	})
	return r.Say(ctx, lmr.Message{To: lmr.Address{ID: talkgroup, Kind: lmr.Group}, Body: lmr.Attachment{Attached: attached}})
}

// SetCoverage takes the radio into or out of coverage. The network is not told.
func (r Radio) SetCoverage(covered bool) {
	r.change(func(s *state) { s.away = !covered })
}

func (r Radio) state() state {
	r.fleet.mu.Lock()
	defer r.fleet.mu.Unlock()
	if s := r.fleet.radios[r.id]; s != nil {
		return *s
	}
	return state{}
}

func (r Radio) change(apply func(*state)) {
	if !r.fleet.Has(r.id) {
		return
	}
	r.fleet.mu.Lock()
	defer r.fleet.mu.Unlock()
	if r.fleet.radios[r.id] == nil {
		r.fleet.radios[r.id] = &state{}
	}
	apply(r.fleet.radios[r.id])
}

func (f *Fleet) farEnd() (FarEnd, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.far == nil {
		return nil, ErrNoFarEnd
	}
	return f.far, nil
}
