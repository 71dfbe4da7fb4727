package daemon

import (
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/testenv"
)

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
