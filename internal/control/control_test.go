package control

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/iwfd/iwfd/internal/testenv"
)

func TestSocketReplacesOnlyAStaleOne(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0))
	for _, name := range []string{"short", strings.Repeat("long", 50)} {
		path := filepath.Join(t.TempDir(), name, "iwfd.sock")
		testenv.Must(t, os.Mkdir(filepath.Dir(path), 0o700))
		testenv.Must(t, os.WriteFile(path, nil, 0o600))
		if _, err := listen(path); err == nil {
			t.Fatal("it replaced a file")
		}
		testenv.Must(t, os.Remove(path))
		first, err := listen(path)
		testenv.Must(t, err)
		if _, err := listen(path); err == nil {
			t.Fatal("it replaced a live socket")
		}
		first.Close() // which leaves the file, as a crash would

		l, err := Listen(path, testenv.Log(t))
		testenv.Must(t, err)
		if info, _ := os.Stat(path); info.Mode() != os.ModeSocket|0o660 {
			t.Error("mode", info.Mode())
		}
		if _, err := GetStatus.Do(t.Context(), Socket(path), None{}); err == nil || !strings.Contains(err.Error(), "does not know this command") {
			t.Error(err)
		}
		l.Close()
		if _, err := GetStatus.Do(t.Context(), Socket(path), None{}); !errors.Is(err, ErrUnreachable) {
			t.Error(err)
		}
	}
}

func TestLimitsAndBrokenStreams(t *testing.T) {
	path := filepath.Join(t.TempDir(), "iwfd.sock")
	l, err := Listen(path, testenv.Log(t),
		Backup.Handle(func(_ context.Context, _ None, w io.Writer) error {
			_, err := io.WriteString(w, "half")
			return errors.Join(err, errors.New("the disk failed"))
		}),
		Watch.Handle(func(ctx context.Context, _ Subject, w io.Writer) error {
			_, err := w.Write(nil)
			<-ctx.Done()
			return err
		}))
	testenv.Must(t, err)
	defer l.Close()

	backup, err := Backup.Open(t.Context(), Socket(path), None{})
	testenv.Must(t, err)
	if got, err := io.ReadAll(backup); err == nil {
		t.Errorf("%q passed for the whole", got)
	}
	backup.Close()

	var conn net.Conn
	conn, err = dial(t.Context(), path)
	testenv.Must(t, err)
	go func() {
		_, _ = io.WriteString(conn, "POST /v1/watch HTTP/1.0\r\nContent-Length: 70002\r\n\r\n"+strings.Repeat(" ", 70000)+"{}")
	}()
	if answer, _ := io.ReadAll(conn); !strings.Contains(string(answer), "too large") {
		t.Errorf("a large request got %q", answer)
	}
	conn.Close()

	for range maxRequests {
		watch, err := Watch.Open(t.Context(), Socket(path), Subject{})
		testenv.Must(t, err)
		defer watch.Close()
	}
	if _, err := Watch.Open(t.Context(), Socket(path), Subject{}); err == nil || !strings.Contains(err.Error(), "other requests") {
		t.Error("one too many:", err)
	}
}
