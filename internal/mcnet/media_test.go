package mcnet

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func TestWhoListensForMedia(t *testing.T) {
	at := func(transport sipnet.Transport, host string) []sipnet.Address {
		return []sipnet.Address{{Transport: transport, Host: host}}
	}
	for name, c := range map[string]struct {
		options MediaOptions
		host    string
		setup   sdp.Setup
	}{
		"beside SIP":             {MediaOptions{Beside: at(sipnet.UDP, "127.0.0.1")}, "127.0.0.1", sdp.ActPass},
		"beside another address": {MediaOptions{Beside: at(sipnet.TCP, "127.0.0.2")}, "127.0.0.1", sdp.Active},
		"cannot bind":            {MediaOptions{Beside: at(sipnet.TLS, "127.0.0.1")}, "127.0.0.1", sdp.Active}, // for lack of TLS settings
		"chosen":                 {MediaOptions{Listen: at(sipnet.TCP, "127.0.0.2")}, "127.0.0.2", sdp.ActPass},
		"none":                   {MediaOptions{}, "127.0.0.1", sdp.Active},
	} {
		c.options.Trusted, c.options.Log = netip.Addr.IsLoopback, testenv.Log(t)
		m, err := OpenMedia(c.options)
		testenv.Must(t, err)
		s, err := m.Offer(Party{Contact: "sip:127.0.0.1:5060;transport=tcp", Allow: netip.Addr.IsLoopback}, sdp.MSRP{})
		testenv.Must(t, err)
		if s.Local.Host != c.host || s.Local.Setup != c.setup {
			t.Errorf("%s: offered %s at %s, want %s at %s", name, s.Local.Setup, s.Local.Host, c.setup, c.host)
		}
		m.Close()
	}

	taken, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	defer taken.Close()
	address, err := sipnet.ParseAddress("tcp://" + taken.Addr().String())
	testenv.Must(t, err)
	if _, err := OpenMedia(MediaOptions{Listen: []sipnet.Address{address}, Trusted: netip.Addr.IsLoopback}); err == nil {
		t.Error("a chosen port that is taken went unnoticed")
	}
}

// The client has no MSRP listener, and sends back what it gets.
func TestMediaSDSToAndFromAClient(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	listen, log := []sipnet.Address{{Transport: sipnet.TCP, Host: "127.0.0.1"}}, testenv.Log(t)
	arrived := make(chan *Request, 1)
	await := func(sent *Message) *Request {
		t.Helper()
		select {
		case r := <-arrived:
			if !r.OverMedia || r.Kind != SDS || !bytes.Equal(r.Payload, sent.Payload) || r.Info.CallingUser != sent.Info.CallingUser {
				t.Errorf("got %s from %s with %d octets", r.Kind, r.Info.CallingUser, len(r.Payload))
			}
			return r
		case <-ctx.Done():
			t.Fatal("nothing arrived")
			return nil
		}
	}

	endpoint, err := sipnet.Listen(sipnet.Options{Listen: listen, Trusted: netip.Addr.IsLoopback, Extensions: []string{session.Extension}, Log: log})
	testenv.Must(t, err)
	defer endpoint.Close()
	s, err := store.Open(filepath.Join(t.TempDir(), "state.db"), log)
	testenv.Must(t, err)
	defer s.Close()
	var n *Node
	n, err = Open(Options{
		Name: "test", Store: s, Log: log, Listen: listen, Clients: netip.Addr.IsLoopback,
		Handle: func(ctx context.Context, r *Request) (sipnet.Response, error) {
			if r.AnnouncesSDS() {
				return n.AcceptSDS(ctx, r, n.ClientParty(r.Source, nil), true)
			}
			arrived <- r
			return sipnet.Response{Status: Accepted}, nil
		},
		Prepare:  func(o *Outgoing) error { o.Hop, o.MaxSignalling = endpoint.Addresses()[0], 100; return nil },
		Finished: func(*store.Tx, *Outgoing, error) bool { return false },
	})
	testenv.Must(t, err)
	settings := n.Resolve(Settings{Identity: Identity{ParticipatingPSI: "sip:pf@example.org"}, Limits: outbox.Limits{ExpireAfter: time.Hour, MaxQueued: 9}})
	s.View(func() { n.Configure(settings) })
	n.Start()
	defer n.Close()

	media, err := OpenMedia(MediaOptions{Trusted: netip.Addr.IsLoopback, Log: log})
	testenv.Must(t, err)
	defer media.Close()
	hop := n.Endpoint().Addresses()[0]
	server := Party{
		Send: func(ctx context.Context, req sipnet.Request) (sipnet.Response, error) {
			return endpoint.Do(ctx, hop, req)
		},
		Admit: func(in *sipnet.Incoming) bool { return in.SourceIP().IsLoopback() }, Allow: netip.Addr.IsLoopback, Contact: endpoint.Contact(hop),
	}
	endpoint.Serve(func(ctx context.Context, in *sipnet.Incoming) sipnet.Response {
		res, served := media.Sessions.Serve(ctx, in)
		if served {
			return res
		}
		r, err := Parse(in)
		if err == nil {
			res, err = media.AcceptSDS(ctx, r, server, false, Receiver{Handle: func(r *Request) error { arrived <- r; return nil }})
		}
		if err != nil {
			return RefusalOf(err).Response("example.org")
		}
		return res
	})

	info := mcxml.Info{RequestType: mcxml.OneToOneSDS, CallingUser: "sip:anna@example.org", RequestURI: "sip:ben@example.org"}
	m, err := NewSDS(info, tlv.Signalling{Time: time.Now()}, tlv.NewText(strings.Repeat("x", 101)))
	testenv.Must(t, err)
	testenv.Must(t, s.Update(func(tx *store.Tx) error { return n.SendToClient(tx, m, "urn:uuid:1", info.RequestURI) }))
	if r := await(m); !r.FromFocus() || r.Asserted != "sip:pf@example.org" {
		t.Errorf("the INVITE had %v", r.Headers)
	}

	req := sipnet.Request{URI: "sip:pf@example.org", From: sipnet.Party{URI: string(info.CallingUser)}, Headers: SDS.Headers(false)}
	req.ContentType, req.Body = m.Encode()
	if res, err := media.SendSDS(ctx, server, req, false); err != nil || res.Status != OK {
		t.Fatalf("got %d %s, %v", res.Status, res.Reason, err)
	}
	await(m)
}
