package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/metrics"
	"github.com/iwfd/iwfd/internal/security/certs"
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
		return s.notifyStuck.Load() > 0
	})
	_, _, err = systemd.ReadFrom(make([]byte, 64))
	testenv.Must(t, err)
	r.until("it notifies again", func() bool { return s.notifyStuck.Load() == 0 })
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

func TestVerdicts(t *testing.T) {
	link := func(network string, state control.State) control.Link {
		return control.Link{Network: network, State: state}
	}
	for name, c := range map[string]struct {
		change func(*control.Status)
		want   int
	}{
		"untried peer":    {func(s *control.Status) { s.Peers = []control.Peer{{State: control.Untried}} }, 0},
		"busy queue":      {func(s *control.Status) { s.Queues = []control.QueueLoad{{Waiting: 7, Limit: 10}} }, 0},
		"covered link":    {func(s *control.Status) { s.Links = []control.Link{link("a", control.Down), link("a", control.Up)} }, 1},
		"spare address":   {func(s *control.Status) { s.Peers = []control.Peer{{State: control.Up, Reason: "silent"}} }, 1},
		"filling queue":   {func(s *control.Status) { s.Queues = []control.QueueLoad{{Waiting: 8, Limit: 10}} }, 1},
		"alert":           {func(s *control.Status) { s.Alerts = []control.Alert{{}} }, 1},
		"low disk":        {func(s *control.Status) { s.Store.FreeBytes = 1 << 20 }, 1},
		"failed reload":   {func(s *control.Status) { s.Configuration.ReloadError = "broken" }, 1},
		"old certificate": {func(s *control.Status) { s.CertificateExpiresAt = time.Now() }, 2},
		"network cut":     {func(s *control.Status) { s.Links = []control.Link{link("a", control.Down), link("b", control.Up)} }, 2},
		"peer down": {func(s *control.Status) {
			s.Alerts, s.Peers = []control.Alert{{}}, []control.Peer{{State: control.Down}}
		}, 2},
		"full queue":     {func(s *control.Status) { s.Queues = []control.QueueLoad{{Waiting: 10, Limit: 10}} }, 2},
		"unrouted alert": {func(s *control.Status) { s.Alerts = []control.Alert{{Reason: "no group"}} }, 2},
		"broken disk":    {func(s *control.Status) { s.Store.Writable = false }, 2},
		"hung commit":    {func(s *control.Status) { s.Stuck = "no progress" }, 2},
	} {
		s := control.Status{Store: control.Store{Writable: true, FreeBytes: 1 << 30}}
		c.change(&s)
		if v := judge(s); v.Health.Code() != c.want {
			t.Errorf("%s: %v, want %d", name, v, c.want)
		}
	}
}

func TestStatusFollowsTheCertificateThroughAReload(t *testing.T) {
	r := newRig(t)
	const security = "[security]\ntls_certificate_file = 'own.crt'\ntls_key_file = 'own.key'"
	issuer, err := certs.NewIssuer(filepath.Join(r.dir, "ca.crt"), time.Now().AddDate(1, 0, 0))
	testenv.Must(t, err)
	p := r.peer(200)
	d := r.start(p.table)
	for days, warned := range map[int]bool{13: true, 15: false} {
		testenv.Must(t, issuer.Issue(filepath.Join(r.dir, "own.crt"), filepath.Join(r.dir, "own.key"), "localhost", time.Now().AddDate(0, 0, days)))
		testenv.Must(t, d.Reload(r.config(p.table, security)))
		if got := fmt.Sprint(d.status().Problems); strings.Contains(got, "certificate runs out on") != warned {
			t.Errorf("with %d days left: %s", days, got)
		}
	}
}

func TestMetricsHaveAllThatTheRulesAndTheManualName(t *testing.T) {
	r := newRig(t)
	fleet, p := r.plugIn(), r.peer(200)
	d := r.start(p.table)
	r.until("the link is up", func() bool { return linkOf(d, "roof").State == control.Up })
	testenv.Must(t, fleet.Radio(2001).Text(r.ctx, toGateway, "hello", 0))
	testenv.Must(t, fleet.Radio(4000).Emergency(r.ctx, toGateway))
	r.until("both have passed", func() bool { s := d.status(); return s.Peers[0].State == control.Up && len(s.Alerts) == 1 })
	server, err := metrics.Listen("127.0.0.1:0", metrics.Source{Status: d.status, Steps: d.Journal.Count}, testenv.Log(t))
	testenv.Must(t, err)
	defer server.Close()
	get := func(path string) (int, string) {
		res, err := http.Get("http://" + server.Addr + path)
		testenv.Must(t, err)
		defer res.Body.Close()
		body, err := io.ReadAll(res.Body)
		testenv.Must(t, err)
		return res.StatusCode, string(body)
	}
	if status, _ := get("/"); status != http.StatusNotFound {
		t.Error("there is a web page:", status)
	}
	wanted := []string{`iwfd_link_up{link="roof",network="city"} 1`, "iwfd_alerts_unrouted 1", "iwfd_health 2", `{event="accepted"} 2`}
	for _, file := range []string{"../../configs/alerts.yml", "../../docs/operations.md"} {
		text, err := os.ReadFile(file)
		testenv.Must(t, err)
		for _, name := range regexp.MustCompile(`iwfd_[a-z_]+`).FindAllString(string(text), -1) {
			wanted = append(wanted, "# TYPE "+name+" ")
		}
	}
	_, page := get("/metrics")
	for _, want := range wanted {
		if !strings.Contains(page, want) {
			t.Errorf("%q is missing", want)
		}
	}
}

// BenchmarkLockWait gives the longest wait for the store's lock while the
// operator works on 100,000 radios and 10,000 queued messages.
func BenchmarkLockWait(b *testing.B) {
	r := newRig(b)
	d := r.start(r.peer(200).table, "[[radios]]\nnetwork = \"city\"\nids = [\"100000-199999\"]",
		"[[group]]\nid = \"sip:all@lmr.example.org\"\ntalkgroups = [{ network = \"city\", id = 9002, radios = [\"100000-199999\"] }]")
	errs := make(chan error)
	for worker := range 100 {
		go func() {
			for i := range 100 {
				_, err := d.send(r.ctx, control.SendRequest{To: fmt.Sprint(100000 + 100*worker + i), Text: "waits"})
				errs <- err
			}
		}()
	}
	for range 10_000 {
		testenv.Must(b, <-errs)
	}
	for name, work := range map[string]func() error{
		"status": func() error { d.status(); return nil },
		"radios": func() error { _, err := d.radios(r.ctx, control.RadioQuery{}); return err },
		"groups": func() error { _, err := d.groups(r.ctx, control.Page{}); return err },
		"queue":  func() error { _, err := d.queue(r.ctx, control.QueueQuery{}); return err },
		"trace": func() error {
			_, err := d.trace(r.ctx, control.TraceQuery{Subject: control.Subject{Name: "100001"}})
			return err
		},
		"backup": func() error { return d.Store.Backup(io.Discard) },
	} {
		b.Run(name, func(b *testing.B) {
			var longest time.Duration
			for b.Loop() {
				go func() { errs <- work() }()
				for working := true; working; {
					asked := time.Now()
					d.Store.View(func() { longest = max(longest, time.Since(asked)) })
					select {
					case err := <-errs:
						testenv.Must(b, err)
						working = false
					case <-time.After(200 * time.Microsecond):
					}
				}
			}
			b.ReportMetric(float64(longest.Microseconds())/1000, "ms-longest-wait")
		})
	}
}
