// Package keywork runs the slow part of MIKEY-SAKKE without starving the rest of
// the process, and remembers its results.
//
// At most half the processors do key work at once, and at least one. Up to
// [MaxWaiting] callers wait for a turn, and the next gets [ErrBusy]. Only a message
// whose signature holds may wait. Nothing here may be called under a lock that an
// alert needs.
package keywork

import (
	"context"
	"errors"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/internal/security/keyring"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/mikey"
)

const (
	// MaxWaiting is some seconds of work for one processor, and well within SIP's 32.
	MaxWaiting = 128
	// OfferLasts is how long an I_MESSAGE is sent with new messages. A receiver
	// allows that much on top of [mikey.DefaultMaxAge].
	OfferLasts = 15 * time.Minute
)

// ErrBusy says that there was no turn to be had. The same call may succeed later.
var ErrBusy = errors.New("too much key work is waiting")

// The processors belong to the process, so the limit does too.
var (
	turns   = make(chan struct{}, max(runtime.GOMAXPROCS(0)/2, 1))
	waiting atomic.Int32
)

func takeTurn(ctx context.Context) error {
	defer waiting.Add(-1)
	if waiting.Add(1) > MaxWaiting {
		return ErrBusy
	}
	select {
	case turns <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ErrBusy
	}
}

func endTurn() { <-turns }

// Offer makes a key, and the I_MESSAGE in which one of the ring's users grants it
// to another. An urgent caller does not wait for a turn.
func Offer(ctx context.Context, ring *keyring.Ring, purpose keys.Purpose, from, to string, urgent bool) (keys.Key, []byte, error) {
	if !urgent {
		if err := takeTurn(ctx); err != nil {
			return keys.Key{}, nil, err
		}
		defer endTurn()
	}
	key := keys.Generate(purpose)
	offer, err := ring.Offer(mikey.Grant{Key: key}, from, to, time.Now())
	return key, offer, err
}

// Accept opens an I_MESSAGE to one of the ring's users.
func Accept(ctx context.Context, ring *keyring.Ring, m *mikey.Message, purpose keys.Purpose, from, to string) (mikey.Grant, error) {
	sender, err := ring.Identity(from)
	if err != nil {
		return mikey.Grant{}, err
	}
	recipient, err := ring.User(to, m.Time)
	if err != nil {
		return mikey.Grant{}, err
	}
	expect := mikey.Expect{Purpose: purpose, From: sender, Now: time.Now(), MaxAge: mikey.DefaultMaxAge + OfferLasts}
	if err := m.Verify(expect); err != nil {
		return mikey.Grant{}, err
	}
	if err := takeTurn(ctx); err != nil {
		return mikey.Grant{}, err
	}
	defer endTurn()
	grant, err := m.Open(recipient, expect)
	if err == nil && !grant.ValidAt(expect.Now) && !grant.ValidAt(expect.Now.Add(mikey.MaxSkew)) {
		return mikey.Grant{}, errors.New("the key is not valid now")
	}
	return grant, err
}

// Stored is a key in the form that the store can hold. It prints as its ID.
type Stored struct {
	ID     keys.ID
	Octets [keys.Size]byte
}

// Store returns the form of a key that the store can hold.
func Store(key keys.Key) Stored { return Stored{key.ID(), [keys.Size]byte(key.Reveal())} }

// Key returns the key that was stored.
func (s Stored) Key() keys.Key {
	key, _ := keys.New(s.ID, s.Octets[:]) // the size is right
	return key
}

func (s Stored) String() string { return s.ID.String() }
