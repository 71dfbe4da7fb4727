package store

import (
	"container/heap"
	"sync"
	"time"
)

// Timer is a kept transaction that is due later. It is not stored.
//
// There can be one for each queued message and each affiliation. The runtime's
// timers do not suit such numbers: it walks all of them whenever one is brought forward.
type Timer struct {
	timers *timers
	due    Time
	fire   func(*Tx)
	index  int // in the heap, or -1
}

// timers share one of the runtime's.
type timers struct {
	mu      sync.Mutex // taken inside the store's lock, never around it
	pending timerHeap
	alarm   *time.Timer
	alarmAt Time // zero while the alarm is not set
}

// After runs fire as [Store.Record] does, once the time has passed. It needs no lock.
func (s *Store) After(wait time.Duration, fire func(*Tx)) *Timer {
	t := &Timer{timers: &s.timers, due: s.Now().Add(max(wait, 0)), fire: fire}
	s.timers.mu.Lock()
	defer s.timers.mu.Unlock()
	heap.Push(&s.timers.pending, t)
	s.setAlarm(t.due)
	return t
}

// Stop called under the store's lock makes sure that the timer does not fire. It may be nil.
func (t *Timer) Stop() {
	if t == nil {
		return
	}
	t.timers.mu.Lock()
	defer t.timers.mu.Unlock()
	if t.index >= 0 {
		heap.Remove(&t.timers.pending, t.index)
	}
}

func (s *Store) setAlarm(due Time) {
	if ts := &s.timers; ts.alarmAt == 0 || due < ts.alarmAt {
		ts.alarmAt = due
		ts.alarm.Reset(due.Sub(s.Now()))
	}
}

// ring fires the timers that are due, and lets others take the lock between them.
func (s *Store) ring() {
	for fired := true; fired; {
		fired = false
		s.Record(func(tx *Tx) {
			if t := s.nextDue(); t != nil {
				fired = true
				t.fire(tx)
			}
		})
	}
}

// nextDue takes a timer that is due, or else sets the alarm for the first that will be.
func (s *Store) nextDue() *Timer {
	ts := &s.timers
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if len(ts.pending) > 0 && ts.pending[0].due <= s.Now() {
		return heap.Pop(&ts.pending).(*Timer)
	}
	if ts.alarmAt = 0; len(ts.pending) > 0 {
		s.setAlarm(ts.pending[0].due)
	}
	return nil
}

type timerHeap []*Timer

func (h timerHeap) Len() int           { return len(h) }
func (h timerHeap) Less(i, j int) bool { return h[i].due < h[j].due }

func (h timerHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *timerHeap) Push(t any) {
	t.(*Timer).index = len(*h)
	*h = append(*h, t.(*Timer))
}

func (h *timerHeap) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	t.index, (*h)[last], *h = -1, nil, (*h)[:last]
	return t
}
