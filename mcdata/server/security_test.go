package server_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/icholy/digest"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/keytest"
	"github.com/iwfd/iwfd/internal/security/keywork"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/client"
	"github.com/iwfd/iwfd/mcdata/server"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func keyedSite(t *testing.T) (*site, *keytest.Office) {
	office := keytest.New(t)
	return newSite(t, home, func(o *server.Options) { o.Keys, o.RequireCSK = office.Ring(office.Users(pf)), true }), office
}

func protectedBy(office *keytest.Office, user mcdata.ID, more ...string) func(*client.Options) {
	return func(o *client.Options) {
		o.Security = client.Security{KeyFiles: append(more, office.KMS, office.Users(user)), CSK: true, EndToEnd: true}
	}
}

func (s *site) tryConnect(user mcdata.ID, address sipnet.Address, security client.Security) error {
	token := tokenFor(s.t, user, time.Hour)
	c, err := client.Connect(deadline(s.t), client.Options{
		Server: address.String(), User: user, Token: func() (string, error) { return token, nil }, Security: security,
	})
	if err == nil {
		err = c.Close()
	}
	return err
}

// offering returns a REGISTER that offers a CSK in the name of signer, and the shield of that key.
func offering(t *testing.T, office *keytest.Office, signer, user mcdata.ID) (sipnet.Request, *mcnet.Shield) {
	key, offer, err := keywork.Offer(t.Context(), office.Ring(office.Users(signer)), keys.CSK, string(signer), string(pf), false)
	testenv.Must(t, err)
	req := register(user, tokenFor(t, user, time.Hour), "Contact: <sip:127.0.0.1:1>")
	req.From.URI = string(signer)
	req.ContentType, req.Body = bodies.Join([]bodies.Part{{Type: req.ContentType, Content: req.Body}, {Type: bodies.TypeMIKEY, Content: offer}})
	shield := mcnet.ClientShield(signer, mcnet.Everything, key)
	return under(t, shield, req), shield
}

func under(t *testing.T, shield *mcnet.Shield, req sipnet.Request) sipnet.Request {
	var err error
	req.ContentType, req.Body, err = shield.Protect(req.ContentType, req.Body)
	testenv.Must(t, err)
	return req
}

func TestProtectedClientsTalkAcrossARestart(t *testing.T) {
	s, office := keyedSite(t)
	gmk := office.GMK(fire, time.Time{})
	a, b := s.connect(anna, protectedBy(office, anna, gmk)).join(fire), s.connect(ben, protectedBy(office, ben, gmk), reporting).join(fire)
	a.say(ben, "one")
	b.gets("message")
	a.gets("DELIVERED")
	s.drained()
	s.restart()
	a.say(fire, "two")
	if got := b.gets("message").Text(); got != "two" {
		t.Errorf("got %q", got)
	}
	if err := a.try(text(police, "no key")); err == nil || !strings.Contains(err.Error(), "no key material") {
		t.Errorf("without a GMK: %v", err)
	}
}

func TestCSKIsRequiredAndItsOfferGoodOnce(t *testing.T) {
	s, office := keyedSite(t)
	refused(t, s.tryConnect(anna, s.listen[0], client.Security{}), 403, 0)

	forged, _ := offering(t, keytest.New(t), anna, anna)
	if res := s.agent(sipnet.TCP).expect(forged, 606, 136); !strings.Contains(res.Headers.Get("Warning"), `"136 authentication of the MIKEY-SAKKE I_MESSAGE failed"`) {
		t.Error(res.Headers)
	}
	borrowed, _ := offering(t, office, ben, anna)
	s.agent(sipnet.TCP).expect(borrowed, 606, 136)

	req, shield := offering(t, office, anna, anna)
	if bytes.Contains(req.Body, []byte(".eyJ")) {
		t.Error("the token is in the clear")
	}
	own := s.agent(sipnet.TCP)
	own.expect(req, 200, 0)
	own.expect(req, 200, 0)
	s.agent(sipnet.TCP).expect(req, 606, 136)

	toNobody := message(anna, pf, oneToOne(t, cleo))
	own.expect(toNobody, 403, 139)
	own.expect(under(t, mcnet.ClientShield(anna, mcnet.Everything, keys.Generate(keys.CSK)), toNobody), 403, 139)
	own.expect(under(t, shield, toNobody), 404, 0)
	s.agent(sipnet.TCP).expect(under(t, shield, toNobody), 404, 141)
}

func TestCSKComesThroughACore(t *testing.T) {
	s, office := keyedSite(t)
	core := s.agent(sipnet.TCP)
	s.reload(func(o *server.Options) { o.Core = &core.Addresses()[0] })
	inner, shield := offering(t, office, anna, anna)
	outer := enclosing(inner)
	core.expect(outer, 200, 0)
	core.expect(outer, 200, 0)
	again := register(anna, tokenFor(t, anna, time.Hour))
	core.expect(enclosing(under(t, shield, again)), 200, 0)
	core.expect(enclosing(again), 403, 139)
	core.expect(message(anna, pf, oneToOne(t, cleo)), 403, 139)
	core.expect(under(t, shield, message(anna, pf, oneToOne(t, cleo))), 404, 0)
}

func TestDigest(t *testing.T) {
	s := newSite(t, home, func(o *server.Options) { o.RequireDigest, o.Users = true, []server.User{{ID: anna, Password: "right"}} })
	testenv.Must(t, s.tryConnect(anna, s.listen[0], client.Security{Password: "right"}))
	refused(t, s.tryConnect(anna, s.listen[0], client.Security{Password: "wrong"}), 403, 101)
	refused(t, s.tryConnect(anna, s.listen[0], client.Security{}), 401, 0)
	refused(t, s.tryConnect(ben, s.listen[0], client.Security{Password: "right"}), 403, 101)

	own, req := s.agent(sipnet.TCP), register(anna, tokenFor(t, anna, time.Hour), "Contact: <sip:127.0.0.1:1>")
	answer := func() sipnet.Request {
		challenge, err := digest.ParseChallenge(own.expect(req, 401, 0).Headers.All("WWW-Authenticate")[1]) // MD5
		testenv.Must(t, err)
		credentials, err := digest.Digest(challenge, digest.Options{Method: req.Method, URI: req.URI, Username: "anna@" + home, Password: "right"})
		testenv.Must(t, err)
		answered := req
		answered.Headers = append(sipnet.Headers{{Name: "Authorization", Value: credentials.String()}}, req.Headers...)
		return answered
	}
	s.agent(sipnet.TCP).expect(answer(), 401, 0)
	own.expect(message(anna, pf, oneToOne(t, cleo)), 404, 141)
	answered := answer()
	own.expect(answered, 200, 0)
	own.expect(answered, 401, 0)
}

func TestClientOverTLS(t *testing.T) {
	office := keytest.New(t)
	s := newSite(t, home, func(o *server.Options) { o.Certificate, o.RequireTLS = office.Pair("127.0.0.1"), true })
	secure, roots := s.listenForTLS(), office.Authorities().Pool()
	a := s.connect(anna, func(o *client.Options) { o.Server, o.Security.Roots = secure.String(), roots })
	a.say(anna, "echo")
	a.gets("message")
	refused(t, s.tryConnect(ben, s.listen[0], client.Security{}), 403, 0)
	for name, security := range map[string]client.Security{
		"authority": {Roots: keytest.New(t).Authorities().Pool()}, "name": {Roots: roots, ServerName: "other.example.org"},
	} {
		if err := s.tryConnect(ben, secure, security); err == nil || !strings.Contains(err.Error(), "certificate") {
			t.Errorf("with another %s: %v", name, err)
		}
	}
}

func TestSessionsAndFilesUnderTLSAndACSK(t *testing.T) {
	office := keytest.New(t)
	s := newSite(t, home, func(o *server.Options) {
		o.Keys, o.Certificate, o.RequireCSK = office.Ring(office.Users(pf)), office.Pair("127.0.0.1"), true
		o.Users = []server.User{{ID: ben, MayRelease: true}}
	})
	at := s.listenForTLS()
	secure := func(user mcdata.ID, endToEnd bool) *member {
		return s.member(user, protectedBy(office, user), func(o *client.Options) {
			o.Server, o.Security.Roots, o.Security.EndToEnd = at.String(), office.Authorities().Pool(), endToEnd
		})
	}
	a, b := secure(anna, true), secure(ben, false)
	session := a.open(toBen)
	testenv.Must(t, sayIn(t, session, "sealed"))
	atBen := b.sees(`"sealed"`).Session
	a.sees("DELIVERED")
	refused(t, sayIn(t, atBen, "clear"), 403, 0)
	testenv.Must(t, session.SetPriority(deadline(t), mcdata.Emergency))
	b.sees("now has priority EMERGENCY")
	testenv.Must(t, releasing(t, atBen, tlv.AuthorisedRelease, 0))
	a.sees("closed: released by")

	standalone := text(ben, "standalone")
	standalone.MediaPlane = true
	testenv.Must(t, a.try(standalone))
	b.sees(`"standalone"`)

	if err := a.tryFile(fileFor(toBen, "map")); err == nil || !strings.Contains(err.Error(), "cannot be protected end to end") {
		t.Error("a file would have gone in the clear:", err)
	}
	self := client.Invitation{To: ben}
	if offer := b.share(fileFor(self, "map")); !strings.HasPrefix(offer.URL, "https://") {
		t.Error(offer.URL)
	}
	b.downloads(b.offered(), "map")
	testenv.Must(t, b.stream(self, "map", func() { b.downloads(b.offered(), "map") }))
}
