// Package protected encrypts the binary bodies of MCData as Protected Payload
// messages (TS 24.282 6.6, TS 33.180 8.5.4): signalling under an SPK or a CSK,
// and data under a PCK or a GMK.
//
// [Protect] and [Unprotect] turn one body into the other. A receiver asks [Is],
// and decides for itself whether a clear body is welcome. Nothing here notices a
// replay. [PerPayload] also cannot show that payloads were dropped, repeated or
// reordered, so send [Whole] unless a peer needs otherwise.
//
// Unconfirmed, because no protected SDS with its keys has been published:
//   - The ciphertext's identifier is sent as 0, as two vendors send it with key
//     parameters. Any value is accepted, and the standard does not authenticate it.
//   - A single payload is sent with type 0x40 and with its identifier and length
//     inside. It is accepted with any type, and with or without them.
//   - AES-256-GCM is accepted as algorithm 2, and never sent.
package protected

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// The reasons for a refusal. No error quotes a plaintext.
var (
	ErrClear      = errors.New("body is not protected")
	ErrUnknownKey = errors.New("key of the protected payload is not known")
	ErrDecrypt    = errors.New("protected payload does not decrypt")
	ErrMalformed  = errors.New("protected payload is malformed")
	ErrSigned     = errors.New("signed payloads have no agreed coding and are not supported")
	ErrTooLarge   = errors.New("too large for a protected payload")
)

// Placement is what one Protected Payload message covers (TS 24.282 15.1.4).
type Placement uint8

// The placements.
const (
	Whole      Placement = iota // the body, of any type
	PerPayload                  // each payload of a DATA PAYLOAD
)

const (
	ieiPayload          = 0x78
	ieiProtectedPayload = 0x7A
	elementHeader       = 3 // identifier and length
	dataHeader          = 2 // message type and number of payloads
)

// Is reports whether a body is protected, in either placement or in part.
func Is(body []byte) bool {
	if tlv.TypeOf(body) != tlv.TypeData {
		return isWhole(body)
	}
	_, err := tlv.DecodeData(body)
	return errors.Is(err, tlv.ErrProtected)
}

func isWhole(body []byte) bool { return len(body) > 0 && body[0]&(bitProtected|bitSigned) != 0 }

// Protect encrypts a clear signalling or data body.
func Protect(body []byte, key keys.Key, placement Placement, now time.Time) ([]byte, error) {
	if tlv.TypeOf(body) == 0 || Is(body) {
		return nil, fmt.Errorf("%w: the body has no type or is already protected", ErrMalformed)
	}
	if placement == Whole {
		return Seal(tlv.TypeOf(body), body, key, now)
	}
	data, err := tlv.DecodeData(body)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	if len(data.Unknown) > 0 {
		return nil, fmt.Errorf("%w: unknown elements would stay in the clear", ErrMalformed)
	}
	out := bytes.Clone(body[:dataHeader])
	for _, p := range data.Payloads {
		sealed, err := Seal(0, appendElement(nil, ieiPayload, append([]byte{byte(p.Type)}, p.Data...)), key, now)
		if err != nil {
			return nil, err
		}
		if len(sealed) > math.MaxUint16 {
			return nil, ErrTooLarge
		}
		out = appendElement(out, ieiProtectedPayload, sealed)
	}
	return out, nil
}

// Unprotect returns the clear form of a body in either placement. A clear body
// gives [ErrClear], and one that is clear in part [ErrMalformed].
func Unprotect(body []byte, find keys.Lookup) ([]byte, error) {
	switch {
	case isWhole(body):
		return openWhole(body, find)
	case Is(body):
		return openPayloads(body, find)
	}
	return nil, ErrClear
}

// lineEnd is what senders that build bodies as text leave after the last element.
const lineEnd = "\r\n"

func openWhole(body []byte, find keys.Lookup) ([]byte, error) {
	if len(body) > atCiphertext && len(body) > sizeOf(body) && string(body[sizeOf(body):]) == lineEnd {
		body = body[:sizeOf(body)]
	}
	plaintext, err := Open(body, find)
	if err != nil {
		return nil, err
	}
	if inner := tlv.TypeOf(plaintext); inner == 0 || inner != tlv.TypeOf(body) || Is(plaintext) {
		return nil, fmt.Errorf("%w: it holds no clear %v", ErrMalformed, tlv.TypeOf(body))
	}
	return plaintext, nil
}

func openPayloads(body []byte, find keys.Lookup) ([]byte, error) {
	out := bytes.Clone(body[:dataHeader])
	rest := body[dataHeader:]
	for range body[1] {
		message, after, found := cutElement(rest, ieiProtectedPayload)
		if !found {
			return nil, fmt.Errorf("%w: a payload is missing or in the clear", ErrMalformed)
		}
		plaintext, err := Open(message, find)
		if err != nil {
			return nil, err
		}
		payload, found := payloadIn(plaintext)
		if !found {
			return nil, fmt.Errorf("%w: it holds no single payload", ErrMalformed)
		}
		out, rest = appendElement(out, ieiPayload, payload), after
	}
	if len(rest) > 0 && string(rest) != lineEnd {
		return nil, fmt.Errorf("%w: something follows the payloads", ErrMalformed)
	}
	if _, err := tlv.DecodeData(out); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return out, nil
}

// payloadIn returns a payload's content type and data. The same key also seals
// whole messages and a PCK's own parameters. Moved here by anyone on the path,
// those would read as hyperlinks and as text, so they are told apart.
func payloadIn(plaintext []byte) (payload []byte, found bool) {
	if value, rest, found := cutElement(plaintext, ieiPayload); found {
		return value, len(rest) == 0
	}
	_, err := tlv.DecodeData(plaintext)
	return plaintext, err != nil && !bytes.HasPrefix(plaintext, []byte{byte(keys.PCK), 0, 0, 0})
}

func appendElement(b []byte, iei byte, value []byte) []byte {
	return append(binary.BigEndian.AppendUint16(append(b, iei), uint16(len(value))), value...)
}

func cutElement(b []byte, iei byte) (value, rest []byte, found bool) {
	if len(b) < elementHeader || b[0] != iei {
		return nil, nil, false
	}
	end := elementHeader + int(binary.BigEndian.Uint16(b[1:]))
	if end > len(b) {
		return nil, nil, false
	}
	return b[elementHeader:end], b[end:], true
}
