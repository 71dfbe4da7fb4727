package communication

import (
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// Limits are when a communication of normal priority is released (13.2.2.2.4.1).
type Limits struct {
	// Duration, and Volume in octets sent by members, are no limit if zero.
	Duration time.Duration
	Volume   int64
	// Extensions is how often the caller is granted both anew.
	Extensions int
	// TDC3 is how long a request for an extension is waited for.
	TDC3 time.Duration
}

// release is a bridge's progress towards its end. The bridge's lock guards all but volume.
type release struct {
	volume   atomic.Int64
	extended int
	timer    *time.Timer // the time limit or, during a notice, TDC3
	notice   *notice
}

// notice is an intent to release that the caller has been told of.
type notice struct {
	why string
	// arbiter is the authorised user who asked for it, and decides on an extension.
	arbiter *Member
	asked   bool // for an extension
}

// Count adds to the volume.
func (b *Bridge) Count(octets int64) {
	if limit := b.terms.Limits.Volume; b.volume.Add(octets) > limit && limit > 0 {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.reached("data volume limit")
	}
}

// The rest of the bridge's methods here need its lock, except releaseRequest.

func (b *Bridge) stopTimer() {
	if b.timer != nil {
		b.timer.Stop()
		b.timer = nil
	}
}

func (b *Bridge) setTimer(wait time.Duration, expired func()) {
	if b.stopTimer(); b.ctx.Err() != nil {
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.timer == timer {
			expired()
		}
	})
	b.timer = timer
}

// allow starts the limits afresh.
func (b *Bridge) allow() {
	b.notice = nil
	b.volume.Store(0)
	if b.stopTimer(); b.terms.Limits.Duration > 0 {
		b.setTimer(b.terms.Limits.Duration, func() { b.reached("time limit expiry") })
	}
}

func (b *Bridge) reached(limit string) {
	switch {
	case b.notice != nil || !b.answered:
	case b.standing.Priority != mcdata.Normal:
		b.allow()
	default:
		b.intend(&notice{why: limit}, tlv.Release{Type: tlv.IntentToRelease})
	}
}

// intend is 13.2.4.4.1. The communication is released at once if the caller has left
// or will not hear of it.
func (b *Bridge) intend(n *notice, intent tlv.Release) {
	b.notice = n
	b.stopTimer()
	go func() {
		err := b.caller.InformOfRelease(b.caller.ctx, intent, session.Reason(mcnet.Unavailable, n.why))
		b.mu.Lock()
		defer b.mu.Unlock()
		switch {
		case b.notice != n || n.asked: // the request has overtaken the answer
		case err != nil:
			b.Release(n.why)
		default:
			b.startTDC3(n)
		}
	}()
}

func (b *Bridge) startTDC3(n *notice) {
	b.setTimer(b.terms.Limits.TDC3, func() {
		if n.arbiter == nil && b.standing.Priority != mcdata.Normal { // upgraded meanwhile
			b.allow()
		} else {
			b.Release(n.why)
		}
	})
}

// releaseRequest answers an INFO (13.2.4.4.2, 13.2.4.4.3, 13.2.5.2.4 and 13.2.6.2.4).
func (b *Bridge) releaseRequest(m *Member, r *mcnet.Request) (sipnet.Response, error) {
	request, err := ReleaseIn(r)
	if err != nil {
		return sipnet.Response{}, err
	}
	authorised, why := b.terms.MayRelease(m.User), "released by "+string(m.User)
	b.mu.Lock()
	defer b.mu.Unlock()
	res := sipnet.Response{Status: mcnet.OK}
	switch n := b.notice; {
	case request.Type == 0: // the remaining amount of data, which only an arbiter asks for
		if n != nil && n.arbiter != nil && m == b.caller {
			res.After = func() { _ = n.arbiter.Inform(n.arbiter.ctx, ReleasePackage, bodies.Set{Payload: r.Payload}) }
		}
	case request.Type == tlv.AuthorisedRelease && authorised:
		res.After = func() { b.Release(why) }
	case request.Type == tlv.IntentToRelease && authorised && b.answered:
		b.intend(&notice{why: why, arbiter: m}, tlv.Release{Type: tlv.IntentToRelease, QueryRemaining: request.QueryRemaining})
	case request.Type == tlv.ExtensionRequest && n != nil && !n.asked && m == b.caller:
		res.After = b.extensionRequested(n)
	case request.Type == tlv.ExtensionResponse && n != nil && n.asked && m == n.arbiter:
		res.After = b.decide(n, request.Extension == tlv.Accepted)
	default:
		return res, mcnet.Because(mcnet.Forbidden, "this user may not send "+request.Type.String()+" now")
	}
	return res, nil
}

// extensionRequested returns what is to follow the 200. An arbiter too has only TDC3 to answer in.
func (b *Bridge) extensionRequested(n *notice) (after func()) {
	if n.asked = true; n.arbiter == nil {
		b.extended++
		return b.decide(n, b.extended <= b.terms.Limits.Extensions || b.standing.Priority != mcdata.Normal)
	}
	b.startTDC3(n)
	return func() { _ = n.arbiter.InformOfRelease(n.arbiter.ctx, tlv.Release{Type: tlv.ExtensionRequest}) } // TDC3 covers a failure
}

// decide is 13.2.4.4.4. It returns what is to follow the 200.
func (b *Bridge) decide(n *notice, accept bool) (after func()) {
	response := tlv.Release{Type: tlv.ExtensionResponse, Extension: tlv.Rejected}
	if b.stopTimer(); accept {
		response.Extension = tlv.Accepted
		b.allow()
	}
	return func() {
		if _ = b.caller.InformOfRelease(b.caller.ctx, response); !accept { // the verdict stands, heard or not
			b.Release(n.why)
		}
	}
}
