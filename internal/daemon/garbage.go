package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// The heap may grow by garbageAllowed between collections, or by leastPercent if that
// is more. That alone, Go's default, collects too often in a small gateway.
const (
	garbageAllowed = 64 << 20
	leastPercent   = 100
	smallestHeap   = 4 << 20 // the runtime scales this by the percentage too
)

// PaceCollector applies that rule for the life of the process, unless GOGC is set.
func PaceCollector() {
	if os.Getenv("GOGC") == "" {
		pace(0)
	}
}

func pace(before int) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	percent := gcPercent(live[0].Value.Uint64())
	if percent != before {
		debug.SetGCPercent(percent)
	}
	runtime.AddCleanup(new([64]byte), pace, percent) // runs after the next collection
}

func gcPercent(live uint64) int {
	return max(int(100*garbageAllowed/max(live, smallestHeap)), leastPercent)
}
