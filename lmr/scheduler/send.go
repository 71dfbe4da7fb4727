package scheduler

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
)

const (
	// downRest is how long a link is left alone after it refused a frame as
	// down, unless it says first that it is up.
	downRest = time.Second
	// absentRest is the least wait for a radio that is not registered. Its
	// registration ends the wait.
	absentRest = 10 * time.Second
)

// pump gives a link frames whenever it has room and its pace allows.
func (s *Scheduler[T]) pump(l *link[T]) {
	pace := time.NewTimer(time.Hour)
	defer pace.Stop()
	for {
		var wait time.Duration
		s.options.Store.View(func() { wait = s.fill(l) })
		if wait > 0 {
			pace.Reset(wait)
		}
		select {
		case <-l.wake:
		case <-l.ping:
		case <-pace.C:
		case <-l.removed:
			return
		}
	}
}

// fill starts as many frames as the link can take. It returns how long to wait
// before the next may start, or 0 to wait for news.
func (s *Scheduler[T]) fill(l *link[T]) time.Duration {
	for l.up && !l.leaving {
		now := time.Now()
		if wait := max(l.due.Sub(now), l.restUntil.Sub(now)); wait > 0 {
			return wait
		}
		if !s.startNext(l) {
			break
		}
		// Counting from when the frame was due keeps timer lag from adding up.
		if now.Sub(l.due) > l.gap {
			l.due = now
		}
		l.due = l.due.Add(l.gap)
	}
	return 0
}

// startNext starts the most important frame that the link can take, if there is one.
func (s *Scheduler[T]) startNext(l *link[T]) bool {
	full := len(l.sending) >= l.capabilities.Window
	if full && (l.capabilities.Window == 1 || len(l.sending) > l.capabilities.Window) {
		return false
	}
	if s.startQueued(l, outbox.Emergency) {
		return true
	}
	return !full && (s.startOffered(l, &l.offered) || s.startQueued(l, outbox.Text) || s.startOffered(l, &l.polls))
}

func (s *Scheduler[T]) startOffered(l *link[T], offers *[]lmr.Message) bool {
	i := slices.IndexFunc(*offers, func(m lmr.Message) bool { return !l.sendingTo(m.To) })
	if i < 0 {
		return false
	}
	m := (*offers)[i]
	*offers = slices.Delete(*offers, i, i+1)
	l.begin(m, func(begun send, err error) {
		if err != nil {
			l.log.Debug("the link's own frame was not sent", "to", m.To, "error", err)
		}
		s.options.Store.View(func() { l.end(begun) })
	})
	return true
}

func (s *Scheduler[T]) startQueued(l *link[T], lowest outbox.Class) bool {
	e := s.outbox.Take(l.Network, lowest, func(e *entry[T]) bool { return s.suits(l, e) })
	if e == nil {
		return false
	}
	t := &e.Value
	if t.Link != "" && t.Link != l.Name && t.reports() == 0 { // a radio joins only parts from one source
		for i := range t.Frames {
			t.Frames[i].Sent, t.Frames[i].Held, t.Frames[i].Got = false, false, 0
		}
	}
	i := t.next()
	if !s.claimRef(e, i) {
		go s.options.Store.Record(func(tx *store.Tx) { s.renumber(tx, e, i) })
		return s.startQueued(l, lowest)
	}
	if len(t.Frames) > 1 {
		t.Link = l.Name
	}
	m := t.message(i)
	m.Urgent = e.Class == outbox.Emergency
	t.begun = time.Now()
	l.begin(m, func(begun send, err error) {
		s.options.Store.Record(func(tx *store.Tx) {
			l.end(begun)
			s.attempted(tx, l, e, i, err)
		})
	})
	return true
}

// suits reports whether l should carry e, rather than leave it to another link.
func (s *Scheduler[T]) suits(l *link[T], e *entry[T]) bool {
	t := &e.Value
	if e.Class != outbox.Emergency && l.sendingTo(t.To) {
		return false
	}
	if slices.Contains(t.tried, l.Name) {
		return !s.hasUntried(e)
	}
	return t.Link == "" || t.Link == l.Name || !slices.ContainsFunc(s.networks[e.Queue], func(other *link[T]) bool {
		return other.Name == t.Link && other.working() && !slices.Contains(t.tried, other.Name)
	})
}

func (s *Scheduler[T]) hasUntried(e *entry[T]) bool {
	return slices.ContainsFunc(s.networks[e.Queue], func(l *link[T]) bool {
		return l.working() && !slices.Contains(e.Value.tried, l.Name)
	})
}

// claimRef reports whether a report that names the frame's reference can only be about it.
func (s *Scheduler[T]) claimRef(e *entry[T], i int) bool {
	t := &e.Value
	if t.Want == 0 {
		return true
	}
	ref := t.Frames[i].Ref
	if holder := s.awaited[recipientOf(e)][ref]; holder != nil && holder != e {
		return false
	}
	if slices.IndexFunc(t.Frames, func(f frame) bool { return f.Ref == ref }) != i {
		return false
	}
	s.await(e, ref)
	return true
}

// renumber moves an unsent frame to a free reference. If there is none it waits
// for a report to free one, or goes without reports: sharing would falsify them.
func (s *Scheduler[T]) renumber(tx *store.Tx, e *entry[T], i int) {
	f := &e.Value.Frames[i]
	ref, free := s.refAfter(recipientOf(e), f.Ref)
	switch {
	case free:
		f.Ref = ref
	case s.onlyUnread(recipientOf(e), e):
		s.stopAwaiting(e)
		e.Value.Want = 0
		s.options.Reported(tx, e.Value.Tag, 0)
	default:
		s.outbox.Retry(tx, e, 0, "every reference for this radio awaits a report")
		return
	}
	s.outbox.Again(tx, e)
}

// attempted records what became of frame i.
func (s *Scheduler[T]) attempted(tx *store.Tx, l *link[T], e *entry[T], i int, err error) {
	t := &e.Value
	switch {
	case err == nil:
		t.Frames[i].Sent, t.sentAt, t.tried, t.absent = true, time.Now(), nil, 0
		detail := "on " + l.Name
		if len(t.Frames) > 1 {
			detail = fmt.Sprintf("part %d of %d %s", i+1, len(t.Frames), detail)
		}
		step := e.Step(journal.Sent, detail)
		step.At = t.begun // a report can overtake the link's word that it has sent
		s.options.Journal.NoteIn(tx, step)
	case errors.Is(err, lmr.ErrDown):
	default:
		t.tried = append(t.tried, l.Name)
		if errors.Is(err, lmr.ErrRefused) && !s.hasUntried(e) { // one terminal's refusal is not the network's
			t.refusal = fmt.Sprintf("%s: %v", l.Name, err)
		}
	}
	switch {
	case s.settle(tx, e):
	case err == nil:
		s.outbox.Again(tx, e)
	case errors.Is(err, lmr.ErrDown):
		l.restUntil = time.Now().Add(downRest)
		s.outbox.Return(tx, e)
	default:
		s.tryElsewhere(tx, l, e, err)
	}
}

// tryElsewhere leaves e to the network's other links, and rests it once all have failed.
func (s *Scheduler[T]) tryElsewhere(tx *store.Tx, l *link[T], e *entry[T], err error) {
	t, rest := &e.Value, time.Duration(0)
	if errors.Is(err, lmr.ErrNotRegistered) {
		t.absent++
	}
	if s.hasUntried(e) {
		s.outbox.Return(tx, e)
		return
	}
	if t.IfRegistered && t.absent >= len(s.networks[e.Queue]) {
		s.options.Journal.NoteIn(tx, e.Step(journal.Failed, err.Error()))
		s.finish(tx, e)
		return
	}
	if t.absent == len(t.tried) {
		rest = absentRest
	}
	t.tried, t.absent = nil, 0
	s.outbox.Retry(tx, e, rest, fmt.Sprintf("%s: %v", l.Name, err))
}
