package keys

import (
	"crypto/sha256"
	"encoding/binary"
	"time"
)

// NTPEpoch is the number of seconds from 1900 to 1970.
const NTPEpoch = 2208988800

// Periods is how a KMS divides time. A user has other keys in each period.
type Periods struct {
	Length uint32 // seconds
	Offset uint32 // seconds from 1900 to the start of period 0
}

// At returns the number of the period that holds t. It is 0 before the first
// period, and if Length is 0.
func (p Periods) At(t time.Time) uint64 {
	elapsed := t.Unix() + NTPEpoch - int64(p.Offset)
	if elapsed < 0 || p.Length == 0 {
		return 0
	}
	return uint64(elapsed) / uint64(p.Length)
}

// Start returns the time at which a period begins.
func (p Periods) Start(period uint64) time.Time {
	return time.Unix(int64(period)*int64(p.Length)+int64(p.Offset)-NTPEpoch, 0).UTC()
}

// UID is the identity that ECCSI and SAKKE know a user by for one period.
type UID [sha256.Size]byte

// UID returns a user's UID at a KMS (F.2.1).
func (p Periods) UID(user, kms string, period uint64) UID {
	return sha256.Sum256(kdfInput(fcUID, []byte("MIKEY-SAKKE-UID"), []byte(user), []byte(kms),
		fewestOctets(uint64(p.Length)), fewestOctets(uint64(p.Offset)), fewestOctets(period)))
}

func fewestOctets(n uint64) []byte {
	b := binary.BigEndian.AppendUint64(nil, n)
	for len(b) > 1 && b[0] == 0 {
		b = b[1:]
	}
	return b
}
