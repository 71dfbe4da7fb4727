package scheduler

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
)

const (
	maxOffered = 1024 // of a link's own frames, and again of its polls
	// A Send that takes longer than sendTimeout is a temporary failure.
	sendTimeout = time.Minute
	// drainTimeout is how long a link that is being closed may finish its frames.
	drainTimeout = 5 * time.Second
)

// Link is an adapter and its place in the gateway.
type Link struct {
	Name, Network string
	Adapter       lmr.Link
	// Rate is the frames per second to send at most. Zero leaves it to the adapter.
	Rate float64
}

// LinkState is a link as the operator sees it.
type LinkState struct {
	Name, Network string
	Up            bool
	Reason        string // why it is down
	Since         time.Time
}

// link is a running Link, and its [lmr.Host].
type link[T any] struct {
	Link
	scheduler    *Scheduler[T]
	capabilities lmr.Capabilities
	log          *slog.Logger
	gap          time.Duration // between frames
	wake         chan struct{}
	removed      chan struct{}
	ping         chan struct{} // taken by the pump whenever it is free
	sends        sync.WaitGroup
	receiving    atomic.Int32 // calls of Receive under way
	received     atomic.Int64 // the store.Time at which the last ended

	up, leaving    bool
	reason         string
	since          time.Time
	due, restUntil time.Time
	sending        []send // oldest first
	deadline       deadline
	offered, polls []lmr.Message
}

// send is a call of Send that has not returned.
type send struct {
	to    lmr.Address
	since store.Time
}

// AddLink starts a link. It fails if the link cannot bind its listeners.
func (s *Scheduler[T]) AddLink(added Link) error {
	l := &link[T]{
		Link: added, scheduler: s, capabilities: added.Adapter.Capabilities(), log: s.options.Log.With("link", added.Name),
		wake: make(chan struct{}, 1), removed: make(chan struct{}), ping: make(chan struct{}),
		reason: "starting", since: time.Now(),
	}
	l.capabilities.Window = max(l.capabilities.Window, 1)
	if l.Rate == 0 {
		l.Rate = l.capabilities.Rate
	}
	if l.Rate > 0 {
		l.gap = time.Duration(float64(time.Second) / l.Rate)
	}
	if err := added.Adapter.Start(l); err != nil {
		return fmt.Errorf("link %s: %w", added.Name, err)
	}
	s.options.Store.View(func() { s.networks[l.Network] = append(s.networks[l.Network], l) })
	go s.pump(l)
	return nil
}

// RemoveLink closes a link. What it had not sent stays queued for its network.
func (s *Scheduler[T]) RemoveLink(name string) {
	s.removeLinks(func(l *link[T]) bool { return l.Name == name })
}

func (s *Scheduler[T]) removeLinks(match func(*link[T]) bool) {
	var closing sync.WaitGroup
	s.options.Store.View(func() {
		for network, links := range s.networks {
			for _, l := range links {
				if l.leaving = match(l); l.leaving {
					closing.Go(l.close)
				}
			}
			s.networks[network] = slices.DeleteFunc(links, match)
			s.wake(network)
		}
	})
	closing.Wait()
}

func (l *link[T]) close() {
	close(l.removed)
	drained := make(chan struct{})
	go func() {
		l.sends.Wait()
		close(drained)
	}()
	select {
	case <-drained:
	case <-time.After(drainTimeout):
	}
	if err := l.Adapter.Close(); err != nil {
		l.log.Warn("the link did not close cleanly", "error", err)
	}
	<-drained
}

// Links lists the links by name. Call it under the store's lock.
func (s *Scheduler[T]) Links() []LinkState {
	var states []LinkState
	for _, links := range s.networks {
		for _, l := range links {
			states = append(states, LinkState{l.Name, l.Network, l.up, l.reason, l.since})
		}
	}
	slices.SortFunc(states, func(a, b LinkState) int { return strings.Compare(a.Name, b.Name) })
	return states
}

// Check returns once each link's pump has shown that it runs, and fails if a
// link hangs in Send. A link that is down passes. Call it without the store's lock.
func (s *Scheduler[T]) Check() error {
	var all []*link[T]
	s.options.Store.View(func() {
		for _, links := range s.networks {
			all = append(all, links...)
		}
	})
	for _, l := range all {
		select {
		case l.ping <- struct{}{}:
		case <-l.removed:
		}
		hung := false
		s.options.Store.View(func() { hung = len(l.sending) > 0 && s.options.Store.Now().Sub(l.sending[0].since) > 2*sendTimeout })
		if hung {
			return fmt.Errorf("link %s has hung in a send for more than %v", l.Name, 2*sendTimeout)
		}
	}
	return nil
}

func (s *Scheduler[T]) wake(network string) {
	for _, l := range s.networks[network] {
		l.signal()
	}
}

func (l *link[T]) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

// working reports whether the link can be expected to take a frame soon.
func (l *link[T]) working() bool { return l.up && !time.Now().Before(l.restUntil) }

// begin sends m in the background and passes the result to done, which must call end.
func (l *link[T]) begin(m lmr.Message, done func(send, error)) {
	begun := send{m.To, l.scheduler.options.Store.Now()}
	l.sending = append(l.sending, begun)
	ctx := l.deadline.at(begun.since)
	l.sends.Go(func() { done(begun, l.Adapter.Send(ctx, m)) })
}

// deadline is a context that the sends of one second share, since each would cost a timer.
type deadline struct {
	ctx    context.Context
	cancel context.CancelFunc // not needed: it soon ends by itself
	made   store.Time
}

func (d *deadline) at(now store.Time) context.Context {
	if d.ctx == nil || now.Sub(d.made) >= time.Second {
		d.ctx, d.cancel = context.WithTimeout(context.Background(), sendTimeout)
		d.made = now
	}
	return d.ctx
}

func (l *link[T]) sendingTo(to lmr.Address) bool {
	return slices.ContainsFunc(l.sending, func(s send) bool { return s.to == to })
}

func (l *link[T]) end(begun send) {
	i := slices.Index(l.sending, begun)
	l.sending = slices.Delete(l.sending, i, i+1)
	l.scheduler.wake(l.Network)
}
