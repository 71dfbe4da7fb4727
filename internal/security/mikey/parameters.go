package mikey

import (
	"encoding/binary"
	"fmt"
	"math"
	"time"

	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/protected"
)

// Parameters are the terms of a key's use (TS 33.180 E.6). A message without
// them gives the zero value, which sets no limit.
type Parameters struct {
	// Revoked says that bit 1 of the status is clear. That reading is unconfirmed,
	// and one vendor clears the bit of a key in use, so ValidAt ignores it.
	Revoked            bool
	Activation, Expiry time.Time // zero for no limit
	Text               string
	Groups             []string // only of a GMK
}

const (
	statusNotRevoked = 1
	timeSize         = 5
	ieiGroup         = 0x7B
	legacySize       = 17 // clear octets of another layout, from one vendor's old releases
)

// ValidAt reports whether t is from the key's activation until before its expiry.
func (p Parameters) ValidAt(t time.Time) bool {
	return !t.Before(p.Activation) && (p.Expiry.IsZero() || t.Before(p.Expiry))
}

func (p Parameters) encode(purpose keys.Purpose) ([]byte, error) {
	if purpose > keys.CSK {
		return nil, fmt.Errorf("%w: %v", ErrPurpose, purpose)
	}
	if len(p.Groups) > math.MaxUint8 || len(p.Groups) > 0 && purpose != keys.GMK {
		return nil, fmt.Errorf("%w: a %v cannot name %d groups", ErrMalformed, purpose, len(p.Groups))
	}
	status := uint32(statusNotRevoked)
	if p.Revoked {
		status = 0
	}
	b := binary.BigEndian.AppendUint32([]byte{byte(purpose)}, status)
	for _, t := range [...]time.Time{p.Activation, p.Expiry} {
		b = append(b, binary.BigEndian.AppendUint64(nil, uint64(max(t.Unix(), 0)))[8-timeSize:]...)
	}
	b = appendCounted(b, []byte(p.Text))
	if purpose == keys.GMK {
		groups := []byte{byte(len(p.Groups))}
		for _, group := range p.Groups {
			groups = appendCounted(append(groups, ieiGroup), []byte(group))
		}
		b = appendCounted(b, groups)
	}
	if len(b) > MaxSize {
		return nil, errTooLarge
	}
	return b, nil
}

// openParameters decrypts an extension with the key that it describes.
func openParameters(extension []byte, key keys.Key) (Parameters, error) {
	if extension == nil || len(extension) == legacySize {
		return Parameters{}, nil
	}
	plaintext, err := protected.Open(extension, keys.Among(key))
	if err != nil {
		return Parameters{}, err
	}
	return decodeParameters(plaintext, key.ID().Purpose())
}

// decodeParameters ignores what a later release may append.
func decodeParameters(plaintext []byte, purpose keys.Purpose) (Parameters, error) {
	r := &reader{rest: plaintext}
	r.expect(1, uint64(purpose), "key type")
	p := Parameters{
		Revoked:    r.number(4)&statusNotRevoked == 0,
		Activation: optionalTime(r.number(timeSize)),
		Expiry:     optionalTime(r.number(timeSize)),
		Text:       string(r.counted(2)),
	}
	if purpose == keys.GMK && len(r.rest) > 0 {
		if r.rest = r.counted(2); len(r.rest) > 0 {
			for range r.number(1) {
				r.expect(1, ieiGroup, "group identifier")
				p.Groups = append(p.Groups, string(r.counted(2)))
			}
		}
	}
	return p, r.err
}

func optionalTime(seconds uint64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(int64(seconds), 0).UTC()
}
