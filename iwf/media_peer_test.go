package iwf

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
)

// mediaPeer is a peer with a media plane, which shares no code with the gateway's
// above dialogs, SDP and MSRP.
type mediaPeer struct {
	*peer
	guard
	ctx      context.Context
	sessions *session.Manager
	media    *msrp.Endpoint
	work     sync.WaitGroup
	// verdicts script the next sessions, and taken tells of each that was accepted.
	verdicts chan verdict
	taken    chan taken
}

// guard is how the peer protects itself. The zero value is not at all.
type guard struct {
	tls    *tls.Config
	shield *mcnet.Shield
}

type verdict struct {
	sip    int
	msrp   msrp.Status // zero drops the connection
	answer func(*sdp.MSRP)
}

// taken is one session that the gateway made.
type taken struct {
	invite *mcnet.Request
	offer  *sdp.MSRP
	wire   []byte // the content as it came
	sds    *mcnet.Message
	reason string // of the BYE
}

func startMedia(t *testing.T, g guard, changes ...func(*Options)) (*rig, *mediaPeer) {
	r, at, free := newRig(t, changes), loopback, netip.MustParseAddrPort("127.0.0.1:0")
	ctx, cancel := context.WithTimeout(context.Background(), 3*patience)
	p := &mediaPeer{guard: g, ctx: ctx, sessions: session.NewManager(session.Options{}), verdicts: make(chan verdict, 8), taken: make(chan taken, 8)}
	sip := sipnet.Options{Trusted: netip.Addr.IsLoopback, Extensions: []string{session.Extension}, Log: testenv.Log(t)}
	media := msrp.Options{Listen: free, Trusted: netip.Addr.IsLoopback, Log: testenv.Log(t)}
	if g.tls != nil {
		at.Transport, media.ListenTLS, media.TLS = sipnet.TLS, free, func() *tls.Config { return g.tls }
		sip.TLS = func() sipnet.TLSSettings {
			return sipnet.TLSSettings{Certificate: &g.tls.Certificates[0], ClientRoots: g.tls.ClientCAs}
		}
	}
	sip.Listen = []sipnet.Address{at}
	endpoint, err := sipnet.Listen(sip)
	testenv.Must(t, err)
	p.media, err = msrp.Listen(media)
	testenv.Must(t, err)
	p.peer = &peer{rig: r, endpoint: endpoint, last: map[mcnet.Kind]*mcnet.Request{}}
	endpoint.Serve(p.serveMedia)
	t.Cleanup(func() {
		cancel()
		p.sessions.Close()
		p.media.Close()
		endpoint.Close()
		p.work.Wait()
	})
	r.peer, r.listen, r.options.Peers[0].Addresses = p.peer, at, endpoint.Addresses()
	r.open()
	t.Cleanup(r.close)
	return r, p
}

func (p *mediaPeer) leg(contact string) session.Leg {
	var expect sipnet.Expect
	if p.tls != nil {
		expect.Roots = p.tls.RootCAs
	}
	return session.Leg{Contact: contact, Send: func(ctx context.Context, req sipnet.Request) (sipnet.Response, error) {
		return p.shield.Exchange(req, func(req sipnet.Request) (sipnet.Response, error) {
			return p.endpoint.DoExpecting(ctx, *p.gateway.Load(), expect, req)
		})
	}}
}

func (p *mediaPeer) serveMedia(ctx context.Context, in *sipnet.Incoming) sipnet.Response {
	if res, served := p.sessions.Serve(ctx, in); served {
		return res
	}
	if err := p.shield.UnprotectRequest(&in.Request); err != nil {
		p.rig.t.Errorf("the gateway's %s is not protected: %v", in.Method, err)
	}
	if in.Method != "INVITE" {
		return p.serve(ctx, in)
	}
	v := verdict{msrp: msrp.OK}
	select {
	case v = <-p.verdicts:
	default:
	}
	if v.sip != 0 {
		return sipnet.Response{Status: v.sip}
	}
	return p.sessions.Accept(ctx, in, p.leg("<sip:mc@127.0.0.1>"), func(_ context.Context, dialog *session.Session) sipnet.Response {
		answer, err := p.accept(in, dialog, v)
		if err != nil {
			p.rig.t.Errorf("the gateway sent a bad INVITE: %v", err)
		}
		return sipnet.Response{Status: mcnet.OK, ContentType: bodies.TypeSDP, Body: answer}
	})
}

func (p *mediaPeer) accept(in *sipnet.Incoming, dialog *session.Session, v verdict) ([]byte, error) {
	invite, err := mcnet.Parse(in)
	if err != nil {
		return nil, err
	}
	offer, err := sdp.Parse(invite.Find(bodies.TypeSDP))
	if err != nil {
		return nil, err
	}
	s, err := p.media.NewSession(msrp.SessionOptions{Secure: p.tls != nil})
	if err != nil {
		return nil, err
	}
	answer := offer.MSRP.Reply(s.URI().Host, s.URI().Port, s.URI().String())
	if v.answer != nil {
		v.answer(answer)
	}
	if err := s.Open(msrp.Remote{Path: offer.MSRP.Path, Connect: answer.Setup == sdp.Active, TLS: p.tls}); err != nil {
		return nil, err
	}
	p.work.Go(func() {
		defer s.Close()
		got := taken{invite: invite, offer: offer.MSRP}
		if m, err := s.Receive(dialog.Context()); err == nil {
			got.wire, _ = io.ReadAll(m) // a part of it does not decode
			if got.sds = p.decode(invite, m.ContentType, got.wire); v.msrp == msrp.OK {
				p.rig.hear(fmt.Sprintf("media %.40s", describe(got.sds)))
			}
			if v.msrp == 0 {
				s.Close()
			} else {
				m.Answer(v.msrp)
			}
		}
		got.reason = reasonOf(dialog)
		p.taken <- got
	})
	return offer.Answer(sdp.NewOrigin(), answer)
}

func (p *mediaPeer) decode(invite *mcnet.Request, contentType string, wire []byte) *mcnet.Message {
	contentType, body, unprotected := p.shield.Unprotect(contentType, wire)
	set, decoded := bodies.Decode(contentType, body)
	m := &mcnet.Message{Kind: mcnet.SDS, Set: invite.Set}
	err := errors.Join(unprotected, decoded)
	if m.Signalling, m.Payload = set.Signalling, set.Payload; err == nil {
		err = m.Decode()
	}
	if err != nil {
		p.rig.t.Errorf("the gateway sent bad content: %v", err)
	}
	return m
}

// reasonOf waits for a session's end, and returns the Reason of the gateway's BYE.
func reasonOf(dialog *session.Session) string {
	<-dialog.Context().Done()
	if released, ok := errors.AsType[*session.Released](context.Cause(dialog.Context())); ok {
		return released.BYE.Headers.Get("Reason")
	}
	return context.Cause(dialog.Context()).Error()
}

func (p *mediaPeer) next() taken {
	p.rig.t.Helper()
	select {
	case got := <-p.taken:
		return got
	case <-p.ctx.Done():
		p.rig.t.Fatal("the gateway made no session, or did not release it")
		return taken{}
	}
}

// call is a session that the peer makes.
type call struct {
	guard
	peer    *mediaPeer
	contact string
	offer   sdp.MSRP
	res     sipnet.Response
	dialog  *session.Session
	stream  *msrp.Session
}

// invite announces an SDS to one of the gateway's roles, and checks the answer.
func (p *mediaPeer) invite(role mcnet.Role, m *mcnet.Message, want string, changes ...func(*call)) *call {
	t := p.rig.t
	t.Helper()
	c := &call{guard: p.guard, peer: p, contact: "<sip:mc@127.0.0.1>;isfocus", offer: sdp.MSRP{
		Secure: p.tls != nil, Setup: sdp.ActPass, Direction: sdp.SendOnly,
		AcceptTypes: []string{bodies.TypeSignalling, bodies.TypePayload}, MIKEY: m.Find(bodies.TypeMIKEY),
	}}
	for _, change := range changes {
		change(c)
	}
	var err error
	c.stream, err = p.media.NewSession(msrp.SessionOptions{Secure: c.offer.Secure})
	testenv.Must(t, err)
	if c.offer.Path == nil {
		c.offer.Path = []string{c.stream.URI().String()}
	}
	c.offer.Host, c.offer.Port = c.stream.URI().Host, c.stream.URI().Port
	offer, err := sdp.Offer(sdp.NewOrigin(), &c.offer)
	testenv.Must(t, err)
	req := sipnet.Request{URI: string(gatewayPSI.PSI(role)), From: sipnet.Party{URI: string(peerPSI.ControllingPSI)}, Headers: mcnet.SDS.Headers(true)}
	req.ContentType, req.Body = bodies.Set{Info: m.Info, Targets: m.Targets, Other: []bodies.Part{{Type: bodies.TypeSDP, Content: offer}}}.Encode()
	c.dialog, c.res, err = p.sessions.Invite(p.ctx, p.leg(c.contact), req)
	testenv.Must(t, err)
	got := fmt.Sprint(c.res.Status)
	if warning, ok := mcdata.ParseWarning(c.res.Headers.Get("Warning")); ok {
		got += fmt.Sprint(" ", uint16(warning))
	}
	if got != want {
		t.Fatalf("%s was answered %s (%s), want %s", describe(m), got, c.res.Headers.Get("Warning"), want)
	}
	if c.dialog == nil {
		return c
	}
	set, err := bodies.Decode(c.res.ContentType, c.res.Body)
	testenv.Must(t, err)
	answer, err := sdp.Parse(set.Find(bodies.TypeSDP))
	testenv.Must(t, err)
	connect, err := c.offer.Connects(answer.MSRP)
	testenv.Must(t, err)
	testenv.Must(t, c.stream.Open(msrp.Remote{Path: answer.MSRP.Path, Connect: connect, TLS: c.tls}))
	return c
}

func contentOf(m *mcnet.Message) []bodies.Part {
	return []bodies.Part{{Type: bodies.TypeSignalling, Content: m.Signalling[0]}, {Type: bodies.TypePayload, Content: m.Payload}}
}

func (c *call) try(parts ...bodies.Part) error {
	contentType, body, err := c.shield.Protect(bodies.Join(slices.Clone(parts)))
	testenv.Must(c.peer.rig.t, err)
	return c.stream.Send(c.peer.ctx, msrp.Outgoing{ContentType: contentType, Body: bytes.NewReader(body), Size: int64(len(body))})
}

// sends sends one MSRP message, and checks the answer to its last chunk.
func (c *call) sends(want msrp.Status, parts ...bodies.Part) *call {
	c.peer.rig.t.Helper()
	if err := c.try(parts...); !errors.Is(err, want) && (err != nil || want != msrp.OK) {
		c.peer.rig.t.Errorf("the content was answered %v, want %v", err, want)
	}
	return c
}

// released checks that the gateway ends the session, and why.
func (c *call) released(want string) {
	c.peer.rig.t.Helper()
	defer context.AfterFunc(c.peer.ctx, func() { c.dialog.End() })()
	if got := reasonOf(c.dialog); got != want {
		c.peer.rig.t.Errorf("the session ended with %s, want %s", got, want)
	}
}

// transfer is a whole standalone SDS that succeeds.
func (p *mediaPeer) transfer(role mcnet.Role, m *mcnet.Message, changes ...func(*call)) *call {
	p.rig.t.Helper()
	c := p.invite(role, m, "200", changes...).sends(msrp.OK, contentOf(m)...)
	c.dialog.End()
	return c
}
