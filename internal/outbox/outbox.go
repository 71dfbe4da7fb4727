// Package outbox holds accepted messages on disk until they have left.
//
// An outbox has named queues, one per radio network or MCData peer. In a queue
// the entries of one class for one recipient form a lane, which is served
// strictly in order and one at a time. Lanes are independent: one that is
// waiting to retry holds up no other. [Outbox.Take] serves the highest class
// first, and within it takes turns between senders, then between their lanes.
//
// The owner sends what it has taken, and then says what became of it:
//
//	Done     finished for good or ill; deleted
//	Again    more to send; keeps its place at the head of its lane
//	Return   not tried after all
//	Retry    a temporary failure; the lane rests, longer each time
//	Park     sent, and kept until its report comes; out of the lane's way
//
// An entry can be taken only once it is on disk, and a lane moves on only once
// the previous outcome is, so a crash repeats at most what was under way.
// Emergencies wait for no disk and count against no limit. An entry that
// outlives its deadline is handed to [Options.Expired] and never taken again.
//
// Every method is called under the store's lock. Outcomes belong in
// kept transactions: they are facts, and cannot be undone.
package outbox

import (
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"maps"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/store"
)

// Class is a priority. A lower class goes first.
type Class uint8

// The classes.
const (
	Emergency Class = iota
	Report          // reports, receipts and status
	Text
	classes
)

// ErrFull refuses an entry because its queue is at its limit.
var ErrFull = errors.New("the queue is full")

// emergencyLasts is the least time for which an emergency is retried, however
// soon ordinary messages expire.
const emergencyLasts = 24 * time.Hour

// Limits apply to each queue.
type Limits struct {
	ExpireAfter time.Duration
	MaxQueued   int // entries not yet sent, emergencies aside
}

// Label is what the outbox and the operator need to know of a message.
type Label struct {
	Queue    string
	Class    Class
	From, To string
	// BySender gives each sender a lane of their own to this recipient.
	BySender bool
	Message  uuid.UUID
	What     string
}

// Step returns a journal step about the message.
func (l Label) Step(event journal.Event, detail string) journal.Step {
	return journal.Step{Message: l.Message, Event: event, What: l.What, From: l.From, To: l.To, Via: l.Queue, Detail: detail}
}

// Entry is one message for one recipient. Its exported fields are stored.
type Entry[T any] struct {
	Label
	Added, Deadline store.Time
	Parked          bool
	Value           T

	seq     store.Seq
	lane    *lane[T] // nil while parked
	expiry  *store.Timer
	trouble string // why the last attempt failed
	taken   bool
	takenAt store.Time
	gone    bool
}

// Seq identifies the entry in its outbox, and orders it by arrival.
func (e *Entry[T]) Seq() store.Seq { return e.seq }

// Taken reports whether an attempt is under way.
func (e *Entry[T]) Taken() bool { return e.taken }

// Gone reports whether the entry is finished.
func (e *Entry[T]) Gone() bool { return e.gone }

// Options connect an outbox to its owner. The functions run under the store's lock.
type Options[T any] struct {
	Store   *store.Store
	Journal *journal.Journal
	Log     *slog.Logger
	Name    string // of the table
	// Ready says that a queue has something to take.
	Ready func(queue string)
	// Expired is told of an entry that has just been deleted for its age.
	Expired func(tx *store.Tx, e *Entry[T], reason string)
}

// Outbox is a set of durable queues of T.
type Outbox[T any] struct {
	options Options[T]
	limits  Limits
	table   *store.Log[*Entry[T]]
	entries map[store.Seq]*Entry[T]
	queues  map[string]*queue[T]
	running bool
}

// Open reads the stored entries. None is taken or expires before [Outbox.Start].
func Open[T any](options Options[T]) (o *Outbox[T], err error) {
	o = &Outbox[T]{options: options, entries: map[store.Seq]*Entry[T]{}, queues: map[string]*queue[T]{}}
	o.table, err = store.OpenLog(options.Store, options.Name, func(seq store.Seq, e *Entry[T]) {
		e.seq, o.entries[seq] = seq, e
		if !e.Parked {
			o.count(e, +1)
			o.join(e)
		}
	})
	return o, err
}

// SetLimits applies to entries added from now on.
func (o *Outbox[T]) SetLimits(limits Limits) { o.limits = limits }

// Start begins serving and expiring entries.
func (o *Outbox[T]) Start() {
	o.running = true
	for _, e := range o.entries {
		o.watch(e)
	}
}

// Stop ends serving and expiring. Outcomes are still recorded.
func (o *Outbox[T]) Stop() {
	o.running = false
	for _, e := range o.entries {
		e.expiry.Stop()
	}
}

// Admit returns the error that Add would. It is [ErrFull], and never comes in a kept
// transaction. A fan-out that finds room for its first entry is taken whole.
func (o *Outbox[T]) Admit(tx *store.Tx, label Label) error {
	switch q := o.queue(label.Queue); {
	case label.Class == Emergency:
	case q.unsent >= o.limits.MaxQueued && q.admitted != tx && !tx.Kept():
		return fmt.Errorf("%w: %d messages wait for %s", ErrFull, q.unsent, label.Queue)
	default:
		q.admitted = tx
	}
	return nil
}

// Add queues a message, if [Outbox.Admit] lets it in.
func (o *Outbox[T]) Add(tx *store.Tx, label Label, value T) error {
	if err := o.Admit(tx, label); err != nil {
		return err
	}
	lasts := o.limits.ExpireAfter
	if label.Class == Emergency {
		lasts = max(lasts, emergencyLasts)
	}
	now := tx.Now()
	e := &Entry[T]{Label: label, Added: now, Deadline: now.Add(lasts), Value: value}
	e.seq = o.table.Append(tx, e)
	o.count(e, +1)
	tx.Undo(func() { o.count(e, -1) })
	o.options.Journal.NoteIn(tx, label.Step(journal.Queued, ""))
	whenSafe(tx, e, func() {
		o.entries[e.seq] = e
		o.watch(e)
		o.join(e)
	})
	return nil
}

// All lists every entry, parked ones included, in no order.
func (o *Outbox[T]) All() iter.Seq[*Entry[T]] { return maps.Values(o.entries) }

// Unsent returns the number of entries that count against a queue's limit.
func (o *Outbox[T]) Unsent(queue string) int { return o.queue(queue).unsent }

func (o *Outbox[T]) count(e *Entry[T], change int) {
	if e.Class != Emergency {
		o.queue(e.Queue).unsent += change
	}
}

// whenSafe runs f once tx is on disk, or at once for an emergency.
func whenSafe[T any](tx *store.Tx, e *Entry[T], f func()) {
	if e.Class == Emergency {
		tx.Early(f)
	} else {
		tx.Then(f)
	}
}
