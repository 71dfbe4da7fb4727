package mcnet

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/security/certs"
	"github.com/iwfd/iwfd/internal/security/endtoend"
	"github.com/iwfd/iwfd/internal/security/keyring"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/keytest"
	"github.com/iwfd/iwfd/internal/security/xmlsec"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// system is a node whose name is its domain. It listens on TCP, and then on TLS.
type system struct {
	*Node
	t        *testing.T
	settings Settings
	handled  chan *Request
	outcomes chan error
	handle   func(*Request) error
}

func newSystem(t *testing.T, domain string) *system {
	st, err := store.Open(filepath.Join(t.TempDir(), "state.db"), testenv.Log(t))
	testenv.Must(t, err)
	s := &system{t: t, handled: make(chan *Request, 100), outcomes: make(chan error, 100), handle: func(*Request) error { return nil }}
	s.settings = Settings{
		Domain: domain, Identity: Identity{mcdata.ID("sip:pf@" + domain), mcdata.ID("sip:cf@" + domain)},
		Limits: outbox.Limits{ExpireAfter: time.Hour, MaxQueued: 10},
	}
	s.Node, err = Open(Options{
		Name: "test", Store: st, Log: testenv.Log(t), Listen: append(at("127.0.0.1"), sipnet.Address{Transport: sipnet.TLS, Host: "127.0.0.1"}),
		Handle: func(_ context.Context, r *Request) (res sipnet.Response, err error) {
			res.Status, err = OK, s.handle(r)
			res.ContentType, res.Body = bodies.Set{Info: &mcxml.Info{CallingUser: "sip:answer@" + mcdata.ID(domain)}}.Encode()
			s.handled <- r
			return res, err
		},
		Prepare:   func(*Outgoing) error { return nil },
		Finished:  func(_ *store.Tx, _ *Outgoing, outcome error) bool { s.outcomes <- outcome; return false },
		Recovered: func(string) {},
	})
	testenv.Must(t, err)
	s.knows(Security{})
	s.Start()
	t.Cleanup(func() {
		s.Close()
		testenv.Must(t, st.Close())
	})
	return s
}

func (s *system) knows(own Security, peers ...Peer) {
	s.settings.Security, s.settings.Peers = own, peers
	resolved := s.Resolve(s.settings)
	s.options.Store.View(func() { s.Configure(resolved) })
}

func (s *system) as(agreed PeerSecurity) Peer {
	addresses := s.Endpoint().Addresses()[:1]
	if agreed.TLS != nil {
		addresses = s.Endpoint().Addresses()[1:]
	}
	return Peer{Name: s.settings.Domain, Domains: []string{s.settings.Domain}, Identity: s.settings.Identity, Addresses: addresses, PeerSecurity: agreed}
}

func sdsFrom(t *testing.T, domain string) *Message {
	m := text(t, "hello")
	m.Info.CallingUser = mcdata.ID("sip:anna@" + domain)
	return m
}

// tells sends an SDS to the first peer.
func (s *system) tells(callersDomain string) error {
	res, err := s.Forward(s.t.Context(), sdsFrom(s.t, callersDomain), Controlling, &s.settings.Peers[0], Participating)
	if err != nil {
		return err
	}
	if res.Status == OK && !bytes.Contains(res.Body, []byte("sip:answer@")) {
		s.t.Errorf("the answer's body is %q", res.Body)
	}
	return RefusalIn(res)
}

func (s *system) refuses(what string, err error, status int, warning mcdata.Warning) {
	s.t.Helper()
	if r, ok := errors.AsType[*Refusal](err); !ok || r.Status != status || r.Warning != warning || len(s.handled) > 0 {
		s.t.Errorf("%s: got %v with %d handled, want %d and warning %d", what, err, len(s.handled), status, warning)
	}
}

func (s *system) takes(err error, from string) {
	s.t.Helper()
	testenv.Must(s.t, err)
	if r := next(s.t, s.handled); len(r.Peers) != 1 || r.Peers[0].Name != from || r.Kind != SDS {
		s.t.Errorf("a %s was taken as from %d peers, the likeliest being %s", r.Kind, len(r.Peers), r.Via())
	}
}

var everything = PeerSecurity{Protect: Everything}

func TestNothingButTheGenuineRequestGetsThroughAShield(t *testing.T) {
	office, a, b := keytest.New(t), newSystem(t, "a.org"), newSystem(t, "b.org")
	spk := Security{Keys: office.Ring(office.SPK("a.org", "b.org"))}
	a.knows(spk, b.as(everything))
	b.knows(spk, a.as(everything))
	b.takes(a.tells("a.org"), "a.org")

	send := func(change func(*Shield), tamper func([]bodies.Part) []bodies.Part) error {
		req, shield := complete(SDS, a.request(sdsFrom(t, "a.org"), Controlling, "sip:pf@b.org")), a.Shield(a.PeerNamed("b.org"), "sip:cf@a.org")
		change(shield)
		contentType, body, err := shield.Protect(req.ContentType, req.Body)
		testenv.Must(t, err)
		parts, err := bodies.Split(contentType, body)
		testenv.Must(t, err)
		req.ContentType, req.Body = bodies.Join(tamper(parts))
		res, err := a.Endpoint().Do(t.Context(), b.Endpoint().Addresses()[0], req)
		testenv.Must(t, err)
		if bytes.Contains(res.Body, []byte("sip:answer@")) {
			t.Error("the answer is in the clear")
		}
		return RefusalIn(res)
	}
	asAgreed, asSent := func(*Shield) {}, func(parts []bodies.Part) []bodies.Part { return parts }
	without := func(types ...string) func([]bodies.Part) []bodies.Part {
		return func(parts []bodies.Part) []bodies.Part {
			return slices.DeleteFunc(parts, func(p bodies.Part) bool { return slices.Contains(types, p.Type) })
		}
	}
	changed := func(mediaType string) func([]bodies.Part) []bodies.Part {
		return func(parts []bodies.Part) []bodies.Part {
			content := parts[slices.IndexFunc(parts, func(p bodies.Part) bool { return p.Type == mediaType })].Content
			content[len(content)-20] ^= 1
			return parts
		}
	}
	b.takes(send(asAgreed, asSent), "a.org")
	b.refuses("changed XML", send(asAgreed, changed(bodies.TypeInfo)), Forbidden, 139)
	b.refuses("changed signalling", send(asAgreed, changed(bodies.TypeSignalling)), Forbidden, 0)
	b.refuses("no signatures", send(asAgreed, without(xmlsec.TypeSignatures)), Forbidden, 139)
	b.refuses("no XML", send(asAgreed, without(xmlsec.TypeSignatures, bodies.TypeInfo, bodies.TypeResourceLists)), Forbidden, 139)
	b.refuses("wrong key", send(func(s *Shield) { s.Keys[0], _ = keys.New(s.Keys[0].ID(), make([]byte, keys.Size)) }, asSent), Forbidden, 139)
	b.refuses("clear XML", send(func(s *Shield) { s.Apply &^= Confidentiality }, asSent), Forbidden, 140)
	b.refuses("clear signalling", send(func(s *Shield) { s.Apply &^= Signalling }, asSent), Forbidden, 0)

	b.knows(spk, a.as(PeerSecurity{Protect: Everything, AcceptUnprotected: true}))
	b.takes(send(func(s *Shield) { s.Apply = 0 }, asSent), "a.org")
}

func TestChangeOverWithTwoSPKs(t *testing.T) {
	office, a, b := keytest.New(t), newSystem(t, "a.org"), newSystem(t, "b.org")
	old, fresh := office.SPK("a.org", "b.org"), office.SPK("a.org", "b.org")
	hold := func(s, other *system, files ...string) {
		s.knows(Security{Keys: office.Ring(files...)}, other.as(everything))
	}
	hold(b, a, old)
	for _, step := range [][]string{{old, fresh}, {fresh, old}, {fresh}} {
		for _, turn := range [][2]*system{{a, b}, {b, a}} {
			hold(turn[0], turn[1], step...)
			b.takes(a.tells("a.org"), "a.org")
			a.takes(b.tells("b.org"), "b.org")
		}
	}
	hold(a, b, old)
	b.refuses("the retired key", a.tells("a.org"), Forbidden, 139)

	hold(a, b)
	if err := a.tells("a.org"); !errors.Is(err, keyring.ErrNoKey) || !Temporary(err) {
		t.Errorf("without a key: %v", err)
	}
	testenv.Must(t, a.options.Store.Update(func(tx *store.Tx) error {
		return a.Send(tx, sdsFrom(t, "a.org"), Controlling, a.PeerNamed("b.org"), Participating)
	}))
	hold(a, b, fresh)
	b.takes(next(t, a.outcomes), "a.org")
}

func TestPeersAtOneAddressEachMeetTheirOwnTerms(t *testing.T) {
	office, strict, lax, b := keytest.New(t), newSystem(t, "strict.org"), newSystem(t, "lax.org"), newSystem(t, "b.org")
	spk := Security{Keys: office.Ring(office.SPK("strict.org", "b.org"))}
	b.knows(spk, lax.as(PeerSecurity{}), strict.as(everything))
	strict.knows(spk, b.as(everything))
	lax.knows(Security{}, b.as(PeerSecurity{}))
	b.takes(strict.tells("strict.org"), "strict.org")
	b.takes(lax.tells("lax.org"), "lax.org")
	b.refuses("a clear request for the other's user", lax.tells("strict.org"), Forbidden, 139)
	strict.knows(Security{}, b.as(PeerSecurity{}))
	b.refuses("a clear request with the other's PSI", strict.tells("lax.org"), Forbidden, 139)
}

func TestCertificateTiesAConnectionToOnePeer(t *testing.T) {
	office, a, b, c := keytest.New(t), newSystem(t, "a.org"), newSystem(t, "b.org"), newSystem(t, "c.org")
	stranger := keytest.New(t)
	named := func(o *keytest.Office, name string) PeerSecurity {
		return PeerSecurity{TLS: &Trust{o.Authorities(), name}}
	}
	b.knows(Security{Certificate: office.Pair("127.0.0.1")}, a.as(named(office, "a.org")), c.as(named(stranger, "c.org")))
	showing := func(pair *certs.Pair, expected PeerSecurity) *system {
		a.knows(Security{Certificate: pair}, b.as(expected))
		return a
	}
	b.takes(showing(office.Pair("a.org"), named(office, "")).tells("a.org"), "a.org")
	b.refuses("another peer's user", a.tells("c.org"), Forbidden, 0)
	b.refuses("another name", showing(office.Pair("x.org"), named(office, "")).tells("a.org"), Forbidden, 0)
	b.refuses("another peer's authority", showing(stranger.Pair("a.org"), named(office, "")).tells("a.org"), Forbidden, 0)
	b.refuses("no certificate", showing(nil, named(office, "")).tells("a.org"), Forbidden, 0)
	b.refuses("clear text", showing(nil, PeerSecurity{}).tells("a.org"), Forbidden, 0)
	for _, expected := range []PeerSecurity{named(stranger, ""), named(office, "x.org")} {
		if err := showing(office.Pair("a.org"), expected).tells("a.org"); err == nil || len(b.handled) > 0 {
			t.Errorf("a request went to a server with the wrong certificate: %v", err)
		}
	}
}

func TestChangedCertificateFilesAreTakenUp(t *testing.T) {
	old, fresh, a, b := keytest.New(t), keytest.New(t), newSystem(t, "a.org"), newSystem(t, "b.org")
	replace := func(file, with string) {
		content, err := os.ReadFile(with)
		testenv.Must(t, err)
		testenv.Must(t, os.WriteFile(file, content, 0o600))
	}
	certificate, key := old.Certificate("127.0.0.1", time.Hour)
	pair, err := certs.LoadPair(certificate, key)
	testenv.Must(t, err)
	trust := old.Authorities()
	b.knows(Security{Certificate: pair}, a.as(PeerSecurity{TLS: &Trust{Authorities: trust}}))
	callsWith := func(o *keytest.Office) {
		a.knows(Security{Certificate: o.Pair("127.0.0.1")}, b.as(PeerSecurity{TLS: &Trust{Authorities: o.Authorities()}}))
	}
	tick := func() { // on a node of its own, since b's watch is running
		(&Node{options: b.options}).followCertificates(b.view.Load())
		b.knows(b.settings.Security, b.settings.Peers...)
	}
	newCertificate, newKey := fresh.Certificate("127.0.0.1", time.Hour)
	replace(certificate, newCertificate)
	tick()
	callsWith(old)
	b.takes(a.tells("a.org"), "a.org")

	replace(key, newKey)
	replace(old.CA, fresh.CA)
	tick()
	b.refuses("the old authority, on a connection still open", a.tells("a.org"), Forbidden, 0)
	callsWith(fresh)
	b.takes(a.tells("a.org"), "a.org")
}

func protectedAlert(t *testing.T, location []byte) (*Shield, string, []byte) {
	shield := ClientShield("sip:anna@a.org", Everything, keys.Generate(keys.CSK))
	contentType, body, err := shield.Protect(bodies.Set{Info: &mcxml.Info{RequestURI: "sip:fire@a.org", Alert: mcxml.True}, Location: location}.Encode())
	testenv.Must(t, err)
	return shield, contentType, body
}

func TestProtectedAlertIsStillUrgent(t *testing.T) {
	if _, _, body := protectedAlert(t, nil); !Urgent(body) || bytes.Contains(body, []byte("sip:fire@")) {
		t.Errorf("the body is %s", body)
	}
}

func TestAlertIsProtectedWithoutALocationThatCannotBe(t *testing.T) {
	shield, contentType, body := protectedAlert(t, []byte("<location-info"))
	contentType, body, err := shield.Unprotect(contentType, body)
	testenv.Must(t, err)
	if set, err := bodies.Decode(contentType, body); err != nil || set.Info.Alert != mcxml.True || set.Location != nil {
		t.Errorf("got %s, %v", body, err)
	}
}

func TestSlowWorkHoldsUpOnlyItsOwnParties(t *testing.T) {
	a, b := newSystem(t, "a.org"), newSystem(t, "b.org")
	arrived, release, committed := make(chan bool, 3), make(chan bool), make(chan string, 3)
	b.handle = func(r *Request) error {
		arrived <- true
		said := string(r.Data.Payloads[0].Data)
		if said != "alert" {
			b.StepAside(r, endtoend.Parties{From: r.Info.CallingUser})
		}
		if said == "slow" {
			<-release
		}
		return b.Commit(r, func(*store.Tx) error { committed <- said; return nil })
	}
	a.knows(Security{}, b.as(PeerSecurity{}))
	b.knows(Security{}, a.as(PeerSecurity{}))
	answers := make(chan error, 3)
	for _, said := range []string{"slow", "next", "alert"} {
		m := text(t, said)
		go func() {
			_, err := a.Forward(t.Context(), m, Controlling, a.PeerNamed("b.org"), Participating)
			answers <- err
		}()
		next(t, arrived)
	}
	got := []string{next(t, committed)}
	close(release)
	if got = append(got, next(t, committed), next(t, committed)); !slices.Equal(got, []string{"alert", "slow", "next"}) {
		t.Errorf("the order was %v", got)
	}
	testenv.Must(t, errors.Join(next(t, answers), next(t, answers), next(t, answers)))
}

func BenchmarkShield(b *testing.B) {
	shield := ClientShield("sip:anna@a.org", Everything, keys.Generate(keys.CSK))
	clearType, clearBody := text(b, "Return to base").Encode()
	contentType, body, err := shield.Protect(clearType, clearBody)
	testenv.Must(b, err)
	b.Run("Protect", func(b *testing.B) {
		for b.Loop() {
			_, _, _ = shield.Protect(clearType, clearBody)
		}
	})
	b.Run("Unprotect", func(b *testing.B) {
		for b.Loop() {
			_, _, _ = shield.Unprotect(contentType, body)
		}
	})
}
