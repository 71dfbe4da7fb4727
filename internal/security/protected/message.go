package protected

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// Offsets in a Protected Payload message (TS 33.180 8.5.4). What lies before the
// identifier is authenticated.
const (
	atDate       = 1
	atAlgorithm  = 11
	atIV         = 12
	atKeyID      = 28
	atIdentifier = 32
	atLength     = 33
	atCiphertext = 35

	tagSize = 16
)

// Bits of the message type.
const (
	bitProtected = 0x40
	bitSigned    = 0x80
)

// The algorithms, numbered as in RFC 5116.
const (
	aes128GCM = 1
	aes256GCM = 2
)

// MaxPlaintext is the most octets that one message protects.
const MaxPlaintext = math.MaxUint16 - tagSize

// Seal returns one Protected Payload message, under AES-128-GCM and a random IV.
func Seal(inner tlv.MessageType, plaintext []byte, key keys.Key, now time.Time) ([]byte, error) {
	if len(plaintext) > MaxPlaintext {
		return nil, ErrTooLarge
	}
	aead, err := newAEAD(key.DPCK())
	if err != nil {
		return nil, err
	}
	header := make([]byte, atCiphertext)
	header[0] = bitProtected | byte(inner)
	copy(header[atDate:], binary.BigEndian.AppendUint64(nil, uint64(max(now.Unix(), 0)))[3:])
	header[atAlgorithm] = aes128GCM
	_, _ = rand.Read(header[atIV:atKeyID]) // never fails
	copy(header[atKeyID:], key.ID().Bytes())
	binary.BigEndian.PutUint16(header[atLength:], uint16(len(plaintext)+tagSize))
	return aead.Seal(slices.Clone(header), header[atIV:atKeyID], plaintext, header[:atIdentifier]), nil
}

// Open returns the plaintext of exactly one Protected Payload message.
func Open(message []byte, find keys.Lookup) ([]byte, error) {
	switch {
	case len(message) > 0 && message[0]&bitSigned != 0:
		return nil, ErrSigned
	case len(message) < atCiphertext || message[0]&bitProtected == 0 || len(message) != sizeOf(message):
		return nil, fmt.Errorf("%w: wrong type or length", ErrMalformed)
	}
	id := keys.ID(binary.BigEndian.Uint32(message[atKeyID:]))
	key, found := find(id)
	if !found {
		return nil, fmt.Errorf("%w: %v %v", ErrUnknownKey, id.Purpose(), id)
	}
	var dpck keys.Secret
	switch algorithm := message[atAlgorithm]; algorithm {
	case aes128GCM:
		dpck = key.DPCK()
	case aes256GCM:
		dpck = key.DPCK256()
	default:
		return nil, fmt.Errorf("%w: algorithm %d", ErrMalformed, algorithm)
	}
	aead, err := newAEAD(dpck)
	if err != nil {
		return nil, err
	}
	plaintext, err := aead.Open(nil, message[atIV:atKeyID], message[atCiphertext:], message[:atIdentifier])
	if err != nil {
		return nil, fmt.Errorf("%w under %v", ErrDecrypt, key)
	}
	return plaintext, nil
}

// sizeOf returns the size that a message's header announces.
func sizeOf(message []byte) int {
	return atCiphertext + int(binary.BigEndian.Uint16(message[atLength:]))
}

func newAEAD(dpck keys.Secret) (cipher.AEAD, error) {
	block, err := aes.NewCipher(dpck.Reveal())
	if err != nil {
		return nil, ErrUnknownKey // only the zero Key derives one of a wrong size
	}
	return cipher.NewGCMWithNonceSize(block, atKeyID-atIV)
}
