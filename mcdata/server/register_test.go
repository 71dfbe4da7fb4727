package server_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/server"
)

const contact = "Contact: <sip:phone@127.0.0.1>"

func settings(from mcdata.ID, info mcxml.Info, headers ...string) sipnet.Request {
	set := bodies.Set{Info: &info, Other: []bodies.Part{{Type: bodies.TypeSettings, Content: mcxml.Settings{Client: info.ClientID}.Encode()}}}
	return request("PUBLISH", from, pf, set, append(headers, "Event: poc-settings")...)
}

func TestServiceAuthorisationRefusals(t *testing.T) {
	s := newSite(t, home, func(o *server.Options) { o.MaxAuthorisations = 1 })
	a, token := s.agent(sipnet.TCP), tokenFor(t, anna, time.Hour)
	for _, bad := range []string{"nonsense", token + "x", tokenFor(t, anna, -time.Hour), tokenFor(t, radio, time.Hour)} {
		a.expect(register(anna, bad, contact), 403, 101)
		a.expect(settings(anna, mcxml.Info{AccessToken: bad, ClientID: "one"}), 403, 101)
	}
	a.expect(settings(anna, mcxml.Info{AccessToken: token}), 403, 101)
	a.expect(register(anna, token), 400, 0)
	a.expect(register(anna, token, "Contact: *"), 400, 0)
	a.expect(thirdParty(t, anna, anna), 403, 0)
	a.expect(register(anna, "", contact), 200, 0) // without service authorisation
	a.expect(settings(anna, mcxml.Info{RequestURI: anna}), 404, 141)
	a.expect(message(anna, pf, oneToOne(t, anna)), 404, 141)

	a.expect(settings(anna, mcxml.Info{AccessToken: token, ClientID: "one"}), 200, 0)
	a.expect(settings(anna, mcxml.Info{AccessToken: token, ClientID: "one"}), 200, 0)
	a.expect(settings(anna, mcxml.Info{RequestURI: anna}), 200, 0)
	a.expect(settings(anna, mcxml.Info{RequestURI: ben}), 404, 141)
	s.agent(sipnet.TCP).expect(settings(anna, mcxml.Info{AccessToken: token, ClientID: "two"}), 486, 228)
	a.expect(request("PUBLISH", anna, pf, bodies.Set{}, "Event: poc-settings", "Expires: 0"), 200, 0)
	a.expect(message(anna, pf, oneToOne(t, anna)), 404, 141)
}

func TestRegistrar(t *testing.T) {
	s := newSite(t, home)
	s.connect(anna)
	a, b := s.agent(sipnet.UDP), s.connect(ben)
	res := a.expect(register(anna, tokenFor(t, anna, time.Hour), contact, "Expires: 600000"), 200, 0)
	set, err := bodies.Decode(res.ContentType, res.Body)
	if got := res.Headers.Get("Contact"); got != "<sip:phone@127.0.0.1>;expires=3600" || err != nil || set.Info.MultipleDevices != mcxml.True {
		t.Errorf("Contact %s, body %s", got, res.Body)
	}
	bound := func(status int, warning mcdata.Warning) {
		t.Helper()
		a.expect(request("PUBLISH", anna, pf, bodies.Set{}, "Event: poc-settings"), status, warning)
	}
	s.agent(sipnet.UDP).expect(register(anna, "", "Contact: *", "Expires: 0"), 200, 0) // not its binding to end
	s.restart()
	a.server = s.listen[1]
	bound(200, 0)
	a.expect(register(anna, "", contact+";expires=0"), 200, 0)
	bound(404, 141)

	a.as(cleo)
	b.join(fire)
	a.expect(publish(cleo, forever, fire), 200, 0)
	a.expect(register(cleo, "", contact, "Expires: 1"), 200, 0)
	eventually(t, "the binding expires", func() bool { return b.try(text(fire, "anybody?")) != nil })
	refused(t, b.try(text(fire, "anybody?")), 403, 198)
	refused(t, b.try(text(cleo, "hello")), 404, 0)
}

func TestAnExpiredTokenExtendsNothing(t *testing.T) {
	a := newSite(t, home).agent(sipnet.TCP)
	a.expect(register(anna, tokenFor(t, anna, -time.Second), contact), 200, 0) // within the leeway for clocks
	a.expect(register(anna, "", contact), 403, 101)
}

func TestANewUserTakesOverADevice(t *testing.T) {
	s := newSite(t, home)
	device, c := s.agent(sipnet.TCP).as(anna), s.connect(cleo)
	device.expect(register(anna, tokenFor(t, ben, time.Hour), contact), 200, 0)
	refused(t, c.try(text(anna, "hello")), 404, 0)
	device.expect(message(anna, pf, oneToOne(t, cleo)), 202, 0)
	c.gets("from " + string(ben))
}

func TestReloadShutsClientsOut(t *testing.T) {
	s := newSite(t, home)
	peer := s.peer()
	a := s.agent(sipnet.TCP).as(anna)
	if err := s.Configure(server.Options{}); err == nil {
		t.Error("options without a key were taken")
	}
	peer.expect(message(awayCF, pf, fromRadio(t, anna)), 200, 0)
	s.reload(func(o *server.Options) { o.Clients = []netip.Prefix{netip.MustParsePrefix("127.9.0.0/16")} })
	a.expect(register(anna, tokenFor(t, anna, time.Hour), contact), 403, 0)
	peer.expect(message(radio, pf, fromRadio(t, anna)), 404, 0) // now the address alone tells a peer
}

// thirdParty is the REGISTER that a core sends on, with the client's and its own answer.
func thirdParty(t *testing.T, public, user mcdata.ID) sipnet.Request {
	body := mcxml.Info{AccessToken: tokenFor(t, user, time.Hour), ClientID: mcdata.DeriveClientID(public)}.Encode()
	head := fmt.Sprintf("Via: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK1\r\nFrom: <%s>;tag=1\r\nTo: <%[1]s>\r\nCall-ID: 1\r\nCSeq: 1 REGISTER\r\n", public)
	inner := fmt.Sprintf("REGISTER sip:ims.example.org SIP/2.0\r\n%sContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s", head, bodies.TypeInfo, len(body), body)
	req := request("REGISTER", "sip:scscf.example.org", pf, bodies.Set{Other: []bodies.Part{
		{Type: bodies.TypeSIP, Content: []byte("SIP/2.0 200 OK\r\n" + head + "\r\n")}, {Type: bodies.TypeSIP, Content: []byte(inner)},
	}}, "Contact: <sip:scscf.example.org>", "Expires: 600000")
	req.To.URI = string(public)
	return req
}

func TestBehindACore(t *testing.T) {
	const annasPhone, bensPhone = "sip:+4410@ims.example.org", "sip:+4420@ims.example.org"
	s := newSite(t, home)
	core := s.agent(sipnet.TCP)
	s.reload(func(o *server.Options) { o.Core = &core.Addresses()[0] })
	s.peerWith(away, core.Addresses()[0])

	core.expect(thirdParty(t, annasPhone, radio), 403, 101)
	core.expect(thirdParty(t, annasPhone, anna), 200, 0)
	for _, id := range []mcdata.ClientID{"one", "two"} {
		info := mcxml.Info{AccessToken: tokenFor(t, ben, time.Hour), ClientID: id}
		core.expect(settings(bensPhone, info), 403, 101)
		core.expect(settings(bensPhone, info, "P-Asserted-Identity: <"+bensPhone+">", forever), 200, 0)
	}
	s.restart()
	eventually(t, "the core has a new connection", func() bool {
		_, err := core.Do(deadline(t), core.server, request("OPTIONS", awayPF, pf, bodies.Set{}))
		return err == nil
	})

	for _, from := range []mcdata.ID{annasPhone, awayCF} {
		unasserted := message(from, pf, fromRadio(t, ben))
		unasserted.Headers = unasserted.Headers[1:]
		core.expect(unasserted, 404, 141)
	}
	core.expect(message(annasPhone, pf, oneToOne(t, ben)), 202, 0)
	if r := core.next("MESSAGE"); r.Target != bensPhone || r.Info.CallingUser != anna || r.Info.RequestURI != ben {
		t.Errorf("the core got %+v for %s", r.Info, r.Target)
	}
	for s.drained(); len(core.received) > 0; {
		if r := <-core.received; r.Method == "MESSAGE" {
			t.Error("one public user identity got two copies")
		}
	}
	core.expect(message(awayCF, pf, fromRadio(t, anna)), 200, 0)
	core.expect(register(annasPhone, "", "Expires: 0"), 200, 0)
	core.expect(message(annasPhone, pf, oneToOne(t, ben)), 404, 141)
}
