package sipnet

import (
	"context"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"
)

func TestNULsAndFoldsSurviveOctetByOctetDelivery(t *testing.T) {
	r := start(t, Options{}, nil)
	p := r.call(TCP)
	const body = "\x00a\x00\x00\r\n\r\n\x00"
	for _, c := range []byte(rawRequest("MESSAGE", "id", body, "Subject: one", " two")) {
		p.send(string(c))
		time.Sleep(100 * time.Microsecond) // makes separate reads likely
	}
	p.expect(200)
	in := take(t, r.handled)
	same(t, []string{string(in.Body), in.Headers.Get("Subject")}, []string{body, "one two"})
	p.sync()
}

func TestRequestOwnsTheMemoryOfARefusedOne(t *testing.T) {
	r := start(t, Options{}, nil)
	p := r.call(TCP)
	for _, id := range []string{"one", "two"} {
		p.ask(rawRequest("MESSAGE", "refused", "12345", "Require: x"), 420)
		p.ask(rawRequest("MESSAGE", id, id), 200)
	}
	for _, id := range []string{"one", "two"} {
		in := take(t, r.handled)
		same(t, []string{string(in.Body), in.Headers.Get("Call-ID")}, []string{id, id})
		same(t, cap(in.Headers), len(in.Headers))
	}
}

func TestKeepAliveIsAnswered(t *testing.T) {
	p := start(t, Options{}, nil).call(TCP)
	p.send("\r\n\r\n")
	pong, err := p.in.ReadString('\n')
	check(t, err)
	same(t, pong, "\r\n")
	p.ask("\x00\r\n"+rawMessage("id"), 200)
}

func TestOversizeBodyIsRefusedAndTheConnectionKept(t *testing.T) {
	p := start(t, Options{}, nil).call(TCP)
	room := maxMessage - len(rawRequest("MESSAGE", "id", strings.Repeat("x", 10000))) + 10000
	p.ask(rawRequest("MESSAGE", "id", strings.Repeat("x", room+1)), 413)
	p.ask(rawRequest("MESSAGE", "id", strings.Repeat("x", room)), 200)
}

func TestMessageWithoutAnEndIsRefusedBeforeTheConnectionCloses(t *testing.T) {
	length := func(s string) string { return strings.Replace(rawMessage("bad"), "Content-Length: 5", s, 1) }
	for name, c := range map[string]struct {
		raw    string
		status int
	}{
		"no length":   {length("X: y"), 400},
		"negative":    {length("l: -1"), 400},
		"two lengths": {length("l: 5\r\nl: 0"), 400},
		"huge":        {length("l: 99999999999"), 413},
		"long line":   {rawMessage("bad", "X: "+strings.Repeat("x", 3*maxHead)), 413},
		"many lines":  {rawMessage("bad", strings.Repeat("X: y\r\n", maxHead)+"X: y"), 413},
	} {
		t.Run(name, func(t *testing.T) {
			handler, open := gated()
			p := start(t, Options{}, handler).call(TCP)
			p.send(rawMessage("earlier"))
			same(t, p.ask(c.raw, c.status).Get("Call-ID"), "bad")
			open()
			p.expect(200)
			p.expectClosed()
		})
	}
}

func TestHalfClosedConnectionStillGetsItsAnswer(t *testing.T) {
	handler, open := gated()
	r := start(t, Options{}, handler)
	p := r.call(TCP)
	p.send(rawMessage("id"))
	check(t, p.conn.(*net.TCPConn).CloseWrite())
	source := take(t, r.handled).Source
	eventually(t, "the end is seen", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.pool[target{Address: source}] == nil
	})
	open()
	p.expect(200)
	p.expectClosed()
}

func TestViaIsNotDialledWhenTheConnectionHasGone(t *testing.T) {
	hop, called := farEnd(t, TCP)
	handler, open := gated()
	r := start(t, Options{}, handler)
	p := r.call(TCP)
	p.send(strings.Replace(rawMessage("id"), "UDP 127.0.0.1:9", "TCP "+hop.hostPort(), 1))
	p.conn.Close()
	take(t, r.handled)
	open()
	eventually(t, "the connection is forgotten", func() bool { return r.connections() == 0 })
	r.begin(hop, text(1))
	same(t, called().read().first, "MESSAGE sip:b@example.org SIP/2.0")
}

func TestSlowSenderIsCutOffButAnIdleOneIsNot(t *testing.T) {
	r := start(t, Options{}, nil, func(e *Endpoint) { e.timeouts.message = 50 * time.Millisecond })
	idle := r.call(TCP)
	idle.sync()
	for _, part := range []string{"MESS", strings.TrimSuffix(rawMessage("id"), "o")} {
		slow := r.call(TCP)
		slow.send(part)
		slow.expectClosed()
	}
	idle.sync()
}

func TestPeerThatDoesNotReadIsCutOff(t *testing.T) {
	body := make([]byte, 60000)
	r := start(t, Options{}, func(context.Context, *Incoming) Response {
		return Response{Status: 200, ContentType: "a/b", Body: body}
	}, func(e *Endpoint) { e.timeouts.write = 50 * time.Millisecond })
	var requests strings.Builder
	for i := range 300 {
		requests.WriteString(rawMessage(strconv.Itoa(i)))
	}
	r.call(TCP).send(requests.String())
	eventually(t, "the connection is closed", func() bool { return strings.Contains(r.logged(), "stalled") && r.connections() == 0 })
}

func TestLongestIdleConnectionMakesWay(t *testing.T) {
	handler, open := gated()
	r := start(t, Options{MaxConnections: 3}, handler)
	busy, recent, oldest := r.call(TCP), r.call(TCP), r.call(TCP)
	busy.send(rawMessage("busy"))
	take(t, r.handled)
	oldest.sync()
	recent.sync()
	r.call(TCP).sync()
	oldest.expectClosed()
	recent.sync()
	open()
	busy.expect(200)
}

func TestWhenAllConnectionsAreBusyCallersAreRefusedButWeCanDial(t *testing.T) {
	handler, open := gated()
	r := start(t, Options{MaxConnections: 1}, handler)
	busy := r.call(TCP)
	busy.send(rawMessage("busy"))
	take(t, r.handled)
	r.call(TCP).expectClosed()
	r.deliver(start(t, Options{}, nil).address(TCP), text(1))
	open()
	busy.expect(200)
}

func TestListenerOutlivesErrorsAndReportsLastingOnes(t *testing.T) {
	r := start(t, Options{}, nil, func(e *Endpoint) { e.timeouts.listener = errorPause })
	check(t, r.listeners[0].tcp.SetDeadline(time.Now())) // fails every accept
	same(t, strings.Contains(take(t, r.Failed()).Error(), r.address(TCP).String()), true)
	check(t, r.listeners[0].tcp.SetDeadline(time.Time{}))
	r.call(TCP).sync()
}

func TestDeadListenerIsReported(t *testing.T) {
	overBoth(t, func(t *testing.T, transport Transport) {
		r := start(t, Options{Listen: []Address{loopback(transport)}}, nil)
		r.listeners[0].close()
		wantError(t, take(t, r.Failed()), net.ErrClosed)
	})
}

func TestListenRefusesWhatItCannotDo(t *testing.T) {
	_, err := Listen(Options{Listen: []Address{loopback(UDP), loopback(TLS)}})
	wantError(t, err, ErrNoTLS)
	taken, _ := farEnd(t, TCP)
	for want, o := range map[string]Options{
		"no SIP address":    {},
		"unknown transport": {Listen: []Address{{}}},
		"negative":          {Listen: []Address{taken}, MaxRequests: -1},
		"bad SIP method":    {Listen: []Address{taken}, Methods: []string{"A\r\n"}},
		taken.String():      {Listen: []Address{taken}},
	} {
		if _, err := Listen(o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got error %v, want one with %q", err, want)
		}
	}
}
