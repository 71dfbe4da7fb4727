package tlv

import "github.com/google/uuid"

// ReleaseType says what a COMMUNICATION RELEASE message is for (15.2.20).
type ReleaseType uint8

// The communication release information types.
const (
	IntentToRelease ReleaseType = iota + 1
	ExtensionRequest
	ExtensionResponse
	AuthorisedRelease
)

var releaseNames = names[ReleaseType]{
	IntentToRelease:   "INTENT TO RELEASE",
	ExtensionRequest:  "EXTENSION REQUEST",
	ExtensionResponse: "EXTENSION RESPONSE",
	AuthorisedRelease: "AUTH USER RELEASE REQ",
}

func (t ReleaseType) String() string { return releaseNames.of(t, "release information type") }

// Verdict answers a request for an extension (15.2.21) or for termination (15.2.23,
// where the values are called RELEASE SUCCESS and RELEASE FAILED).
type Verdict uint8

// The verdicts. Zero leaves the element out.
const (
	Accepted Verdict = iota + 1
	Rejected
)

var verdictNames = names[Verdict]{Accepted: "ACCEPTED", Rejected: "REJECTED"}

func (v Verdict) String() string { return verdictNames.of(v, "response type") }

func (v *Verdict) read(e element) error {
	*v = Verdict(e.half())
	return verdictNames.check(*v)
}

func (v Verdict) write(w *writer, iei byte) {
	if v != 0 {
		w.fail(verdictNames.check(v))
		w.put(iei | byte(v))
	}
}

// Release is a COMMUNICATION RELEASE message (15.1.10).
type Release struct {
	Type           ReleaseType
	QueryRemaining bool // asks for the remaining amount of data (15.2.19)
	Extension      Verdict
	Unknown        []byte // whole elements
}

// DecodeRelease decodes a COMMUNICATION RELEASE message.
func DecodeRelease(message []byte) (Release, error) {
	var r Release
	mandatory, optional, err := open(message, TypeCommunicationRelease, 1)
	if err == nil {
		r.Type = ReleaseType(mandatory[0])
		err = releaseNames.check(r.Type)
	}
	if err == nil {
		err = eachKnown(optional, []byte{ieiQuery, ieiExtension}, &r.Unknown, func(e element) error {
			if e.iei == ieiQuery {
				return e.readFlag(&r.QueryRemaining)
			}
			return r.Extension.read(e)
		})
	}
	return decoded(r, TypeCommunicationRelease, err)
}

// Encode returns the message's octets. Type must be set.
func (r Release) Encode() ([]byte, error) {
	w := newWriter(TypeCommunicationRelease, 4)
	w.fail(releaseNames.check(r.Type))
	w.put(byte(r.Type))
	w.flag(ieiQuery, r.QueryRemaining)
	r.Extension.write(&w, ieiExtension)
	return w.finish(r.Unknown)
}

// TerminationType says what an FD HTTP TERMINATION message is for (15.2.22).
type TerminationType uint8

// The termination information types.
const (
	TerminationRequest TerminationType = iota + 1
	TerminationResponse
	TransmissionStopped
	HTTPIntentToRelease
	HTTPExtensionRequest
	HTTPExtensionResponse
	AuthorisedTermination
)

var terminationNames = names[TerminationType]{
	TerminationRequest:    "TERMINATION REQUEST",
	TerminationResponse:   "TERMINATION RESPONSE",
	TransmissionStopped:   "TRANSMISSION STOPPED",
	HTTPIntentToRelease:   "INTENT TO RELEASE COMM OVER HTTP",
	HTTPExtensionRequest:  "EXTENSION REQUEST FOR COMM OVER HTTP",
	HTTPExtensionResponse: "EXTENSION RESPONSE FOR COMM OVER HTTP",
	AuthorisedTermination: "AUTH USER TERMINATION REQUEST FOR COMM OVER HTTP",
}

func (t TerminationType) String() string {
	return terminationNames.of(t, "termination information type")
}

// Termination is an FD HTTP TERMINATION message (15.1.13). An optional element is
// absent when its field is zero.
type Termination struct {
	Key         // of the message that shared the file
	Type        TerminationType
	Application Application
	Extension   Verdict
	Release     Verdict
	Payloads    []Payload // as in [FDSignalling]
	Unknown     []byte    // whole elements
}

var terminationElements = []byte{ieiApplication, ieiExtension, ieiRelease, ieiPayload, ieiExtendedApplication}

// DecodeTermination decodes an FD HTTP TERMINATION message.
func DecodeTermination(message []byte) (Termination, error) {
	var t Termination
	var s Signalling // reads the application's elements
	mandatory, optional, err := open(message, TypeFDHTTPTermination, 16+16+1)
	if err == nil {
		t.Key, t.Type = Key{uuid.UUID(mandatory[:16]), uuid.UUID(mandatory[16:32])}, TerminationType(mandatory[32])
		err = terminationNames.check(t.Type)
	}
	if err == nil {
		err = eachKnown(optional, terminationElements, &t.Unknown, func(e element) error {
			switch e.iei {
			case ieiExtension:
				return t.Extension.read(e)
			case ieiRelease:
				return t.Release.read(e)
			case ieiPayload:
				return e.readPayload(&t.Payloads)
			}
			return s.readElement(e)
		})
	}
	t.Application = s.Application
	return decoded(t, TypeFDHTTPTermination, err)
}

// Encode returns the message's octets. Type must be set.
func (t Termination) Encode() ([]byte, error) {
	w := newWriter(TypeFDHTTPTermination, 128)
	w.put(t.Conversation[:]...)
	w.put(t.Message[:]...)
	w.fail(terminationNames.check(t.Type))
	w.put(byte(t.Type))
	t.Application.writeID(&w)
	t.Extension.write(&w, ieiExtension)
	t.Release.write(&w, ieiRelease)
	w.payloads(t.Payloads)
	t.Application.writeExtended(&w)
	return w.finish(t.Unknown)
}
