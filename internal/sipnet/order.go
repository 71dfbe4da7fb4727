package sipnet

import "sync"

// arrivals keeps a queue, in order of arrival, for each source with requests in
// hand. Only requests given to a handler join, so nothing else can stall one.
type arrivals struct {
	mu   sync.Mutex
	last map[Address]*turn
}

// turn is a request's place in its queue. The zero value is in no queue.
type turn struct {
	arrivals   *arrivals
	source     Address
	prev, next *turn
	left       bool
	front      chan struct{} // made by a waiter, and closed when it is first
}

func (a *arrivals) join(t *turn, source Address) {
	a.mu.Lock()
	defer a.mu.Unlock()
	*t = turn{arrivals: a, source: source, prev: a.last[source]}
	if t.prev != nil {
		t.prev.next = t
	}
	if a.last == nil {
		a.last = map[Address]*turn{}
	}
	a.last[source] = t
}

// wait returns once every earlier turn has left.
func (t *turn) wait() {
	if t.arrivals == nil {
		return
	}
	t.arrivals.mu.Lock()
	if t.prev != nil && t.front == nil {
		t.front = make(chan struct{})
	}
	front := t.front
	t.arrivals.mu.Unlock()
	if front != nil {
		<-front
	}
}

// leave gives up the place, wherever in the queue it is. It may be repeated.
func (t *turn) leave() {
	a := t.arrivals
	if a == nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if t.left {
		return
	}
	if t.prev != nil {
		t.prev.next = t.next
	}
	switch {
	case t.next != nil:
		if t.next.prev = t.prev; t.prev == nil {
			t.next.wake()
		}
	case t.prev != nil:
		a.last[t.source] = t.prev
	default:
		delete(a.last, t.source)
	}
	t.left, t.prev, t.next = true, nil, nil
	t.wake()
}

func (t *turn) wake() {
	if t.front != nil {
		close(t.front)
		t.front = nil
	}
}
