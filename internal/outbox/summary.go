package outbox

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/store"
)

// Summary is an entry as the operator sees it.
type Summary struct {
	Label
	Seq     store.Seq
	Age     time.Duration
	Parked  bool
	Sending time.Duration // how long the attempt under way has taken; zero if there is none
	Trouble string        // why the last attempt failed
}

// Summaries lists every entry, oldest first.
func (o *Outbox[T]) Summaries() []Summary {
	now, all := o.options.Store.Now(), make([]Summary, len(o.entries))
	for i, seq := range slices.Sorted(maps.Keys(o.entries)) {
		all[i] = o.entries[seq].summary(now)
	}
	return all
}

// List is Summaries for a long queue, which must not hold up an alert. Unlike the
// other methods it is called without the store's lock.
func (o *Outbox[T]) List() (all []Summary) {
	o.options.Store.Walk(func(pause func()) {
		all = make([]Summary, 0, len(o.entries))
		for _, e := range o.entries {
			all = append(all, e.summary(o.options.Store.Now()))
			pause()
		}
	})
	slices.SortFunc(all, func(a, b Summary) int { return cmp.Compare(a.Seq, b.Seq) })
	return all
}

func (e *Entry[T]) summary(now store.Time) Summary {
	s := Summary{Label: e.Label, Seq: e.seq, Age: now.Sub(e.Added), Parked: e.Parked, Trouble: e.trouble}
	if e.taken {
		s.Sending = max(now.Sub(e.takenAt), 1)
	}
	return s
}

// Idle returns an entry on which no attempt is under way.
func (o *Outbox[T]) Idle(seq store.Seq) (*Entry[T], error) {
	switch e := o.entries[seq]; {
	case e == nil:
		return nil, errors.New("is not in the queue")
	case e.taken:
		return nil, errors.New("is being sent just now; try again")
	default:
		return e, nil
	}
}
