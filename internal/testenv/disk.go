package testenv

import (
	"log/slog"
	"syscall"
	"testing"
)

// BreakDisk makes every write to a file fail in this process, as on a full or
// failing disk, until mend is called or the test ends. Not for parallel tests.
func BreakDisk(t testing.TB) (mend func()) {
	t.Helper()
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit); err != nil {
		t.Fatal(err)
	}
	set := func(octets uint64) {
		if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: octets, Max: limit.Max}); err != nil {
			t.Fatal(err)
		}
	}
	set(0)
	mend = func() { set(limit.Cur) }
	t.Cleanup(mend)
	return mend
}

// Log returns a logger whose lines appear with the test's output.
func Log(t testing.TB) *slog.Logger { return slog.New(slog.NewTextHandler(t.Output(), nil)) }

// Must ends the test if err is not nil.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
