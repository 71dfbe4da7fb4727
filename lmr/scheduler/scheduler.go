// Package scheduler spends the airtime of radio networks.
//
// It takes a [Job], keeps it on disk, and feeds it to the network's links one
// frame at a time: emergencies, then reports and status, then text, then
// location polls. Within a class, senders and recipients take turns frame by
// frame, so an emergency waits for at most the frame on the air. Each link is
// paced to its rate and takes the next frame when it is free, which both shares
// the load and covers for a link that is down. The parts of a split text stay on
// one link, because a radio joins only parts from one source; if that link
// fails, the text starts again on another.
//
// A frame's reference is stored before the frame is sent, and is not used for
// the same radio again while a report on it may come. A job whose report does
// not come is sent again with the same references, at doubling intervals and
// when its radio registers, until it expires.
//
// The scheduler's state is guarded by the store's lock.
package scheduler

import (
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
)

// The references last given out are remembered for so many recipients and so
// long. After that a recipient's numbering starts anew at random.
const (
	maxNumbered    = 100_000
	numberingLasts = 24 * time.Hour
)

// Job is a message for one radio or talkgroup.
type Job[T any] struct {
	Network string
	From    lmr.ID
	To      lmr.Address
	// Bodies holds one body, or the parts of a split text.
	Bodies []lmr.Body
	// About is the reference that a Report names.
	About lmr.Ref
	Want  lmr.Reports
	// Urgent makes the job an emergency.
	Urgent bool
	// IfRegistered drops the job if every link knows the radio to be absent.
	IfRegistered bool

	Sender  string    // whom the job is charged to when turns are taken
	Message uuid.UUID // for the journal
	What    string    // likewise
	// Tag is stored with the job and comes back with its fate.
	Tag T
}

// Options connect a scheduler to the gateway.
type Options[T any] struct {
	Store   *store.Store
	Journal *journal.Journal
	Log     *slog.Logger
	// Receive takes everything from the air but reports. See [lmr.Host].
	Receive func(network, link string, m lmr.Message) error
	// Plan returns the numbers in use on a network.
	Plan func(network string) lmr.Plan
	// Reported gives those of the wanted reports that have now come for every part.
	// None says that the job goes out without asking for any.
	Reported func(tx *store.Tx, tag T, reports lmr.Reports)
	// Failed says that a job was given up, and will never be sent.
	Failed func(tx *store.Tx, tag T)
}

// Scheduler runs the links and queues of all networks, each on its own.
type Scheduler[T any] struct {
	options      Options[T]
	outbox       *outbox.Outbox[transmission[T]]
	numbering    *store.Recent[recipient, lmr.Ref]
	memory       *store.Grouped[string, lmr.ID, []byte] // by link name
	networks     map[string][]*link[T]
	awaited      map[recipient]map[lmr.Ref]*entry[T]
	capabilities map[string]lmr.Capabilities // by network
	stopped      bool
}

type entry[T any] = outbox.Entry[transmission[T]]

type recipient struct {
	Network string
	To      lmr.Address
}

// Open reads the stored jobs. Nothing happens to them before [Scheduler.Start].
func Open[T any](options Options[T]) (*Scheduler[T], error) {
	s := &Scheduler[T]{options: options, networks: map[string][]*link[T]{}, awaited: map[recipient]map[lmr.Ref]*entry[T]{}}
	var errs [3]error
	s.outbox, errs[0] = outbox.Open(outbox.Options[transmission[T]]{
		Store: options.Store, Journal: options.Journal, Log: options.Log,
		Name: "air.outbox", Ready: s.wake, Expired: s.expired,
	})
	s.numbering, errs[1] = store.OpenRecent[recipient, lmr.Ref](options.Store, "air.numbering", maxNumbered)
	s.memory, errs[2] = store.OpenGrouped[string, lmr.ID, []byte](options.Store, "air.memory")
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	s.awaitStored()
	return s, nil
}

// Configure gives the limits for new jobs, and what all the links of each network
// can do. Call it under the store's lock.
func (s *Scheduler[T]) Configure(limits outbox.Limits, networks map[string]lmr.Capabilities) {
	s.outbox.SetLimits(limits)
	s.capabilities = networks
}

// Start begins to send and expire jobs.
func (s *Scheduler[T]) Start() {
	s.options.Store.Record(func(tx *store.Tx) {
		s.outbox.Start()
		for e := range s.outbox.All() {
			if e.Parked {
				s.resendLater(e)
			} else {
				s.settle(tx, e) // a report may have overtaken the end of the last attempt
			}
		}
		for network := range s.networks {
			s.wake(network)
		}
	})
}

// Close lets the frames under way finish, and closes every link.
func (s *Scheduler[T]) Close() {
	s.options.Store.View(func() {
		s.stopped = true
		s.outbox.Stop()
	})
	s.removeLinks(func(*link[T]) bool { return true })
}

// Add queues a job as part of tx. It fails only with [outbox.ErrFull].
func (s *Scheduler[T]) Add(tx *store.Tx, job Job[T]) error {
	t := transmission[T]{From: job.From, To: job.To, Want: job.Want, IfRegistered: job.IfRegistered, Tag: job.Tag}
	label := outbox.Label{
		Queue: job.Network, Class: outbox.Text, From: job.Sender, To: job.To.String(), Message: job.Message, What: job.What,
	}
	for _, body := range job.Bodies {
		t.Frames = append(t.Frames, newFrame(body))
	}
	first := &t.Frames[0]
	if first.Report != nil || first.Status != nil {
		label.Class, first.Ref = outbox.Report, job.About
	}
	if job.Urgent {
		label.Class = outbox.Emergency
	}
	if err := s.outbox.Admit(tx, label); err != nil {
		return err // before it takes a place among the numbered
	}
	if first.Text != nil || first.Data != nil {
		s.number(tx, recipient{job.Network, job.To}, t.Frames)
		t.Series = first.Ref
	}
	return s.outbox.Add(tx, label, t)
}

// number gives each frame the recipient's next reference.
func (s *Scheduler[T]) number(tx *store.Tx, to recipient, frames []frame) {
	last, ok := s.numbering.Get(to)
	if !ok {
		last = lmr.Ref(rand.Uint32())
	}
	for i := range frames {
		last, _ = s.refAfter(to, last) // if none is free now, renumber looks again
		frames[i].Ref = last
	}
	s.numbering.Put(tx, to, last, numberingLasts)
}

// refAfter returns the next reference on which no report is awaited, or just the
// next if there is none.
func (s *Scheduler[T]) refAfter(to recipient, last lmr.Ref) (next lmr.Ref, free bool) {
	refs := max(s.capabilities[to.Network].Refs, 1)
	for step := 1; step <= refs; step++ {
		if next = lmr.Ref((int(last) + step) % refs); s.awaited[to][next] == nil {
			return next, true
		}
	}
	return lmr.Ref((int(last) + 1) % refs), false
}

func (s *Scheduler[T]) expired(tx *store.Tx, e *entry[T], reason string) {
	switch {
	case e.Parked && e.Value.Want == lmr.ReportRead:
		s.finish(tx, e) // a text that is never read has not failed
	case e.Parked:
		s.fail(tx, e, "expired without a report from the radio")
	default:
		s.fail(tx, e, reason)
	}
}

func (s *Scheduler[T]) fail(tx *store.Tx, e *entry[T], reason string) {
	s.finish(tx, e)
	if e.Value.reports()&lmr.ReportReceived == 0 { // what has arrived cannot fail
		s.outbox.NoteFailure(tx, e, reason)
		s.options.Failed(tx, e.Value.Tag)
	}
}

func (s *Scheduler[T]) finish(tx *store.Tx, e *entry[T]) {
	s.outbox.Done(tx, e)
	s.retire(e)
}

// Queued lists the jobs held, in no order. Read it under the store's lock.
func (s *Scheduler[T]) Queued() iter.Seq[outbox.Summary] { return s.outbox.Summaries }

// Drop gives up a job that [Scheduler.Queued] listed.
func (s *Scheduler[T]) Drop(tx *store.Tx, seq store.Seq) error {
	e, err := s.outbox.Idle(seq)
	if err != nil {
		return fmt.Errorf("job %d: %w", seq, err)
	}
	s.fail(tx, e, "dropped by the operator")
	return nil
}
