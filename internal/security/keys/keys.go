// Package keys holds the symmetric keys of TS 33.180, and what annex F derives
// from them and from users' identities.
//
// A [Key] shows only its ID to fmt, slog and JSON, even from an unexported field.
// To store one, store its ID and what [Key.Reveal] returns. Memory is not wiped,
// because Go makes no promise about copies.
//
// Identities are hashed exactly as written, so both ends must spell them alike.
// The derivation of the two XML keys is unconfirmed: no vendor's example is known.
package keys

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
)

// Size is the number of octets in a key.
const Size = 16

// Purpose is the top four bits of a key's ID.
type Purpose uint8

// The purposes. The value of SPK is unconfirmed, so nothing insists on it.
const (
	GMK Purpose = iota // group data
	PCK                // one-to-one data
	CSK                // signalling between client and server
	SPK                // signalling between servers
)

func (p Purpose) String() string {
	if p > SPK {
		return fmt.Sprintf("purpose %d", uint8(p))
	}
	return [...]string{"GMK", "PCK", "CSK", "SPK"}[p]
}

// ID names a key. It is not secret.
type ID uint32

const purposeShift = 28

// Purpose returns what the key is for.
func (id ID) Purpose() Purpose { return Purpose(id >> purposeShift) }

// Bytes returns the ID's four octets.
func (id ID) Bytes() []byte { return binary.BigEndian.AppendUint32(nil, uint32(id)) }

func (id ID) String() string { return fmt.Sprintf("%08x", uint32(id)) }

// Key is a GMK, PCK, CSK or SPK. The zero value is no key, and whatever would
// encrypt or sign under it fails.
type Key struct {
	id     ID
	secret Secret
}

// New returns the key that has the ID and the [Size] octets.
func New(id ID, octets []byte) (Key, error) {
	if len(octets) != Size {
		return Key{}, fmt.Errorf("key %v has %d octets, not %d", id, len(octets), Size)
	}
	return Key{id, Hide(octets)}, nil
}

// Generate returns a random key with a random ID.
func Generate(p Purpose) Key {
	var random [4 + Size]byte
	_, _ = rand.Read(random[:]) // never fails
	return Key{ID(p)<<purposeShift | ID(binary.BigEndian.Uint32(random[:])>>4), Hide(random[4:])}
}

// ID returns the key's ID.
func (k Key) ID() ID { return k.id }

// IsZero reports whether k is no key.
func (k Key) IsZero() bool { return k.secret.octets == nil }

// Reveal returns a copy of the key's octets.
func (k Key) Reveal() []byte { return k.secret.Reveal() }

// Equal reports whether both ID and octets are the same.
func (k Key) Equal(other Key) bool { return k.id == other.id && k.secret.Equal(other.secret) }

func (k Key) String() string { return k.id.Purpose().String() + " " + k.id.String() }

// MarshalText returns the purpose and the ID.
func (k Key) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// The function codes of annex F.
const (
	fcUID        = 0x00
	fcUserSalt   = 0x50
	fcXMLCipher  = 0x51
	fcXMLSigning = 0x52
	fcDPCK       = 0x53
)

// Salted returns a GMK under the user's GUK-ID (F.1.3). Salting that again
// restores the GMK-ID.
func (k Key) Salted(user string) Key {
	if salt := k.derive(4, fcUserSalt, []byte(user)).Reveal(); salt != nil {
		k.id ^= ID(binary.BigEndian.Uint32(salt)) & (1<<purposeShift - 1)
	}
	return k
}

// XMLCipherKey derives the key that encrypts XML for an MC service ID (F.1.4).
func (k Key) XMLCipherKey(service string) Secret {
	return k.derive(Size, fcXMLCipher, []byte(service), k.id.Bytes())
}

// XMLSigningKey derives the key that signs XML for an MC service ID (F.1.4).
func (k Key) XMLSigningKey(service string) Secret {
	return k.derive(Size, fcXMLSigning, []byte(service), k.id.Bytes())
}

// DPCK derives the key that encrypts payloads with AES-128 (F.1.5).
func (k Key) DPCK() Secret { return k.derive(Size, fcDPCK, k.id.Bytes()) }

// DPCK256 derives the key that encrypts payloads with AES-256.
func (k Key) DPCK256() Secret { return k.derive(sha256.Size, fcDPCK, k.id.Bytes()) }

// derive returns the last size octets of the KDF of TS 33.220 B.2. No key gives
// an empty secret.
func (k Key) derive(size int, fc byte, parameters ...[]byte) Secret {
	if k.IsZero() {
		return Secret{}
	}
	mac := hmac.New(sha256.New, k.Reveal())
	mac.Write(kdfInput(fc, parameters...))
	return Hide(mac.Sum(nil)[sha256.Size-size:])
}

func kdfInput(fc byte, parameters ...[]byte) []byte {
	s := []byte{fc}
	for _, p := range parameters {
		s = binary.BigEndian.AppendUint16(append(s, p...), uint16(len(p)))
	}
	return s
}

// Lookup finds a key by its ID. It must know only the keys that the sender of
// the message at hand may use.
type Lookup func(ID) (Key, bool)

// Among returns a Lookup of the given keys.
func Among(known ...Key) Lookup {
	return func(id ID) (Key, bool) {
		for _, k := range known {
			if k.id == id && !k.IsZero() {
				return k, true
			}
		}
		return Key{}, false
	}
}
