package mcnet

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
)

func TestSendingAStandaloneSDSTakesAMinuteAtMost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plane, err := OpenMedia(MediaOptions{Trusted: netip.Addr.IsLoopback, Log: testenv.Log(t)})
		testenv.Must(t, err)
		defer plane.Close()
		ringing := Party{Contact: "sip:127.0.0.1:9", Send: func(ctx context.Context, _ sipnet.Request) (sipnet.Response, error) {
			<-ctx.Done()
			return sipnet.Response{}, ctx.Err()
		}}
		start := time.Now()
		_, err = plane.SendSDS(t.Context(), ringing, sipnet.Request{URI: "sip:pf@example.org", ContentType: bodies.TypePayload, Body: []byte{3}}, true)
		if took := time.Since(start); !errors.Is(err, context.DeadlineExceeded) || took != time.Minute || plane.Sessions.Len() != 0 {
			t.Errorf("got %v after %v, with %d sessions left", err, took, plane.Sessions.Len())
		}
	})
}

func TestSessionThatBringsNoSDSIsReleasedAtItsLimit(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	reasons := make(chan string, 1)
	var endpoints [2]*sipnet.Endpoint
	var planes [2]*Media
	for i := range endpoints {
		var err error
		endpoints[i], err = sipnet.Listen(sipnet.Options{
			Listen: []sipnet.Address{{Transport: sipnet.TCP, Host: "127.0.0.1"}}, Extensions: []string{session.Extension}, Log: testenv.Log(t),
		})
		testenv.Must(t, err)
		defer endpoints[i].Close()
	}
	var parties [2]Party
	for i, e := range endpoints {
		var err error
		planes[i], err = OpenMedia(MediaOptions{Beside: e.Addresses(), Trusted: netip.Addr.IsLoopback, Log: testenv.Log(t)})
		testenv.Must(t, err)
		defer planes[i].Close()
		planes[i].limit = 100 * time.Millisecond
		hop := endpoints[1-i].Addresses()[0]
		parties[i] = Party{
			Send:  func(ctx context.Context, req sipnet.Request) (sipnet.Response, error) { return e.Do(ctx, hop, req) },
			Admit: func(*sipnet.Incoming) bool { return true }, Allow: netip.Addr.IsLoopback, Contact: e.Contact(hop),
		}
		e.Serve(func(ctx context.Context, in *sipnet.Incoming) sipnet.Response {
			if in.Method == "BYE" && i == 0 {
				reasons <- in.Headers.Get("Reason")
			}
			res, served := planes[i].Sessions.Serve(ctx, in)
			if r, err := Parse(in); !served && err == nil {
				res, _ = planes[i].AcceptSDS(ctx, r, parties[i], false, Receiver{Handle: func(*Request) error { return nil }})
			}
			return res
		})
	}

	stream, err := planes[0].Offer(parties[0], sdp.MSRP{Direction: sdp.SendOnly, AcceptTypes: sdsTypes})
	testenv.Must(t, err)
	defer stream.Close()
	invite := sipnet.Request{URI: "sip:pf@example.org", From: sipnet.Party{URI: "sip:anna@example.org"}, ContentType: bodies.TypeSDP}
	invite.Body, err = sdp.Offer(sdp.NewOrigin(), stream.Local)
	testenv.Must(t, err)
	if _, res, err := planes[0].Sessions.Invite(ctx, parties[0].Leg(mcdata.ServiceSDS, true), invite); res.Status != OK {
		t.Fatalf("got %d %s, %v", res.Status, res.Reason, err)
	}
	select {
	case reason := <-reasons:
		if !strings.Contains(reason, "time limit expiry") {
			t.Errorf("released with %q", reason)
		}
	case <-ctx.Done():
		t.Error("it was not released")
	}
}
