package testenv

import (
	"log/slog"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// BreakDisk makes every write to a store's file fail, as on a failing disk, until
// mend is called. It swaps the descriptor for a read-only one. Mend waits for a
// commit that began before it, whose failure would take later changes with it.
func BreakDisk(t testing.TB, store interface{ Check() error }, path string) (mend func()) {
	t.Helper()
	fd := descriptorOf(t, path)
	saved, err := unix.Dup(fd)
	Must(t, err)
	readOnly, err := os.Open(path)
	Must(t, err)
	defer readOnly.Close()
	Must(t, unix.Dup3(int(readOnly.Fd()), fd, unix.O_CLOEXEC))
	mend = sync.OnceFunc(func() {
		Must(t, unix.Dup3(saved, fd, unix.O_CLOEXEC))
		Must(t, unix.Close(saved))
		Must(t, store.Check())
	})
	t.Cleanup(mend)
	return mend
}

func descriptorOf(t testing.TB, path string) int {
	wanted, err := os.Stat(path)
	Must(t, err)
	links, _ := filepath.Glob("/proc/self/fd/*")
	for _, link := range links {
		if open, err := os.Stat(link); err == nil && os.SameFile(open, wanted) {
			fd, err := strconv.Atoi(filepath.Base(link))
			Must(t, err)
			return fd
		}
	}
	t.Fatalf("%s is not open", path)
	return -1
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
