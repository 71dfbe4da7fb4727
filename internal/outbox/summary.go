package outbox

import (
	"cmp"
	"errors"
	"iter"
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

// Summaries lists every entry, in no order.
func (o *Outbox[T]) Summaries(yield func(Summary) bool) {
	for _, e := range o.entries {
		if !yield(e.summary(o.options.Store.Now())) {
			return
		}
	}
}

// Walk takes the store's lock and shows each summary to see. It lets go now and then,
// so that a long queue holds up no alert.
func Walk(s *store.Store, summaries iter.Seq[Summary], see func(Summary)) {
	s.Walk(func(pause func()) {
		for summary := range summaries {
			see(summary)
			pause()
		}
	})
}

// List is [Walk] into a slice, oldest first.
func List(s *store.Store, summaries iter.Seq[Summary]) (all []Summary) {
	Walk(s, summaries, func(summary Summary) { all = append(all, summary) })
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
