package scheduler

import (
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
)

// These methods make a link its adapter's [lmr.Host].

func (l *link[T]) Receive(m lmr.Message) error {
	s := l.scheduler
	l.receiving.Add(1)
	defer func() {
		l.received.Store(int64(s.options.Store.Now()))
		l.receiving.Add(-1)
	}()
	switch body := m.Body.(type) {
	case lmr.Report:
		return s.options.Store.Record(func(tx *store.Tx) { s.report(tx, l.Network, m, body) }).Wait()
	case lmr.Presence:
		if body.Registered {
			s.options.Store.Record(func(tx *store.Tx) { s.registered(tx, l.Network, m.From) })
		}
	}
	return s.options.Receive(l.Network, l.Name, m)
}

func (l *link[T]) SetState(up bool, reason string) {
	s, changed := l.scheduler, false
	s.options.Store.View(func() {
		changed = !l.leaving && (up != l.up || !up && reason != l.reason)
		if up != l.up {
			l.since = time.Now()
		}
		if up && !l.up {
			l.restUntil = time.Time{}
			s.outbox.HurryAll(l.Network)
		}
		if l.up, l.reason = up, reason; up {
			l.reason = ""
		}
		s.wake(l.Network)
	})
	switch {
	case changed && up:
		l.log.Info("link is up")
	case changed:
		l.log.Warn("link is down", "reason", reason)
	}
}

func (l *link[T]) Offer(m lmr.Message) {
	l.scheduler.options.Store.View(func() {
		offers := &l.offered
		if _, isPoll := m.Body.(lmr.Poll); isPoll {
			offers = &l.polls
			if slices.ContainsFunc(l.polls, func(poll lmr.Message) bool { return poll.To == m.To }) {
				return
			}
		}
		if len(*offers) < maxOffered {
			*offers = append(*offers, m)
			l.signal()
		}
	})
}

func (l *link[T]) Plan() lmr.Plan { return l.scheduler.options.Plan(l.Network) }

func (l *link[T]) Remember(radio lmr.ID, state []byte) error {
	s := l.scheduler
	// A registration is a fact, and a radio that is refused it could raise no alarm.
	return s.options.Store.Record(func(tx *store.Tx) {
		if state == nil {
			s.memory.Delete(tx, l.Name, radio)
		} else {
			s.memory.Put(tx, l.Name, radio, slices.Clone(state))
		}
	}).Wait()
}

func (l *link[T]) Recall() (states map[lmr.ID][]byte) {
	l.scheduler.options.Store.View(func() { states = maps.Collect(l.scheduler.memory.In(l.Name)) })
	return states
}

func (l *link[T]) Log() *slog.Logger { return l.log }
