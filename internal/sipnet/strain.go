package sipnet

import (
	"sync/atomic"
	"time"
)

// A connection may draw refusalBurst of the handler's overload refusals at once,
// and one more in every refusalGap.
const (
	refusalBurst = 1000
	refusalGap   = int64(time.Millisecond)
)

// strainedInHand is how many requests a connection may have in hand once it has drawn
// half a burst. More would mostly be read only to be refused, ahead of an alert.
const strainedInHand = 32

// strain tells a flood from a burst. It is a leaky bucket, held as the time at which it will be empty.
type strain struct{ until atomic.Int64 }

// add counts a refusal. Those of requests that were in hand when the bucket filled
// add little, so that it is open again soon after the flood.
func (s *strain) add(now int64) {
	s.until.Store(min(max(s.until.Load(), now)+refusalGap, now+(refusalBurst+20)*refusalGap)) // a race loses one count
}

func (s *strain) flooded(now int64, inHand int32) bool {
	drawn := (s.until.Load() - now) / refusalGap
	return drawn > refusalBurst || drawn > refusalBurst/2 && inHand >= strainedInHand
}
