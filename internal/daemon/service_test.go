package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
)

func TestUnreadNotificationsHoldNothingUp(t *testing.T) {
	name := fmt.Sprint("@iwfd-test-unread-", os.Getpid())
	systemd, err := net.ListenPacket("unixgram", name)
	testenv.Must(t, err)
	defer systemd.Close()
	t.Setenv("NOTIFY_SOCKET", name)
	r := newRig(t)
	s := &service{Daemon: &Daemon{log: slog.New(slog.DiscardHandler)}}
	r.until("the socket is full", func() bool {
		for range 100 {
			s.notify("STATUS=Unread")
		}
		s.notifier.mu.Lock()
		defer s.notifier.mu.Unlock()
		return s.notifier.untold > 0
	})
	s.notify("RELOADING=1")
	s.notify("READY=1")
	testenv.Must(t, systemd.SetReadDeadline(time.Now().Add(patience)))
	var changes []string
	for buffer := make([]byte, 64); len(changes) < 2; {
		n, _, err := systemd.ReadFrom(buffer)
		testenv.Must(t, err)
		if got := string(buffer[:n]); got != "STATUS=Unread" {
			changes = append(changes, got)
		}
	}
	if got := strings.Join(changes, " "); got != "RELOADING=1 READY=1" {
		t.Errorf("once it read again, systemd was told %q", got)
	}
}

func TestWatchdogIsFedOnlyWhileThereIsProgress(t *testing.T) {
	r := newRig(t)
	name := fmt.Sprint("@iwfd-test-", os.Getpid())
	systemd, err := net.ListenPacket("unixgram", name)
	testenv.Must(t, err)
	t.Setenv("NOTIFY_SOCKET", name)
	t.Setenv("WATCHDOG_USEC", "40000")
	t.Setenv("WATCHDOG_PID", "")
	next := func(within time.Duration) string {
		buffer := make([]byte, 4096)
		testenv.Must(t, systemd.SetReadDeadline(time.Now().Add(within)))
		n, _, _ := systemd.ReadFrom(buffer)
		return string(buffer[:max(n, 0)])
	}
	fed := func(status string) {
		t.Helper()
		r.until("it is fed with "+status, func() bool {
			got := next(patience)
			return strings.HasPrefix(got, "WATCHDOG=1\nSTATUS=") && strings.Contains(got, status)
		})
	}

	s := &service{Daemon: r.start(r.peer(200).table)}
	ctx, cancel := context.WithCancel(r.ctx)
	tended := make(chan struct{})
	go func() { s.tend(ctx); close(tended) }()
	defer func() { cancel(); systemd.Close(); <-tended }()
	fed("links up 0/1, peers up 0/1, queued 0, alerts 0; link roof is down")

	mend := testenv.BreakDisk(t, s.Store, filepath.Join(r.dir, "state", store.FileName))
	if _, err := s.send(r.ctx, control.SendRequest{To: "2001", Text: "refused"}); !errors.Is(err, store.ErrDisk) {
		t.Fatal(err)
	}
	fed("the store cannot be written")
	mend()
	_, err = s.send(r.ctx, control.SendRequest{To: "2001", Text: "taken"})
	testenv.Must(t, err)

	s.Store.View(func() {
		r.until("the stuck lock is noticed", func() bool { next(time.Millisecond); return s.stuck.Load() != nil })
		for next(time.Millisecond) != "" { // from before
			continue
		}
		if got := next(200 * time.Millisecond); got != "" {
			t.Errorf("with the lock stuck: %q", got)
		}
	})
	fed("queued 1")
}

func TestControlSocketComesOnceItCan(t *testing.T) {
	r := newRig(t)
	s, path := &service{Daemon: r.start(r.peer(200).table)}, filepath.Join(r.dir, "socket")
	testenv.Must(t, os.WriteFile(path, nil, 0o600))
	stop := s.serveControl(path)
	testenv.Must(t, os.Remove(path))
	r.until("it answers", func() bool {
		_, err := control.GetStatus.Do(r.ctx, control.Socket(path), control.None{})
		return err == nil
	})
	stop()
	if _, err := os.Lstat(path); err == nil {
		t.Error("the socket was left behind")
	}
}
