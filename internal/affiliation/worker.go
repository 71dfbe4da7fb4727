package affiliation

import (
	"errors"
	"time"

	"golang.org/x/time/rate"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
)

const (
	// roundsAtOnce is how many affiliations may be under way to one peer.
	roundsAtOnce = 8
	// checkEvery is how often one subscription is refreshed to learn whether the
	// peer has restarted unnoticed.
	checkEvery = 30 * time.Second
	// renewGap is the least time between two renewals of all a peer's
	// affiliations. It doubles, up to 16 minutes, until a refresh succeeds: some
	// peers may answer every one with 481.
	renewGap = 15 * time.Second
)

// place is where a record waits for its round.
type place uint8

const (
	nowhere place = iota
	back
	front
)

// worker paces the rounds to one peer.
type worker struct {
	name      string
	queues    [front + 1][]*record
	wake      chan struct{}
	underWay  int
	failures  int
	holdUntil time.Time

	// An epoch lasts from one renewal of all affiliations to the next. The witness
	// holds its oldest subscription: if the peer knows that, it knows all.
	epoch     uint16
	witness   *record
	forgotten bool // the peer seems to have lost its state in this epoch
	renewed   time.Time
	renewals  int // since a refresh last succeeded
}

// enqueue asks for a round. A record waits in one place at a time.
func (a *Agent) enqueue(r *record, at place) {
	peer := a.options.Node.PeerFor(r.group)
	if !a.started || peer == nil || r.place >= at {
		return
	}
	w := a.peers[peer.Name]
	if w == nil {
		w = &worker{name: peer.Name, epoch: 1, wake: make(chan struct{}, 1)}
		a.peers[peer.Name] = w
		a.running.Go(func() { a.work(w) })
	}
	if r.place = at; !r.busy { // the end of a round under way queues it
		w.queues[at] = append(w.queues[at], r)
		w.signal()
	}
}

func (w *worker) signal() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (a *Agent) work(w *worker) {
	pace := rate.NewLimiter(rate.Inf, 1)
	check, hold := time.NewTicker(checkEvery), time.NewTimer(time.Hour)
	defer check.Stop()
	defer hold.Stop()
	for pace.Wait(a.ctx) == nil {
		for started := false; !started; {
			a.options.Store.View(func() {
				if held := time.Until(w.holdUntil); held > 0 {
					hold.Reset(held)
				} else if w.underWay < roundsAtOnce {
					started = a.startNext(w)
				}
			})
			if !started && !a.await(w, check.C, hold.C) {
				return
			}
		}
		if peer := a.options.Node.PeerNamed(w.name); peer != nil && peer.AffiliationRate > 0 {
			pace.SetLimit(rate.Limit(peer.AffiliationRate))
		} else {
			pace.SetLimit(rate.Inf)
		}
	}
}

// await waits for a reason to look at the queues again, and returns false at Close.
func (a *Agent) await(w *worker, check, hold <-chan time.Time) bool {
	select {
	case <-w.wake:
	case <-hold:
	case <-check:
		a.options.Store.View(func() { a.check(w) })
	case <-a.ctx.Done():
		return false
	}
	return true
}

// renewIfForgotten starts a new epoch if one is called for and it is not too soon.
func (a *Agent) renewIfForgotten(w *worker) {
	if w.forgotten && time.Since(w.renewed) >= renewGap<<min(w.renewals, 6) {
		w.forgotten, w.witness, w.renewed = false, nil, time.Now()
		w.epoch++
		w.renewals++
		a.renew(func(p *mcnet.Peer) bool { return p.Name == w.name })
	}
}

// check refreshes one of the peer's subscriptions.
func (a *Agent) check(w *worker) {
	if w.forgotten {
		a.renewIfForgotten(w)
		return
	}
	if r := w.witness; r == nil || !r.Dialog.exists() || !a.current(r) {
		w.witness = nil
		for _, r := range a.dialogs {
			if peer := a.options.Node.PeerFor(r.group); peer != nil && peer.Name == w.name {
				w.witness = r
				break
			}
		}
	}
	if w.witness != nil {
		a.enqueue(w.witness, back)
	}
}

func (a *Agent) startNext(w *worker) bool {
	for at := front; at > nowhere; at-- {
		for len(w.queues[at]) > 0 {
			r := w.queues[at][0]
			w.queues[at] = w.queues[at][1:]
			if r.place != at || r.busy {
				continue // it has moved to the front, or been served from there
			}
			r.place = nowhere
			if peer := a.options.Node.PeerFor(r.group); peer != nil && a.started && a.current(r) {
				a.begin(w, peer, r)
				return true
			}
		}
	}
	return false
}

func (a *Agent) begin(w *worker, peer *mcnet.Peer, r *record) {
	w.underWay++
	r.busy = true
	r.stopTimer()
	next := a.newRound(w, peer, r)
	a.running.Go(func() {
		err := next.run()
		a.options.Store.View(func() {
			w.underWay--
			w.signal()
			again := r.place
			r.busy, r.place = false, nowhere
			switch refusal, answered := errors.AsType[*mcnet.Refusal](err); {
			case err == nil:
				w.failures = 0
			case answered && refusal.Status != mcnet.Overloaded: // it may concern this user alone
				r.failures = min(r.failures+1, maxFailures)
				a.renewIn(r, outbox.Backoff(int(r.failures)))
			default:
				if again = max(again, back); time.Now().After(w.holdUntil) {
					w.failures++
					w.holdUntil = time.Now().Add(outbox.Backoff(w.failures))
				}
			}
			a.enqueue(r, again)
		})
	})
}
