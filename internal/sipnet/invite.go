package sipnet

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/emiago/sipgo/sip"
)

const (
	// transactionLife is 64*T1, which timers B, D, L and M all come to.
	transactionLife = 64
	// inviteBacklog is how many responses wait for an INVITE's goroutine. A final one
	// that finds no room is lost, as it may be on the network.
	inviteBacklog = 16
	// maxForks is how many different final responses to one INVITE are acknowledged.
	maxForks = 16
)

// invitation is an INVITE client transaction (RFC 3261 17.1.1, RFC 6026 7.2) with
// the ACK for a 2xx. sipgo's would build ACK and CANCEL from a parsed request.
type invitation struct {
	*call
	e       *Endpoint
	hop     target
	request *Request
	acks    map[string][]byte // by To tag
}

// invite returns at once when ctx ends, and leaves the cancelling to a goroutine.
func (e *Endpoint) invite(ctx context.Context, c *call, hop target, req *Request) (Response, error) {
	v := &invitation{call: c, e: e, hop: hop, request: req, acks: map[string][]byte{}}
	c.responses = make(chan Response, inviteBacklog)
	leave, err := e.enter(ctx, c)
	if err != nil {
		return Response{}, err
	}
	ringing, stop := context.WithTimeoutCause(ctx, e.timeouts.ringing, ErrTimeout)
	defer stop()
	res, proceeding, err := v.await(ringing)
	if err != nil && ringing.Err() == nil {
		leave()
		return Response{}, err
	}
	if err == nil {
		v.acknowledge(res, false)
	}
	// Close waits for a CANCEL as it does for a handler.
	held := err != nil && e.workers.take(math.MaxInt)
	if held {
		e.workers.release()
	}
	go func() {
		defer leave()
		if err != nil {
			v.abandon(proceeding)
		}
		if held {
			e.workers.running.Done()
		}
		if len(v.acks) > 0 && (c.flow.stream == nil || res.Status < 300) {
			v.linger()
		}
	}()
	if err != nil && ctx.Err() == nil {
		return Response{}, ErrTimeout
	}
	return res, err
}

// await sends the INVITE, repeats it until something is heard, and waits for the outcome.
func (v *invitation) await(ctx context.Context) (res Response, proceeding bool, err error) {
	interval := v.e.timeouts.t1
	timerB := time.After(transactionLife * interval)
	var timerA <-chan time.Time
	if v.flow.stream == nil {
		timerA = time.After(interval)
	}
	for err = v.flow.send(v.octets); err == nil; {
		select {
		case res = <-v.responses:
			if res.Status >= sip.StatusOK {
				return res, true, nil
			}
			proceeding, timerA, timerB = true, nil, nil
		case <-timerA:
			interval *= 2
			timerA, err = time.After(interval), v.flow.send(v.octets)
		case <-timerB:
			err = ErrTimeout
		case <-v.flow.lost():
			if len(v.responses) == 0 { // a peer may answer and close at once
				err = errConnectionLost
			}
		case <-ctx.Done():
			err = ctx.Err()
		case <-v.e.ctx.Done():
			err = ErrClosed
		}
	}
	return Response{}, proceeding, err
}

// next gives false when ctx ends or no response can come.
func (v *invitation) next(ctx context.Context) (Response, bool) {
	select {
	case res := <-v.responses:
		return res, true
	case <-v.flow.lost():
	case <-ctx.Done():
	}
	return Response{}, false
}

// abandon sends CANCEL, which must follow a provisional response (RFC 3261 9.1),
// and sees the transaction to its end.
func (v *invitation) abandon(proceeding bool) {
	ctx, stop := context.WithTimeout(v.e.ctx, transactionLife*v.e.timeouts.t1)
	defer stop()
	for cancelled := false; ; proceeding = true {
		if proceeding && !cancelled {
			cancelled = true
			c := &call{flow: v.flow, method: "CANCEL", branch: v.branch, final: make(chan Response, 1)}
			c.octets = v.sibling(c.method, v.request.To.Tag)
			go func() { _, _ = v.e.transact(v.e.ctx, c) }() // the INVITE's own response tells the outcome
		}
		res, ok := v.next(ctx)
		if !ok {
			return
		}
		if res.Status >= sip.StatusOK {
			v.acknowledge(res, true)
			return
		}
	}
}

// linger acknowledges repeats of the final response, and ends other forks.
func (v *invitation) linger() {
	ctx, stop := context.WithTimeout(v.e.ctx, transactionLife*v.e.timeouts.t1)
	defer stop()
	for res, ok := v.next(ctx); ok; res, ok = v.next(ctx) {
		if res.Status >= sip.StatusOK {
			v.acknowledge(res, true)
		}
	}
}

// acknowledge sends the ACK, and then BYE if a new dialog is unwanted (RFC 3261 13.2.2.4).
func (v *invitation) acknowledge(res Response, unwanted bool) {
	ack, repeat := v.acks[res.ToTag]
	switch {
	case repeat:
	case len(v.acks) == maxForks:
		return
	case res.Status >= 300:
		ack = v.sibling("ACK", res.ToTag)
	default:
		r := v.request
		d := Dialog{CallID: r.CallID, Local: r.From, Remote: r.To, Target: r.URI, Routes: r.Headers.List("Route"), CSeq: r.CSeq - 1}
		d.Confirm(res)
		req := d.Next("ACK")
		req.Headers = append(req.Headers, r.Headers.named("Authorization", "Proxy-Authorization")...)
		ack = req.encode(v.via, newBranch())
		if unwanted && r.To.Tag == "" {
			defer v.hangUp(d.Next("BYE"))
		}
	}
	v.acks[res.ToTag] = ack
	_ = v.flow.send(ack) // if it is lost, the response comes again
}

func (v *invitation) hangUp(bye Request) {
	bye.Headers = append(bye.Headers, v.request.Headers.named("P-Asserted-Identity")...)
	if _, err := v.e.do(v.e.ctx, v.hop, &bye); err != nil && !errors.Is(err, ErrClosed) {
		v.e.warn("could not end an unwanted SIP dialog", "remote", v.hop.Address, "error", err)
	}
}

// sibling encodes the CANCEL or ACK that shares the INVITE's branch (RFC 3261 9.1, 17.1.1.3).
func (v *invitation) sibling(method, toTag string) []byte {
	r := v.request
	req := Request{
		Method: method, URI: r.URI, From: r.From, To: Party{r.To.URI, toTag}, CallID: r.CallID, CSeq: r.CSeq,
		Headers: r.Headers.named("Route"),
	}
	return req.encode(v.via, v.branch)
}

func (hs Headers) named(names ...string) Headers {
	return slices.DeleteFunc(slices.Clone(hs), func(h Header) bool { return !slices.ContainsFunc(names, h.is) })
}
