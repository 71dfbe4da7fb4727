package server_test

import (
	"context"
	"errors"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/accesstoken"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/client"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/server"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const (
	home, away = "mc.example.org", "lmr.example.org"

	anna, ben, cleo mcdata.ID = "sip:anna@" + home, "sip:ben@" + home, "sip:cleo@" + home
	fire, police    mcdata.ID = "sip:fire@" + home, "sip:police@" + home
	pf, cf          mcdata.ID = "sip:pf@" + home, "sip:cf@" + home
	radio, rescue   mcdata.ID = "sip:2001@" + away, "sip:rescue@" + away
	awayPF, awayCF  mcdata.ID = "sip:pf@" + away, "sip:cf@" + away

	patience = 30 * time.Second
)

var (
	secret   = []byte("a secret that only these tests know")
	anyPorts = []sipnet.Address{{Transport: sipnet.TCP, Host: "127.0.0.1"}, {Transport: sipnet.UDP, Host: "127.0.0.1"}}
)

func identity(domain string) mcnet.Identity {
	return mcnet.Identity{ParticipatingPSI: mcdata.ID("sip:pf@" + domain), ControllingPSI: mcdata.ID("sip:cf@" + domain)}
}

func tokenFor(t *testing.T, user mcdata.ID, lasts time.Duration) string {
	token, err := accesstoken.Mint(secret, accesstoken.Claims{User: user, Expires: time.Now().Add(lasts)})
	testenv.Must(t, err)
	return token
}

func deadline(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > patience {
			t.Fatal("never happened:", what)
		}
	}
}

// site is a server with its own store.
type site struct {
	*server.Server
	t       *testing.T
	path    string
	store   *store.Store
	listen  []sipnet.Address
	options server.Options
	hasty   bool // an alert is answered without waiting for the peer
}

func newSite(t *testing.T, domain string, changes ...func(*server.Options)) *site {
	s := &site{t: t, path: filepath.Join(t.TempDir(), "state"), listen: anyPorts, options: server.Options{
		Settings: mcnet.Settings{Domain: domain, Identity: identity(domain), Limits: outbox.Limits{ExpireAfter: time.Hour, MaxQueued: 1000}},
		Clients:  []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")},
		Tokens:   server.Tokens{Secret: secret},
		Groups:   []controlling.Group{{ID: fire, Domains: []string{home, away}}, {ID: police, Users: []mcdata.ID{anna, ben}}},
	}}
	if domain == away {
		s.options.Groups = []controlling.Group{{ID: rescue, Users: []mcdata.ID{anna, radio}}}
	}
	for _, change := range changes {
		change(&s.options)
	}
	s.start()
	t.Cleanup(s.stop)
	return s
}

func (s *site) start() {
	var err error
	s.store, err = store.Open(s.path, testenv.Log(s.t))
	testenv.Must(s.t, err)
	s.Server, err = server.Open(server.Environment{
		Store: s.store, Log: testenv.Log(s.t), Listen: s.listen,
		FileDir: s.path + ".files", HTTP: netip.MustParseAddrPort("127.0.0.1:0"), HTTPS: s.options.Certificate != nil,
	})
	testenv.Must(s.t, err)
	s.listen = s.Node().Endpoint().Addresses()
	if s.SetAlertPatience(patience); s.hasty {
		s.SetAlertPatience(0)
	}
	testenv.Must(s.t, s.Configure(s.options))
	s.Start()
}

// stop gives up the UDP port, which anybody may take before a restart. The TCP port is
// kept from others by the connections that linger on it.
func (s *site) stop() {
	s.Close()
	s.listen = slices.Clone(s.listen)
	s.listen[1].Port = 0
	testenv.Must(s.t, s.store.Close())
}

func (s *site) restart() {
	s.stop()
	s.start()
}

// listenForTLS restarts a site that has had no client yet, and returns the new address.
func (s *site) listenForTLS() sipnet.Address {
	s.listen = append(slices.Clone(anyPorts), sipnet.Address{Transport: sipnet.TLS, Host: "127.0.0.1"})
	s.restart()
	return s.listen[2]
}

func (s *site) reload(change func(*server.Options)) {
	change(&s.options)
	testenv.Must(s.t, s.Configure(s.options))
}

func (s *site) peerWith(domain string, at sipnet.Address) {
	s.reload(func(o *server.Options) {
		o.Peers = []mcnet.Peer{{Name: domain, Domains: []string{domain}, Identity: identity(domain), Addresses: []sipnet.Address{at}}}
	})
}

// drained waits until the server has nothing left to send.
func (s *site) drained() {
	s.t.Helper()
	eventually(s.t, "the queues empty", func() (empty bool) {
		testenv.Must(s.t, s.store.Check()) // what is being committed is not listed yet
		s.store.View(func() { empty = len(slices.Collect(s.Node().Queued())) == 0 })
		return empty
	})
}

// twoSites returns servers of home and away that are each other's peers.
func twoSites(t *testing.T) (*site, *site) {
	a, b := newSite(t, home), newSite(t, away)
	a.peerWith(away, b.listen[0])
	b.peerWith(home, a.listen[0])
	return a, b
}

// person is a client with the means to check what it gets.
type person struct {
	*client.Client
	t *testing.T
}

func (s *site) connect(user mcdata.ID, changes ...func(*client.Options)) person {
	s.t.Helper()
	token := tokenFor(s.t, user, time.Hour)
	options := client.Options{Server: s.listen[0].String(), User: user, Token: func() (string, error) { return token, nil }}
	for _, change := range changes {
		change(&options)
	}
	c, err := client.Connect(deadline(s.t), options)
	testenv.Must(s.t, err)
	s.t.Cleanup(func() { _ = c.Close() })
	return person{c, s.t}
}

func reporting(o *client.Options) { o.Reports = client.ReportRead }

func text(to mcdata.ID, words string) client.Message {
	m := client.Message{To: to, Payloads: []tlv.Payload{tlv.NewText(words)}, Want: tlv.WantDelivery}
	if to == fire || to == police || to == rescue {
		m.To, m.Group = "", to
	}
	return m
}

func (p person) try(m client.Message) error {
	_, err := p.Send(deadline(p.t), m)
	return err
}

func (p person) say(to mcdata.ID, words string) tlv.Key {
	p.t.Helper()
	key, err := p.Send(deadline(p.t), text(to, words))
	testenv.Must(p.t, err)
	return key
}

func (p person) join(groups ...mcdata.ID) person {
	p.t.Helper()
	testenv.Must(p.t, p.Affiliate(deadline(p.t), groups...))
	return p
}

// gets checks that the next event, changes of affiliation aside, reads like this.
func (p person) gets(part string) client.Event {
	p.t.Helper()
	for timeout := time.After(patience); ; {
		select {
		case e := <-p.Events():
			if e.Kind == client.Affiliation {
				continue
			}
			if !strings.Contains(" "+e.String(), " "+part) {
				p.t.Fatalf("%s got %q, want %q", p.User(), e, part)
			}
			return e
		case <-timeout:
			p.t.Fatalf("%s did not get %q", p.User(), part)
		}
	}
}

// quiet checks that nothing more has come. The server must have drained.
func (p person) quiet() {
	p.t.Helper()
	for len(p.Events()) > 0 {
		if e := <-p.Events(); e.Kind != client.Affiliation {
			p.t.Errorf("%s also got %q", p.User(), e)
		}
	}
}

func (p person) inGroups(want string) {
	p.t.Helper()
	eventually(p.t, string(p.User())+" in "+want, func() bool {
		groups, err := p.Groups(deadline(p.t))
		testenv.Must(p.t, err)
		return client.Event{Kind: client.Affiliation, Groups: groups}.String() == "groups: "+want
	})
}

func refused(t *testing.T, err error, status int, warning mcdata.Warning) {
	t.Helper()
	if r, ok := errors.AsType[*client.Refusal](err); !ok || r.Status != status || r.Warning != warning {
		t.Errorf("got %v, want %d with warning %d", err, status, warning)
	}
}

// agent is a bare SIP endpoint that stands for another vendor's client, core or server.
type agent struct {
	*sipnet.Endpoint
	t        *testing.T
	server   sipnet.Address
	received chan *mcnet.Request
	answer   atomic.Pointer[sipnet.Response]
}

func (s *site) agent(transport sipnet.Transport) *agent {
	e, err := sipnet.Listen(sipnet.Options{Listen: []sipnet.Address{{Transport: transport, Host: "127.0.0.1"}}, Log: testenv.Log(s.t)})
	testenv.Must(s.t, err)
	a := &agent{Endpoint: e, t: s.t, server: s.listen[0], received: make(chan *mcnet.Request, 100)}
	if transport == sipnet.UDP {
		a.server = s.listen[1]
	}
	a.answer.Store(&sipnet.Response{Status: 200})
	e.Serve(func(_ context.Context, in *sipnet.Incoming) sipnet.Response {
		r, err := mcnet.Parse(in)
		if err != nil {
			s.t.Errorf("the server sent a bad %s: %v", in.Method, err)
		}
		answer := *a.answer.Load()
		select {
		case a.received <- r:
		case <-s.t.Context().Done(): // the test did not read them all
		}
		return answer
	})
	s.t.Cleanup(e.Close)
	return a
}

// peer returns an agent that is the site's peer for the away domain.
func (s *site) peer() *agent {
	a := s.agent(sipnet.TCP)
	s.peerWith(away, a.Addresses()[0])
	return a
}

func (a *agent) next(method string) *mcnet.Request {
	a.t.Helper()
	for timeout := time.After(patience); ; {
		select {
		case r := <-a.received:
			if r.Method == method {
				return r
			}
		case <-timeout:
			a.t.Fatal("no", method, "arrived")
		}
	}
}

// expect sends a request and checks the answer.
func (a *agent) expect(req sipnet.Request, status int, warning mcdata.Warning) sipnet.Response {
	a.t.Helper()
	res, err := a.Do(deadline(a.t), a.server, req)
	testenv.Must(a.t, err)
	if got, _ := mcdata.ParseWarning(res.Headers.Get("Warning")); res.Status != status || got != warning {
		a.t.Errorf("%s got %d %s, want %d with warning %d", req.Method, res.Status, res.Headers.Get("Warning"), status, warning)
	}
	return res
}

// as registers the agent as a user's client.
func (a *agent) as(user mcdata.ID) *agent {
	a.t.Helper()
	a.expect(register(user, tokenFor(a.t, user, time.Hour), "Contact: <"+a.Contact(a.server)+">"), 200, 0)
	return a
}

func request(method string, from, to mcdata.ID, set bodies.Set, headers ...string) sipnet.Request {
	req := sipnet.Request{Method: method, URI: string(to), From: sipnet.Party{URI: string(from)}}
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		req.Headers = append(req.Headers, sipnet.Header{Name: name, Value: value})
	}
	req.ContentType, req.Body = set.Encode()
	return req
}

func register(user mcdata.ID, token string, headers ...string) sipnet.Request {
	var set bodies.Set
	if token != "" {
		set.Info = &mcxml.Info{AccessToken: token, ClientID: mcdata.DeriveClientID(user)}
	}
	req := request("REGISTER", user, "sip:"+home, set, headers...)
	req.To.URI = string(user)
	return req
}

func message(from, to mcdata.ID, m *mcnet.Message) sipnet.Request {
	req := request("MESSAGE", from, to, m.Set, "P-Asserted-Identity: <"+string(from)+">")
	req.Headers = append(req.Headers, m.Kind.Headers(true)...)
	return req
}

func sds(t *testing.T, info mcxml.Info, targets ...mcdata.ID) *mcnet.Message {
	signalling := tlv.Signalling{Time: time.Now(), Key: tlv.Key{Conversation: uuid.New(), Message: uuid.New()}, Want: tlv.WantDelivery}
	m, err := mcnet.NewSDS(info, signalling, tlv.NewText("hello"))
	testenv.Must(t, err)
	m.Targets = targets
	return m
}

func oneToOne(t *testing.T, targets ...mcdata.ID) *mcnet.Message {
	return sds(t, mcxml.Info{RequestType: mcxml.OneToOneSDS}, targets...)
}

// fromRadio is an SDS as the away domain's controlling function sends it.
func fromRadio(t *testing.T, to mcdata.ID) *mcnet.Message {
	return sds(t, mcxml.Info{RequestType: mcxml.OneToOneSDS, CallingUser: radio, RequestURI: to})
}
