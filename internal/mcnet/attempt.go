package mcnet

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
)

const (
	// window is how many requests may be under way to one peer, and again how
	// many emergencies, so that those never wait for the rest.
	window = 64
	// emergencyTimeout replaces timer F, once, for an emergency that could go to
	// another address: it is better repeated there than left waiting for 32 s.
	emergencyTimeout = 5 * time.Second
	// waitRest is how long a request that is told to wait is left alone, unless hurried.
	waitRest = 2 * time.Second
)

// ErrWait is wrapped by [Options.Prepare] to put off an attempt.
var ErrWait = errors.New("waiting")

// pump starts attempts whenever a route has room for them.
func (n *Node) pump() {
	hold := time.NewTimer(time.Hour)
	defer hold.Stop()
	for {
		wait := time.Hour
		n.options.Store.View(func() {
			for name, r := range n.routes {
				if held := n.fill(name, r); held > 0 {
					wait = min(wait, held)
				}
			}
		})
		hold.Reset(wait)
		select {
		case <-n.wake:
		case <-hold.C:
		case <-n.ctx.Done():
			return
		}
	}
}

// fill starts what a route can take, and returns for how long it is still held.
func (n *Node) fill(queue string, r *route) time.Duration {
	for {
		held, room, lowest := time.Until(r.holdUntil), window, outbox.Text
		if r.failures > 0 {
			room = 1 // one request finds out whether the peer is back
		}
		if held > 0 || r.sending >= room {
			lowest = outbox.Emergency
		}
		e := n.outbox.Take(queue, lowest, func(e *outbox.Entry[Outgoing]) bool {
			return e.Class != outbox.Emergency || r.urgent < window
		})
		if e == nil {
			return held
		}
		n.begin(r, e)
	}
}

func (n *Node) begin(r *route, e *outbox.Entry[Outgoing]) {
	underWay := &r.sending
	if e.Class == outbox.Emergency {
		underWay = &r.urgent
	}
	*underWay++
	o := &e.Value
	outcome := n.options.Prepare(o)
	peer, sending := n.PeerNamed(e.Queue), *o
	if sending.Emergency = e.Class == outbox.Emergency; peer != nil {
		sending.Hop = r.best().address
	}
	impatient := e.Class == outbox.Emergency && len(r.hops) > 1 && !o.timedOut
	n.goAttempt(func() {
		var res sipnet.Response
		if outcome == nil {
			res, outcome = n.attempt(impatient, peer, &sending)
		}
		n.options.Store.Record(func(tx *store.Tx) {
			*underWay--
			o.timedOut = o.timedOut || isTimeout(outcome)
			n.signal()
			n.attempted(tx, e, res, outcome)
			if n.routes[e.Queue] == nil { // a reload has overtaken the attempt
				tx.Then(n.adoptLater)
			}
		})
	})
}

// goAttempt gives an attempt to a goroutine that has just ended one, whose stack has grown already.
func (n *Node) goAttempt(attempt func()) {
	n.attempts.Add(1)
	select {
	case n.spare <- attempt:
		return
	default:
	}
	go func() {
		for {
			attempt()
			n.attempts.Done()
			select {
			case attempt = <-n.spare:
			case <-n.ctx.Done():
				return
			}
		}
	}()
}

func (n *Node) attempt(impatient bool, peer *Peer, o *Outgoing) (res sipnet.Response, err error) {
	ctx := n.ctx
	if o.Kind == SDS && n.options.Seal != nil {
		if err := n.options.Seal(ctx, o); err != nil {
			return res, err
		}
	}
	if impatient {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, emergencyTimeout)
		defer cancel()
	}
	if res, err = n.dispatch(ctx, peer, o); err != nil {
		return res, err
	}
	return res, RefusalIn(res)
}

func (n *Node) attempted(tx *store.Tx, e *outbox.Entry[Outgoing], res sipnet.Response, outcome error) {
	switch {
	case errors.Is(outcome, ErrWait):
		n.outbox.Retry(tx, e, waitRest, outcome.Error())
	case outcome != nil && Temporary(outcome):
		n.outbox.Retry(tx, e, min(res.Headers.RetryAfter(), longestHold), outcome.Error())
	case outcome == nil:
		n.outbox.Done(tx, e)
		n.options.Journal.NoteIn(tx, e.Step(journal.Sent, "answered "+strconv.Itoa(res.Status)))
		n.options.Finished(tx, &e.Value, nil)
	case n.options.Finished(tx, &e.Value, outcome):
		e.Value.Refusals++
		n.outbox.Retry(tx, e, 0, outcome.Error())
	default:
		n.outbox.Done(tx, e)
		if e.Value.Kind != Notify || res.Status != NoSuchDialog { // a subscriber's usual way to say that it has left
			n.outbox.NoteFailure(tx, e, outcome.Error())
		}
	}
}

func (n *Node) expired(tx *store.Tx, e *outbox.Entry[Outgoing], reason string) {
	n.outbox.NoteFailure(tx, e, reason)
	n.options.Finished(tx, &e.Value, errors.New(reason))
}
