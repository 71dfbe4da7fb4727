package iwf

import (
	"sync"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/mcdata"
)

// maxSenders are counted at once. More make the minute start again.
const maxSenders = 200_000

var errFlood = mcnet.Busy("too many messages from this sender in one minute")

// floodGuard counts each sender's messages, minute by minute.
type floodGuard struct {
	mu     sync.Mutex
	since  time.Time
	counts map[mcdata.ID]int
}

// allows counts a message and reports whether it is within the limit, if there is one.
func (f *floodGuard) allows(sender mcdata.ID, limit int) bool {
	if limit == 0 {
		return true
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.since) >= time.Minute || len(f.counts) >= maxSenders {
		f.since, f.counts = time.Now(), map[mcdata.ID]int{}
	}
	f.counts[sender]++
	return f.counts[sender] <= limit
}
