// Package endtoend seals and opens DATA PAYLOAD messages for the users at one end
// (TS 24.282 6.6, 9.2.2.2): a group's under its GMK, and one-to-one under a PCK.
//
// A PCK is made for each sender and recipient, and used for [keywork.OfferLasts].
// Its I_MESSAGE goes with every payload, because nothing tells a sender which of
// them arrived. Other senders offer a PCK once, and may answer under ours, so both
// kinds are remembered for [KeyLasts].
//
// A payload is refused if it comes again as part of another message, or is too
// old for that to be noticed. Seal and Open may be slow: see package keywork.
package endtoend

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/iwfd/iwfd/internal/security/keyring"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/keywork"
	"github.com/iwfd/iwfd/internal/security/mikey"
	"github.com/iwfd/iwfd/internal/security/protected"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const (
	// KeyLasts is how long a PCK is remembered, unless it expires sooner.
	KeyLasts = 90 * 24 * time.Hour
	// MaxAge is how far a payload's date may be from ours.
	MaxAge = 24 * time.Hour
)

// The reasons for a refusal, besides those of package protected and [keywork.ErrBusy].
var (
	ErrOffer  = errors.New("the I_MESSAGE is refused")
	ErrStale  = errors.New("the protected payload is dated more than a day from now")
	ErrReplay = errors.New("the protected payload has been received before, in another message")
)

// Parties say whose a payload is.
type Parties struct {
	From, To mcdata.ID
	Group    mcdata.ID // if set, To does not count
}

// End is the keys and memory of the users at one end. It is safe for concurrent use.
type End struct {
	current        *keywork.Cache[sending, offered]
	received, sent table[pck]
	guard          sync.Mutex // makes one step of the look-up and the entry in opened
	opened         table[tlv.Key]
}

// sending names the PCK in use. A new ring gets new ones, as it may no longer
// trust the KMS that the old were encrypted to.
type sending struct {
	Parties
	ring *keyring.Ring
}

type offered struct {
	key     keys.Key
	message []byte
}

type pck struct {
	Key   keywork.Stored
	Offer name // of the I_MESSAGE that brought it
}

// name is the digest by which a table knows a row.
type name [16]byte

func nameOf(octets []byte) name {
	sum := sha256.Sum256(octets)
	return name(sum[:])
}

func pckName(own, other mcdata.ID, id keys.ID) name {
	return nameOf(fmt.Appendf(nil, "%q %q %v", own, other, id))
}

// Seal protects a clear payload. The offer, if there is one, must be sent with it.
// Without the keys it fails with [keyring.ErrNoKey].
func (e *End) Seal(ctx context.Context, ring *keyring.Ring, p Parties, payload []byte, urgent bool) (sealed, offer []byte, err error) {
	var under offered
	if p.Group == "" {
		under, err = e.pckFor(ctx, sending{p, ring}, urgent)
	} else if under.key, _ = ring.GMK(p.Group, time.Now()); under.key.IsZero() {
		err = fmt.Errorf("%w for %s is valid now", keyring.ErrNoKey, p.Group)
	}
	if err != nil {
		return nil, nil, err
	}
	sealed, err = protected.Protect(payload, under.key, protected.Whole, time.Now())
	return sealed, under.message, err
}

func (e *End) pckFor(ctx context.Context, s sending, urgent bool) (o offered, err error) {
	if o, found := e.current.Get(s); found {
		return o, nil
	}
	if o.key, o.message, err = keywork.Offer(ctx, s.ring, keys.PCK, string(s.From), string(s.To), urgent); err != nil {
		return o, err
	}
	e.sent.Put(pckName(s.From, s.To, o.key.ID()), pck{Key: keywork.Store(o.key)}, KeyLasts)
	e.current.Put(s, o, keywork.OfferLasts)
	return o, nil
}

// Accept takes in the PCK of an I_MESSAGE. It is quick if it has seen the message before.
func (e *End) Accept(ctx context.Context, ring *keyring.Ring, p Parties, offer []byte) error {
	m, err := mikey.Parse(offer)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrOffer, err)
	}
	row := pckName(p.To, p.From, m.ID)
	if known, found := e.received.Get(row); found && known.Offer == nameOf(offer) {
		return nil
	}
	grant, err := keywork.Accept(ctx, ring, m, keys.PCK, string(p.From), string(p.To))
	if err != nil {
		return fmt.Errorf("%w: %w", ErrOffer, err)
	}
	lasts := KeyLasts
	if !grant.Expiry.IsZero() {
		lasts = min(lasts, time.Until(grant.Expiry))
	}
	e.received.Put(row, pck{keywork.Store(grant.Key), nameOf(offer)}, lasts)
	return nil
}

// Open returns the clear form of the payload of a message.
func (e *End) Open(ring *keyring.Ring, p Parties, message tlv.Key, sealed []byte) ([]byte, error) {
	find := func(id keys.ID) (keys.Key, bool) {
		known, found := e.received.Get(pckName(p.To, p.From, id))
		if !found {
			known, found = e.sent.Get(pckName(p.To, p.From, id))
		}
		return known.Key.Key(), found
	}
	if p.Group != "" {
		find = ring.GMKs(p.Group, string(p.From), time.Now())
	}
	payload, err := protected.Unprotect(sealed, find)
	if err != nil {
		return nil, err
	}
	if err := e.checkFresh(message, protected.Stamps(sealed)); err != nil {
		return nil, err
	}
	return payload, nil
}

// checkFresh lets repeats of one message pass, since its own duplicate guard
// knows them. That guard goes by the signalling, to which nothing ties a payload.
func (e *End) checkFresh(message tlv.Key, stamps []protected.Stamp) error {
	e.guard.Lock()
	defer e.guard.Unlock()
	for _, s := range stamps {
		switch first, seen := e.opened.Get(s.IV); {
		case time.Since(s.Time).Abs() > MaxAge:
			return ErrStale
		case !seen:
			e.opened.Put(s.IV, message, time.Until(s.Time)+MaxAge)
		case first != message:
			return ErrReplay
		}
	}
	return nil
}
