package server

import (
	"time"

	"github.com/iwfd/iwfd/internal/store"
)

// timers runs a kept transaction for each key when its time has come. Its
// methods are called under the store's lock.
type timers[K comparable] struct {
	store   *store.Store
	fire    func(*store.Tx, K)
	running map[K]*time.Timer // nil once closed
}

func newTimers[K comparable](s *store.Store, fire func(*store.Tx, K)) timers[K] {
	return timers[K]{s, fire, map[K]*time.Timer{}}
}

// set starts a key's timer, in place of any that is running.
func (t *timers[K]) set(key K, due store.Time) {
	if t.stop(key); t.running == nil {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(due.Sub(t.store.Now()), func() {
		t.store.Record(func(tx *store.Tx) {
			if t.running[key] == timer {
				delete(t.running, key)
				t.fire(tx, key)
			}
		})
	})
	t.running[key] = timer
}

func (t *timers[K]) stop(key K) {
	if timer := t.running[key]; timer != nil {
		timer.Stop()
		delete(t.running, key)
	}
}

func (t *timers[K]) close() {
	for key := range t.running {
		t.stop(key)
	}
	t.running = nil
}
