package daemon

import (
	"fmt"
	"strings"
	"sync"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/printable"
)

const (
	// notifyWithin is how long systemd may take to make room for a notification.
	notifyWithin = time.Second
	// maxUntold is how many changes of state wait for that room, but for the last READY and STOPPING.
	maxUntold     = 16
	longestStatus = 300 // characters
)

// notifier is the notifications that systemd has not taken yet.
type notifier struct {
	mu     sync.Mutex
	untold int
	newest string        // the state that was queued last
	last   chan struct{} // closed when the newest has gone
}

// notify tells systemd, in order. The library's write has no deadline, and a full socket
// must not stop a reload or a shutdown. While it is full, what will be said again is dropped.
func (s *service) notify(states ...string) {
	n, told := &s.notifier, make(chan struct{})
	repeated := states[0] == systemd.SdNotifyWatchdog || strings.HasPrefix(states[0], "STATUS=")
	n.mu.Lock()
	ahead, before := n.untold, n.last
	needless := states[0] == systemd.SdNotifyReloading || states[0] == n.newest
	if ahead >= maxUntold && needless || ahead > 0 && repeated {
		n.mu.Unlock()
		return
	}
	n.untold, n.newest, n.last = ahead+1, states[0], told
	n.mu.Unlock()
	go func() {
		if ahead > 0 {
			<-before
		}
		if _, err := systemd.SdNotify(false, strings.Join(states, "\n")); err != nil {
			s.log.Warn("systemd could not be told", "state", states[0], "error", err)
		}
		n.mu.Lock()
		defer n.mu.Unlock()
		n.untold--
		close(told)
	}()
	select {
	case <-told:
	case <-time.After(notifyWithin):
		s.log.Warn("systemd is not reading notifications")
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
