package sipnet

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestDoFillsInTheRequestAndReturnsTheFinalResponse(t *testing.T) {
	overBoth(t, func(t *testing.T, transport Transport) {
		r := start(t, Options{}, nil)
		hop, called := farEnd(t, transport)
		const contact = `<sip:a@h>;x="a;b=c";y="a b"`
		done := r.begin(hop, Request{
			Method: "MESSAGE", URI: "tel:+4412;ext=1", From: Party{URI: "urn:service:sos"}, ContentType: "a/b", Body: []byte("\x00"),
			Headers: Headers{{"Route", "<sip:127.0.0.8:9;lr>"}, {"Contact", contact}, {"v", "ignored"}},
		})
		p := called()
		req := p.read()
		same(t, req.first+req.body, "MESSAGE tel:+4412;ext=1 SIP/2.0\x00")
		via, _, _ := strings.Cut(req.Get("Via"), ";branch=z9hG4bK")
		from, tag, _ := strings.Cut(req.Get("From"), ";tag=")
		same(t, via, fmt.Sprintf("SIP/2.0/%s %s", strings.ToUpper(string(transport)), r.address(transport).hostPort()))
		same(t, []string{from, req.Get("To"), req.Get("CSeq"), req.Get("Max-Forwards"), req.Get("Route"), req.Get("Contact")},
			[]string{"<urn:service:sos>", "<tel:+4412;ext=1>", "1 MESSAGE", "70", "<sip:127.0.0.8:9;lr>", contact})
		same(t, []int{len(tag), len(req.Get("Call-ID")), len(req.Values("Via"))}, []int{16, 32, 1})

		p.answer(req, "100 Trying")
		p.answer(req, "999 Nonsense")
		req.Set("CSeq", "1 INFO")
		p.answer(req, "200 Another Method")
		req.Set("CSeq", "1 MESSAGE")
		p.answer(req, "503 Not Now", "Retry-After: 7 (busy)")
		res := r.finish(done, 503)
		same(t, []string{res.Reason, res.ToTag, res.Headers.RetryAfter().String()}, []string{"Not Now", "far", "7s"})
	})
}

func TestSloppyResponseJustBeforeCloseStillCounts(t *testing.T) {
	r := start(t, Options{}, nil)
	hop, called := farEnd(t, TCP)
	done := r.begin(hop, text(1))
	p := called()
	p.answer(p.read(), "200", "no colon")
	p.conn.Close()
	same(t, r.finish(done, 200).ToTag, "far")
}

func TestDoSendsNothingThatIsUnsafe(t *testing.T) {
	near, far := start(t, Options{}, nil), start(t, Options{}, nil)
	for want, edits := range map[error][]func(*Request){
		ErrInvalid: {
			func(r *Request) { r.Headers = Headers{{"X", "a\rb"}} },
			func(r *Request) { r.Headers = Headers{{"X", "a\nb"}} },
			func(r *Request) { r.Headers = Headers{{"X", "a\x00"}} },
			func(r *Request) { r.Headers = Headers{{"X: y", "z"}} },
			func(r *Request) { r.URI = "sip:a b" },
			func(r *Request) { r.From.URI = "" },
			func(r *Request) { r.From.Tag = "a\r\n" },
			func(r *Request) { r.To.URI = "sip:a>;x=<y" },
			func(r *Request) { r.CallID = "a\r\nX: y" },
			func(r *Request) { r.ContentType = "a/b\r\n" },
			func(r *Request) { r.Method = "CANCEL" },
		},
		ErrTooLarge: {
			func(r *Request) { r.Body = make([]byte, maxMessage) },
			func(r *Request) { r.Headers = Headers{{"X", strings.Repeat("x", maxHead)}} },
		},
		ErrNoTLS: {
			func(r *Request) { r.URI = "SIPS:b@example.org" },
			func(r *Request) { r.Headers = Headers{{"Route", "<sips:p;lr>"}} },
		},
	} {
		for _, edit := range edits {
			req := text(1)
			edit(&req)
			wantError(t, take(t, near.begin(far.address(TCP), req)).err, want)
		}
	}
	wantError(t, take(t, near.begin(Address{TLS, "127.0.0.1", far.address(TCP).Port}, text(1))).err, ErrNoTLS)
	near.deliver(far.address(TCP), text(1))
	same(t, len(far.handled), 1)
}

func TestUDPRequestIsRetransmitted(t *testing.T) {
	t.Parallel()
	r := start(t, Options{}, nil)
	hop, called := farEnd(t, UDP)
	done := r.begin(hop, text(1))
	p := called()
	first := p.read()
	same(t, p.read().MIMEHeader, first.MIMEHeader)
	same(t, p.from.String(), r.address(UDP).hostPort())
	p.answer(first, "200 OK")
	r.finish(done, 200)
}

func TestSilenceEndsInTimeoutAfterElevenSendings(t *testing.T) {
	hop, called := farEnd(t, UDP)
	synctest.Test(t, func(t *testing.T) {
		e, err := Listen(Options{Listen: []Address{loopback(UDP)}}) // not served: a read would stop the clock
		check(t, err)
		defer e.Close()
		began := time.Now()
		_, err = e.Do(t.Context(), hop, text(1))
		wantError(t, err, ErrTimeout)
		same(t, time.Since(began), 32*time.Second)
	})
	p := called()
	for range 11 {
		p.read()
	}
}

func TestRequestAbove1300OctetsMovesToTCP(t *testing.T) {
	near, far := start(t, Options{}, nil), start(t, Options{}, nil)
	for far.address(UDP).Port != far.address(TCP).Port { // the twin port was taken
		far = start(t, Options{}, nil)
	}
	probe := text(900)
	check(t, probe.complete(TCP))
	room := 1300 + 900 - len(probe.encode("SIP/2.0/UDP "+near.address(UDP).hostPort(), "z9hG4bK"+NewTag()))
	for size, want := range map[int]string{room: "udp SIP/2.0/UDP", room + 1: "tcp SIP/2.0/TCP"} {
		near.deliver(far.address(UDP), text(size))
		in := take(t, far.handled)
		same(t, fmt.Sprintf("%s %.11s", in.Source.Transport, in.Headers.Get("Via")), want)
		same(t, in.Body, make([]byte, size))
	}
}

func TestRefusalOfTCPIsRememberedForAWhile(t *testing.T) {
	// A host of its own keeps other tests' listeners off the TCP port.
	near, far := start(t, Options{}, nil), start(t, Options{Listen: []Address{{UDP, "127.0.0.77", 0}}}, nil)
	hop := far.address(UDP)
	near.deliver(hop, text(40000))
	late := start(t, Options{Listen: []Address{{TCP, hop.Host, hop.Port}}}, nil)
	near.deliver(hop, text(2000))
	same(t, []int{len(far.handled), len(late.handled)}, []int{2, 0})
	near.routes[hop].expires = 0
	near.deliver(hop, text(2000))
	same(t, []int{len(far.handled), len(late.handled)}, []int{2, 1})
}

func TestRequestsLeaveFromTheListenersIPWhateverItsTransport(t *testing.T) {
	overBoth(t, func(t *testing.T, listening Transport) {
		overBoth(t, func(t *testing.T, sending Transport) {
			near, far := start(t, Options{Listen: []Address{{listening, "127.0.0.5", 0}}}, nil), start(t, Options{}, nil)
			hop := far.address(sending)
			near.deliver(hop, text(1))
			source := take(t, far.handled).Source
			same(t, source, Address{sending, "127.0.0.5", source.Port})
			same(t, near.Contact(hop), fmt.Sprintf("sip:%s;transport=%s", near.address(listening).hostPort(), listening))
		})
	})
}

func TestContactOfAWildcardListenerIsReachable(t *testing.T) {
	e, err := Listen(Options{Listen: []Address{{UDP, "0.0.0.0", 0}, {TCP, "0.0.0.0", 0}}}) // never served
	check(t, err)
	defer e.Close()
	for _, a := range e.Addresses() {
		same(t, e.Contact(Address{a.Transport, "localhost", 9}), fmt.Sprintf("sip:127.0.0.1:%d;transport=%s", a.Port, a.Transport))
	}
}

func TestIPv6(t *testing.T) {
	l, err := bind(UDP, netip.MustParseAddrPort("[::1]:0"))
	if err != nil {
		t.Skip("no IPv6 loopback:", err)
	}
	l.close()
	overBoth(t, func(t *testing.T, transport Transport) {
		near := start(t, Options{Listen: []Address{loopback(transport), {transport, "::1", 0}}}, nil)
		far := start(t, Options{Listen: []Address{{transport, "::1", 0}}}, nil)
		near.deliver(far.address(transport), text(1))
		same(t, take(t, far.handled).SourceIP().String(), "::1")
		same(t, near.Contact(far.address(transport)), fmt.Sprintf("sip:[::1]:%d;transport=%s", near.Addresses()[1].Port, transport))
	})
}

func TestConcurrentCallsShareOneConnectionInBothDirections(t *testing.T) {
	near, far := start(t, Options{}, nil), start(t, Options{}, nil)
	hop := Address{TCP, "localhost", far.address(TCP).Port}
	var calls []<-chan outcome
	for range 50 {
		calls = append(calls, near.begin(hop, text(60000)))
	}
	source := take(t, far.handled).Source
	for range 50 {
		calls = append(calls, far.begin(source, text(60000)))
	}
	for _, done := range calls {
		near.finish(done, 200)
	}
	same(t, far.connections(), 1)
}

func TestLostConnectionFailsTheCallAndTheNextRedials(t *testing.T) {
	r := start(t, Options{}, nil)
	hop, called := farEnd(t, TCP)
	for range 2 {
		done := r.begin(hop, text(1))
		p := called()
		p.read()
		p.conn.Close()
		wantError(t, take(t, done).err, errConnectionLost)
	}
	wantError(t, take(t, r.begin(Address{TCP, "127.0.0.78", hop.Port}, text(1))).err, syscall.ECONNREFUSED)
}

func TestMuteConnectionIsReplaced(t *testing.T) {
	r := start(t, Options{}, nil, func(e *Endpoint) { e.timeouts.silence = 0 })
	hop, called := farEnd(t, TCP)
	answered := r.begin(hop, text(1))
	mute := called()
	mute.answer(mute.read(), "200 OK")
	r.finish(answered, 200)
	r.begin(hop, text(1))
	mute.read()
	done := r.begin(hop, text(1))
	p := called()
	p.answer(p.read(), "200 OK")
	r.finish(done, 200)
	mute.expectClosed()
}

func TestContextEndsCallsToAPeerThatDoesNotRead(t *testing.T) {
	r := start(t, Options{}, nil, func(e *Endpoint) { e.timeouts.write = time.Hour; e.timeouts.linger = 1 })
	hop, called := farEnd(t, TCP)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	const calls = 200
	errs, req := make(chan error, calls), text(60000)
	for range calls {
		go func() {
			_, err := r.Do(ctx, hop, req)
			errs <- err
		}()
	}
	check(t, called().conn.(*net.TCPConn).SetReadBuffer(4096))
	s, err := r.connect(ctx, target{Address: hop})
	check(t, err)
	eventually(t, "all are under way", func() bool { return s.busy.Load() == calls })
	cancel()
	for range calls {
		wantError(t, take(t, errs), context.Canceled)
	}
}

func TestCloseEndsCalls(t *testing.T) {
	overBoth(t, func(t *testing.T, transport Transport) {
		r := start(t, Options{}, nil)
		hop, called := farEnd(t, transport)
		done := r.begin(hop, text(1))
		called().read()
		r.Close()
		wantError(t, take(t, done).err, ErrClosed)
		wantError(t, take(t, r.begin(hop, text(1))).err, ErrClosed)
	})
}
