package daemon

import "testing"

func TestGarbageIsBoundedInSmallAndLargeGateways(t *testing.T) {
	const mib = 1 << 20
	for live, want := range map[uint64]int{0: 1600, 4 * mib: 1600, 32 * mib: 200, 64 * mib: 100, 4096 * mib: 100} {
		if got := gcPercent(live); got != want {
			t.Errorf("with %d octets live the heap may grow by %d %%, want %d", live, got, want)
		}
	}
}
