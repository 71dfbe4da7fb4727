package session

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/sipnet"
)

const (
	minInterval  = 90 * time.Second // RFC 4028 4
	expiryMargin = 32 * time.Second // RFC 4028 10
	// refreshRetry is the pause after a refresh that failed without ending the session.
	refreshRetry = 5 * time.Second
)

// timer is a session timer (RFC 4028).
type timer struct {
	interval, least time.Duration // Session-Expires and Min-SE
	ours            bool          // we refresh
	round           int           // counts refreshes, so that a late callback does nothing
	refresh, expiry *time.Timer
}

func (t *timer) stop() {
	t.round++
	for _, running := range []*time.Timer{t.refresh, t.expiry} {
		if running != nil {
			running.Stop()
		}
	}
}

// restart begins a session interval. It needs s.mu.
func (s *Session) restart(interval time.Duration, ours bool) {
	t := &s.timer
	if t.stop(); s.ctx.Err() != nil {
		return
	}
	t.interval, t.ours = interval, ours
	round := t.round
	t.expiry = time.AfterFunc(interval-min(expiryMargin, interval/3), func() {
		if s.inRound(round) {
			s.end(ErrExpired, withBYE, Reason(408, "session timer expired"))
		}
	})
	if ours {
		t.refresh = time.AfterFunc(interval/2, func() { s.refresh(round) })
	}
}

func (s *Session) inRound(round int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.timer.round == round
}

// refresh tries until some refresh succeeds or the session ends.
func (s *Session) refresh(round int) {
	for pause := refreshRetry; s.inRound(round); pause *= 2 {
		if res, err := s.do(s.ctx, s.refreshRequest); err == nil && isSuccess(res) {
			return
		}
		s.pause(s.ctx, pause)
	}
}

// refreshRequest changes nothing about the session (RFC 4028 7.4). It needs s.mu.
func (s *Session) refreshRequest() sipnet.Request {
	if s.canUpdate || s.localSDP == nil {
		return sipnet.Request{Method: "UPDATE"}
	}
	return sipnet.Request{Method: "INVITE", ContentType: sdpType, Body: s.localSDP}
}

// propose returns the headers of our request (RFC 4028 7.1, 7.4). It needs s.mu.
func (s *Session) propose() sipnet.Headers {
	t := &s.timer
	expires := seconds(max(t.interval, t.least))
	if s.exists {
		expires += refresher(t.ours)
	}
	return sipnet.Headers{header("Session-Expires", expires), header("Min-SE", seconds(t.least))}
}

// agreed takes in the 2xx to our request. If the peer has no timer we refresh all
// the same, to learn if it dies (RFC 4028 7.2). It needs s.mu.
func (s *Session) agreed(res sipnet.Response) {
	interval, who, _ := delta(res.Headers, "Session-Expires")
	if interval == 0 {
		interval = max(s.timer.interval, s.timer.least)
	}
	s.restart(max(interval, minInterval), who != "uas")
}

// raise obeys a 422, and reports whether trying again can help (RFC 4028 7.3). It needs s.mu.
func (s *Session) raise(res sipnet.Response) bool {
	least, _, _ := delta(res.Headers, "Min-SE")
	if least <= max(s.timer.interval, s.timer.least) {
		return false
	}
	s.timer.least = least
	return true
}

// terms are what we grant a request (RFC 4028 9).
type terms struct {
	interval, least time.Duration
	ours            bool
	supported       bool // by the peer
}

// grant returns the terms, or else a refusal.
func (m *Manager) grant(request sipnet.Headers, preferOurs bool) (terms, sipnet.Response) {
	t := terms{supported: lists(request, "Supported", Extension) || lists(request, "Require", Extension)}
	asked, who, err := delta(request, "Session-Expires")
	least, _, _ := delta(request, "Min-SE") // a bad one demands nothing
	switch {
	case err != nil:
		return t, sipnet.Response{Status: 400, Reason: "Bad Session-Expires"}
	case asked != 0 && asked < minInterval && t.supported:
		return t, sipnet.Response{Status: 422, Headers: sipnet.Headers{header("Min-SE", seconds(minInterval))}}
	case asked == 0:
		asked = m.options.Interval
	}
	t.least = max(least, minInterval)
	t.interval = max(min(asked, m.options.Interval), t.least)
	t.ours = !t.supported || who == "uas" || who != "uac" && preferOurs
	return t, sipnet.Response{}
}

func (t terms) headers() sipnet.Headers {
	headers := sipnet.Headers{header("Session-Expires", seconds(t.interval)+refresher(!t.ours))}
	if t.supported {
		headers = append(headers, header("Require", Extension))
	}
	return headers
}

func refresher(uac bool) string {
	if uac {
		return ";refresher=uac"
	}
	return ";refresher=uas"
}

func seconds(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }

// delta reads Session-Expires or Min-SE, with its refresher. It gives 0 for one that is absent.
func delta(headers sipnet.Headers, name string) (d time.Duration, who string, err error) {
	value, params := sipnet.ParseParams(headers.Get(name))
	if value == "" {
		return 0, "", nil
	}
	n, err := strconv.ParseUint(value, 10, 32)
	if err != nil {
		return 0, "", fmt.Errorf("%s: %w", name, err)
	}
	who, _ = params.Get("refresher")
	return time.Duration(n) * time.Second, strings.ToLower(who), nil
}
