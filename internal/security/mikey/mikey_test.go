package mikey

import (
	"bytes"
	"crypto/rand"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/iwfd/iwfd/internal/security/eccsi"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/sakke"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var now = time.Date(2037, 1, 20, 12, 0, 0, 0, time.UTC) // after NTP's seconds wrap

// newUser gives each user a KMS of their own.
func newUser(uri string) User {
	signing, encryption := must(eccsi.GenerateMasterKey(rand.Reader)), must(sakke.GenerateMasterKey(rand.Reader))
	kms := &KMS{"kms.example.org", keys.Periods{Length: 86400}, signing.Public(), encryption.Public()}
	u := User{Identity: Identity{uri, kms}, Period: kms.Periods.At(now)}
	uid := u.UID(u.Period)
	u.Signing, u.Receiving = must(signing.Issue(rand.Reader, uid[:])), must(encryption.Issue(uid[:]))
	return u
}

var (
	alice, bob = newUser("sip:alice@a.org"), newUser("sip:bob@b.org")
	pck        = Grant{Key: keys.Generate(keys.PCK)}
	fromAlice  = Expect{Purpose: keys.PCK, From: alice.Identity, Now: now}
	sample     = sync.OnceValue(func() []byte { return must(Create(alice, bob.Identity, pck, now)) })
)

func TestRoundTrip(t *testing.T) {
	for _, want := range []Grant{
		{Key: keys.Generate(keys.CSK)},
		{keys.Generate(keys.GMK), Parameters{true, now, now.Add(time.Hour), "text", []string{"sip:f@h", "sip:g@h"}}},
	} {
		m := must(Parse(must(Create(alice, bob.Identity, want, now))))
		got, err := m.Open(bob, Expect{Purpose: want.Key.ID().Purpose(), From: alice.Identity, Now: now})
		if diff := cmp.Diff(want, got); err != nil || diff != "" || !m.Time.Equal(now) {
			t.Errorf("%v at %v: %s", err, m.Time, diff)
		}
	}
}

func TestLayout(t *testing.T) {
	want := "\x01\x1A\x05\x01" + string(pck.Key.ID().Bytes()) + "\x00\x01\x0B\x00"
	if m := sample(); !bytes.HasPrefix(m, []byte(want)) || string(m[len(m)-131:][:2]) != "\x20\x81" {
		t.Errorf("got %x", m)
	}
}

func TestNoChangeGetsThrough(t *testing.T) {
	for i := range sample() {
		changed := bytes.Clone(sample())
		changed[i] ^= 1
		if m, err := Parse(changed); err == nil && m.Verify(fromAlice) == nil {
			t.Errorf("octet %d can be changed", i)
		}
		if _, err := Parse(sample()[:i]); !errors.Is(err, ErrMalformed) {
			t.Errorf("%d octets: %v", i, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	m := must(Parse(sample()))
	for name, c := range map[string]struct {
		change func(*Expect, *User)
		want   error
	}{
		"oldest":          {func(e *Expect, _ *User) { e.Now = now.Add(DefaultMaxAge) }, nil},
		"stale":           {func(e *Expect, _ *User) { e.Now = now.Add(DefaultMaxAge + 1) }, ErrStale},
		"stale by choice": {func(e *Expect, _ *User) { e.Now, e.MaxAge = now.Add(time.Minute), time.Second }, ErrStale},
		"future":          {func(e *Expect, _ *User) { e.Now = now.Add(-MaxSkew - 1) }, ErrFuture},
		"no clock":        {func(e *Expect, _ *User) { e.Now = time.Time{} }, ErrFuture},
		"purpose":         {func(e *Expect, _ *User) { e.Purpose = keys.GMK }, ErrPurpose},
		"sender":          {func(e *Expect, _ *User) { e.From.URI = "sip:eve@a.org" }, ErrSender},
		"unnamed sender":  {func(e *Expect, _ *User) { e.From.URI = "" }, ErrSender},
		"any sender":      {func(e *Expect, _ *User) { e.From.URI, e.AnySender = "", true }, nil},
		"sender's KMS":    {func(e *Expect, _ *User) { e.From.KMS, e.AnySender = bob.KMS, true }, eccsi.ErrSignature},
		"recipient":       {func(_ *Expect, u *User) { *u = alice }, ErrRecipient},
		"period":          {func(_ *Expect, u *User) { u.Period++ }, ErrPeriod},
		"receiving key":   {func(_ *Expect, u *User) { u.Receiving = alice.Receiving }, sakke.ErrDecapsulate},
	} {
		expect, to := fromAlice, bob
		c.change(&expect, &to)
		if grant, err := m.Open(to, expect); !errors.Is(err, c.want) || grant.Key.Equal(pck.Key) != (err == nil) {
			t.Errorf("%s: got %v, %v, want %v", name, grant.Key, err, c.want)
		}
	}
}

func TestOldKeysCannotSignForToday(t *testing.T) {
	tomorrow := now.AddDate(0, 0, 1)
	if _, err := Create(alice, bob.Identity, pck, tomorrow); !errors.Is(err, ErrPeriod) {
		t.Errorf("got %v", err)
	}
	m := must(Parse(sample()))
	m.Time = tomorrow
	signed := m.encode()
	m = must(Parse(append(signed, must(alice.Signing.Sign(rand.Reader, signed))...)))
	if err := m.Verify(Expect{Purpose: keys.PCK, From: alice.Identity, Now: tomorrow}); !errors.Is(err, ErrSender) {
		t.Errorf("got %v", err)
	}
}

func TestClearIdentities(t *testing.T) {
	clearly := Party{URI: alice.URI}
	uid := alice.uidAt(now)
	if !clearly.is(alice.Identity, now) || clearly.is(bob.Identity, now) || (Party{bob.URI, uid[:], ""}).is(alice.Identity, now) {
		t.Error("a party is mistaken")
	}
}

func TestFaultyGrants(t *testing.T) {
	for i, grant := range []Grant{
		{},
		{Key: keys.Generate(keys.SPK)},
		{pck.Key, Parameters{Groups: []string{"sip:g@h"}}},
		{pck.Key, Parameters{Text: strings.Repeat("x", 1<<16)}},
	} {
		if _, err := Create(alice, bob.Identity, grant, now); err == nil {
			t.Errorf("grant %d is sent", i)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample())
	f.Add(must(Parameters{Groups: []string{"sip:g@h"}}.encode(keys.GMK)))
	f.Fuzz(func(t *testing.T, b []byte) {
		if m, err := Parse(b); err == nil && m.Verify(fromAlice) == nil && !bytes.HasPrefix(sample(), m.signed) {
			t.Error("a forgery verifies")
		}
		if p, err := decodeParameters(b, keys.GMK); err == nil && len(b) < MaxSize/2 {
			if diff := cmp.Diff(p, must(decodeParameters(must(p.encode(keys.GMK)), keys.GMK))); diff != "" {
				t.Error(diff)
			}
		}
	})
}

func BenchmarkCreate(b *testing.B) {
	for b.Loop() {
		must(Create(alice, bob.Identity, pck, now))
	}
}

func BenchmarkOpen(b *testing.B) {
	message := sample()
	for b.Loop() {
		must(must(Parse(message)).Open(bob, fromAlice))
	}
}
