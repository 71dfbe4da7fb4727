package keys

import (
	"crypto/subtle"
	"fmt"
	"io"
)

const redacted = "[secret]"

// Secret holds octets that only [Secret.Reveal] gives up. It prints, logs and
// marshals as "[secret]", and cannot be unmarshalled. The zero value is empty.
type Secret struct {
	// Package fmt calls no method of an unexported field, but looks inside it by
	// reflection. What a closure holds is beyond reflection.
	octets func() string
}

// Hide returns a Secret that holds a copy of the octets.
func Hide(octets []byte) Secret {
	held := string(octets)
	return Secret{func() string { return held }}
}

// Reveal returns a copy of the octets.
func (s Secret) Reveal() []byte {
	if s.octets == nil {
		return nil
	}
	return []byte(s.octets())
}

// Equal compares in constant time.
func (s Secret) Equal(other Secret) bool {
	return subtle.ConstantTimeCompare(s.Reveal(), other.Reveal()) == 1
}

// Format writes "[secret]" whatever the verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// MarshalText returns "[secret]".
func (Secret) MarshalText() ([]byte, error) { return []byte(redacted), nil }
