package sakke

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	alice  = bytes.Repeat([]byte("a"), 32)
	secret = []byte("0123456789abcdef")
)

func setUp() (MasterKey, PrivateKey, []byte) {
	master := must(GenerateMasterKey(rand.NewChaCha8([32]byte{})))
	return master, must(master.Issue(alice)), must(master.Public().Encapsulate(alice, secret))
}

// evenOrder returns a point of the curve that lies outside the group of order q.
func evenOrder() point { return generator.combine(point{z: one}) }

func TestOnlyTheIdentityOpensTrueData(t *testing.T) {
	master, key, data := setUp()
	if got, err := key.Decapsulate(data); err != nil || !bytes.Equal(got, secret) {
		t.Fatalf("got %x, %v", got, err)
	}
	faulty := [][]byte{nil, data[1:], append(evenOrder().bytes(), secret...), append(infinity.bytes(), secret...)}
	for _, i := range []int{0, 1, pointSize - 1, EncapsulatedSize - 1} {
		changed := bytes.Clone(data)
		changed[i] ^= 1
		faulty = append(faulty, changed)
	}
	for i, data := range faulty {
		if _, err := key.Decapsulate(data); err == nil {
			t.Errorf("faulty data %d open", i)
		}
	}
	wrong := must(NewPrivateKey(master.Public(), alice, must(master.Issue([]byte("bob"))).Reveal()))
	if _, err := wrong.Decapsulate(data); err == nil || wrong.Check() == nil {
		t.Error("Bob's key serves as Alice's")
	}
}

func TestFaultyKeysAreRefused(t *testing.T) {
	must(parsePoint(evenOrder().bytes()))
	for _, b := range [][]byte{nil, {0}, bigQ.Bytes(), infinity.bytes(), evenOrder().bytes()} {
		_, errPublic := NewPublicKey(b)
		if _, errMaster := NewMasterKey(b); errPublic == nil || errMaster == nil {
			t.Errorf("%x is accepted as a key", b)
		}
	}
	if _, err := must(NewMasterKey([]byte{7})).Issue(make([]byte, MaxIdentity+1)); err == nil {
		t.Error("a long identity is accepted")
	}
}

func TestBothMultiplicationsAgree(t *testing.T) {
	random := rand.NewChaCha8([32]byte{1})
	for size := range 8 {
		scalar := make([]byte, size)
		must(random.Read(scalar))
		if !bytes.Equal(timesGenerator(scalar).bytes(), generator.times(scalar).bytes()) {
			t.Errorf("they differ for %x", scalar)
		}
	}
}

func FuzzParsePoint(f *testing.F) {
	f.Add(generator.bytes())
	f.Fuzz(func(t *testing.T, b []byte) {
		if p, err := parsePoint(b); err == nil && !bytes.Equal(p.bytes(), b) {
			t.Error("a point has two encodings")
		}
	})
}

func BenchmarkSAKKE(b *testing.B) {
	master, key, data := setUp()
	for name, operation := range map[string]func(){
		"Issue":       func() { must(master.Issue(alice)) },
		"Encapsulate": func() { must(master.Public().Encapsulate(alice, secret)) },
		"Decapsulate": func() { must(key.Decapsulate(data)) },
		"Check":       func() { must(0, key.Check()) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				operation()
			}
		})
	}
}
