package eccsi

import (
	"bytes"
	"crypto/rand"
	mathrand "math/rand/v2"
	"slices"
	"testing"
)

var (
	seeded    = mathrand.NewChaCha8([32]byte{})
	alice     = []byte("alice")
	message   = []byte("message")
	master    = must(GenerateMasterKey(seeded))
	key       = must(master.Issue(seeded, alice))
	signature = must(key.Sign(seeded, message))
)

func TestOnlyTheTrueSignatureVerifies(t *testing.T) {
	kms, other := master.Public(), must(GenerateMasterKey(seeded)).Public()
	if err := kms.Verify(alice, message, signature); err != nil {
		t.Fatal(err)
	}
	zero := make([]byte, scalarSize)
	failures := map[string]error{
		"another identity": kms.Verify([]byte("bob"), message, signature),
		"another message":  kms.Verify(alice, []byte("massage"), signature),
		"another KMS":      other.Verify(alice, message, signature),
		"no signature":     kms.Verify(alice, message, nil),
		"r = 0":            kms.Verify(alice, message, slices.Concat(zero, signature[scalarSize:])),
		"s = 0":            kms.Verify(alice, message, slices.Concat(signature[:scalarSize], zero, key.pvt)),
	}
	for name, err := range failures {
		if err == nil {
			t.Errorf("%s verifies", name)
		}
	}
	for i := range signature {
		changed := bytes.Clone(signature)
		changed[i] ^= 1
		if kms.Verify(alice, message, changed) == nil {
			t.Errorf("octet %d can be changed", i)
		}
	}
}

func TestFaultyKeysAreRefused(t *testing.T) {
	ssk, pvt := key.Reveal()
	if _, err := NewPrivateKey(master.Public(), []byte("bob"), ssk, pvt); err == nil {
		t.Error("Alice's key is accepted as Bob's")
	}
	for _, b := range [][]byte{nil, {0}, make([]byte, pointSize), bytes.Repeat([]byte{0xFF}, scalarSize)} {
		_, errPublic := NewPublicKey(b)
		if _, errMaster := NewMasterKey(b); errPublic == nil || errMaster == nil {
			t.Errorf("%x is accepted as a key", b)
		}
	}
}

func FuzzVerify(f *testing.F) {
	f.Add(signature)
	f.Fuzz(func(t *testing.T, s []byte) {
		if master.Public().Verify(alice, []byte("never signed"), s) == nil {
			t.Error("a forgery verifies")
		}
	})
}

func BenchmarkIssue(b *testing.B) {
	for b.Loop() {
		must(master.Issue(rand.Reader, alice))
	}
}

func BenchmarkSign(b *testing.B) {
	for b.Loop() {
		must(key.Sign(rand.Reader, message))
	}
}

func BenchmarkVerify(b *testing.B) {
	for b.Loop() {
		must(0, master.Public().Verify(alice, message, signature))
	}
}
