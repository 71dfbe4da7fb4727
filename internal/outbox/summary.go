package outbox

import (
	"cmp"
	"errors"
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
	Trouble string // why the last attempt failed
}

// Summaries lists every entry, oldest first.
func (o *Outbox[T]) Summaries() []Summary {
	now, all := o.options.Store.Now(), make([]Summary, 0, len(o.entries))
	for _, e := range o.entries {
		all = append(all, Summary{e.Label, e.seq, now.Sub(e.Added), e.Parked, e.trouble})
	}
	slices.SortFunc(all, func(a, b Summary) int { return cmp.Compare(a.Seq, b.Seq) })
	return all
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
