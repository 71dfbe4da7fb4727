package communication

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func handle(_ context.Context, _ *Leg, r *mcnet.Request) (res sipnet.Response, err error) {
	if r.Method == "INFO" {
		_, err = ReleaseIn(r)
	}
	return sipnet.Response{Status: mcnet.OK}, err
}

// pair returns both ends of a leg, which one endpoint has made by calling itself.
func pair(t *testing.T, offered, answered Media) (caller, called *Leg) {
	e, err := sipnet.Listen(sipnet.Options{
		Listen: []sipnet.Address{{Transport: sipnet.TCP, Host: "127.0.0.1"}}, Methods: session.Methods(), Extensions: []string{session.Extension}, Log: testenv.Log(t),
	})
	testenv.Must(t, err)
	t.Cleanup(e.Close)
	plane, err := mcnet.OpenMedia(mcnet.MediaOptions{Beside: e.Addresses(), Trusted: netip.Addr.IsLoopback, Log: testenv.Log(t)})
	testenv.Must(t, err)
	t.Cleanup(plane.Close)
	self, accepted := e.Addresses()[0], make(chan *Leg, 1)
	p := Party{Plane: plane, Service: mcdata.ServiceSDS, URI: "sip:a@lab.test", Party: mcnet.Party{
		Own: "sip:a@lab.test", Contact: e.Contact(self), Allow: netip.Addr.IsLoopback, Admit: func(in *sipnet.Incoming) bool { return in.SourceIP().IsLoopback() },
		Send: func(ctx context.Context, req sipnet.Request) (sipnet.Response, error) { return e.Do(ctx, self, req) },
	}}
	e.Serve(func(ctx context.Context, in *sipnet.Incoming) sipnet.Response {
		res, inDialog := plane.Sessions.Serve(ctx, in)
		if !inDialog {
			r, _ := mcnet.Parse(in) // a fault shows as a refusal
			res, _ = p.Accept(ctx, r, answered, handle, func(_ context.Context, l *Leg) (sipnet.Response, error) {
				defer func() { accepted <- l }()
				return sipnet.Response{Status: mcnet.OK}, l.Open()
			})
		}
		return res
	})
	caller, err = p.Invite(t.Context(), offered, bodies.Set{Info: &mcxml.Info{}}, nil, handle)
	testenv.Must(t, err)
	return caller, <-accepted
}

func TestReceiveJoinsHalvesAndRefusesTheRest(t *testing.T) {
	caller, called := pair(t, SDSMedia(), SDSMedia())
	received := make(chan *mcnet.Message, 8)
	go func() {
		for m, answer, err := called.Receive(); err == nil; m, answer, err = called.Receive() {
			received <- m
			answer(msrp.OK)
		}
	}()
	sds, err := mcnet.NewSDS(mcxml.Info{}, tlv.Signalling{Time: time.Now()}, tlv.NewText("hello"))
	testenv.Must(t, err)
	testenv.Must(t, caller.stream.KeepAlive(t.Context()))
	for i, c := range []struct {
		contentType string
		body        []byte
		want        error
	}{
		{bodies.TypePayload, sds.Payload, msrp.BadRequest},
		{bodies.TypeSignalling, []byte{byte(tlv.TypeNotification)}, msrp.BadRequest},
		{bodies.TypeSignalling, []byte{byte(tlv.TypeFDSignalling)}, msrp.BadRequest},
		{"text/plain", []byte("hello"), msrp.UnsupportedType},
		{bodies.TypeSignalling, sds.Signalling[0], nil},
		{bodies.TypePayload, sds.Payload, nil},
		{bodies.TypePayload, sds.Payload, msrp.BadRequest},
	} {
		if err := caller.stream.Send(t.Context(), msrp.Outgoing{ContentType: c.contentType, Body: bytes.NewReader(c.body)}); !errors.Is(err, c.want) {
			t.Errorf("message %d: got %v, want %v", i, err, c.want)
		}
	}
	if len(received) != 1 || string((<-received).Data.Payloads[0].Data) != "hello" {
		t.Error("not just the one SDS was received")
	}
}

func TestRequestsWithinTheDialog(t *testing.T) {
	for _, media := range []Media{SDSMedia(), {IP: true}} {
		caller, called := pair(t, media, media)
		answered := func(err error, status int) {
			t.Helper()
			if r, ok := errors.AsType[*mcnet.Refusal](err); !ok || r.Status != status {
				t.Errorf("got %v, want %d", err, status)
			}
		}
		for _, l := range []*Leg{caller, called} {
			testenv.Must(t, l.Reinvite(t.Context(), bodies.Set{Info: &mcxml.Info{}}))
			if bytes.Contains(l.local, []byte(sdp.ActPass)) {
				t.Errorf("this cannot be an answer:\n%s", l.local)
			}
		}
		answered(caller.do(t.Context(), "INVITE", withSDP(bodies.Set{}, called.local), nil), mcnet.NotAcceptable)
		answered(caller.Inform(t.Context(), "other", bodies.Set{}), badInfoPackage)
		answered(caller.Inform(t.Context(), ReleasePackage, bodies.Set{}), mcnet.Forbidden)
		answered(caller.Inform(t.Context(), ReleasePackage, bodies.Set{Signalling: [][]byte{{0}}}), mcnet.BadRequest)
	}
}

func TestAFileMustHaveItsSize(t *testing.T) {
	file := &tlv.File{Name: "x", Size: 4}
	for content, sound := range map[string]bool{"123": false, "1234": true, "12345": false} {
		caller, called := pair(t, FileMedia(sdp.SendOnly, file), FileMedia(sdp.RecvOnly, file))
		go func() {
			_ = called.ReceiveFile(file.Size, func(r io.Reader) error { // the sender is told
				_, err := io.ReadAll(r)
				return err
			})
		}()
		if err := caller.SendFile(t.Context(), strings.NewReader(content), int64(len(content))); sound != (err == nil) {
			t.Errorf("%s: %v", content, err)
		}
	}
}

func TestLostMediaEndsTheDialog(t *testing.T) {
	caller, called := pair(t, SDSMedia(), SDSMedia())
	testenv.Must(t, caller.stream.KeepAlive(t.Context()))
	caller.stream.Close()
	select {
	case <-called.Context().Done():
	case <-time.After(30 * time.Second):
		t.Error("the dialog goes on")
	}
}

func TestEveryAnnouncedChangeIsUnderstood(t *testing.T) {
	for from := range mcdata.Emergency + 1 {
		for to := range mcdata.Emergency + 1 {
			var asked, announced mcxml.Info
			Indicate(&asked, from, to)
			if (Standing{Priority: to}).announce(&announced, from); Indicated(&asked, from) != to || from != to && Indicated(&announced, from) != to {
				t.Errorf("from %v to %v: %+v and %+v", from, to, asked, announced)
			}
		}
	}
}
