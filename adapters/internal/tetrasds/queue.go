package tetrasds

import (
	"slices"
	"sync"
	"time"

	"github.com/iwfd/iwfd/lmr"
)

const (
	maxRoutine  = 1 << 15 // jobs in the shared lane: all the registrations of a large network
	maxAlarmed  = 1 << 12 // radios with a lane of their own
	maxPerRadio = 256     // jobs in one of those, past which it takes only alarms
	drainWithin = 2 * time.Second
)

// rank says where a job waits, and what happens if there is no room.
type rank uint8

const (
	routine  rank = iota // dropped
	state                // waits for room, since nothing would repeat it
	relevant             // a position or status, which may locate or cancel an alarm; dropped
	alarm                // waits for room
)

type job struct {
	radio lmr.ID
	rank  rank
	run   func()
}

// queue runs jobs in order, so that a link's reader never waits for the gateway.
// An alarm moves to a lane of its radio's own, where it waits for nobody else.
// That radio's positions and statuses go with it and keep their order: an old
// cancellation must not arrive after a new alarm.
type queue struct {
	mu      sync.Mutex
	changed *sync.Cond
	shared  []job
	current job // of the shared lane; run is nil if it is idle
	alarmed map[lmr.ID][]job
	until   time.Time // when closing gives up the shared lane
	workers sync.WaitGroup
}

func newQueue() *queue {
	q := &queue{alarmed: map[lmr.ID][]job{}}
	q.changed = sync.NewCond(&q.mu)
	return q
}

// push reports whether the job was taken.
func (q *queue) push(j job) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	for !q.place(j) {
		if j.rank == routine || j.rank == relevant {
			return false
		}
		q.changed.Wait()
	}
	return true
}

func (q *queue) place(j job) bool {
	lane, alarmed := q.alarmed[j.radio]
	switch {
	case alarmed && j.rank == alarm && len(lane) < maxRoutine, alarmed && j.rank == relevant && len(lane) < maxPerRadio:
		q.alarmed[j.radio] = append(lane, j)
	case !alarmed && j.rank == alarm && len(q.alarmed) < maxAlarmed:
		q.shared = slices.DeleteFunc(q.shared, func(earlier job) bool {
			moves := earlier.radio == j.radio && earlier.rank == relevant
			if moves {
				lane = append(lane, earlier)
			}
			return moves
		})
		q.alarmed[j.radio] = append(lane, j)
		q.workers.Go(func() { q.workAlarmed(j.radio) })
	case j.rank == alarm, alarmed && j.rank == relevant, len(q.shared) >= maxRoutine:
		return false
	case q.current.run == nil:
		q.current = j
		q.workers.Go(q.workShared)
	default:
		q.shared = append(q.shared, j)
	}
	return true
}

func (q *queue) workShared() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.do(q.current); len(q.shared) > 0 && (q.until.IsZero() || time.Now().Before(q.until)); q.do(q.current) {
		q.current, q.shared = q.shared[0], q.shared[1:]
	}
	q.current = job{}
}

func (q *queue) workAlarmed(radio lmr.ID) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.current.radio == radio && q.current.rank == relevant {
		q.changed.Wait()
	}
	for len(q.alarmed[radio]) > 0 {
		next := q.alarmed[radio][0]
		q.alarmed[radio] = q.alarmed[radio][1:]
		q.do(next)
	}
	delete(q.alarmed, radio)
}

// do runs a job without the lock.
func (q *queue) do(j job) {
	q.mu.Unlock()
	j.run()
	q.mu.Lock()
	q.changed.Broadcast()
}

// close finishes every alarm, and as much else as it can in a moment. It returns
// how many jobs it gave up. Nothing may be pushed any more.
func (q *queue) close() int {
	q.mu.Lock()
	q.until = time.Now().Add(drainWithin)
	q.mu.Unlock()
	q.workers.Wait()
	return len(q.shared)
}
