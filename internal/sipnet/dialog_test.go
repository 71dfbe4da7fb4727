package sipnet

import (
	"context"
	"testing"
)

func TestSubscriptionThroughTwoProxies(t *testing.T) {
	subscriber := start(t, Options{}, nil)
	notifier := start(t, Options{}, func(context.Context, *Incoming) Response {
		return Response{Status: 200, ToTag: "n", Headers: Headers{{"Contact", "<sip:notifier>"}}}
	})
	ours := Dialog{Local: Party{URI: "sip:a@example.org"}, Remote: Party{URI: "sip:b@example.org"}}
	subscribe := ours.Next("SUBSCRIBE")
	subscribe.Headers = Headers{{"m", "<sip:subscriber>;x"}, {"Record-Route", "<sip:far;lr>, <sip:near;lr>"}}
	ours.Confirm(subscriber.deliver(notifier.address(TCP), subscribe))
	in := take(t, notifier.handled)
	theirs := AcceptDialog(in.Request, "n")

	a, b := Party{"sip:a@example.org", subscribe.From.Tag}, Party{"sip:b@example.org", "n"}
	same(t, ours.Next("SUBSCRIBE"), Request{
		Method: "SUBSCRIBE", URI: "sip:notifier", From: a, To: b, CallID: in.CallID, CSeq: 2,
		Headers: Headers{{"Route", "<sip:near;lr>"}, {"Route", "<sip:far;lr>"}},
	})
	notifier.deliver(in.Source, theirs.Next("NOTIFY"))
	notify := take(t, subscriber.handled)
	same(t, notify.Request, Request{Method: "NOTIFY", URI: "sip:subscriber", From: b, To: a, CallID: in.CallID, CSeq: 1, Headers: notify.Headers})
	same(t, notify.Headers.All("Route"), []string{"<sip:far;lr>", "<sip:near;lr>"})
}

func TestNotifyThatOvertakesTheResponseMakesTheDialog(t *testing.T) {
	a, b := Party{"sip:a@x", "ours"}, Party{"sip:b@x", "theirs"}
	d := AcceptDialog(Request{
		Method: "NOTIFY", From: b, To: a, CallID: "id", CSeq: 70,
		Headers: Headers{{"Contact", "<sip:first>"}, {"Record-Route", "<sip:p;lr>"}},
	}, "")
	d.Confirm(Response{Status: 200, ToTag: "theirs", Headers: Headers{{"Contact", "<sip:second>"}}})
	d.Confirm(Response{Status: 200, ToTag: "fork", Headers: Headers{{"Contact", "<sip:fork>"}}})
	d.Confirm(Response{Status: 500, ToTag: "theirs", Headers: Headers{{"Contact", "<sip:failure>"}}})
	d.Retarget(nil)
	same(t, d, Dialog{CallID: "id", Local: a, Remote: b, Target: "sip:second", Routes: []string{"<sip:p;lr>"}, CSeq: 1})
}

func TestStrictRouterBecomesTheRequestURI(t *testing.T) {
	d := Dialog{Target: "sip:user@remote", Routes: []string{"<sip:u;lr@strict>", "<sip:loose;lr>"}}
	for range 2 {
		req := d.Next("NOTIFY")
		same(t, req.URI, "sip:u;lr@strict")
		same(t, req.Headers.All("Route"), []string{"<sip:loose;lr>", "<sip:user@remote>"})
	}
}
