package outbox

import (
	"cmp"
	"container/list"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/store"
)

type queue[T any] struct {
	name     string
	unsent   int
	admitted *store.Tx // the last transaction that found room
	lanes    map[laneKey]*lane[T]
	turns    [classes]list.List // of *sender, next first
	senders  map[senderKey]*sender
}

type laneKey struct {
	class    Class
	to, from string
}

type senderKey struct {
	class Class
	from  string
}

// sender is the ready lanes whose first entry has one origin.
type sender struct {
	key   senderKey
	turn  *list.Element
	lanes list.List // of *lane[T], next first
}

// A lane is in one of four states: busy (an attempt or its commit is under way),
// resting (rest is set), ready (sender is set), or empty and forgotten.
type lane[T any] struct {
	queue    *queue[T]
	key      laneKey
	entries  []*Entry[T] // by arrival
	failures int

	busy    bool
	hurried bool // while busy: skip the rest that may follow
	rest    *store.Timer
	sender  *sender
	turn    *list.Element
}

func (o *Outbox[T]) queue(name string) *queue[T] {
	q := o.queues[name]
	if q == nil {
		q = &queue[T]{name: name, lanes: map[laneKey]*lane[T]{}, senders: map[senderKey]*sender{}}
		o.queues[name] = q
	}
	return q
}

// Take returns the next entry of a queue that is of class lowest or better and
// that the caller can use, or nil. Its lane stands still until its outcome.
func (o *Outbox[T]) Take(queue string, lowest Class, usable func(*Entry[T]) bool) *Entry[T] {
	if !o.running {
		return nil
	}
	q, now := o.queue(queue), o.options.Store.Now()
	for class := range lowest + 1 {
		for turn := q.turns[class].Front(); turn != nil; turn = turn.Next() {
			for at := turn.Value.(*sender).lanes.Front(); at != nil; at = at.Next() {
				l := at.Value.(*lane[T])
				if e := l.entries[0]; now < e.Deadline && usable(e) {
					q.turns[class].MoveToBack(turn)
					l.withdraw()
					l.busy, l.hurried, e.taken, e.takenAt = true, false, true, now
					return e
				}
			}
		}
	}
	return nil
}

// join puts an entry in its lane.
func (o *Outbox[T]) join(e *Entry[T]) {
	q, key := o.queue(e.Queue), laneKey{class: e.Class, to: e.To}
	if e.BySender {
		key.from = e.From
	}
	if e.lane = q.lanes[key]; e.lane == nil {
		e.lane = &lane[T]{queue: q, key: key}
		q.lanes[key] = e.lane
	}
	e.lane.entries = slices.Insert(e.lane.entries, e.lane.place(e), e)
	o.review(e.lane)
}

// leave takes an entry out of its lane.
func (o *Outbox[T]) leave(tx *store.Tx, e *Entry[T]) {
	l := e.lane
	if i := l.place(e); i == 0 {
		l.entries[0], l.entries = nil, l.entries[1:]
	} else {
		l.entries = slices.Delete(l.entries, i, i+1)
	}
	o.count(e, -1)
	if e.taken {
		l.failures = 0
		o.release(tx, e, 0)
	} else {
		o.review(l)
	}
	e.lane = nil
}

// release ends an attempt. The lane moves on when tx is safe and the rest is over.
func (o *Outbox[T]) release(tx *store.Tx, e *Entry[T], rest time.Duration) {
	l := e.lane
	e.taken = false
	whenSafe(tx, e, func() {
		if l.busy = false; rest > 0 && !l.hurried {
			l.rest = o.options.Store.After(rest, func(*store.Tx) { o.hurry(l) })
		}
		o.review(l)
	})
}

func (o *Outbox[T]) hurry(l *lane[T]) {
	l.rest.Stop()
	l.rest, l.hurried = nil, true
	o.review(l)
}

// review puts a lane in the state that its entries call for.
func (o *Outbox[T]) review(l *lane[T]) {
	switch {
	case l.busy:
	case len(l.entries) == 0:
		l.rest.Stop()
		l.rest = nil
		l.withdraw()
		delete(l.queue.lanes, l.key)
	case l.rest == nil:
		l.offer()
		if o.running {
			o.options.Ready(l.queue.name)
		}
	}
}

// offer gives the lane a turn among those of its first entry's sender.
func (l *lane[T]) offer() {
	q, key := l.queue, senderKey{l.key.class, l.entries[0].From}
	if l.sender != nil && l.sender.key == key {
		return
	}
	l.withdraw()
	if l.sender = q.senders[key]; l.sender == nil {
		l.sender = &sender{key: key}
		l.sender.turn = q.turns[key.class].PushBack(l.sender)
		q.senders[key] = l.sender
	}
	l.turn = l.sender.lanes.PushBack(l)
}

func (l *lane[T]) withdraw() {
	s := l.sender
	if s == nil {
		return
	}
	s.lanes.Remove(l.turn)
	l.sender, l.turn = nil, nil
	if s.lanes.Len() == 0 {
		l.queue.turns[s.key.class].Remove(s.turn)
		delete(l.queue.senders, s.key)
	}
}

func (l *lane[T]) place(e *Entry[T]) int {
	i, _ := slices.BinarySearchFunc(l.entries, e.seq, func(e *Entry[T], seq store.Seq) int { return cmp.Compare(e.seq, seq) })
	return i
}
