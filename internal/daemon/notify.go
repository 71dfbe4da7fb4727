package daemon

import (
	"fmt"
	"strings"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/printable"
)

const (
	// notifyWithin is how long systemd may take to make room for a notification.
	notifyWithin  = time.Second
	longestStatus = 300 // characters
)

// notify drops what nobody reads. The library's write has no deadline, and a full
// socket must not stop a reload or a shutdown.
func (s *service) notify(states ...string) {
	if s.notifyStuck.Load() > 0 {
		return
	}
	told := make(chan struct{})
	go func() {
		defer close(told)
		if _, err := systemd.SdNotify(false, strings.Join(states, "\n")); err != nil {
			s.log.Warn("systemd could not be told", "state", states[0], "error", err)
		}
	}()
	select {
	case <-told:
	case <-time.After(notifyWithin):
		s.log.Warn("systemd is not reading notifications")
		s.notifyStuck.Add(1)
		go func() {
			<-told
			s.notifyStuck.Add(-1)
		}()
	}
}

// statusLine is what systemctl status shows.
func (d *Daemon) statusLine() string {
	s := d.status()
	links, peers, queued := 0, 0, 0
	for _, l := range s.Links {
		if l.State == control.Up {
			links++
		}
	}
	for _, p := range s.Peers {
		if p.State == control.Up {
			peers++
		}
	}
	for _, q := range s.Queues {
		queued += q.Waiting + q.Emergencies
	}
	line := fmt.Sprintf("links up %d/%d, peers up %d/%d, queued %d, alerts %d", links, len(s.Links), peers, len(s.Peers), queued, len(s.Alerts))
	if len(s.Problems) > 0 {
		line += "; " + s.Problems[0].Text
	}
	return fmt.Sprintf("STATUS=%.*s", longestStatus, printable.Line(line))
}
