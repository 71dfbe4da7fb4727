package keyring

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/mikey"
	"github.com/iwfd/iwfd/mcdata"
)

// ErrNoKey says that the ring lacks a KMS or a user's key material.
var ErrNoKey = errors.New("no key material")

// otherDomains stands for every domain that no KMS lists.
const otherDomains = "*"

// Ring is the keys of a set of files. The zero value has none.
type Ring struct {
	kms   map[string]*mikey.KMS // by domain
	users map[userPeriod]mikey.User
	gmks  map[mcdata.ID][]mikey.Grant
	spks  map[string][]keys.Key // by peer
}

type userPeriod struct {
	uri    string
	period uint64
}

// SPKs returns a peer's keys as xmlsec.Options wants them: the one to send with
// comes first.
func (r *Ring) SPKs(peer string) []keys.Key { return slices.Clone(r.spks[peer]) }

// HasGMK reports whether a group has any key, valid or not. If it has one and
// [Ring.GMK] finds none, the group's data must not go out in the clear.
func (r *Ring) HasGMK(group mcdata.ID) bool { return len(r.gmks[group]) > 0 }

// GMK returns the key to send to a group with: of those valid now, the last to
// have been activated, and of those the first in the files.
func (r *Ring) GMK(group mcdata.ID, now time.Time) (key keys.Key, found bool) {
	var latest time.Time
	for _, g := range r.gmks[group] {
		if g.ValidAt(now) && (!found || g.Activation.After(latest)) {
			key, latest, found = g.Key, g.Activation, true
		}
	}
	return key, found
}

// GMKs finds the keys to receive from a group with, by GMK-ID or by the sender's
// GUK-ID. Activation and expiry are stretched by mikey.MaxSkew, as clocks differ.
func (r *Ring) GMKs(group mcdata.ID, sender string, now time.Time) keys.Lookup {
	var valid []keys.Key
	for _, g := range r.gmks[group] {
		if g.ValidAt(now) || g.ValidAt(now.Add(mikey.MaxSkew)) || g.ValidAt(now.Add(-mikey.MaxSkew)) {
			valid = append(valid, g.Key, g.Key.Salted(sender))
		}
	}
	return keys.Among(valid...)
}

// Identity returns any user with the KMS that serves the user's domain. A message
// never chooses the KMS that vouches for it.
func (r *Ring) Identity(uri string) (mikey.Identity, error) {
	kms := cmp.Or(r.kms[domainOf(uri)], r.kms[otherDomains])
	if kms == nil || uri == "" {
		return mikey.Identity{}, fmt.Errorf("%w: no KMS serves %.80q", ErrNoKey, uri)
	}
	return mikey.Identity{URI: uri, KMS: kms}, nil
}

// domainOf also takes the identities of servers, which often lack a scheme or a user.
func domainOf(uri string) string {
	if id, err := mcdata.ParseID(uri); err == nil {
		return id.Domain()
	}
	return strings.ToLower(strings.TrimPrefix(uri[strings.LastIndexByte(uri, '@')+1:], "sip:"))
}

// User returns one of the ring's own users with the keys that are valid at t.
func (r *Ring) User(uri string, t time.Time) (mikey.User, error) {
	identity, err := r.Identity(uri)
	if err != nil {
		return mikey.User{}, err
	}
	period := identity.KMS.Periods.At(t)
	u, found := r.users[userPeriod{uri, period}]
	if !found {
		return mikey.User{}, fmt.Errorf("%w for %.80q in key period %d", ErrNoKey, uri, period)
	}
	return u, nil
}

// CoveredUntil returns the first time, from now on, for which a user has no keys.
func (r *Ring) CoveredUntil(uri string, now time.Time) time.Time {
	for {
		u, err := r.User(uri, now)
		if err != nil {
			return now
		}
		now = u.KMS.Periods.Start(u.Period + 1)
	}
}

// Offer returns an I_MESSAGE in which one of the ring's users grants a key. It is
// slow: see package sakke.
func (r *Ring) Offer(grant mikey.Grant, from, to string, now time.Time) ([]byte, error) {
	sender, err := r.User(from, now)
	if err != nil {
		return nil, err
	}
	recipient, err := r.Identity(to)
	if err != nil {
		return nil, err
	}
	return mikey.Create(sender, recipient, grant, now)
}

// Accept opens an I_MESSAGE, no older than mikey.DefaultMaxAge, that is meant for
// one of the ring's users. It is slow if the signature holds. For other terms,
// give [Ring.User] and [Ring.Identity] to the message's Open.
func (r *Ring) Accept(m *mikey.Message, purpose keys.Purpose, from, to string, now time.Time) (mikey.Grant, error) {
	sender, err := r.Identity(from)
	if err != nil {
		return mikey.Grant{}, err
	}
	recipient, err := r.User(to, m.Time)
	if err != nil {
		return mikey.Grant{}, err
	}
	return m.Open(recipient, mikey.Expect{Purpose: purpose, From: sender, Now: now})
}

// FirstToRunOut returns the user whose last key period ends first, and when. A user
// with a gap counts as running out where that begins. The user is "" if there is none.
func (r *Ring) FirstToRunOut(now time.Time) (uri string, until time.Time) {
	for u := range r.users {
		if t := r.CoveredUntil(u.uri, now); uri == "" || cmp.Or(t.Compare(until), cmp.Compare(u.uri, uri)) < 0 {
			uri, until = u.uri, t
		}
	}
	return uri, until
}
