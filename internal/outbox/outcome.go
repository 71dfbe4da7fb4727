package outbox

import (
	"context"
	"log/slog"
	"time"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/store"
)

// A lane's rest doubles from firstRest with each failure in a row.
const (
	firstRest            = 500 * time.Millisecond
	longestRest          = 30 * time.Second
	longestEmergencyRest = 2 * time.Second
)

// Backoff returns the rest after so many failures in a row, from 1.
func Backoff(failures int) time.Duration { return min(firstRest<<min(failures-1, 10), longestRest) }

// Done deletes an entry, whatever its state. One that was taken frees its lane.
func (o *Outbox[T]) Done(tx *store.Tx, e *Entry[T]) {
	if e.gone {
		return
	}
	e.gone = true
	e.expiry.Stop()
	delete(o.entries, e.seq)
	o.table.Delete(tx, e.seq)
	if !e.Parked {
		o.leave(tx, e)
	}
}

// Save stores a change to an entry's Value.
func (o *Outbox[T]) Save(tx *store.Tx, e *Entry[T]) { o.table.Replace(tx, e.seq, e) }

// Again stores a taken entry's progress, and then offers it once more.
func (o *Outbox[T]) Again(tx *store.Tx, e *Entry[T]) {
	if !o.expireIfDue(tx, e) {
		o.Save(tx, e)
		e.lane.failures = 0
		o.release(tx, e, 0)
	}
}

// Return gives a taken entry back untried and unchanged.
func (o *Outbox[T]) Return(tx *store.Tx, e *Entry[T]) {
	if !o.expireIfDue(tx, e) {
		o.release(tx, e, 0)
	}
}

// Retry rests a taken entry's lane, for at least the given time if the entry is
// no emergency. The reason is noted when it differs from the last one.
func (o *Outbox[T]) Retry(tx *store.Tx, e *Entry[T], atLeast time.Duration, reason string) {
	if reason != e.trouble {
		e.trouble = reason
		o.options.Journal.NoteIn(tx, e.Step(journal.Deferred, reason))
		if e.Class == Emergency {
			o.log(slog.LevelError, "an emergency is held up and will be tried again", e, reason)
		}
	}
	if o.expireIfDue(tx, e) {
		return
	}
	l := e.lane
	l.failures++
	rest := max(Backoff(l.failures), atLeast)
	if e.Class == Emergency {
		rest = min(rest, longestEmergencyRest)
	}
	o.release(tx, e, rest)
}

// NoteFailure tells the journal and the log that an entry was given up.
func (o *Outbox[T]) NoteFailure(tx *store.Tx, e *Entry[T], reason string) {
	o.options.Journal.NoteIn(tx, e.Step(journal.Failed, reason))
	level := slog.LevelWarn
	if e.Class == Emergency {
		level = slog.LevelError
	}
	o.log(level, "not delivered", e, reason)
}

func (o *Outbox[T]) log(level slog.Level, event string, e *Entry[T], reason string) {
	o.options.Log.Log(context.Background(), level, event,
		"what", e.What, "from", e.From, "to", e.To, "via", e.Queue, "message", e.Message, "reason", reason)
}

// Park takes an entry out of its lane and keeps it until Done, Resume or its deadline.
func (o *Outbox[T]) Park(tx *store.Tx, e *Entry[T]) {
	if !e.Parked {
		o.leave(tx, e)
		e.Parked, e.trouble = true, ""
	}
	if !o.expireIfDue(tx, e) {
		o.Save(tx, e)
	}
}

// Resume puts a parked entry back, ahead of those that came after it.
func (o *Outbox[T]) Resume(tx *store.Tx, e *Entry[T]) {
	e.Parked = false
	o.count(e, +1)
	o.Save(tx, e)
	o.join(e)
}

// Strays lists the entries that wait in queues which nobody serves.
func (o *Outbox[T]) Strays(served func(queue string) bool) (strays []*Entry[T]) {
	for name, q := range o.queues {
		if served(name) {
			continue
		}
		for _, l := range q.lanes {
			if !l.busy {
				strays = append(strays, l.entries...)
			}
		}
	}
	return strays
}

// Move puts a waiting entry in another queue.
func (o *Outbox[T]) Move(tx *store.Tx, e *Entry[T], queue string) {
	o.leave(tx, e)
	e.Queue = queue
	o.Resume(tx, e)
}

// Hurry ends the rest of a recipient's lanes, since it is known to be reachable.
func (o *Outbox[T]) Hurry(queue, to string) { o.HurrySender(queue, to, "") }

// HurrySender is Hurry for the lanes that [Label.BySender] gave one sender.
func (o *Outbox[T]) HurrySender(queue, to, from string) {
	q := o.queue(queue)
	for class := range classes {
		if l := q.lanes[laneKey{class, to, from}]; l != nil {
			o.hurry(l)
		}
	}
}

// HurryAll ends the rest of every lane of a queue.
func (o *Outbox[T]) HurryAll(queue string) {
	for _, l := range o.queue(queue).lanes {
		o.hurry(l)
	}
}

// watch starts an entry's expiry timer. An attempt under way is left to finish,
// so that nothing is sent after its failure was reported.
func (o *Outbox[T]) watch(e *Entry[T]) {
	if !o.running {
		return
	}
	s := o.options.Store
	e.expiry = s.After(e.Deadline.Sub(s.Now()), func(tx *store.Tx) {
		if o.running && !e.gone && !e.taken {
			o.expireIfDue(tx, e)
		}
	})
}

func (o *Outbox[T]) expireIfDue(tx *store.Tx, e *Entry[T]) bool {
	if tx.Now() < e.Deadline {
		return false
	}
	o.Done(tx, e)
	reason := "expired"
	if e.trouble != "" {
		reason += ": " + e.trouble
	}
	o.options.Expired(tx, e, reason)
	return true
}
