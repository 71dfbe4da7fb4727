package bench

import (
	"flag"
	"os"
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
	const step, steps, steady = 100_000, 8, 3
	binary, err := testbed.Build(t.Context(), t.TempDir())
	testenv.Must(t, err)
	b := &bench{Options: Options{Binary: binary, Dir: t.TempDir()}}
	testenv.Must(t, b.withSink(t.Context(), setup{radios: 10_000}, nil, func(r *rig, _ *sink) error {
		var sizes []int64
		for n := range int64(steps) {
			testenv.Must(t, r.load.run(t.Context(), func() bool { return r.load.sent < (n+1)*step }))
			info, err := os.Stat(r.Store())
			testenv.Must(t, err)
			sizes = append(sizes, info.Size())
			t.Logf("%d texts: %d MB", r.load.sent, info.Size()/megabyte)
		}
		if sizes[steps-1] > sizes[steady]+16<<20 { // bbolt grows by so much at a time
			t.Error("the file goes on growing")
		}
		return nil
	}))
}
