package sipnet

import (
	"sync"
	"sync/atomic"
)

// maxIdleWorkers is how many goroutines wait for a next request. Reusing them saves
// growing a new stack for each.
const maxIdleWorkers = 128

// workers counts the requests in hand.
type workers struct {
	handler atomic.Pointer[Handler]
	next    chan *Incoming
	idle    atomic.Int32
	running sync.WaitGroup
	stopped atomic.Bool

	mu     sync.Mutex
	inHand int
}

func (w *workers) open() bool { return w.handler.Load() != nil && !w.stopped.Load() }

// take counts one more request, unless that would pass limit.
func (w *workers) take(limit int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.inHand >= limit || w.stopped.Load() {
		return false
	}
	w.inHand++
	w.running.Add(1)
	return true
}

func (w *workers) release() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.inHand--
}

// stop admits no more requests. The channel closes when the last is done.
func (w *workers) stop() <-chan struct{} {
	w.mu.Lock()
	w.stopped.Store(true)
	w.mu.Unlock()
	idle := make(chan struct{})
	go func() {
		w.running.Wait()
		close(w.next) // nobody is left to send on it
		close(idle)
	}()
	return idle
}

// assign hands an admitted request to an idle goroutine, or to a new one.
func (e *Endpoint) assign(in *Incoming) {
	select {
	case e.workers.next <- in:
	default:
		go e.work(in)
	}
}

func (e *Endpoint) work(in *Incoming) {
	buffer := make([]byte, 0, 1024)
	for in != nil {
		e.handle(in, buffer)
		in = nil
		if e.workers.idle.Add(1) <= maxIdleWorkers {
			in = <-e.workers.next
		}
		e.workers.idle.Add(-1)
	}
}
