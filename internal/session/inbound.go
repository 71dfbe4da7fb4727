package session

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/iwfd/iwfd/internal/sipnet"
)

// overtakeWait is how long a request may wait for our side to take in the 2xx
// that it has overtaken.
const overtakeWait = 2 * time.Second

// Accept answers an initial INVITE with what answer returns, which the handler must
// return in turn with its hooks intact. A 2xx establishes the session, and anything
// else ends it. Answer may take its time: its context ends on CANCEL, and 487 is
// then sent whatever it returns. That context is of no use once it has returned.
func (m *Manager) Accept(
	ctx context.Context, in *sipnet.Incoming, leg Leg, answer func(context.Context, *Session) sipnet.Response,
) (res sipnet.Response) {
	in.InOrder(func() {}) // a session that rings must not hold up its connection
	terms, refusal := m.grant(in.Headers, leg.Refresh)
	d := sipnet.AcceptDialog(in.Request, sipnet.NewTag())
	switch {
	case in.To.Tag != "":
		return sipnet.Response{Status: 481}
	case d.Target == "":
		return sipnet.Response{Status: 400, Reason: "Missing or Bad Contact"}
	case refusal.Status != 0:
		return refusal
	}
	s, err := m.open(leg, d, false)
	if errors.Is(err, ErrClosed) {
		return retryLater(503, 1)
	} else if err != nil {
		return retryLater(500, 1)
	}
	defer func() { // also after a panic
		if !isSuccess(res) {
			s.end(ErrRefused, silently)
			close(s.settled)
		}
	}()
	stop := context.AfterFunc(ctx, func() { s.end(ErrRefused, silently) })
	ringing, cancel := s.within(ctx)
	defer cancel()
	res = answer(ringing, s)
	if !stop() || ctx.Err() != nil { // answer may hear of a CANCEL before the function above does
		return sipnet.Response{Status: 487}
	}
	if res = s.answered(in, res, terms, func() { close(s.settled) }); isSuccess(res) {
		res.ToTag = s.key.localTag
	}
	return res
}

// answered completes the response to an INVITE or UPDATE, and puts a 2xx into effect.
func (s *Session) answered(in *sipnet.Incoming, res sipnet.Response, t terms, settle func()) sipnet.Response {
	if !isSuccess(res) {
		return res
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return sipnet.Response{Status: 487}
	}
	s.exists, s.heard, s.remoteCSeq = true, true, max(s.remoteCSeq, in.CSeq)
	s.dialog.Retarget(in.Headers)
	s.learn(in.Headers, sdpIn(res.ContentType, res.Body), sdpIn(in.ContentType, in.Body))
	s.timer.least = max(s.timer.least, t.least)
	s.restart(t.interval, t.ours)
	res.Headers = append(s.introduce(res.Headers), t.headers()...)
	if in.Method == "INVITE" {
		owners := res.Acknowledged
		res.Acknowledged = func(acknowledged bool) {
			if !acknowledged {
				s.end(ErrUnacknowledged, withBYE)
			}
			settle()
			if owners != nil {
				owners(acknowledged)
			}
		}
	}
	return res
}

// Serve answers a request that belongs to a session, or claims to. It gives false
// for any other, such as an initial INVITE or a NOTIFY.
func (m *Manager) Serve(ctx context.Context, in *sipnet.Incoming) (sipnet.Response, bool) {
	s := m.find(key{in.CallID, in.To.Tag})
	switch {
	case s != nil && (s.leg.Admit == nil || s.leg.Admit(in)):
		return s.serve(ctx, in), true
	case in.Method == "INVITE" && in.To.Tag == "" || !slices.Contains(Methods(), in.Method):
		return sipnet.Response{}, false
	}
	return sipnet.Response{Status: 481}, true
}

func (s *Session) serve(ctx context.Context, in *sipnet.Incoming) sipnet.Response {
	ctx, cancel := s.within(ctx)
	defer cancel()
	var refusal sipnet.Response
	in.InOrder(func() {
		if s.caller {
			select {
			case <-s.settled:
			case <-time.After(overtakeWait):
			}
		}
		refusal = s.admit(in)
	})
	switch {
	case refusal.Status != 0:
		return refusal
	case in.Method == "BYE":
		s.end(&Released{in.Request}, silently)
		return sipnet.Response{Status: 200}
	case isRefresh(in.Method):
		return s.serveRefresh(ctx, in)
	case s.leg.Handle == nil:
		return sipnet.Response{Status: 405, Headers: sipnet.Headers{header("Allow", "INVITE", "ACK", "CANCEL", "BYE", "UPDATE")}}
	}
	return s.leg.Handle(ctx, s, in)
}

// admit gives a request its place in the dialog (RFC 3261 12.2.2, 14.2), or a refusal.
func (s *Session) admit(in *sipnet.Incoming) sipnet.Response {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !s.exists || in.From.Tag != s.dialog.Remote.Tag:
		return sipnet.Response{Status: 481}
	case s.heard && in.CSeq <= s.remoteCSeq:
		return sipnet.Response{Status: 500, Reason: "CSeq Out of Order"}
	}
	s.heard, s.remoteCSeq = true, in.CSeq
	switch {
	case !isOffer(in.Request):
	case s.offer == us:
		return sipnet.Response{Status: 491}
	case s.offer == them:
		return retryLater(500, rand.N(11))
	default:
		s.offer = them
	}
	return sipnet.Response{}
}

func (s *Session) serveRefresh(ctx context.Context, in *sipnet.Incoming) sipnet.Response {
	s.mu.Lock()
	local, ours := s.localSDP, s.timer.ours
	unchanged := len(in.Body) == 0 || isSDP(in.ContentType) && sameSDP(in.Body, s.remoteSDP)
	s.mu.Unlock()
	if isOffer(in.Request) {
		defer func() {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.offer = nobody
		}()
	}
	terms, res := s.manager.grant(in.Headers, ours)
	switch {
	case res.Status != 0:
	case unchanged && isOffer(in.Request) && local != nil:
		res = sipnet.Response{Status: 200, ContentType: sdpType, Body: local}
	case unchanged:
		res.Status = 200
	case s.leg.Handle == nil:
		res.Status = 488
	default:
		res = s.leg.Handle(ctx, s, in)
	}
	return s.answered(in, res, terms, func() {})
}

func retryLater(status, seconds int) sipnet.Response {
	return sipnet.Response{Status: status, Headers: sipnet.Headers{header("Retry-After", strconv.Itoa(seconds))}}
}
