package keywork

import (
	"sync"
	"time"
)

// Cache is a map in memory that forgets: each row lasts for a given time, and
// the rows made first go first when there are too many. It is safe for concurrent use.
type Cache[K comparable, V any] struct {
	mu    sync.Mutex
	limit int
	rows  map[K]row[V]
	order []K
}

type row[V any] struct {
	value V
	until time.Time
}

// NewCache returns a cache of at most limit rows.
func NewCache[K comparable, V any](limit int) *Cache[K, V] {
	return &Cache[K, V]{limit: limit, rows: map[K]row[V]{}}
}

// Get returns a row that has not run out.
func (c *Cache[K, V]) Get(key K) (value V, found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r := c.rows[key]; time.Now().Before(r.until) {
		return r.value, true
	}
	return value, false
}

// Take is Get for a row that may be used once.
func (c *Cache[K, V]) Take(key K) (value V, found bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if r := c.rows[key]; time.Now().Before(r.until) {
		c.rows[key] = row[V]{}
		return r.value, true
	}
	return value, false
}

// Put makes or replaces a row. It frees the oldest rows that have run out, since a
// key or a value may hold much, such as the key ring from before a reload.
func (c *Cache[K, V]) Put(key K, value V, lasts time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	if _, known := c.rows[key]; !known {
		c.order = append(c.order, key)
	}
	c.rows[key] = row[V]{value, now.Add(lasts)}
	for len(c.order) > c.limit || len(c.order) > 0 && !now.Before(c.rows[c.order[0]].until) {
		delete(c.rows, c.order[0])
		clear(c.order[:1])
		c.order = c.order[1:]
	}
}
