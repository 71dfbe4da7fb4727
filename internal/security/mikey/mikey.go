// Package mikey hands a PCK, CSK or GMK to a user in a MIKEY-SAKKE I_MESSAGE
// (RFC 6509, TS 33.180 annex E): encrypted to the responder's identity, and
// signed with the initiator's.
//
// [Create] writes the form that has hashed identities, an empty session map and
// key parameters. [Parse] also reads clear identities, the other maps, security
// policies, and payloads in any order. What it returns is only claimed until
// [Message.Open] succeeds, which checks everything cheap, and the signature,
// before the slow decapsulation. TS 24.282 answers any failure with 606 and
// warning 136.
//
// Both ends' keys must be those of the period that holds the message's time. A
// replay within [Expect.MaxAge] is not noticed, and yields the same key again.
package mikey

import (
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/iwfd/iwfd/internal/security/eccsi"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/protected"
	"github.com/iwfd/iwfd/internal/security/sakke"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// The reasons for a refusal, besides eccsi.ErrSignature and sakke.ErrDecapsulate.
var (
	ErrMalformed = errors.New("I_MESSAGE is malformed")
	ErrPurpose   = errors.New("I_MESSAGE carries another kind of key")
	ErrStale     = errors.New("I_MESSAGE is too old")
	ErrFuture    = errors.New("I_MESSAGE is dated in the future")
	ErrPeriod    = errors.New("key material is for another key period")
	ErrSender    = errors.New("I_MESSAGE is from another user, KMS or key period")
	ErrRecipient = errors.New("I_MESSAGE is for another user, KMS or key period")
)

const (
	// MaxSkew is how far the sender's clock may be ahead.
	MaxSkew = 5 * time.Minute
	// DefaultMaxAge allows for an hour of retries and a slow clock.
	DefaultMaxAge = time.Hour + MaxSkew
)

// KMS is what a key management server publishes.
type KMS struct {
	URI        string
	Periods    keys.Periods
	Signing    eccsi.PublicKey
	Encryption sakke.PublicKey
}

// Identity is a user, and the KMS that is trusted to issue that user's keys.
type Identity struct {
	URI string
	KMS *KMS
}

// UID returns the identity's UID in a key period.
func (i Identity) UID(period uint64) keys.UID { return i.KMS.Periods.UID(i.URI, i.KMS.URI, period) }

func (i Identity) uidAt(t time.Time) keys.UID { return i.UID(i.KMS.Periods.At(t)) }

// User is an identity's key material for one key period.
type User struct {
	Identity
	Period    uint64
	Signing   eccsi.PrivateKey
	Receiving sakke.PrivateKey
}

func (u User) checkPeriod(t time.Time) error {
	if period := u.KMS.Periods.At(t); period != u.Period {
		return fmt.Errorf("%w: %d, not %d", ErrPeriod, u.Period, period)
	}
	return nil
}

// Grant is a key and the terms of its use. A GMK has its GMK-ID here, and the
// recipient's GUK-ID only inside the message.
type Grant struct {
	Key keys.Key
	Parameters
}

// Create returns an I_MESSAGE, dated now, that grants a key.
func Create(from User, to Identity, grant Grant, now time.Time) ([]byte, error) {
	if err := from.checkPeriod(now); err != nil {
		return nil, err
	}
	key := asSent(grant.Key, to.URI)
	parameters, err := grant.encode(key.ID().Purpose())
	if err != nil {
		return nil, err
	}
	initiator, responder := from.uidAt(now), to.uidAt(now)
	m := Message{
		ID:        key.ID(),
		Time:      now,
		Initiator: Party{UID: initiator[:], KMS: from.KMS.URI},
		Responder: Party{UID: responder[:], KMS: to.KMS.URI},
	}
	if m.parameters, err = protected.Seal(tlv.TypeData, parameters, key, now); err != nil {
		return nil, err
	}
	if m.encapsulated, err = to.KMS.Encryption.Encapsulate(responder[:], key.Reveal()); err != nil {
		return nil, err
	}
	signed := m.encode()
	if len(signed)+eccsi.SignatureSize > MaxSize {
		return nil, errTooLarge
	}
	signature, err := from.Signing.Sign(rand.Reader, signed)
	if err != nil {
		return nil, err
	}
	return append(signed, signature...), nil
}

// asSent turns a GMK-ID into the responder's GUK-ID, and back.
func asSent(key keys.Key, responder string) keys.Key {
	if key.ID().Purpose() == keys.GMK {
		return key.Salted(responder)
	}
	return key
}

// Expect is what a message must be for its key to be accepted.
type Expect struct {
	Purpose keys.Purpose
	From    Identity
	// AnySender accepts every user of From.KMS. It is for a server that needs the
	// CSK to learn who the client is, and which must then ask [Message.SentBy].
	AnySender bool
	Now       time.Time
	MaxAge    time.Duration // zero means DefaultMaxAge
}

// Verify checks a message's purpose, age, sender and signature. It needs no
// secret, and is quick.
func (m *Message) Verify(expect Expect) error {
	if expect.MaxAge == 0 {
		expect.MaxAge = DefaultMaxAge
	}
	signer := m.Initiator.uid(expect.From.KMS, m.Time)
	switch age := expect.Now.Sub(m.Time); {
	case m.ID.Purpose() != expect.Purpose:
		return fmt.Errorf("%w: %v, not %v", ErrPurpose, m.ID.Purpose(), expect.Purpose)
	case age > expect.MaxAge:
		return fmt.Errorf("%w: by %v", ErrStale, (age - expect.MaxAge).Round(time.Second))
	case age < -MaxSkew:
		return fmt.Errorf("%w: by %v", ErrFuture, age.Abs().Round(time.Second))
	case !expect.AnySender && !m.SentBy(expect.From):
		return ErrSender
	}
	return expect.From.KMS.Signing.Verify(signer[:], m.signed, m.signature)
}

// SentBy reports whether the identity is the message's initiator.
func (m *Message) SentBy(i Identity) bool { return m.Initiator.is(i, m.Time) }

// Open verifies a message and returns what it grants to the user.
func (m *Message) Open(to User, expect Expect) (Grant, error) {
	if err := m.Verify(expect); err != nil {
		return Grant{}, err
	}
	if err := to.checkPeriod(m.Time); err != nil {
		return Grant{}, err
	}
	if !m.Responder.is(to.Identity, m.Time) {
		return Grant{}, ErrRecipient
	}
	secret, err := to.Receiving.Decapsulate(m.encapsulated)
	if err != nil {
		return Grant{}, err
	}
	key, err := keys.New(m.ID, secret)
	if err != nil {
		return Grant{}, err
	}
	parameters, err := openParameters(m.parameters, key)
	if err != nil {
		return Grant{}, fmt.Errorf("%w: key parameters: %w", ErrMalformed, err)
	}
	return Grant{asSent(key, to.URI), parameters}, nil
}

// Party is one end of a message, as the message names it: by URI, by UID or by both.
type Party struct {
	URI string
	UID []byte
	KMS string // may be absent
}

func (p Party) uid(kms *KMS, t time.Time) keys.UID {
	if p.UID != nil {
		return keys.UID(p.UID)
	}
	return Identity{p.URI, kms}.uidAt(t)
}

// is compares UIDs, which cover the KMS and the key period as well as the user.
func (p Party) is(i Identity, t time.Time) bool {
	return p.uid(i.KMS, t) == i.uidAt(t) && (p.URI == "" || p.URI == i.URI)
}
