package session

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
)

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("-want +got:\n%s", diff)
	}
}

func endsWith(t *testing.T, s *Session, want error) {
	t.Helper()
	if got := context.Cause(s.Context()); !errors.Is(got, want) {
		t.Fatalf("the session's cause is %v, want %v", got, want)
	}
}

func headers(lines ...string) (hs sipnet.Headers) {
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		hs = append(hs, header(name, value))
	}
	return hs
}

func ok(lines ...string) sipnet.Response {
	return sipnet.Response{Status: 200, ToTag: "far", Headers: headers(lines...), ContentType: sdpType, Body: []byte("theirs")}
}

// script is a far end that gives its answers in turn, and then 200.
type script struct {
	*Manager
	t     *testing.T
	born  time.Time
	delay time.Duration
	made  *Session // by called

	mu      sync.Mutex
	answers []sipnet.Response
	lines   []string
	last    sipnet.Request
}

func play(t *testing.T, name string, test func(*testing.T, *script)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			f := &script{Manager: NewManager(Options{MaxSessions: 1, Interval: 120 * time.Second}), t: t, born: time.Now()}
			defer f.Close()
			test(t, f)
		})
	})
}

func (f *script) leg() Leg {
	return Leg{Contact: "<sip:near>", Send: func(ctx context.Context, req sipnet.Request) (sipnet.Response, error) {
		f.mu.Lock()
		f.last = req
		f.lines = append(f.lines, strings.TrimSpace(fmt.Sprintln(int(time.Since(f.born).Seconds()), req.CSeq, req.Method, req.Headers.Get("Session-Expires"))))
		res := ok()
		if len(f.answers) > 0 {
			res, f.answers = f.answers[0], f.answers[1:]
		}
		f.mu.Unlock()
		if req.Method == "BYE" {
			return res, nil
		}
		time.Sleep(f.delay)
		return res, ctx.Err()
	}}
}

// after returns the second, CSeq, method and Session-Expires of each request sent.
func (f *script) after(d time.Duration) []string {
	time.Sleep(d)
	synctest.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.lines)
}

var offer = sipnet.Request{
	Method: "INVITE", URI: "sip:far", From: sipnet.Party{URI: "sip:near"}, ContentType: "multipart/mixed;boundary=b",
	Body: []byte("--b\r\nContent-Type: text/xml\r\n\r\n<a/>\r\n--b\r\nContent-Type: application/sdp\r\n\r\nours\r\n--b--\r\n"),
}

func (f *script) call(answers ...sipnet.Response) *Session {
	f.answers = answers
	s, _, err := f.Invite(f.t.Context(), f.leg(), offer)
	testenv.Must(f.t, err)
	return s
}

func invitation(lines ...string) *sipnet.Incoming {
	return &sipnet.Incoming{Request: sipnet.Request{
		Method: "INVITE", CallID: "id", CSeq: 1, From: sipnet.Party{Tag: "far"}, Headers: headers(append(lines, "Contact: <sip:far>")...),
	}}
}

func (f *script) called(lines ...string) sipnet.Response {
	return f.Accept(f.t.Context(), invitation(lines...), f.leg(), func(_ context.Context, made *Session) sipnet.Response {
		f.made = made
		return sipnet.Response{Status: 200}
	})
}

func (f *script) request(s *Session, method string, cseq uint32, sdp string, lines ...string) sipnet.Response {
	res, _ := f.Serve(f.t.Context(), &sipnet.Incoming{Request: sipnet.Request{
		Method: method, CallID: s.key.callID, CSeq: cseq, From: sipnet.Party{Tag: "far"}, To: sipnet.Party{Tag: s.key.localTag},
		Headers: headers(lines...), ContentType: sdpType, Body: []byte(sdp),
	}})
	return res
}

func TestCaller(t *testing.T) {
	play(t, "obeys 422 and refreshes with UPDATE", func(t *testing.T, f *script) {
		f.call(sipnet.Response{Status: 422, Headers: headers("Min-SE: 200")}, ok("Session-Expires: 200;refresher=uac", "Allow: UPDATE"))
		same(t, f.after(201*time.Second), []string{"0 1 INVITE 120", "0 2 INVITE 200", "100 3 UPDATE 200;refresher=uac", "200 4 UPDATE 200;refresher=uac"})
		same(t, f.last.Headers.Get("Min-SE"), "200")
	})
	play(t, "refreshes with the SDP alone, and again after a failure", func(t *testing.T, f *script) {
		f.call(ok("Contact: <sip:moved>"), sipnet.Response{Status: 503})
		same(t, f.after(100*time.Second), []string{"0 1 INVITE 120", "60 2 INVITE 120;refresher=uac", "65 3 INVITE 120;refresher=uac"})
		same(t, []string{f.last.URI, f.last.To.Tag, string(f.last.Body)}, []string{"sip:moved", "far", "ours\r\n"})
	})
	play(t, "ends a session that the peer does not refresh", func(t *testing.T, f *script) {
		s := f.call(ok("x: 120;refresher=uas"))
		time.Sleep(60 * time.Second)
		res := f.request(s, "INVITE", 7, "theirs", "Supported: timer", "Session-Expires: 120;refresher=uac")
		same(t, string(res.Body), "ours\r\n")
		same(t, f.after(time.Hour), []string{"0 1 INVITE 120", "148 2 BYE"})
		endsWith(t, s, ErrExpired)
	})
	for status, sent := range map[int]int{481: 2, 408: 3} {
		play(t, fmt.Sprint("gives up on ", status), func(t *testing.T, f *script) {
			s := f.call(ok(), sipnet.Response{Status: status})
			same(t, len(f.after(time.Hour)), sent)
			endsWith(t, s, ErrLost)
		})
	}
	play(t, "hears an answer that a BYE has overtaken", func(t *testing.T, f *script) {
		s := f.call()
		f.delay = time.Second
		time.AfterFunc(f.delay/2, func() { f.request(s, "BYE", 1, "") })
		res, err := s.Do(t.Context(), sipnet.Request{Method: "INFO"})
		testenv.Must(t, err)
		same(t, res.Status, 200)
		if _, err := s.Do(t.Context(), sipnet.Request{Method: "INFO"}); err == nil {
			t.Error("a request was sent after the BYE")
		}
	})
	play(t, "resolves glare", func(t *testing.T, f *script) {
		s := f.call(ok(), sipnet.Response{Status: 491})
		f.delay = time.Second
		status := make(chan int)
		go func() {
			res, _ := s.Do(t.Context(), offer)
			status <- res.Status
		}()
		synctest.Wait()
		same(t, f.request(s, "INVITE", 1, "new").Status, 491)
		same(t, len(f.after(3*time.Second)), 2)
		same(t, f.request(s, "UPDATE", 1, "").Status, 500)
		same(t, <-status, 200)
		same(t, f.request(s, "INVITE", 2, "new").Status, 488)
	})
}

// cancelling is a context at the moment when it has ended, and those derived from it have not.
type cancelling struct {
	context.Context
	done chan struct{}
}

func (c cancelling) Done() <-chan struct{}             { return c.done }
func (cancelling) AfterFunc(func()) (stop func() bool) { return func() bool { return true } }

func (c cancelling) Err() error {
	select {
	case <-c.done:
		return context.Canceled
	default:
		return nil
	}
}

func TestCalled(t *testing.T) {
	for request, want := range map[string]string{
		"":                                       "200 120;refresher=uas",
		"k: timer":                               "200 120;refresher=uac timer",
		"k: timer|x: 100;refresher=uas":          "200 100;refresher=uas timer",
		"k: timer|x: 1800|Min-SE: 300":           "200 300;refresher=uac timer",
		"Session-Expires: 100;refresher=uac":     "200 100;refresher=uas",
		"Supported: timer|Session-Expires: 89":   "422",
		"Supported: timer|Session-Expires: soon": "400",
	} {
		play(t, request, func(t *testing.T, f *script) {
			res := f.called(strings.Split(request, "|")...)
			same(t, strings.TrimSpace(fmt.Sprintln(res.Status, res.Headers.Get("x"), res.Headers.Get("Require"))), want)
		})
	}
	play(t, "holds BYE until the ACK", func(t *testing.T, f *script) {
		res := f.called()
		f.made.End(Reason(200, `"done"`))
		same(t, len(f.after(time.Second)), 0)
		res.Acknowledged(true)
		same(t, f.after(0), []string{"1 1 BYE"})
		same(t, f.last.Headers.Get("Reason"), `SIP;cause=200;text="\"done\""`)
	})
	play(t, "ends without the ACK", func(t *testing.T, f *script) {
		f.called().Acknowledged(false)
		same(t, f.after(0), []string{"0 1 BYE"})
		endsWith(t, f.made, ErrUnacknowledged)
	})
	play(t, "takes a CANCEL that comes with the answer", func(t *testing.T, f *script) {
		ctx := cancelling{context.Background(), make(chan struct{})}
		res := f.Accept(ctx, invitation(), f.leg(), func(context.Context, *Session) sipnet.Response {
			close(ctx.done)
			return ok()
		})
		same(t, []int{res.Status, f.Len()}, []int{487, 0})
	})
	play(t, "keeps to its limit and its peer", func(t *testing.T, f *script) {
		f.called().Acknowledged(true)
		s := f.made
		same(t, f.called().Status, 500)
		urgent := f.leg()
		urgent.Urgent, urgent.Admit = true, func(*sipnet.Incoming) bool { return false }
		guarded, _, err := f.Invite(t.Context(), urgent, offer)
		testenv.Must(t, err)
		same(t, f.request(guarded, "BYE", 2, "").Status, 481)
		same(t, []int{f.request(s, "BYE", 2, "").Status, f.request(s, "BYE", 3, "").Status, f.Len()}, []int{200, 481, 1})
		f.Close()
		endsWith(t, guarded, ErrClosed)
		same(t, f.last.Method, "BYE")
		same(t, f.called().Status, 503)
	})
}
