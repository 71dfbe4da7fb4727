package p25radio

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/iwfd/iwfd/adapters/radiosim"
)

// Waiter matches answers, each named by a K, to those who wait for them. The zero value is ready.
type Waiter[K comparable] struct {
	mu      sync.Mutex
	waiting []*expectation[K]
}

type expectation[K comparable] struct {
	key K
	met chan struct{}
}

// Ask calls send, and then waits for the answer for at most patience.
func (w *Waiter[K]) Ask(ctx context.Context, answer K, patience time.Duration, send func() error) error {
	e := &expectation[K]{answer, make(chan struct{})}
	w.mu.Lock()
	w.waiting = append(w.waiting, e)
	w.mu.Unlock()
	defer func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.waiting = slices.DeleteFunc(w.waiting, func(other *expectation[K]) bool { return other == e })
	}()
	if err := send(); err != nil {
		return err
	}
	select {
	case <-e.met:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("%w: %w", radiosim.ErrNotAcknowledged, ctx.Err())
	case <-time.After(patience):
		return radiosim.ErrNotAcknowledged
	}
}

// Answer releases all who wait for this answer.
func (w *Waiter[K]) Answer(answer K) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting = slices.DeleteFunc(w.waiting, func(e *expectation[K]) bool {
		if e.key == answer {
			close(e.met)
		}
		return e.key == answer
	})
}
