package sipnet

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

func TestRequestReachesHandlerAndResponseEchoesIt(t *testing.T) {
	overBoth(t, func(t *testing.T, transport Transport) {
		r := start(t, Options{}, func(context.Context, *Incoming) Response {
			return Response{Status: 202, ToTag: "us", Headers: Headers{{"Warning", "399 x"}, {"l", "99"}}, ContentType: "a/b", Body: []byte("ok")}
		})
		p := r.callFrom(transport, "127.0.0.3")
		res := p.ask(rawMessage("id", "Via: SIP/2.0/TCP second", "c: text/plain", "Record-Route: <sip:p;lr>"), 202)
		in, source := take(t, r.handled), netip.MustParseAddrPort(p.conn.LocalAddr().String())
		same(t, in.Request, Request{
			Method: "MESSAGE", URI: "sip:b@example.org", From: Party{"sip:a@example.org", "1"}, To: Party{URI: "sip:b@example.org"},
			CallID: "id", CSeq: 1, Headers: in.Headers, ContentType: "text/plain", Body: []byte("hello"),
		})
		same(t, in.Source, Address{transport, "127.0.0.3", source.Port()})
		same(t, in.SourceIP().String(), "127.0.0.3")
		same(t, res.first+res.body, "SIP/2.0 202 Acceptedok")
		same(t, res.MIMEHeader, map[string][]string{
			"Via":  {fmt.Sprintf("SIP/2.0/UDP 127.0.0.1:9;branch=z9hG4bKid;rport=%d;received=127.0.0.3", source.Port()), "SIP/2.0/TCP second"},
			"From": {"<sip:a@example.org>;tag=1"}, "To": {"<sip:b@example.org>;tag=us"}, "Call-Id": {"id"}, "Cseq": {"1 MESSAGE"},
			"Warning": {"399 x"}, "Content-Type": {"a/b"}, "Content-Length": {"2"},
		})
	})
}

func TestUnusualSpellingsAreUnderstood(t *testing.T) {
	overBoth(t, func(t *testing.T, transport Transport) {
		r := start(t, Options{}, nil)
		const contact = `<sip:a@h:badport>;x="a;b=c";y="a b"`
		res := r.call(transport).ask(lines("SUBSCRIBE urn:service:sos SIP/2.0",
			"v: SIP / 2.0 / UDP h : 9 ; branch = z9hG4bK1 ; RPORT , SIP/2.0/UDP g",
			`f: "A; <b>, \"c\"" <tel:+4412> ; tag = 1`, "TO :", " sip:b@example.org;TAG=2", "i: id", "cseq: 0009\t SUBSCRIBE",
			"m: "+contact, "o: presence", "Expires: 4294967295", "l: 0"), 200)
		in := take(t, r.handled)
		same(t, []string{in.URI, in.Headers.Get("Event"), in.Headers.Get("Contact")}, []string{"urn:service:sos", "presence", contact})
		same(t, []Party{in.From, in.To}, []Party{{"tel:+4412", "1"}, {"sip:b@example.org", "2"}})
		expires, _ := in.Headers.Expires()
		same(t, []uint32{in.CSeq, expires}, []uint32{9, 4294967295})
		same(t, res.Get("To"), "sip:b@example.org;TAG=2")
		same(t, strings.HasSuffix(res.Get("Via"), ";received=127.0.0.1, SIP/2.0/UDP g"), true)
	})
}

func TestMalformedRequestIsRefusedUnloggedAndHarmsNoOther(t *testing.T) {
	edits := []struct {
		old, replacement string
		status           int
	}{
		{"Via:", "X:", 400}, {"From:", "X:", 400}, {"To:", "X:", 400}, {"Call-ID:", "X:", 400}, {"CSeq:", "X:", 400},
		{"127.0.0.1:9", "127.0.0.1:port", 400}, {"1 MESSAGE", "1 INFO", 400}, {"1 MESSAGE", "-1 MESSAGE", 400},
		{"<sip:a@example.org>", "<sip:a@example.org", 400}, {"To:", "f: <sip:c@d>\r\nTo:", 400},
		{"To:", "secret\r\nTo:", 400}, {"To:", "Bad Name: x\r\nTo:", 400}, {"tag=1", "tag=1\x00", 400},
		{"tag=1", "tag=1\rX: y", 400}, {"tag=1", "tag=1\nX: y", 400},
		{"MESSAGE sip:b@example.org", "MESSAGE sip:", 400}, {"MESSAGE sip:b@example.org", "MESSAGE sip:b@h:port", 400},
		{"MESSAGE sip:b@example.org", "MESSAGE \x00\xff", 400}, {"org SIP/2.0", "org SIP/3.0", 505},
	}
	overBoth(t, func(t *testing.T, transport Transport) {
		r := start(t, Options{}, nil)
		p := r.call(transport)
		for _, edit := range edits {
			t.Logf("%q", edit.replacement)
			p.ask(strings.Replace(rawRequest("MESSAGE", "bad", "secret"), edit.old, edit.replacement, 1), edit.status)
		}
		p.ask(rawMessage("good"), 200)
		same(t, take(t, r.handled).CallID, "good")
		same(t, strings.Count(r.logged(), "\n"), 1)
		same(t, strings.Contains(r.logged(), "secret"), false)
	})
}

func TestDatagramLength(t *testing.T) {
	r := start(t, Options{}, nil)
	p := r.call(UDP)
	p.send("\r\n\r\n")
	p.send("noise")
	p.ask(strings.TrimSuffix(rawMessage("short"), "o"), 400)
	p.ask(rawMessage("heads", "X: "+strings.Repeat("x", maxHead)), 413)
	for _, raw := range []string{rawMessage("long") + "tail", strings.Replace(rawMessage("none"), "Content-Length", "X", 1)} {
		p.ask(raw, 200)
		same(t, string(take(t, r.handled).Body), "hello")
	}
}

func TestLargeDatagramsPassBothWays(t *testing.T) {
	r := start(t, Options{}, func(_ context.Context, in *Incoming) Response {
		return Response{Status: 200, ContentType: "a/b", Body: in.Body}
	})
	body := strings.Repeat("x", 60000)
	same(t, r.call(UDP).ask(rawRequest("MESSAGE", "big", body), 200).body, body)
}

func TestWithoutRportTheAnswerGoesToTheViaPortOfTheRealHost(t *testing.T) {
	hop, called := farEnd(t, UDP)
	raw := strings.NewReplacer(";rport", "", "127.0.0.1:9", fmt.Sprintf("127.0.0.7:%d", hop.Port)).Replace(rawMessage("id"))
	start(t, Options{}, nil).call(UDP).send(raw)
	same(t, called().expect(200).Get("Via"), fmt.Sprintf("SIP/2.0/UDP 127.0.0.7:%d;branch=z9hG4bKid;received=127.0.0.1", hop.Port))
}

func TestOptionsRequireCancelAndAckNeverReachTheHandler(t *testing.T) {
	overBoth(t, func(t *testing.T, transport Transport) {
		r := start(t, Options{Extensions: []string{"path"}}, nil)
		p := r.call(transport)
		same(t, p.ask(rawRequest("OPTIONS", "1", ""), 200).Get("Allow"), "OPTIONS, MESSAGE, PUBLISH, SUBSCRIBE, NOTIFY")
		same(t, p.ask(rawMessage("2", "Require: a, path", "Require: b"), 420).Get("Unsupported"), "a, b")
		p.ask(rawRequest("CANCEL", "3", ""), 481)
		p.send(rawRequest("ACK", "4", ""))
		p.ask(rawRequest("NOVEL", "5", "", "Require: Path"), 200)
		same(t, take(t, r.handled).Method, "NOVEL")
		same(t, len(r.handled), 0)
	})
}

func TestFaultyHandlerCausesOne500(t *testing.T) {
	responses := []Response{
		{}, {Status: 180}, {Status: 700}, {Status: 200, Reason: "a\r\nb"}, {Status: 200, ToTag: "a;b"},
		{Status: 200, Headers: Headers{{"X", "secret\r\nY: z"}}}, {Status: 200, Headers: Headers{{"X", "\x00"}}},
		{Status: 200, Body: []byte("untyped")}, {Status: 200, ContentType: "a/b", Body: make([]byte, maxMessage)},
	}
	overBoth(t, func(t *testing.T, transport Transport) {
		r := start(t, Options{MaxRequests: 1}, func(_ context.Context, in *Incoming) (res Response) {
			in.InOrder(func() { res = responses[len(in.Body)] }) // panics past the end
			return res
		})
		p := r.call(transport)
		for i := range len(responses) + 2 {
			res := p.ask(rawRequest("MESSAGE", strconv.Itoa(i), strings.Repeat("x", i)), 500)
			same(t, res.Get("X")+res.Get("Retry-After"), "")
		}
		p.sync()
		same(t, strings.Count(r.logged(), "panic while handling"), 1)
		same(t, strings.Contains(r.logged(), "secret"), false)
	})
}

func TestRetransmissionIsAbsorbedThenAnsweredFromMemory(t *testing.T) {
	handler, open := gated()
	r := start(t, Options{MaxRequests: 1}, handler)
	p := r.call(UDP)
	p.send(rawMessage("id"))
	p.send(rawMessage("id"))
	p.sync()
	open()
	first := p.expect(200)
	same(t, p.ask(rawMessage("id"), 200).MIMEHeader, first.MIMEHeader)
	same(t, len(r.handled), 1)
}

func TestOnlyTheNewestAnswersAreRemembered(t *testing.T) {
	r := start(t, Options{}, nil, func(e *Endpoint) { e.transactions.limit = 3 })
	udp, tcp := r.call(UDP), r.call(TCP)
	for i := range 10 {
		udp.ask(rawMessage(strconv.Itoa(i)), 200)
		tcp.ask(rawMessage(strconv.Itoa(i)), 200)
	}
	same(t, r.remembered(), 3)
	udp.ask(rawMessage("9"), 200)
	same(t, len(r.handled), 20)
	udp.ask(rawMessage("0"), 200)
	same(t, len(r.handled), 21)
}

func TestRefusedInviteIsRepeatedUntilAcknowledged(t *testing.T) {
	t.Parallel()
	overBoth(t, func(t *testing.T, transport Transport) {
		wait, open := gated()
		r := start(t, Options{}, func(ctx context.Context, in *Incoming) Response {
			wait(ctx, in)
			return Response{Status: 488}
		})
		p := r.call(transport)
		same(t, p.ask(rawRequest("INVITE", "id", ""), 100).Get("To"), "<sip:b@example.org>")
		same(t, p.ask(rawRequest("CANCEL", "id", ""), 200).Get("CSeq"), "1 CANCEL")
		open()
		refusal := p.expect(488)
		if transport == UDP {
			same(t, p.expect(488).MIMEHeader, refusal.MIMEHeader)
		}
		p.send(rawRequest("ACK", "id", ""))
		// Without the ACK the transaction would last 32 s, beyond our patience.
		eventually(t, "the transaction ends", func() bool { return r.remembered() == 0 })
		same(t, len(r.handled), 1)
	})
}

func TestOverloadIsRefusedStatelesslyButNotWhatIsUrgent(t *testing.T) {
	overBoth(t, func(t *testing.T, transport Transport) {
		handler, open := gated()
		r := start(t, Options{MaxRequests: 1, Urgent: func(body []byte) bool { return string(body) == "help" }}, handler)
		p := r.call(transport)
		p.send(rawMessage("first"))
		take(t, r.handled)
		kept := r.remembered()
		refusal := p.ask(rawMessage("second"), 500)
		same(t, refusal.Get("Retry-After"), "1")
		same(t, p.ask(rawMessage("second"), 500).Get("To"), refusal.Get("To"))
		same(t, r.remembered(), kept)
		for i := range urgentReserve {
			p.send(rawRequest("MESSAGE", strconv.Itoa(i), "help"))
			take(t, r.handled)
		}
		p.ask(rawRequest("MESSAGE", "beyond", "help"), 500)
		open()
		eventually(t, "there is room", func() bool {
			r.workers.mu.Lock()
			defer r.workers.mu.Unlock()
			return r.workers.inHand == 0
		})
		r.call(transport).ask(rawMessage("second"), 200)
	})
}

func TestStrangersAreDroppedWithOneLogLine(t *testing.T) {
	r := start(t, Options{Trusted: func(ip netip.Addr) bool { return ip.String() == "127.0.0.1" }}, nil)
	for range 20 {
		r.callFrom(UDP, "127.0.0.9").send(rawMessage("forged"))
		r.callFrom(TCP, "127.0.0.9").expectClosed()
	}
	r.call(UDP).sync()
	same(t, []int{len(r.handled), r.connections(), r.remembered(), strings.Count(r.logged(), "127.0.0.9")}, []int{0, 0, 0, 1})
}

func TestStrangerThatWeCalledCannotSendRequests(t *testing.T) {
	r := start(t, Options{Trusted: func(netip.Addr) bool { return false }}, nil)
	hop, called := farEnd(t, TCP)
	done := r.begin(hop, text(1))
	p := called()
	p.answer(p.read(), "200 OK")
	r.finish(done, 200)
	p.ask(rawMessage("id"), 403)
}

func TestInOrderRestoresArrivalOrder(t *testing.T) {
	overBoth(t, func(t *testing.T, transport Transport) {
		var got, want []int
		r := start(t, Options{}, func(_ context.Context, in *Incoming) Response {
			n, _ := strconv.Atoi(in.CallID)
			for range 20 - n%20 {
				runtime.Gosched()
			}
			if n%3 != 0 {
				in.InOrder(func() { got = append(got, n) })
			}
			return Response{Status: 200}
		})
		p := r.call(transport)
		for n := range 1000 {
			p.send(rawMessage(strconv.Itoa(n)))
			if n%3 != 0 {
				want = append(want, n)
			}
			for i := 0; n%50 == 49 && i < 50; i++ {
				p.expect(200)
			}
		}
		r.Close()
		same(t, got, want)
		same(t, len(r.arrivals.last), 0)
	})
}

func TestInOrderWaitsOnlyForEarlierHandlersOfTheSameSource(t *testing.T) {
	wait, open := gated()
	r := start(t, Options{}, func(ctx context.Context, in *Incoming) Response {
		switch in.CallID {
		case "slow":
			wait(ctx, in)
		case "skips":
			return Response{Status: 404}
		}
		in.InOrder(func() {})
		in.InOrder(func() {})
		return Response{Status: 200}
	})
	p := r.call(UDP)
	p.send(rawMessage("slow"))
	p.send(rawMessage("slow"))
	p.ask(rawMessage("refused", "Require: x"), 420)
	p.ask(rawMessage("skips"), 404)
	p.send(rawMessage("behind"))
	r.call(UDP).ask(rawMessage("elsewhere"), 200)
	p.sync()
	open()
	answered := []string{p.expect(200).Get("Call-ID"), p.expect(200).Get("Call-ID")}
	slices.Sort(answered)
	same(t, answered, []string{"behind", "slow"})
}

func TestFloodThatMeetsAFullQueueIsRefusedUnreadButNotWhatIsUrgent(t *testing.T) {
	var read atomic.Int32
	var connection atomic.Pointer[stream]
	r := start(t, Options{Urgent: func(body []byte) bool { return string(body) == "help" }}, func(_ context.Context, in *Incoming) Response {
		if read.Add(1); in.CallID == "text" {
			connection.Store(in.flow.stream)
			return Response{Status: 500, Overloaded: true}
		}
		return Response{Status: 200}
	})
	p := r.call(TCP)
	for range refusalBurst / 2 {
		p.ask(rawMessage("text"), 500)
	}
	same(t, int(read.Load()), refusalBurst/2)

	connection.Load().strain.until.Store(r.now() + int64(time.Hour)) // no machine is sure to flood fast enough
	same(t, p.ask(rawMessage("other"), 500).Get("Retry-After"), "1")
	p.ask(rawRequest("MESSAGE", "alert", "help"), 200)
	p.ask(rawRequest("NOTIFY", "notify", ""), 200)
	r.call(TCP).ask(rawMessage("elsewhere"), 200)
}

func TestRefusedMessagesShareNoMemoryWithThoseInHand(t *testing.T) {
	kept := make(chan Request, 10)
	r := start(t, Options{}, func(_ context.Context, in *Incoming) Response {
		kept <- in.Request
		return Response{Status: 200}
	})
	p := r.call(TCP)
	for n := range cap(kept) {
		for _, id := range []string{fmt.Sprint("first", n), fmt.Sprint("other", n)} { // OPTIONS is answered as a refusal is
			same(t, p.ask(rawRequest("OPTIONS", id, "none "+id), 200).Get("Call-ID"), id)
		}
		p.ask(rawRequest("MESSAGE", fmt.Sprint("taken", n), fmt.Sprint("some text ", n)), 200)
	}
	for n := range cap(kept) {
		req := <-kept
		same(t, []string{req.CallID, req.Headers.Get("Call-ID"), string(req.Body)}, []string{fmt.Sprint("taken", n), fmt.Sprint("taken", n), fmt.Sprint("some text ", n)})
	}
}

func TestStrainAllowsABurstAndASteadyRate(t *testing.T) {
	var s strain
	now := int64(1)
	for n := range 10 * refusalBurst {
		if n >= refusalBurst {
			now += refusalGap
		}
		if s.add(now); s.flooded(now, strainedInHand-1) {
			t.Fatalf("flooded after %d refusals", n+1)
		}
	}
	for range 1000 {
		s.add(now)
	}
	same(t, []bool{s.flooded(now, 0), s.flooded(now+20*refusalGap, 0)}, []bool{true, false})
	same(t, []bool{s.flooded(now+20*refusalGap, strainedInHand), s.flooded(now+refusalBurst*refusalGap, 1000)}, []bool{true, false})
}

func TestAheadOvertakesAllButTheUrgent(t *testing.T) {
	wait, open := gated()
	r := start(t, Options{Urgent: func(body []byte) bool { return string(body) == "help" }}, func(ctx context.Context, in *Incoming) Response {
		if strings.HasPrefix(in.CallID, "slow") {
			wait(ctx, in)
		}
		in.Ahead(func() {})
		return Response{Status: 200}
	})
	p := r.call(TCP)
	p.send(rawMessage("slow-text"))
	p.send(rawMessage("text"))
	p.ask(rawRequest("MESSAGE", "alert", "help"), 200)
	p.send(rawRequest("MESSAGE", "slow-alert", "help"))
	p.send(rawRequest("MESSAGE", "cancellation", "help"))
	p.sync()
	open()
	for range 4 {
		p.expect(200)
	}
}

func TestAfterFollowsTheResponse(t *testing.T) {
	overBoth(t, func(t *testing.T, transport Transport) {
		ran := make(chan struct{})
		r := start(t, Options{}, func(context.Context, *Incoming) Response {
			return Response{Status: 200, After: func() { close(ran); panic("survived") }}
		})
		p := r.call(transport)
		p.send(rawRequest("SUBSCRIBE", "id", "", "Record-Route: <sip:p1;lr>, <sip:p2;lr>", "Record-Route: <sip:p3;lr>"))
		take(t, ran)
		r.mu.Lock()
		for s := range r.streams {
			s.conn.Close() // loses whatever is not yet written
		}
		r.mu.Unlock()
		same(t, p.expect(200).Values("Record-Route"), []string{"<sip:p1;lr>, <sip:p2;lr>", "<sip:p3;lr>"})
	})
}

func TestCloseFinishesWhatIsInHandAndRefusesTheRest(t *testing.T) {
	overBoth(t, func(t *testing.T, transport Transport) {
		handler, open := gated()
		r := start(t, Options{}, handler, func(e *Endpoint) { e.timeouts.drain, e.timeouts.linger = patience, patience })
		p := r.call(transport)
		p.send(rawMessage("early"))
		take(t, r.handled)
		closed := make(chan struct{})
		go func() { r.Close(); close(closed) }()
		eventually(t, "closing starts", r.workers.stopped.Load)
		same(t, p.ask(rawMessage("late"), 503).Get("Retry-After"), "1")
		p.ask(rawRequest("OPTIONS", "probe", ""), 503)
		open()
		take(t, closed)
		same(t, p.expect(200).Get("Call-ID"), "early")
		same(t, []int{r.remembered(), len(r.Failed())}, []int{0, 0})
		wantError(t, r.listeners[0].tcp.Close(), net.ErrClosed)
		wantError(t, r.listeners[1].udp.Close(), net.ErrClosed)
	})
}

func TestCloseGivesUpOnAStuckHandler(t *testing.T) {
	cancelled := make(chan struct{})
	r := start(t, Options{}, func(ctx context.Context, _ *Incoming) Response {
		<-ctx.Done()
		close(cancelled)
		<-t.Context().Done()
		return Response{Status: 200}
	}, func(e *Endpoint) { e.timeouts.drain, e.timeouts.linger = 1, 1 })
	p := r.call(TCP)
	p.send(rawMessage("stuck"))
	take(t, r.handled)
	r.Close()
	take(t, cancelled)
	p.expectClosed()
}
