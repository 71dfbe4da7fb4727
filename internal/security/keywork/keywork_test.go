package keywork

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/keytest"
	"github.com/iwfd/iwfd/internal/testenv"
)

func TestFullQueueRefusesAllButTheUrgent(t *testing.T) {
	const anna, ben = "sip:anna@example.org", "sip:ben@example.org"
	office := keytest.New(t)
	ring := office.Ring(office.Users(anna))
	for range cap(turns) {
		testenv.Must(t, takeTurn(t.Context()))
		defer endTurn()
	}
	ctx, cancel := context.WithCancel(t.Context())
	var waiters sync.WaitGroup
	defer waiters.Wait()
	defer cancel()
	for range MaxWaiting {
		waiters.Go(func() { _ = takeTurn(ctx) })
	}
	for waiting.Load() < MaxWaiting {
		time.Sleep(time.Millisecond)
	}
	if _, _, err := Offer(ctx, ring, keys.PCK, anna, ben, false); !errors.Is(err, ErrBusy) {
		t.Errorf("got %v", err)
	}
	key, _, err := Offer(ctx, ring, keys.PCK, anna, ben, true)
	testenv.Must(t, err)
	if stored := Store(key); !stored.Key().Equal(key) || fmt.Sprintf("%+v", stored) != key.ID().String() {
		t.Errorf("the stored key is %+v", stored)
	}
}

func TestCacheForgetsByAgeAndNumber(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewCache[int, bool](3)
		for i := range 4 {
			c.Put(i, true, time.Duration(3-i%2*2)*time.Minute)
		}
		holds := func(want ...bool) {
			t.Helper()
			for i := range want {
				if _, found := c.Get(i); found != want[i] {
					t.Errorf("row %d: found is %v", i, found)
				}
			}
		}
		holds(false, true, true, true)
		time.Sleep(time.Minute)
		holds(false, false, true, false)
		c.Take(2)
		holds(false, false, false, false)
		if c.Put(4, true, time.Minute); len(c.rows) != 1 {
			t.Errorf("rows that have run out are still held: %v", c.rows)
		}
	})
}
