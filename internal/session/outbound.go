package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/iwfd/iwfd/internal/sipnet"
)

// maxAttempts bounds the sending of one request in the face of 422 and 491.
const maxAttempts = 5

// Invite starts a session. Of req it uses URI, the URIs of From and To, Headers and
// the body. The session is nil unless the response is a 2xx; a refusal is no error.
// If ctx ends before the response, the INVITE is cancelled. Afterwards ctx has no effect.
func (m *Manager) Invite(ctx context.Context, leg Leg, req sipnet.Request) (*Session, sipnet.Response, error) {
	s, err := m.open(leg, sipnet.Dialog{
		CallID: sipnet.NewTag() + sipnet.NewTag(), Target: req.URI,
		Local: sipnet.Party{URI: req.From.URI, Tag: sipnet.NewTag()}, Remote: sipnet.Party{URI: cmp.Or(req.To.URI, req.URI)},
	}, true)
	if err != nil {
		return nil, sipnet.Response{}, err
	}
	defer close(s.settled)
	ctx, cancel := s.within(ctx)
	defer cancel()
	req.Method = "INVITE"
	res, err := s.transact(ctx, func() sipnet.Request { return req })
	if err != nil || !isSuccess(res) {
		s.end(ErrRefused, silently)
		return nil, res, err
	}
	return s, res, nil
}

// Do sends a re-INVITE, UPDATE, INFO or other request within the session, and returns
// the final response. Of req it uses Method, Headers and the body. Requests go one
// at a time, and not before the session is established. An offer that crosses the
// peer's is repeated after the pause of RFC 3261 14.1. A request that has been sent
// waits for its answer even if the session ends, for a BYE can overtake that.
func (s *Session) Do(ctx context.Context, req sipnet.Request) (sipnet.Response, error) {
	if req.Method == "BYE" {
		return sipnet.Response{}, fmt.Errorf("%w: BYE is sent by End", sipnet.ErrInvalid)
	}
	return s.do(ctx, func() sipnet.Request { return req })
}

// do calls build under s.mu for each attempt.
func (s *Session) do(ctx context.Context, build func() sipnet.Request) (sipnet.Response, error) {
	select {
	case <-s.settled:
	case <-s.ctx.Done():
	case <-ctx.Done():
	}
	res, err := s.transact(ctx, build)
	switch { // RFC 3261 12.2.1.2
	case res.Status == 481:
		s.end(ErrLost, silently)
	case res.Status == 408 || errors.Is(err, sipnet.ErrTimeout):
		s.end(ErrLost, withBYE)
	}
	return res, err
}

func (s *Session) transact(ctx context.Context, build func() sipnet.Request) (sipnet.Response, error) {
	for attempt := 1; ; attempt++ {
		res, again, err := s.attempt(ctx, build)
		if err != nil {
			return sipnet.Response{}, cmp.Or(s.over(ctx), err)
		}
		if !again || attempt == maxAttempts {
			return res, nil
		}
		if res.Status == 491 {
			s.pause(ctx, s.glarePause())
		}
	}
}

func (s *Session) attempt(ctx context.Context, build func() sipnet.Request) (res sipnet.Response, again bool, err error) {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-s.ctx.Done():
	case <-ctx.Done():
	}
	if err := s.over(ctx); err != nil {
		return res, false, err
	}
	s.mu.Lock()
	req := build()
	if isOffer(req) {
		if s.offer == them {
			s.mu.Unlock()
			return sipnet.Response{Status: 491}, true, nil
		}
		s.offer = us
	}
	req = s.next(req)
	s.mu.Unlock()

	res, err = s.leg.Send(ctx, req)

	s.mu.Lock()
	defer s.mu.Unlock()
	if isOffer(req) {
		s.offer = nobody
	}
	switch {
	case err != nil || !isRefresh(req.Method):
	case isSuccess(res):
		s.exists = true
		s.dialog.Confirm(res)
		s.learn(res.Headers, sdpIn(req.ContentType, req.Body), sdpIn(res.ContentType, res.Body))
		s.agreed(res)
	case res.Status == 422:
		again = s.raise(res)
	case res.Status == 491:
		again = s.exists
	}
	return res, again, err
}

// next makes the dialog's next request with the given content. It needs s.mu.
func (s *Session) next(content sipnet.Request) sipnet.Request {
	req := s.dialog.Next(content.Method)
	req.ContentType, req.Body = content.ContentType, content.Body
	if isRefresh(req.Method) {
		content.Headers = append(s.introduce(content.Headers), s.propose()...)
	}
	req.Headers = append(req.Headers, content.Headers...)
	return req
}

// glarePause is longer for the side that chose the Call-ID (RFC 3261 14.1).
func (s *Session) glarePause() time.Duration {
	const step = 10 * time.Millisecond
	if s.caller {
		return (210 + rand.N[time.Duration](191)) * step
	}
	return rand.N[time.Duration](201) * step
}

// pause is cut short by the end of the session or of ctx.
func (s *Session) pause(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-s.ctx.Done():
	case <-ctx.Done():
	}
}
