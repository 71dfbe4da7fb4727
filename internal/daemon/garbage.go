package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Between collections the heap may double, as by Go's default, or grow by garbageAllowed if
// that is more. A collection delays alerts, so under heavy traffic it may grow to busyHeap.
const (
	garbageAllowed = 64 << 20
	busyHeap       = 256 << 20
	busyRate       = 16 << 20 // octets allocated in a second
	smallestHeap   = 4 << 20  // the runtime scales this by the percentage too
)

// PaceCollector applies that rule for the life of the process, unless GOGC is set.
func PaceCollector() {
	if os.Getenv("GOGC") == "" {
		pace(collection{})
	}
}

// collection is the state of things after one. The zero value is long ago.
type collection struct {
	at        time.Time
	allocated uint64
	percent   int
}

func pace(last collection) {
	heap := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(heap)
	now := collection{at: time.Now(), allocated: heap[1].Value.Uint64()}
	var goal uint64
	if float64(now.allocated-last.allocated) > busyRate*now.at.Sub(last.at).Seconds() {
		goal = min(busyHeap, memoryAllowed()/4)
	}
	if now.percent = gcPercent(heap[0].Value.Uint64(), goal); now.percent != last.percent {
		debug.SetGCPercent(now.percent)
	}
	runtime.AddCleanup(new([64]byte), pace, now) // runs after the next collection
}

func gcPercent(live, goal uint64) int {
	live = max(live, smallestHeap)
	return int(100 * (max(2*live, live+garbageAllowed, goal) - live) / live)
}

// memoryAllowed is the least of the machine's memory, the process's limit on data and its control group's.
func memoryAllowed() uint64 {
	var machine unix.Sysinfo_t
	var data unix.Rlimit
	if unix.Sysinfo(&machine) != nil || unix.Getrlimit(unix.RLIMIT_DATA, &data) != nil {
		return 0
	}
	allowed := min(uint64(machine.Totalram)*uint64(machine.Unit), data.Cur) //nolint:unconvert // Totalram has 32 bits on some machines
	groups, _ := os.ReadFile("/proc/self/cgroup")                           // what cannot be read is no limit
	_, group, _ := strings.Cut(string(groups), "0::")
	text, _ := os.ReadFile("/sys/fs/cgroup" + strings.TrimSpace(group) + "/memory.max")
	if limit, err := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 64); err == nil {
		return min(allowed, limit)
	}
	return allowed
}
