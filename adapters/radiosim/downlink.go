package radiosim

import (
	"context"
	"slices"
	"strings"

	"github.com/iwfd/iwfd/lmr"
)

// maxPartial bounds the split texts being joined. Past it, one is forgotten.
const maxPartial = 4096

// Downlink transmits a frame from the gateway, which takes its airtime, and
// reports whether any radio heard it. Answers follow from another goroutine,
// and may reach the far end before Downlink has returned.
func (f *Fleet) Downlink(ctx context.Context, m lmr.Message) bool {
	if !f.occupy(ctx) {
		return false
	}
	f.emit(Event{Kind: Transmitted, Message: m})
	if m.To.Kind != lmr.Group {
		return f.offer(m.To.ID, m)
	}
	heard := false
	for _, id := range f.Radios() {
		if slices.Contains(f.Radio(id).state().talkgroups, m.To.ID) && f.offer(id, m) {
			heard = true
		}
	}
	return heard
}

// Deliver gives a radio a message whose frames [Fleet.Carry] has brought across.
func (f *Fleet) Deliver(m lmr.Message) {
	f.emit(Event{Kind: Transmitted, Message: m})
	f.hear(m.To.ID, m)
}

func (f *Fleet) offer(id lmr.ID, m lmr.Message) bool {
	if !f.Reachable(id) || f.lose() {
		f.emit(Event{Kind: Missed, Radio: id, Message: m})
		return false
	}
	f.hear(id, m)
	return true
}

func (f *Fleet) hear(id lmr.ID, m lmr.Message) {
	f.emit(Event{Kind: Heard, Radio: id, Message: m})
	echo := ""
	if text, ok := m.Body.(lmr.Text); ok {
		if whole, ok := f.join(id, m, text); ok {
			f.emit(Event{Kind: Shown, Radio: id, Message: m, Text: whole})
			if f.config.Echo {
				echo = whole
			}
		}
	}
	_, polled := m.Body.(lmr.Poll)
	if m.To.Kind != lmr.Group && (m.Want != 0 || polled || echo != "") {
		f.answerLater(id, m, echo)
	}
}

func (f *Fleet) answerLater(id lmr.ID, m lmr.Message, echo string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ctx.Err() != nil || f.waiting.Load() >= maxAnswers {
		return
	}
	f.waiting.Add(1)
	f.answers.Go(func() {
		defer f.waiting.Add(-1)
		if f.sleep(f.ctx, f.config.Delay) {
			f.Radio(id).answer(f.ctx, m, echo)
		}
	})
}

// answer sends what m asks for. Failures reach the observers, and nobody else cares.
func (r Radio) answer(ctx context.Context, m lmr.Message, echo string) {
	sender := lmr.Address{ID: m.From}
	if m.From == 0 {
		sender.Kind = lmr.Gateway
	}
	report := func(outcome lmr.Outcome) {
		_ = r.Say(ctx, lmr.Message{To: sender, Ref: m.Ref, Numbered: true, Body: lmr.Report{Outcome: outcome, Protocol: m.Protocol}})
	}
	if m.Want&lmr.ReportReceived != 0 {
		report(lmr.Received)
	}
	if _, polled := m.Body.(lmr.Poll); polled {
		if position := r.state().position; position != nil {
			_ = r.Say(ctx, lmr.Message{To: sender, Body: lmr.Location{Position: *position}})
		}
	}
	if m.Want&lmr.ReportRead != 0 && r.fleet.sleep(ctx, r.fleet.config.ReadAfter) {
		report(lmr.Read)
	}
	if echo != "" {
		_ = r.Text(ctx, sender, echo, 0)
	}
}

// series names one split text at one radio.
type series struct {
	radio, from lmr.ID
	number      uint16
	total       uint8
}

type partialText map[uint8]string

// join returns the whole text once a radio has all its parts.
func (f *Fleet) join(id lmr.ID, m lmr.Message, text lmr.Text) (string, bool) {
	if m.Part.Total <= 1 {
		return text.Text, true
	}
	if m.Part.Number == 0 || m.Part.Number > m.Part.Total {
		return "", false
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	key := series{id, m.From, m.Part.Series, m.Part.Total}
	parts := f.partial[key]
	if parts == nil {
		for other := range f.partial {
			if len(f.partial) < maxPartial {
				break
			}
			delete(f.partial, other)
		}
		parts = partialText{}
		f.partial[key] = parts
	}
	parts[m.Part.Number] = text.Text
	if len(parts) < int(m.Part.Total) {
		return "", false
	}
	delete(f.partial, key)
	var whole strings.Builder
	for n := range m.Part.Total {
		whole.WriteString(parts[n+1])
	}
	return whole.String(), true
}
