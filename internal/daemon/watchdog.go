package daemon

import (
	"context"
	"fmt"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/outbox"
)

const (
	tendEvery = 5 * time.Second
	// longestAttempt is far beyond every timeout of SIP.
	longestAttempt = 5 * time.Minute
)

// tend feeds the watchdog each time that the daemon passes its check, renews the
// status line, and lets the journal forget while no messages come.
func (s *service) tend(ctx context.Context) {
	every := tendEvery
	limit, err := systemd.SdWatchdogEnabled(false)
	if err != nil {
		s.log.Warn("the watchdog's settings cannot be read", "error", err)
	}
	if limit > 0 {
		every = max(min(every, limit/4), time.Millisecond)
	}
	tick := time.NewTicker(every)
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		slow := time.AfterFunc(max(2*every, time.Second), func() {
			s.noteStuck("the store or a worker is making no progress; check the disk")
		})
		err := s.check()
		s.Journal.Flush()
		line := s.statusLine()
		if slow.Stop(); err == nil && s.stuck.Swap(nil) != nil {
			s.log.Info("the store and the workers are making progress again")
		}
		switch {
		case ctx.Err() != nil:
		case err != nil:
			s.noteStuck(err.Error() + "; restart iwfd")
			s.notify(line)
		case limit > 0:
			s.notify(systemd.SdNotifyWatchdog, line)
		default:
			s.notify(line)
		}
	}
}

func (d *Daemon) noteStuck(reason string) {
	if last := d.stuck.Swap(&reason); last == nil || *last != reason {
		d.log.Error(reason)
	}
}

// check returns nil once the store and the workers have shown progress. It does
// not return while they hang. A disk that refuses writes, a link that is down and
// a silent peer all pass: a restart would mend none, and would lose the
// emergencies that are held in memory.
func (d *Daemon) check() error {
	if err := d.Store.Check(); err != nil {
		return err
	}
	for _, o := range d.outboxes() {
		if o.kind == control.ToNetwork {
			continue // the gateway knows better
		}
		var hung error
		outbox.Walk(d.Store, o.queued, func(e outbox.Summary) {
			if e.Sending > longestAttempt {
				hung = fmt.Errorf("a request to %s has hung for more than %v", e.Queue, longestAttempt)
			}
		})
		if hung != nil {
			return hung
		}
	}
	if d.Gateway == nil {
		return nil
	}
	return d.Gateway.Check()
}
