package scheduler

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
)

// deferredWait is the first wait before a frame that the network could not
// deliver just now is sent again.
const deferredWait = 5 * time.Second

// echoWait is how long a second copy of a report may trail the first.
const echoWait = 2 * time.Second

// crossingWait is how long after a frame a registration may have crossed with it,
// so that its report is still to be expected.
const crossingWait = 3 * time.Second

// caughtUpAfter is the pause that shows that a link has handed in all that it has heard.
const caughtUpAfter = 250 * time.Millisecond

func recipientOf[T any](e *entry[T]) recipient { return recipient{e.Queue, e.Value.To} }

// await claims a reference for the reports on one of e's frames.
func (s *Scheduler[T]) await(e *entry[T], ref lmr.Ref) {
	to := recipientOf(e)
	if s.awaited[to] == nil {
		s.awaited[to] = map[lmr.Ref]*entry[T]{}
	}
	s.awaited[to][ref] = e
}

// retire frees a finished entry's references once no stray report on them is likely.
func (s *Scheduler[T]) retire(e *entry[T]) {
	t, wait := &e.Value, echoWait
	t.resend.Stop()
	if t.Want == 0 {
		return
	}
	if t.Resends > 0 || !t.complete() {
		wait = max(wait, s.capabilities[e.Queue].ReportWithin)
	}
	s.options.Store.After(wait, func(*store.Tx) {
		s.stopAwaiting(e)
		s.outbox.Hurry(e.Queue, e.To)
	})
}

// onlyUnread reports whether all of a radio's references are held by messages that
// wait for nothing but to be read, which may take hours.
func (s *Scheduler[T]) onlyUnread(to recipient, other *entry[T]) bool {
	for _, e := range s.awaited[to] {
		if e != other && (!e.Parked || e.Gone() || slices.ContainsFunc(e.Value.Frames, e.Value.unconfirmed)) {
			return false
		}
	}
	return true
}

func (s *Scheduler[T]) stopAwaiting(e *entry[T]) {
	to := recipientOf(e)
	refs := s.awaited[to]
	for _, f := range e.Value.Frames {
		if refs[f.Ref] == e {
			delete(refs, f.Ref)
		}
	}
	if len(refs) == 0 {
		delete(s.awaited, to)
	}
}

// awaitStored claims the references of the frames that may be on the air: those
// known to be sent, and each recipient's next, which a crash may have overtaken.
func (s *Scheduler[T]) awaitStored() {
	passed := map[recipient]bool{}
	for _, e := range slices.SortedFunc(s.outbox.All(), func(a, b *entry[T]) int { return cmp.Compare(a.Seq(), b.Seq()) }) {
		t, to := &e.Value, recipientOf(e)
		if t.Want == 0 {
			continue
		}
		for i, f := range t.Frames {
			underWay := !passed[to] && i == t.next() && s.awaited[to][f.Ref] == nil
			if f.Sent || t.Resends > 0 || underWay {
				s.await(e, f.Ref)
			}
		}
		passed[to] = passed[to] || !e.Parked && t.Resends == 0
	}
}

// report matches a report from the air to its frame.
func (s *Scheduler[T]) report(tx *store.Tx, network string, m lmr.Message, report lmr.Report) {
	to := recipient{network, lmr.Address{ID: m.From}}
	e := s.awaited[to][m.Ref]
	if e == nil || e.Gone() || m.To.Kind != lmr.Gateway && m.To != (lmr.Address{ID: e.Value.From}) {
		return // too late, or an answer to somebody else's message
	}
	t := &e.Value
	f := &t.Frames[slices.IndexFunc(t.Frames, func(f frame) bool { return f.Ref == m.Ref })]
	detail := report.Outcome.String()
	if strings.HasPrefix(report.Reason, detail) {
		detail = report.Reason
	} else if report.Reason != "" {
		detail += ": " + report.Reason
	}
	s.options.Journal.NoteIn(tx, e.Step(journal.Reported, detail))

	switch report.Outcome {
	case lmr.Read:
		f.Got |= lmr.ReportRead
		fallthrough
	case lmr.Received:
		f.Got, f.Sent = f.Got|lmr.ReportReceived, true
		s.outbox.Hurry(network, e.To)
	case lmr.Pending:
		f.Held = true
	case lmr.Deferred:
		f.Held, f.Bounced = false, f.Got == 0
	case lmr.Failed:
		t.refusal = detail
	}
	if news := t.reports() & t.Want &^ t.Told; news != 0 {
		t.Told |= news
		s.options.Reported(tx, t.Tag, news)
	}
	if e.Taken() || !s.settle(tx, e) { // an attempt under way settles it at its end
		s.outbox.Save(tx, e)
	}
}

// settle finishes or parks an entry that has nothing more to send, and reports
// whether it did.
func (s *Scheduler[T]) settle(tx *store.Tx, e *entry[T]) bool {
	switch t := &e.Value; {
	case t.refusal != "":
		s.fail(tx, e, t.refusal)
	case t.complete():
		s.finish(tx, e)
	case t.next() >= 0:
		return false
	default:
		if s.outbox.Park(tx, e); !e.Gone() {
			s.resendLater(e)
		}
	}
	return true
}

// resendLater arranges to repeat the frames of a parked entry that stay unconfirmed.
func (s *Scheduler[T]) resendLater(e *entry[T]) {
	t, wait := &e.Value, s.capabilities[e.Queue].ReportWithin
	t.resend.Stop()
	if slices.ContainsFunc(t.Frames, func(f frame) bool { return f.Bounced }) {
		wait = deferredWait
	}
	if wait == 0 || !slices.ContainsFunc(t.Frames, t.unconfirmed) {
		return
	}
	s.resendIn(e, wait<<min(t.Resends, 10), s.resend)
}

// resendIfCaughtUp waits while the report may be in a link's backlog, but no longer than any report takes.
func (s *Scheduler[T]) resendIfCaughtUp(tx *store.Tx, e *entry[T]) {
	behind := slices.ContainsFunc(s.networks[e.Queue], func(l *link[T]) bool {
		return l.receiving.Load() > 0 || tx.Now().Sub(store.Time(l.received.Load())) < caughtUpAfter
	})
	if behind && !s.stopped && e.Parked && !e.Gone() && time.Since(e.Value.sentAt) < s.capabilities[e.Queue].ReportWithin {
		s.resendIn(e, caughtUpAfter, s.resendIfCaughtUp)
	} else {
		s.resend(tx, e)
	}
}

func (s *Scheduler[T]) resendIn(e *entry[T], wait time.Duration, resend func(*store.Tx, *entry[T])) {
	t := &e.Value
	t.resend.Stop()
	t.resend = s.options.Store.After(wait, func(tx *store.Tx) { resend(tx, e) })
}

func (s *Scheduler[T]) resend(tx *store.Tx, e *entry[T]) {
	t := &e.Value
	if s.stopped || e.Gone() || !e.Parked || !slices.ContainsFunc(t.Frames, t.unconfirmed) {
		return
	}
	for i, f := range t.Frames {
		if t.unconfirmed(f) {
			t.Frames[i].Sent, t.Frames[i].Bounced = false, false
		}
	}
	t.Resends++
	s.options.Journal.NoteIn(tx, e.Step(journal.Deferred, "the radio has not reported it; sending again"))
	s.outbox.Resume(tx, e)
}

// registered gives a radio that has joined its network what was waiting for it.
func (s *Scheduler[T]) registered(tx *store.Tx, network string, radio lmr.ID) {
	to := recipient{network, lmr.Address{ID: radio}}
	for _, e := range s.awaited[to] {
		if wait := crossingWait - time.Since(e.Value.sentAt); wait > 0 && e.Parked {
			s.resendIn(e, wait, s.resendIfCaughtUp)
		} else {
			s.resendIfCaughtUp(tx, e)
		}
	}
	s.outbox.Hurry(network, to.To.String())
}
