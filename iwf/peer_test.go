package iwf

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// peer is an MCData system that accepts everything unless told to refuse.
type peer struct {
	rig      *rig
	endpoint *sipnet.Endpoint
	gateway  atomic.Pointer[sipnet.Address]

	mu     sync.Mutex
	refuse func(*mcnet.Request) *mcnet.Refusal
	last   map[mcnet.Kind]*mcnet.Request
}

func startPeer(r *rig) *peer {
	endpoint, err := sipnet.Listen(sipnet.Options{Listen: []sipnet.Address{loopback}, Log: testenv.Log(r.t)})
	testenv.Must(r.t, err)
	r.t.Cleanup(endpoint.Close)
	p := &peer{rig: r, endpoint: endpoint, last: map[mcnet.Kind]*mcnet.Request{}}
	endpoint.Serve(p.serve)
	return p
}

func (p *peer) serve(_ context.Context, in *sipnet.Incoming) sipnet.Response {
	req, err := mcnet.Parse(in)
	if err != nil {
		p.rig.t.Errorf("the gateway sent a bad %s: %v", in.Method, err)
		return sipnet.Response{Status: mcnet.BadRequest}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.refuse != nil {
		if refusal := p.refuse(req); refusal != nil {
			return refusal.Response("mc.example.org")
		}
	}
	if p.last[req.Kind] = req; req.Method == "MESSAGE" {
		p.rig.hear(describe(req.Message))
	}
	return sipnet.Response{Status: mcnet.OK}
}

func (p *peer) refusing(refuse func(*mcnet.Request) *mcnet.Refusal) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.refuse = refuse
}

func (p *peer) latest(kind mcnet.Kind) *mcnet.Request {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.last[kind]
}

// describe puts a message in one line: "2001 > anna: text".
func describe(m *mcnet.Message) string {
	said := []string{m.Info.CallingUser.User(), ">", m.Recipient().User() + ":"}
	add := func(when bool, format string, value fmt.Stringer) {
		if when {
			said = append(said, fmt.Sprintf(format, value))
		}
	}
	for _, p := range m.Data.Payloads {
		text, err := p.Text()
		if at, notPoint := p.Point(); notPoint == nil {
			text = coordinates(positionAt(at))
		} else if err != nil {
			text = fmt.Sprintf("%v %X", p.Type, p.Data)
		}
		said = append(said, text)
	}
	for _, n := range m.Notifications {
		said = append(said, n.Type.String()+strings.TrimSuffix(" by "+n.Sender.User(), " by "))
	}
	if m.Kind == mcnet.SecurityData {
		said = append(said, fmt.Sprintf("keys %d %X", m.InterSD.Network, m.InterSD.Data))
	}
	add(m.Kind == mcnet.Receipt, "received%.0s", m.Info.Alert)
	add(m.Info.Alert != mcxml.Absent, "alert %v", m.Info.Alert)
	add(m.Info.Emergency != mcxml.Absent, "emergency %v", m.Info.Emergency)
	add(m.SDS.Want != tlv.WantNothing, "(%v)", m.SDS.Want)
	add(m.SDS.Application.HasID, "(%v)", m.SDS.Application)
	if at := positionIn(m); at != nil {
		said = append(said, "at", coordinates(*at))
	}
	if m.Info.OriginatedBy != "" {
		said = append(said, "of", m.Info.OriginatedBy.User())
	}
	if m.Kind == mcnet.Alert && m.Info.Organisation != "" {
		said = append(said, "("+m.Info.Organisation+")")
	}
	return strings.TrimSpace(strings.Join(said, " "))
}

// do sends a request to the gateway, and returns its status and any warning: "403 116".
func (p *peer) do(method string, to mcdata.ID, headers sipnet.Headers, set bodies.Set) (string, sipnet.Response) {
	return p.request(sipnet.Request{Method: method, URI: string(to), Headers: headers}, set)
}

func (p *peer) request(req sipnet.Request, set bodies.Set) (string, sipnet.Response) {
	req.From.URI = string(peerPSI.ControllingPSI)
	req.ContentType, req.Body = set.Encode()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	res, err := p.endpoint.Do(ctx, *p.gateway.Load(), req)
	testenv.Must(p.rig.t, err)
	if warning, ok := mcdata.ParseWarning(res.Headers.Get("Warning")); ok {
		return fmt.Sprint(res.Status, " ", uint16(warning)), res
	}
	return fmt.Sprint(res.Status), res
}

// send sends a message to one of the gateway's roles and checks the answer.
func (p *peer) send(role mcnet.Role, m *mcnet.Message, want string) sipnet.Response {
	p.rig.t.Helper()
	got, res := p.do("MESSAGE", gatewayPSI.PSI(role), m.Kind.Headers(true), m.Set)
	if got != want {
		p.rig.t.Errorf("%s was answered %s (%s), want %s", describe(m), got, res.Headers.Get("Warning"), want)
	}
	return res
}

// affiliation sends a PUBLISH or SUBSCRIBE for a user's one client.
func (p *peer) affiliation(method string, group, user mcdata.ID, expires uint32) string {
	tuple := mcxml.Tuple{ID: string(user), Affiliations: []mcxml.Affiliation{{Client: mcdata.DeriveClientID(user)}}}
	got, _ := p.do(method, gatewayPSI.ControllingPSI, sipnet.Headers{
		affiliation.Expires(expires), {Name: "Event", Value: "presence"}, {Name: "P-Asserted-Service", Value: string(mcdata.ServiceMCData)},
		{Name: "Contact", Value: "<sip:mc@127.0.0.1>"},
	}, bodies.Set{
		Info:     &mcxml.Info{RequestURI: group, CallingUser: user},
		Presence: mcxml.Presence{Entity: group, PID: "p1", Tuples: []mcxml.Tuple{tuple}}.Encode(),
	})
	return got
}

func (p *peer) join(users ...mcdata.ID) {
	p.rig.t.Helper()
	for _, user := range users {
		if got := p.affiliation("PUBLISH", rescue, user, affiliation.Forever); got != "200" {
			p.rig.t.Fatalf("%s could not affiliate: %s", user, got)
		}
	}
}

// sds returns an SDS as a controlling function sends it to a participating one.
func sds(from, to mcdata.ID, s tlv.Signalling, payloads ...tlv.Payload) *mcnet.Message {
	if s.Time = time.Now(); s.Key == (tlv.Key{}) {
		s.Key = newSignalling().Key
	}
	m, err := mcnet.NewSDS(mcxml.Info{RequestType: mcxml.OneToOneSDS, RequestURI: to, CallingUser: from}, s, payloads...)
	if err != nil {
		panic(err)
	}
	return m
}

func text(from, to mcdata.ID, text string, want tlv.DispositionRequest) *mcnet.Message {
	return sds(from, to, tlv.Signalling{Want: want}, tlv.NewText(text))
}

// toGroup makes an SDS one for a group's controlling function.
func toGroup(m *mcnet.Message) *mcnet.Message {
	m.Info.RequestType, m.Info.ClientID = mcxml.GroupSDS, mcdata.DeriveClientID(m.Info.CallingUser)
	return m
}

// listing makes an SDS a one-to-one request for a controlling function.
func listing(m *mcnet.Message, targets ...mcdata.ID) *mcnet.Message {
	m.Info.RequestURI, m.Targets = "", targets
	return m
}

// answer returns the notification of an SDS's recipient, for the controlling function.
func answer(m *mcnet.Message, by, group mcdata.ID, disposition tlv.Disposition) *mcnet.Message {
	n, err := m.For(by, group).Subject().Notification(disposition)
	if err != nil {
		panic(err)
	}
	return n
}

func alertOf(user, group mcdata.ID, info mcxml.Info) *mcnet.Message {
	info.CallingUser, info.RequestURI, info.ClientID = user, group, mcdata.DeriveClientID(user)
	return &mcnet.Message{Kind: mcnet.Alert, Set: bodies.Set{Info: &info}}
}
