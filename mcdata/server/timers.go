package server

import "github.com/iwfd/iwfd/internal/store"

// timers runs a kept transaction for each key when its time has come. Its
// methods are called under the store's lock.
type timers[K comparable] struct {
	store   *store.Store
	fire    func(*store.Tx, K)
	running map[K]*store.Timer // nil once closed
}

func newTimers[K comparable](s *store.Store, fire func(*store.Tx, K)) timers[K] {
	return timers[K]{s, fire, map[K]*store.Timer{}}
}

// set starts a key's timer, in place of any that is running.
func (t *timers[K]) set(key K, due store.Time) {
	if t.stop(key); t.running == nil {
		return
	}
	t.running[key] = t.store.After(due.Sub(t.store.Now()), func(tx *store.Tx) {
		delete(t.running, key)
		t.fire(tx, key)
	})
}

func (t *timers[K]) stop(key K) {
	t.running[key].Stop()
	delete(t.running, key)
}

func (t *timers[K]) close() {
	for key := range t.running {
		t.stop(key)
	}
	t.running = nil
}
