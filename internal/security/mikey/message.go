package mikey

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/iwfd/iwfd/internal/security/eccsi"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/sakke"
)

// MaxSize is the most octets in an I_MESSAGE. A usual one has about 700.
const MaxSize = 16 << 10

var errTooLarge = fmt.Errorf("%w: more than %d octets", ErrMalformed, MaxSize)

// The common header (RFC 3830 6.1).
const (
	version      = 1
	dataSAKKE    = 26
	prfHMAC256   = 1
	mapSRTP      = 0
	mapEmpty     = 1
	mapGeneric   = 2
	srtpMapEntry = 9 // octets
)

// The payloads.
const (
	payloadSignature = 4
	payloadTime      = 5
	payloadPolicy    = 10
	payloadRandom    = 11
	payloadIdentity  = 14
	payloadExtension = 21
	payloadSAKKE     = 26
)

// The roles of an identity payload.
const (
	roleInitiator    = 1
	roleResponder    = 2
	roleInitiatorKMS = 6
	roleResponderKMS = 7
	roleInitiatorUID = 8
	roleResponderUID = 9
)

// Values within payloads.
const (
	timeNTPUTC          = 0
	randomSize          = 16
	identityURI         = 1
	parameterSet        = 1
	schemeUID           = 2
	extensionParameters = 7
	signatureHeader     = 2<<12 | eccsi.SignatureSize // type and length
)

// Message is a parsed I_MESSAGE.
type Message struct {
	ID                   keys.ID // the CSB-ID: for a GMK, the responder's GUK-ID
	Time                 time.Time
	Initiator, Responder Party

	encapsulated, parameters []byte
	signed, signature        []byte
}

// Parse decodes an I_MESSAGE, and keeps no reference to it.
func Parse(message []byte) (*Message, error) {
	if len(message) > MaxSize {
		return nil, errTooLarge
	}
	m := new(Message)
	if err := m.read(bytes.Clone(message)); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return m, nil
}

func (m *Message) read(message []byte) error {
	r := &reader{rest: message}
	r.expect(2, version<<8|dataSAKKE, "version and type")
	next := r.number(1)
	r.take(1) // V and the PRF concern only media keys
	m.ID = keys.ID(r.number(4))
	skipMap(r)
	for next != payloadSignature && r.err == nil {
		payload := next
		next = r.number(1)
		m.readPayload(r, payload)
	}
	r.expect(2, signatureHeader, "signature type and length")
	m.signed = message[:len(message)-len(r.rest)]
	m.signature = r.take(eccsi.SignatureSize)
	switch {
	case r.err != nil:
		return r.err
	case len(r.rest) > 0 && string(r.rest) != "\r\n": // as senders of text leave it
		return errors.New("something follows the signature")
	case m.Time.IsZero() || len(m.encapsulated) != sakke.EncapsulatedSize:
		return errors.New("the time or the SAKKE data are missing")
	case !m.Initiator.valid() || !m.Responder.valid():
		return errors.New("an identity is missing or of the wrong size")
	}
	return nil
}

func (p Party) valid() bool { return len(p.UID) == len(keys.UID{}) || p.UID == nil && p.URI != "" }

// skipMap passes over the crypto sessions, which concern only media.
func skipMap(r *reader) {
	sessions := int(r.number(1))
	switch mapType := r.number(1); mapType {
	case mapEmpty:
	case mapSRTP:
		r.take(sessions * srtpMapEntry)
	case mapGeneric:
		for range sessions {
			r.take(2)                       // session and protocol
			r.take(int(r.number(1) & 0x7F)) // policies
			r.counted(2)                    // session data
			r.counted(1)                    // SPI
		}
	default:
		r.fail(fmt.Errorf("map type %d is not known", mapType))
	}
}

func (m *Message) readPayload(r *reader, payload uint64) {
	switch payload {
	case payloadTime:
		r.once(!m.Time.IsZero())
		r.expect(1, timeNTPUTC, "type of time")
		m.Time = fromNTP(r.number(8))
	case payloadRandom:
		r.counted(1)
	case payloadIdentity:
		m.readIdentity(r)
	case payloadPolicy:
		r.take(2)
		r.counted(2)
	case payloadSAKKE:
		r.once(m.encapsulated != nil)
		r.expect(2, parameterSet<<8|schemeUID, "SAKKE parameter set and scheme")
		m.encapsulated = r.counted(2)
	case payloadExtension:
		if kind, data := r.number(1), r.counted(2); kind == extensionParameters {
			r.once(m.parameters != nil)
			m.parameters = data
		}
	default:
		r.fail(fmt.Errorf("payload %d is not known", payload))
	}
}

func (m *Message) readIdentity(r *reader) {
	role := r.number(1)
	r.take(1) // the type says URI even of a UID
	value := r.counted(2)
	party := &m.Initiator
	if role == roleResponder || role == roleResponderKMS || role == roleResponderUID {
		party = &m.Responder
	}
	switch role {
	case roleInitiator, roleResponder:
		r.once(party.URI != "")
		party.URI = string(value)
	case roleInitiatorKMS, roleResponderKMS:
		r.once(party.KMS != "")
		party.KMS = string(value)
	case roleInitiatorUID, roleResponderUID:
		r.once(party.UID != nil)
		party.UID = value
	}
}

// fromNTP reads times from 1968 to 2104 (RFC 4330 3).
func fromNTP(stamp uint64) time.Time {
	seconds := int64(stamp >> 32)
	if seconds < 1<<31 {
		seconds += 1 << 32
	}
	return time.Unix(seconds-keys.NTPEpoch, int64(uint64(uint32(stamp))*1e9>>32)).UTC()
}

// encode returns what the signature covers. Each payload begins with the type of
// the next.
func (m *Message) encode() []byte {
	b := append([]byte{version, dataSAKKE, payloadTime, prfHMAC256}, m.ID.Bytes()...)
	b = append(b, 0, mapEmpty)
	b = binary.BigEndian.AppendUint64(append(b, payloadRandom, timeNTPUTC), uint64(m.Time.Unix()+keys.NTPEpoch)<<32)
	random := make([]byte, randomSize)
	_, _ = rand.Read(random) // never fails
	b = append(append(b, payloadIdentity, randomSize), random...)
	b = appendCounted(append(b, payloadIdentity, roleInitiatorUID, identityURI), m.Initiator.UID)
	b = appendCounted(append(b, payloadIdentity, roleResponderUID, identityURI), m.Responder.UID)
	b = appendCounted(append(b, payloadIdentity, roleInitiatorKMS, identityURI), []byte(m.Initiator.KMS))
	b = appendCounted(append(b, payloadSAKKE, roleResponderKMS, identityURI), []byte(m.Responder.KMS))
	b = appendCounted(append(b, payloadExtension, parameterSet, schemeUID), m.encapsulated)
	b = appendCounted(append(b, payloadSignature, extensionParameters), m.parameters)
	return binary.BigEndian.AppendUint16(b, signatureHeader)
}

func appendCounted(b, value []byte) []byte {
	return append(binary.BigEndian.AppendUint16(b, uint16(len(value))), value...)
}

// reader takes fields in turn, and remembers the first thing that was wrong.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

func (r *reader) take(size int) []byte {
	if size > len(r.rest) {
		r.fail(errors.New("it is cut off"))
		return nil
	}
	field := r.rest[:size:size]
	r.rest = r.rest[size:]
	return field
}

func (r *reader) number(size int) (n uint64) {
	for _, octet := range r.take(size) {
		n = n<<8 | uint64(octet)
	}
	return n
}

// counted takes a length of the given size, and that many octets.
func (r *reader) counted(size int) []byte { return r.take(int(r.number(size))) }

func (r *reader) expect(size int, want uint64, field string) {
	if got := r.number(size); got != want {
		r.fail(fmt.Errorf("%s: %#x, not %#x", field, got, want))
	}
}

func (r *reader) once(seen bool) {
	if seen {
		r.fail(errors.New("a payload is repeated"))
	}
}
