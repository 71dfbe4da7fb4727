package daemon

import "testing"

func TestGarbageIsBoundedInSmallAndLargeGateways(t *testing.T) {
	const mib = 1 << 20
	for _, c := range []struct {
		live, goal uint64
		want       int
	}{
		{0, 0, 1600}, {32, 0, 200}, {64, 0, 100}, {4096, 0, 100}, {64, 256, 300}, {128, 256, 100}, {32, 64, 200},
	} {
		if got := gcPercent(c.live*mib, c.goal*mib); got != c.want {
			t.Errorf("with %d MiB live and a goal of %d the heap may grow by %d %%, want %d", c.live, c.goal, got, c.want)
		}
	}
}
