package session

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/iwfd/iwfd/internal/sipnet"
)

// Session is one dialog. It is safe for concurrent use.
type Session struct {
	manager *Manager
	leg     Leg
	key     key
	caller  bool // we sent the initial INVITE
	ctx     context.Context
	cancel  context.CancelCauseFunc
	settled chan struct{} // closed when the initial INVITE is acknowledged or has failed
	turn    chan struct{} // held for each request that we send, to keep CSeq in order

	mu                  sync.Mutex
	dialog              sipnet.Dialog
	exists              bool   // a 2xx has made the dialog
	remoteCSeq          uint32 // of the last request received, if heard
	heard               bool
	offer               offerer
	canUpdate           bool
	localSDP, remoteSDP []byte
	timer               timer
}

// offerer says whose re-INVITE or UPDATE is under way (RFC 3261 14, RFC 3311 5.2).
type offerer uint8

const (
	nobody offerer = iota
	us
	them
)

// farewell says whether the far end must be told that the session has ended.
type farewell bool

const (
	withBYE  farewell = true
	silently farewell = false
)

// Context ends with the session. Its cause is a [*Released] or one of this
// package's errors.
func (s *Session) Context() context.Context { return s.ctx }

// End ends the session at once, and may be repeated. The BYE, with the headers,
// follows in the background: as the called side, only once our answer has been
// acknowledged (RFC 3261 15).
func (s *Session) End(headers ...sipnet.Header) { s.end(ErrEnded, withBYE, headers...) }

// Reason returns a header for [Session.End] (RFC 3326).
func Reason(cause int, text string) sipnet.Header {
	text = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\r", " ", "\n", " ", "\x00", " ").Replace(text)
	return sipnet.Header{Name: "Reason", Value: "SIP;cause=" + strconv.Itoa(cause) + `;text="` + text + `"`}
}

func (s *Session) end(cause error, tell farewell, headers ...sipnet.Header) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return
	}
	s.manager.forget(s)
	s.cancel(cause)
	s.timer.stop()
	go func() {
		defer s.manager.live.Done()
		if tell == withBYE {
			s.sendBYE(headers)
		}
	}()
}

func (s *Session) sendBYE(headers sipnet.Headers) {
	select {
	case <-s.settled:
	case <-s.manager.ctx.Done():
		return
	}
	s.mu.Lock()
	bye, exists := s.next(sipnet.Request{Method: "BYE", Headers: headers}), s.exists
	s.mu.Unlock()
	if exists {
		_, _ = s.leg.Send(s.manager.ctx, bye) // the session is over whatever the answer (RFC 3261 15.1.1)
	}
}

// within returns a context that also ends with the session.
func (s *Session) within(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(s.ctx, func() { cancel(context.Cause(s.ctx)) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}

// isRefresh reports whether a method refreshes the target and the session timer.
func isRefresh(method string) bool { return method == "INVITE" || method == "UPDATE" }

// isOffer reports whether a request takes part in offer and answer.
func isOffer(req sipnet.Request) bool {
	return req.Method == "INVITE" || req.Method == "UPDATE" && len(req.Body) > 0
}

func isSuccess(res sipnet.Response) bool { return res.Status/100 == 2 }

func header(name string, value ...string) sipnet.Header {
	return sipnet.Header{Name: name, Value: strings.Join(value, ", ")}
}

// introduce adds what INVITE, UPDATE and their 2xx say about us.
func (s *Session) introduce(headers sipnet.Headers) sipnet.Headers {
	own := sipnet.Headers{header("Supported", Extension)}
	if headers.Get("Contact") == "" {
		own = append(own, header("Contact", s.leg.Contact))
	}
	if headers.Get("Allow") == "" {
		own = append(own, header("Allow", Methods()...))
	}
	return append(own, headers...)
}

// learn takes in a completed refresh: the peer's headers and both sides' SDP. It needs s.mu.
func (s *Session) learn(theirs sipnet.Headers, local, remote []byte) {
	if theirs.Get("Allow") != "" {
		s.canUpdate = lists(theirs, "Allow", "UPDATE")
	}
	if local != nil {
		s.localSDP = local
	}
	if remote != nil {
		s.remoteSDP = remote
	}
}

func lists(headers sipnet.Headers, name, token string) bool {
	for _, element := range headers.List(name) {
		if strings.EqualFold(element, token) {
			return true
		}
	}
	return false
}

// over returns the error for using a session that has ended, or else that of ctx.
func (s *Session) over(ctx context.Context) error {
	if s.ctx.Err() != nil {
		return fmt.Errorf("session %q: %w", s.key.callID, context.Cause(s.ctx))
	}
	return ctx.Err()
}
