package sipnet

import (
	"context"
	"strings"
	"testing"
	"time"
)

func invite() Request {
	req := text(1)
	req.Method, req.Headers = "INVITE", Headers{{"Route", "<sip:core;lr>"}}
	return req
}

// after reads the next request that is not a repeat of the INVITE.
func (p *peer) after() heard {
	for {
		if h := p.read(); !strings.HasPrefix(h.first, "INVITE ") {
			return h
		}
	}
}

func TestAcceptedInviteIsAcknowledgedAlongItsRoute(t *testing.T) {
	overBoth(t, func(t *testing.T, transport Transport) {
		r := start(t, Options{}, nil)
		hop, called := farEnd(t, transport)
		done := r.begin(hop, invite())
		p := called()
		req := p.read()
		p.answer(req, "180 Ringing")
		for range 2 { // a repeat is acknowledged again
			p.answer(req, "200 OK", "Contact: <sip:b@host>", "Record-Route: <sip:far;lr>, <sip:near;lr>")
			ack := p.after()
			same(t, []string{ack.first, ack.Get("CSeq"), ack.Get("To")}, []string{"ACK sip:b@host SIP/2.0", "1 ACK", "<sip:b@example.org>;tag=far"})
			same(t, ack.Values("Route"), []string{"<sip:near;lr>", "<sip:far;lr>"})
			same(t, ack.Get("Via") == req.Get("Via"), false)
		}
		r.finish(done, 200)

		p.send(lines("SIP/2.0 200 OK", "Via: "+req.Get("Via"), "To: <sip:b@example.org>;tag=fork", "CSeq: 1 INVITE", "Content-Length: 0"))
		same(t, p.after().Get("CSeq"), "1 ACK")
		bye := p.after()
		same(t, []string{bye.Get("CSeq"), bye.Get("To")}, []string{"2 BYE", "<sip:b@example.org>;tag=fork"})
	})
}

func TestAbandonedInviteIsCancelled(t *testing.T) {
	for final, next := range map[string][]string{"487 Request Terminated": {"1 ACK"}, "200 OK": {"1 ACK", "2 BYE"}} {
		r := start(t, Options{}, nil)
		hop, called := farEnd(t, TCP)
		ctx, cancel := context.WithCancel(t.Context())
		failed := make(chan error, 1)
		go func() {
			_, err := r.Do(ctx, hop, invite())
			failed <- err
		}()
		p := called()
		req := p.read()
		cancel()
		wantError(t, take(t, failed), context.Canceled)
		p.sync() // no CANCEL before a provisional response
		p.answer(req, "100 Trying")
		c := p.read()
		same(t, []string{c.first, c.Get("Via"), c.Get("CSeq"), c.Get("Route")}, []string{"CANCEL sip:b@example.org SIP/2.0", req.Get("Via"), "1 CANCEL", "<sip:core;lr>"})
		p.answer(c, "200 OK")
		p.answer(req, final)
		for _, want := range next {
			h := p.read()
			same(t, h.Get("CSeq"), want)
			same(t, h.Get("Via") == req.Get("Via"), len(next) == 1)
		}
		p.conn.Close()
	}
}

func TestUnansweredInviteIsRepeatedAndTimesOut(t *testing.T) {
	t.Parallel()
	r := start(t, Options{}, nil, func(e *Endpoint) { e.timeouts.t1 = 50 * time.Millisecond })
	hop, called := farEnd(t, UDP)
	done, p := r.begin(hop, invite()), called()
	same(t, p.read().MIMEHeader, p.read().MIMEHeader)
	wantError(t, take(t, done).err, ErrTimeout)
}

func TestCancelReachesTheHandler(t *testing.T) {
	overBoth(t, func(t *testing.T, transport Transport) {
		cause := make(chan error, 1)
		p := start(t, Options{}, func(ctx context.Context, _ *Incoming) Response {
			<-ctx.Done()
			cause <- context.Cause(ctx)
			return Response{Status: 487}
		}).call(transport)
		p.send(rawRequest("INVITE", "id", ""))
		same(t, p.ask(rawRequest("CANCEL", "id", ""), 200).Get("To"), p.expect(487).Get("To"))
		wantError(t, take(t, cause), ErrCancelled)
	})
}

func TestAcceptanceIsRepeatedUntilAcknowledged(t *testing.T) {
	t.Parallel()
	overBoth(t, func(t *testing.T, transport Transport) {
		acked := make(chan bool, 1)
		accept := func(context.Context, *Incoming) Response {
			return Response{Status: 200, ToTag: "ours", Acknowledged: func(ok bool) { acked <- ok }}
		}
		p := start(t, Options{}, accept).call(transport)
		same(t, p.ask(rawRequest("INVITE", "id", ""), 200).MIMEHeader, p.expect(200).MIMEHeader)
		p.send(strings.NewReplacer("z9hG4bKid", "z9hG4bKnew", "To: <sip:b@example.org>", "To: <sip:b@example.org>;tag=ours").Replace(rawRequest("ACK", "id", "")))
		same(t, take(t, acked), true)

		start(t, Options{}, accept, func(e *Endpoint) { e.timeouts.t1 = time.Millisecond }).call(transport).send(rawRequest("INVITE", "id", ""))
		same(t, take(t, acked), false)
	})
}
