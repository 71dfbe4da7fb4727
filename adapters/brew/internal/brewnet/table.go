package brewnet

import (
	"sync"
	"time"
)

// table keeps each value until it is taken, is too old, or is the oldest of too
// many. So what is never collected cannot keep out what will be.
type table[K comparable, V any] struct {
	life time.Duration

	mu      sync.Mutex
	entries map[K]entry[V]
	ring    []K // the latest keys
	next    int
}

type entry[V any] struct {
	value V
	slot  int
	until time.Time
}

func newTable[K comparable, V any](size int, life time.Duration) *table[K, V] {
	return &table[K, V]{life: life, entries: map[K]entry[V]{}, ring: make([]K, size)}
}

func (t *table[K, V]) put(key K, value V) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if old := t.ring[t.next]; t.entries[old].slot == t.next {
		delete(t.entries, old)
	}
	t.ring[t.next], t.entries[key] = key, entry[V]{value, t.next, time.Now().Add(t.life)}
	t.next = (t.next + 1) % len(t.ring)
}

func (t *table[K, V]) take(key K) (value V, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.entries[key]
	delete(t.entries, key)
	if !time.Now().Before(e.until) {
		return value, false
	}
	return e.value, true
}
