package mcnet

import (
	"context"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const patience = 20 * time.Second

func at(host string) []sipnet.Address { return []sipnet.Address{{Transport: sipnet.TCP, Host: host}} }

// server answers with the given statuses, then with 200, and hands on each request.
func server(t *testing.T, host string, statuses ...int) (*sipnet.Endpoint, chan *Request) {
	endpoint, err := sipnet.Listen(sipnet.Options{Listen: at(host), Log: testenv.Log(t)})
	testenv.Must(t, err)
	t.Cleanup(endpoint.Close)
	requests := make(chan *Request, 100)
	endpoint.Serve(func(_ context.Context, in *sipnet.Incoming) sipnet.Response {
		res := sipnet.Response{Status: OK}
		req, _ := Parse(in)
		in.InOrder(func() {
			if requests <- req; len(statuses) > 0 {
				res.Status, statuses = statuses[0], statuses[1:]
			}
		})
		return res
	})
	return endpoint, requests
}

func node(t *testing.T, peer Peer) (*Node, chan error) {
	s, err := store.Open(filepath.Join(t.TempDir(), "state.db"), testenv.Log(t))
	testenv.Must(t, err)
	outcomes := make(chan error, 100)
	n, err := Open(Options{
		Name: "test", Store: s, Log: testenv.Log(t), Listen: at("127.0.0.1"),
		Handle:    func(context.Context, *Request) (sipnet.Response, error) { return sipnet.Response{Status: OK}, nil },
		Prepare:   func(*Outgoing) error { return nil },
		Finished:  func(_ *store.Tx, _ *Outgoing, outcome error) bool { outcomes <- outcome; return false },
		Recovered: func(string) {},
	})
	testenv.Must(t, err)
	peer.Name, peer.Domains = "county", []string{"mc.example.org"}
	peer.Identity = Identity{"sip:pf@mc.example.org", "sip:cf@mc.example.org"}
	settings := n.Resolve(Settings{
		Domain: "lmr.example.org", Identity: Identity{"sip:iwf-pf@lmr.example.org", "sip:iwf-cf@lmr.example.org"},
		Peers: []Peer{peer}, Limits: outbox.Limits{ExpireAfter: time.Hour, MaxQueued: 10},
	})
	s.View(func() { n.Configure(settings) })
	n.Start()
	t.Cleanup(func() {
		n.Close()
		testenv.Must(t, s.Close())
	})
	return n, outcomes
}

func text(t testing.TB, said string) *Message {
	info := mcxml.Info{RequestType: mcxml.OneToOneSDS, CallingUser: "sip:2001@lmr.example.org"}
	m, err := NewSDS(info, tlv.Signalling{Time: time.Now(), Key: tlv.Key{Message: uuid.New()}}, tlv.NewText(said))
	testenv.Must(t, err)
	m.Targets = []mcdata.ID{"sip:anna@mc.example.org"}
	return m
}

func send(t *testing.T, n *Node, texts ...string) {
	for _, said := range texts {
		testenv.Must(t, n.options.Store.Update(func(tx *store.Tx) error {
			return n.Send(tx, text(t, said), Participating, n.PeerNamed("county"), Controlling)
		}))
	}
}

func next[T any](t *testing.T, from chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return value
}

func TestTemporaryRefusalsAreRepeatedInOrderAndOthersAreNot(t *testing.T) {
	far, requests := server(t, "127.0.0.1", Unavailable, OK, NotFound)
	n, outcomes := node(t, Peer{Addresses: far.Addresses(), Route: "sip:core.example.org;lr"})
	send(t, n, "a", "b", "c")
	var got []string
	for range 4 {
		req := next(t, requests)
		got = append(got, string(req.Data.Payloads[0].Data))
		if req.Target != "sip:cf@mc.example.org" || req.Asserted != "sip:iwf-pf@lmr.example.org" || req.Headers.Get("Route") != "<sip:core.example.org;lr>" {
			t.Errorf("the request has %v", req.Headers)
		}
	}
	a, b, c := next(t, outcomes), next(t, outcomes), next(t, outcomes)
	if !slices.Equal(got, []string{"a", "a", "b", "c"}) || a != nil || RefusalOf(b).Status != NotFound || c != nil {
		t.Errorf("sent %q with the outcomes %v, %v, %v", got, a, b, c)
	}
}

func TestSecondAddressCoversForTheFirst(t *testing.T) {
	first, firstRequests := server(t, "127.0.0.1")
	second, secondRequests := server(t, "127.0.0.2")
	n, outcomes := node(t, Peer{Addresses: append(first.Addresses(), second.Addresses()...)})
	send(t, n, "a")
	next(t, firstRequests)
	testenv.Must(t, next(t, outcomes))
	first.Close()
	send(t, n, "b")
	next(t, secondRequests)
	testenv.Must(t, next(t, outcomes))
	n.options.Store.View(func() {
		if state := n.PeerStates()[0]; !state.Up || state.Address != second.Addresses()[0] || state.Trouble == "" {
			t.Errorf("the peer is %+v", state)
		}
	})
}

func TestOnlyAPeersAddressesAndNetworksAreTrusted(t *testing.T) {
	n, _ := node(t, Peer{
		Addresses: []sipnet.Address{{Transport: sipnet.TCP, Host: "localhost", Port: 1}},
		Trusted:   []netip.Prefix{netip.MustParsePrefix("127.0.1.0/24")},
	})
	for source, trusted := range map[string]bool{"127.0.0.1": true, "127.0.1.7": true, "127.0.2.7": false} {
		from, _ := server(t, source)
		req := complete(SDS, n.request(text(t, "a"), Controlling, "sip:iwf-pf@lmr.example.org"))
		if res, err := from.Do(t.Context(), n.Endpoint().Addresses()[0], req); (res.Status == OK) != trusted {
			t.Errorf("%s got %d, %v", source, res.Status, err)
		}
	}
}

func TestServiceHeadersInOtherVendorsSpellings(t *testing.T) {
	const icsi = "urn:urn-7:3gpp-service.ims.icsi.mcdata"
	for headers, want := range map[string]Kind{
		`a:*;+g.3gpp.icsi-ref="` + strings.ReplaceAll(icsi, ":", "%3a") + `.sds"|p-asserted-service:` + icsi + ".sds":                 SDS,
		`Accept-Contact:*;+g.3gpp.mcdata.sds,*;+g.3gpp.icsi-ref="` + icsi + "," + icsi + `.sds"|P-Preferred-Service:` + icsi + ".sds": SDS,
		`Accept-Contact:*;+g.3gpp.icsi-ref="` + icsi + `.sds"`:                                                                        "",
		"P-Asserted-Service:" + icsi + ".sds":                                                                                         "",
	} {
		in := &sipnet.Incoming{Request: sipnet.Request{Method: "MESSAGE"}}
		in.ContentType, in.Body = text(t, "a").Encode()
		for line := range strings.SplitSeq(headers, "|") {
			name, value, _ := strings.Cut(line, ":")
			in.Headers = append(in.Headers, sipnet.Header{Name: name, Value: value})
		}
		if req, err := Parse(in); req.Kind != want || (err == nil) != (want != "") {
			t.Errorf("%s gave %q, %v", headers, req.Kind, err)
		}
	}
}

func TestHeadersAreTheCallersOwn(t *testing.T) {
	clear(SDS.Headers(true))
	if got, want := SDS.Headers(true), ServiceHeaders(mcdata.ServiceSDS, true); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestReasonCannotBreakTheWarningHeader(t *testing.T) {
	got := Because(BadRequest, "a\"b\r\nVia: \\x\x00é").Response("lmr.example.org").Headers.Get("Warning")
	if want := `399 lmr.example.org "a'b??Via: ?x??"`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzParse(f *testing.F) {
	contentType, body := text(f, "a").Encode()
	f.Add(contentType, body)
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		req, err := Parse(&sipnet.Incoming{Request: sipnet.Request{Method: "MESSAGE", Headers: SDS.Headers(true), ContentType: contentType, Body: body}})
		if err != nil {
			if status := RefusalOf(err).Status; status/100 != 4 {
				t.Fatalf("bad input gave %d", status)
			}
		} else if req.What() == "" || req.Kind == SDS && !req.Sealed && len(req.Data.Payloads) == 0 {
			t.Fatalf("accepted %+v", req.Message)
		}
		_ = req.Key()
	})
}
