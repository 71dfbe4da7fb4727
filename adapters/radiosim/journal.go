package radiosim

import (
	"context"
	"slices"
	"sync"
)

// Record returns a journal of every event from now on.
func (f *Fleet) Record() *Journal[Event] {
	journal := new(Journal[Event])
	f.Observe(journal.Add)
	return journal
}

// Journal keeps entries for a test or a demonstration to wait for. It forgets
// nothing, so it is not for a long run. The zero value is empty.
type Journal[T any] struct {
	mu      sync.Mutex
	entries []T
	taken   []bool
	grown   chan struct{} // closed by the next Add
}

// Add appends an entry.
func (j *Journal[T]) Add(entry T) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.entries, j.taken = append(j.entries, entry), append(j.taken, false)
	if j.grown != nil {
		close(j.grown)
		j.grown = nil
	}
}

// All returns every entry so far, taken or not.
func (j *Journal[T]) All() []T {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.entries)
}

// Take waits for the oldest entry that matches and that no Take has returned.
func (j *Journal[T]) Take(ctx context.Context, match func(T) bool) (T, error) {
	for next := 0; ; {
		j.mu.Lock()
		for ; next < len(j.entries); next++ {
			if entry := j.entries[next]; !j.taken[next] && match(entry) {
				j.taken[next] = true
				j.mu.Unlock()
				return entry, nil
			}
		}
		if j.grown == nil {
			j.grown = make(chan struct{})
		}
		grown := j.grown
		j.mu.Unlock()
		select {
		case <-grown:
		case <-ctx.Done():
			var none T
			return none, ctx.Err()
		}
	}
}
