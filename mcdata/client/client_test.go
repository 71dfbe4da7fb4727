package client_test

import (
	"context"
	"errors"
	"net/netip"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unicode"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/accesstoken"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/client"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/server"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const anna, ben, fire mcdata.ID = "sip:anna@mc.example.org", "sip:ben@mc.example.org", "sip:fire@mc.example.org"

var secret = []byte("a secret that only these tests know")

// serve starts a server with an empty store. Port 0 is any.
func serve(t *testing.T, port uint16) (at sipnet.Address, stop func()) {
	db, err := store.Open(filepath.Join(t.TempDir(), "state"), testenv.Log(t))
	testenv.Must(t, err)
	s, err := server.Open(server.Environment{Store: db, Log: testenv.Log(t), Listen: []sipnet.Address{{Transport: sipnet.TCP, Host: "127.0.0.1", Port: port}}})
	testenv.Must(t, err)
	testenv.Must(t, s.Configure(server.Options{
		Settings: mcnet.Settings{
			Domain: anna.Domain(), Limits: outbox.Limits{ExpireAfter: time.Hour, MaxQueued: 1000},
			Identity: mcnet.Identity{ParticipatingPSI: "sip:pf@mc.example.org", ControllingPSI: "sip:cf@mc.example.org"},
		},
		Clients: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}, Tokens: server.Tokens{Secret: secret},
		Groups: []controlling.Group{{ID: fire, Users: []mcdata.ID{anna, ben}}},
	}))
	s.Start()
	t.Cleanup(func() {
		s.Close()
		testenv.Must(t, db.Close())
	})
	return s.Node().Endpoint().Addresses()[0], s.Close
}

func deadline(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	t.Cleanup(cancel)
	return ctx
}

func connect(t *testing.T, at sipnet.Address, options client.Options) *client.Client {
	options.Server = at.String()
	options.Token = func() (string, error) {
		return accesstoken.Mint(secret, accesstoken.Claims{User: options.User, Expires: time.Now().Add(time.Hour)})
	}
	c, err := client.Connect(deadline(t), options)
	testenv.Must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func next(t *testing.T, c *client.Client, kind client.Kind) client.Event {
	t.Helper()
	for ctx := deadline(t); ; {
		select {
		case e := <-c.Events():
			if e.Kind == kind {
				return e
			}
		case <-ctx.Done():
			t.Fatal("no", kind, "arrived")
		}
	}
}

func eventually(t *testing.T, holds func() bool) {
	t.Helper()
	for ctx := deadline(t); !holds(); time.Sleep(10 * time.Millisecond) {
		testenv.Must(t, ctx.Err())
	}
}

func hello(want tlv.DispositionRequest) client.Message {
	return client.Message{To: ben, Payloads: []tlv.Payload{tlv.NewText("hello")}, Want: want}
}

func TestAutomaticReports(t *testing.T) {
	at, _ := serve(t, 0)
	a := connect(t, at, client.Options{User: anna})
	for reports, answers := range map[client.Reports][]tlv.Disposition{ // by what is wanted
		client.ReportNothing:  {0, 0, 0, 0},
		client.ReportDelivery: {0, tlv.Delivered, 0, tlv.Delivered},
		client.ReportRead:     {0, tlv.Delivered, tlv.Read, tlv.DeliveredAndRead},
	} {
		var sent, due atomic.Int32
		b := connect(t, at, client.Options{User: ben, Reports: reports, Observe: func(step client.Trace) {
			if step.Sent && step.Method == "MESSAGE" && step.Status == 0 {
				sent.Add(1)
			}
		}})
		for want, answer := range answers {
			key, err := a.Send(deadline(t), hello(tlv.DispositionRequest(want)))
			testenv.Must(t, err)
			if next(t, b, client.SDS); answer != 0 {
				due.Add(1)
				if e := next(t, a, client.Disposition); e.Key != key || e.Disposition != answer {
					t.Errorf("option %d, request %d: got %v, want %v", reports, want, e, answer)
				}
			}
		}
		if testenv.Must(t, b.Close()); sent.Load() != due.Load() {
			t.Errorf("option %d: %d reports, want %d", reports, sent.Load(), due.Load())
		}
	}
}

func TestAServerThatLostEverythingIsToldAgain(t *testing.T) {
	at, stop := serve(t, 0)
	a, b := connect(t, at, client.Options{User: anna}), connect(t, at, client.Options{User: ben, Expires: 6 * time.Second})
	testenv.Must(t, errors.Join(a.Affiliate(deadline(t), fire), b.Affiliate(deadline(t), fire)))
	stop()
	next(t, b, client.Trouble)
	serve(t, at.Port)
	eventually(t, func() bool { // anna mends on her first refusal, and ben by his timer
		_, err := a.Send(deadline(t), client.Message{Group: fire, Payloads: []tlv.Payload{tlv.NewStatus(2)}})
		return err == nil
	})
	if e := next(t, b, client.SDS); !strings.HasSuffix(e.String(), "status 2") {
		t.Errorf("got %v", e)
	}
}

func TestUnreadMessagesWaitAtTheServer(t *testing.T) {
	at, _ := serve(t, 0)
	var pushedBack atomic.Bool
	a := connect(t, at, client.Options{User: anna})
	b := connect(t, at, client.Options{User: ben, Observe: func(step client.Trace) { pushedBack.CompareAndSwap(false, step.Status == 480) }})
	var keys []tlv.Key
	for range cap(b.Events()) + 2 {
		key, err := a.Send(deadline(t), hello(tlv.WantNothing))
		testenv.Must(t, err)
		keys = append(keys, key)
	}
	eventually(t, pushedBack.Load)
	for i, key := range keys {
		if e := next(t, b, client.SDS); e.Key != key {
			t.Fatalf("message %d is out of order", i)
		}
	}
}

func TestMistakesAreRefused(t *testing.T) {
	at, _ := serve(t, 0)
	token := func() (string, error) { return "nonsense", nil }
	for want, options := range map[string]client.Options{
		"needs an access token": {Server: at.String(), User: anna},
		"user:":                 {Server: at.String(), User: "anna", Token: token},
		"only TCP":              {Server: strings.Replace(at.String(), "tcp", "udp", 1), User: anna, Token: token},
		"403, warning 101":      {Server: at.String(), User: anna, Token: token},
	} {
		if _, err := client.Connect(deadline(t), options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	a := connect(t, at, client.Options{User: anna})
	text := []tlv.Payload{tlv.NewText("hello")}
	for _, m := range []client.Message{{Payloads: text}, {To: anna, Group: fire, Payloads: text}, {To: anna}} {
		if _, err := a.Send(deadline(t), m); err == nil {
			t.Errorf("%+v was sent", m)
		}
	}
	testenv.Must(t, errors.Join(a.Close(), a.Close()))
	if _, open := <-a.Events(); open || a.Affiliate(deadline(t), fire) == nil {
		t.Error("a closed client still works")
	}
}

func TestEventsReadWell(t *testing.T) {
	key, at := tlv.Key{Message: uuid.MustParse("01234567-89ab-4def-8123-456789abcdef")}, mcdata.PointAt(45, -90)
	for want, e := range map[string]client.Event{
		`message 01234567 from sip:anna@mc.example.org: "a\nb\x1b[2J", status 2, position 45.00000,-90.00000`: {
			Kind: client.SDS, From: anna, Key: key, Payloads: []tlv.Payload{tlv.NewText("a\nb\x1b[2J"), tlv.NewStatus(2), tlv.NewLocation(at)},
		},
		"READ from sip:ben@mc.example.org for message 01234567": {Kind: client.Disposition, From: ben, Key: key, Disposition: tlv.Read},
		"EMERGENCY from sip:ben@mc.example.org in sip:fire@mc.example.org (a\uFFFD\uFFFD\uFFFDb) at 45.00000,-90.00000": {
			Kind: client.Alert, From: ben, Group: fire, Organisation: "a\r\u202e\u2028b", Position: &at,
		},
	} {
		if got := e.String(); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func FuzzEventString(f *testing.F) {
	f.Add("a\r\n\x1b\u009b\xff")
	f.Fuzz(func(t *testing.T, text string) {
		for _, kind := range []client.Kind{client.SDS, client.Alert, client.Trouble} {
			e := client.Event{
				Kind: kind, From: mcdata.ID(text), Organisation: text, Err: errors.New(text),
				Payloads: []tlv.Payload{tlv.NewText(text)}, Application: tlv.Application{Extended: text},
			}
			if strings.ContainsFunc(e.String(), unicode.IsControl) {
				t.Errorf("%q", e)
			}
		}
	})
}
