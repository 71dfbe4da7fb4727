package protected

import (
	"encoding/binary"
	"time"
)

// Stamp is what tells one Protected Payload message from all others. Both values
// are authenticated, so a replay cannot change them.
type Stamp struct {
	Time time.Time
	IV   [atKeyID - atIV]byte
}

// Stamps returns those of a body that [Unprotect] has opened.
func Stamps(body []byte) (stamps []Stamp) {
	if isWhole(body) {
		return []Stamp{stampOf(body)}
	}
	rest := body[dataHeader:]
	for range body[1] {
		var message []byte
		message, rest, _ = cutElement(rest, ieiProtectedPayload)
		stamps = append(stamps, stampOf(message))
	}
	return stamps
}

func stampOf(message []byte) Stamp {
	seconds := int64(message[atDate])<<32 | int64(binary.BigEndian.Uint32(message[atDate+1:]))
	return Stamp{time.Unix(seconds, 0), [atKeyID - atIV]byte(message[atIV:])}
}
