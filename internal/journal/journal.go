// Package journal remembers what happened to each message, step by step.
//
// Steps are kept in memory, written to the store in batches a few times a
// second, and forgotten when they are too old or too many. A crash loses the
// last fraction of a second of the journal, and nothing of the messages. A nil
// Journal notes nothing.
package journal

import (
	"context"
	"iter"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/store"
)

// Event is the kind of a step.
type Event string

// The steps of a message's life.
const (
	Accepted Event = "accepted" // taken in from a peer, a client or a radio
	Refused  Event = "refused"  // not taken in
	Repeated Event = "repeated" // known already, and not passed on again
	Queued   Event = "queued"
	Sent     Event = "sent"
	Deferred Event = "deferred" // an attempt failed, and another will follow
	Reported Event = "reported" // the recipient or its network told its fate
	Failed   Event = "failed"   // given up
)

// Events are all the kinds of step.
var Events = []Event{Accepted, Refused, Repeated, Queued, Sent, Deferred, Reported, Failed}

// Step is one thing that happened to a message.
type Step struct {
	At      time.Time `json:"at"`
	Message uuid.UUID `json:"message"` // the MCData message ID
	Event   Event     `json:"event"`
	What    string    `json:"what"` // the kind of message, such as "text" or "DELIVERED"
	From    string    `json:"from"`
	To      string    `json:"to"`
	Via     string    `json:"via"` // the network, link or peer
	Detail  string    `json:"detail,omitempty"`
	// Missed is how many steps a watcher was too slow for, just before this one.
	Missed int `json:"-"`
}

// Options say what to keep.
type Options struct {
	Keep     time.Duration // how long
	MaxSteps int           // how many
	Text     bool          // whether users' text may appear
}

const (
	flushAfter  = 250 * time.Millisecond
	flushAt     = 250 // steps; encoding more at once would keep a core from an alert
	watchBuffer = 1024
)

// Journal is the record of recent steps.
type Journal struct {
	store  *store.Store
	logger *slog.Logger
	log    *store.Log[chunk]
	spare  sync.Pool // of *pending

	flushing sync.Mutex // taken around the store's lock

	mu       sync.Mutex // taken inside the store's lock, never around it
	options  Options
	chunks   []chunk
	stored   int // steps in chunks
	fresh    []Step
	flush    *time.Timer
	counts   map[Event]uint64
	watchers map[chan Step]*watcher
}

type watcher struct {
	match  func(Step) bool
	missed int
}

// Open reads the journal. Every new step is also logged at debug level.
func Open(s *store.Store, options Options, logger *slog.Logger) (j *Journal, err error) {
	j = &Journal{store: s, logger: logger, options: options, counts: map[Event]uint64{}, watchers: map[chan Step]*watcher{}}
	j.flush = time.AfterFunc(time.Hour, j.Flush)
	j.flush.Stop()
	j.log, err = store.OpenLog(s, "journal", func(seq store.Seq, c chunk) {
		c.seq = seq
		j.chunks, j.stored = append(j.chunks, c), j.stored+c.Count
	})
	return j, err
}

// Configure changes the options.
func (j *Journal) Configure(options Options) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.options = options
}

// KeepsText reports whether users' text may be noted.
func (j *Journal) KeepsText() bool {
	if j == nil {
		return false
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.options.Text
}

// NoteIn notes a step if and when tx takes effect.
func (j *Journal) NoteIn(tx *store.Tx, step Step) {
	if j == nil {
		return
	}
	if step.At.IsZero() {
		step.At = time.Now()
	}
	p, _ := j.spare.Get().(*pending)
	if p == nil {
		p = &pending{}
		p.note = func() {
			j.Note(p.step)
			j.spare.Put(p)
		}
	}
	p.step = step
	tx.Early(p.note)
}

// pending is a step that waits for its transaction. Each message has several, so they are used again.
type pending struct {
	step Step
	note func()
}

// Note adds a step, timed now unless it has a time. It never blocks.
func (j *Journal) Note(step Step) {
	if j == nil {
		return
	}
	if step.At.IsZero() {
		step.At = time.Now()
	}
	if j.logger.Enabled(context.Background(), slog.LevelDebug) {
		j.logger.Debug(string(step.Event), "what", step.What, "from", step.From, "to", step.To,
			"via", step.Via, "message", step.Message, "detail", step.Detail)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.counts[step.Event]++
	if j.fresh = append(j.fresh, step); len(j.fresh) == 1 || len(j.fresh) == flushAt {
		j.flushLater()
	}
	for steps, w := range j.watchers {
		if !w.match(step) {
			continue
		}
		step.Missed = w.missed
		select {
		case steps <- step:
			w.missed = 0
		default: // a slow watcher misses steps rather than holding up messages
			w.missed++
		}
	}
}

func (j *Journal) flushLater() {
	wait := flushAfter
	if len(j.fresh) >= flushAt {
		wait = 0
	}
	j.flush.Reset(wait)
}

// Flush hands the newest steps to the store and drops the oldest.
func (j *Journal) Flush() {
	j.flushing.Lock()
	defer j.flushing.Unlock()
	j.mu.Lock()
	fresh := j.fresh
	j.mu.Unlock()
	chunks := chunksOf(fresh) // under no lock that an alert needs
	j.store.Record(func(tx *store.Tx) {
		j.mu.Lock()
		defer j.mu.Unlock()
		for _, c := range chunks {
			c.Written = tx.Now()
			c.seq = j.log.Append(tx, c)
			j.chunks = append(j.chunks, c)
		}
		j.stored += len(fresh)
		if j.fresh = slices.Delete(j.fresh, 0, len(fresh)); len(j.fresh) > 0 {
			j.flushLater()
		} else if cap(j.fresh) > 4*flushAt {
			j.fresh = nil // a burst must not cost memory for ever
		}
		for len(j.chunks) > 0 && (j.stored > j.options.MaxSteps || j.lapsed(j.chunks[0])) {
			j.log.Delete(tx, j.chunks[0].seq)
			j.stored -= j.chunks[0].Count
			j.chunks[0] = chunk{}
			j.chunks = j.chunks[1:]
		}
	})
}

func (j *Journal) lapsed(c chunk) bool { return j.store.Now().Sub(c.Written) > j.options.Keep }

// Steps returns the steps that match, oldest first.
func (j *Journal) Steps(match func(Step) bool) (found []Step) {
	for step := range j.Backward() {
		if match(step) {
			found = append(found, step)
		}
	}
	slices.Reverse(found)
	return found
}

// Backward lists the steps as they are now, newest first. Reading them holds no lock.
func (j *Journal) Backward() iter.Seq[Step] {
	j.mu.Lock()
	chunks, fresh, keep := slices.Clone(j.chunks), slices.Clone(j.fresh), j.options.Keep
	j.mu.Unlock()
	now := j.store.Now()
	return func(yield func(Step) bool) {
		for _, step := range slices.Backward(fresh) {
			if !yield(step) {
				return
			}
		}
		for _, c := range slices.Backward(chunks) {
			rows, err := c.Rows.Decode()
			if err != nil {
				j.logger.Warn("part of the journal is damaged", "error", err)
				continue
			}
			for _, r := range slices.Backward(rows) {
				if now.Sub(c.Written) > keep || !yield(r.step()) {
					return
				}
			}
		}
	}
}

// Count returns how many steps of one kind were noted since Open.
func (j *Journal) Count(event Event) uint64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.counts[event]
}

// Watch returns the steps from now on. The channel closes when ctx ends.
func (j *Journal) Watch(ctx context.Context) <-chan Step {
	return j.WatchFor(ctx, func(Step) bool { return true })
}

// WatchFor is Watch for the steps that match. The test must be quick and take no lock.
func (j *Journal) WatchFor(ctx context.Context, match func(Step) bool) <-chan Step {
	steps := make(chan Step, watchBuffer)
	j.mu.Lock()
	defer j.mu.Unlock()
	j.watchers[steps] = &watcher{match: match}
	context.AfterFunc(ctx, func() {
		j.mu.Lock()
		defer j.mu.Unlock()
		delete(j.watchers, steps)
		close(steps)
	})
	return steps
}
