package protected

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var (
	key        = must(keys.New(0x10000001, []byte("0123456789abcdef")))
	find       = keys.Among(key)
	now        = time.Unix(0x68daa555, 0)
	text       = []byte("\x03\x01\x78\x00\x06\x01Hello")
	twoTexts   = []byte("\x03\x02\x78\x00\x06\x01Hello\x78\x00\x04\x01Bob")
	signalling = append([]byte{1}, make([]byte, 37)...)
)

// perPayload wraps a plaintext as another vendor might.
func perPayload(plaintext []byte) []byte {
	return appendElement([]byte{3, 1}, ieiProtectedPayload, must(Seal(tlv.TypeData, plaintext, key, now)))
}

func TestRoundTrip(t *testing.T) {
	for _, c := range []struct {
		body      []byte
		placement Placement
		prefix    string
	}{
		{signalling, Whole, "\x41\x00\x68\xda\xa5\x55\x00\x00\x00\x00\x00\x01"},
		{twoTexts, Whole, "\x43"},
		{twoTexts, PerPayload, "\x03\x02\x7A\x00\x3C\x40"},
	} {
		sealed := must(Protect(c.body, key, c.placement, now))
		if !bytes.HasPrefix(sealed, []byte(c.prefix)) || bytes.Contains(sealed, []byte("Hello")) || !Is(sealed) || Is(c.body) {
			t.Errorf("%x became %x", c.body, sealed)
		}
		if bytes.Equal(sealed, must(Protect(c.body, key, c.placement, now))) {
			t.Error("an IV is used twice")
		}
		for _, ending := range []string{"", lineEnd} {
			if got, err := Unprotect(append(sealed, ending...), find); err != nil || !bytes.Equal(got, c.body) {
				t.Errorf("got %x, %v, want %x", got, err, c.body)
			}
		}
	}
}

func TestOtherVendorsForms(t *testing.T) {
	long := must(Seal(tlv.TypeData, text, key, now))[:atCiphertext]
	long[atAlgorithm], long[atIdentifier] = aes256GCM, ieiPayload
	long = must(newAEAD(key.DPCK256())).Seal(bytes.Clone(long), long[atIV:atKeyID], text, long[:atIdentifier])
	for _, body := range [][]byte{long, perPayload([]byte("\x01Hello"))} {
		if got, err := Unprotect(body, find); err != nil || !bytes.Equal(got, text) {
			t.Errorf("%x: got %x, %v", body, got, err)
		}
	}
}

func TestNoChangeGetsThrough(t *testing.T) {
	for placement, identifier := range map[Placement]int{Whole: atIdentifier, PerPayload: 5 + atIdentifier} {
		sealed := must(Protect(text, key, placement, now))
		for i := range 8 * len(sealed) {
			changed := bytes.Clone(sealed)
			changed[i/8] ^= 1 << (i % 8)
			if got, err := Unprotect(changed, find); err == nil && (i/8 != identifier || !bytes.Equal(got, text)) {
				t.Errorf("placement %d: bit %d can be changed", placement, i)
			}
			if _, err := Unprotect(sealed[:i/8], find); err == nil {
				t.Errorf("placement %d: %d octets suffice", placement, i/8)
			}
		}
	}
}

func TestRefusals(t *testing.T) {
	whole, single := must(Protect(text, key, Whole, now)), must(Protect(text, key, PerPayload, now))
	open := func(body []byte) error { _, err := Unprotect(body, find); return err }
	seal := func(body []byte, k keys.Key, p Placement) error { _, err := Protect(body, k, p, now); return err }
	under := func(k keys.Key) []byte { return must(Protect(text, k, Whole, now)) }
	large := func(size int) []byte {
		return must(tlv.Data{Payloads: []tlv.Payload{tlv.NewBinary(make([]byte, size))}}.Encode())
	}
	for name, c := range map[string]struct{ got, want error }{
		"clear":              {open(text), ErrClear},
		"unknown key":        {open(under(keys.Generate(keys.GMK))), ErrUnknownKey},
		"wrong key":          {open(under(must(keys.New(key.ID(), make([]byte, 16))))), ErrDecrypt},
		"signed":             {open(append([]byte{0xC3}, whole[1:]...)), ErrSigned},
		"clear first":        {open(slices.Concat([]byte{3, 2}, text[2:], single[2:])), ErrMalformed},
		"clear last":         {open(slices.Concat([]byte{3, 2}, single[2:], text[2:])), ErrMalformed},
		"clear uncounted":    {open(slices.Concat(single, text[2:])), ErrMalformed},
		"whole as a payload": {open(perPayload(text)), ErrMalformed},
		"payload as a whole": {open(single[5:]), ErrMalformed},
		"no key":             {seal(text, keys.Key{}, Whole), ErrUnknownKey},
		"twice":              {seal(whole, key, Whole), ErrMalformed},
		"not data":           {seal(signalling, key, PerPayload), ErrMalformed},
		"largest":            {seal(large(MaxPlaintext-6), key, Whole), nil},
		"large whole":        {seal(large(MaxPlaintext-5), key, Whole), ErrTooLarge},
		"large payload":      {seal(large(MaxPlaintext-6), key, PerPayload), ErrTooLarge},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
}

func FuzzUnprotect(f *testing.F) {
	f.Add(must(Protect(text, key, Whole, now)))
	f.Add(must(Protect(twoTexts, key, PerPayload, now)))
	f.Add(text)
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, body := range [][]byte{b, perPayload(b[:min(len(b), 1000)])} {
			if got, err := Unprotect(body, find); err == nil && (Is(got) || !Is(body)) {
				t.Errorf("%x became %x", body, got)
			}
		}
	})
}

func BenchmarkProtect(b *testing.B) {
	for b.Loop() {
		must(Protect(text, key, Whole, now))
	}
}

func BenchmarkUnprotect(b *testing.B) {
	sealed := must(Protect(text, key, Whole, now))
	for b.Loop() {
		must(Unprotect(sealed, find))
	}
}
