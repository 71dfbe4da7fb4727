package bench

import (
	"flag"
	"testing"

	"github.com/iwfd/iwfd/internal/testbed"
	"github.com/iwfd/iwfd/internal/testenv"
)

var long = flag.Bool("long", false, "run the tests that take minutes")

// The gateway remembers its last 200,000 messages, so the file is steady only after those.
func TestStoreStopsGrowing(t *testing.T) {
	if !*long {
		t.Skip("it takes minutes; pass -long")
	}
	const step, steps, steady = 100_000, 6, 2
	binary, err := testbed.Build(t.Context(), t.TempDir())
	testenv.Must(t, err)
	b := &bench{Options: Options{Binary: binary, Dir: t.TempDir()}}
	testenv.Must(t, b.withSink(t.Context(), setup{radios: 10_000}, nil, func(r *rig, _ *sink) error {
		var sizes []int64
		for n := range int64(steps) {
			// The load is steady only if no backlog builds up.
			for r.load.sent < (n+1)*step {
				until := r.load.sent + 5000
				testenv.Must(t, r.load.run(t.Context(), func() bool { return r.load.sent < until }))
				testenv.Must(t, testbed.Await(t.Context(), testbed.Patience, "the queue to drain", func() bool {
					done, err := r.drained()
					testenv.Must(t, err)
					return done
				}))
			}
			state, err := r.StoreState()
			testenv.Must(t, err)
			sizes = append(sizes, state.Used)
			t.Logf("%d texts: %d MB", r.load.sent, state.Used/megabyte)
		}
		if sizes[steps-1] > sizes[steady]*11/10 {
			t.Error("the file goes on growing")
		}
		return nil
	}))
}
