package affiliation

import (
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
	// renewAtMostEvery keeps a peer that answers every refresh with 481 from
	// being sent all affiliations for ever.
	renewAtMostEvery = 5 * time.Minute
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
	witness   *record // whose subscription is checked
	renewed   time.Time
	era       uint32 // counts the renewals
	forgetful bool   // a renewal is owed
}

// enqueue asks for a round. A record waits in one place at a time.
func (a *Agent) enqueue(r *record, at place) {
	peer := a.options.Node.PeerFor(r.group)
	if !a.started || peer == nil || r.place >= at {
		return
	}
	w := a.peers[peer.Name]
	if w == nil {
		w = &worker{name: peer.Name, wake: make(chan struct{}, 1)}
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

// renewIfForgotten publishes all anew to a peer that has forgotten one subscription.
// If that was done only lately, a later check does it.
func (a *Agent) renewIfForgotten(w *worker) {
	if w.forgetful && time.Since(w.renewed) > renewAtMostEvery {
		w.forgetful, w.renewed = false, time.Now()
		w.era++
		a.Recovered(w.name)
	}
}

// check refreshes any one of the peer's subscriptions.
func (a *Agent) check(w *worker) {
	a.renewIfForgotten(w)
	if r := w.witness; r == nil || r.Dialog == nil || !a.current(r) {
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
			if err == nil {
				w.failures = 0
			} else if again = max(again, back); time.Now().After(w.holdUntil) {
				w.failures++
				w.holdUntil = time.Now().Add(outbox.Backoff(w.failures))
			}
			a.enqueue(r, again)
		})
	})
}
