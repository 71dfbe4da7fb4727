package server_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/client"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/server"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

var (
	toBen  = client.Invitation{To: ben}
	toFire = client.Invitation{Group: fire}
	ipv4   = append([]byte{0x45}, make([]byte, 19)...)
)

// member is a person whose events come by several paths, and so in no fixed order.
type member struct {
	person
	passed []client.Event
}

func (s *site) member(user mcdata.ID, changes ...func(*client.Options)) *member {
	s.t.Helper()
	return &member{person: s.connect(user, append(changes, reporting)...).join(fire)}
}

func crew(t *testing.T, changes ...func(*server.Options)) (s *site, a, b, c *member) {
	s = newSite(t, home, changes...)
	return s, s.member(anna), s.member(ben), s.member(cleo)
}

func withUsers(users ...server.User) func(*server.Options) {
	return func(o *server.Options) { o.Users = users }
}

// sees uses up the first event that reads like this.
func (m *member) sees(part string) client.Event {
	m.t.Helper()
	for timeout := time.After(patience); ; {
		if i := slices.IndexFunc(m.passed, func(e client.Event) bool { return strings.Contains(" "+e.String(), " "+part) }); i >= 0 {
			e := m.passed[i]
			m.passed = slices.Delete(m.passed, i, i+1)
			return e
		}
		select {
		case e := <-m.Events():
			m.passed = append(m.passed, e)
		case <-timeout:
			m.t.Fatalf("%s did not get %q, only %q", m.User(), part, m.passed)
		}
	}
}

func (m *member) open(i client.Invitation) *client.Session {
	m.t.Helper()
	s, err := m.OpenSession(deadline(m.t), i)
	testenv.Must(m.t, err)
	return s
}

func (m *member) tryOpen(i client.Invitation) error {
	_, err := m.OpenSession(deadline(m.t), i)
	return err
}

func sayIn(t *testing.T, s *client.Session, words string) error {
	_, err := s.Send(deadline(t), text("", words))
	return err
}

func TestOneToOneSession(t *testing.T) {
	s := newSite(t, home, func(o *server.Options) { o.MaxOneToOne = 200_000 })
	a, b := s.member(anna), &member{person: s.connect(ben)}
	atAnna := a.open(toBen)
	atBen := b.sees("SDS session from " + string(anna) + " opened").Session

	testenv.Must(t, sayIn(t, atAnna, "first"))
	first := b.sees(`from sip:anna@mc.example.org: "first"`)
	testenv.Must(t, b.Report(deadline(t), first, tlv.Delivered))
	if e := a.sees("DELIVERED from " + string(ben)); e.Key != first.Key || e.Session != atAnna {
		t.Errorf("%v did not come in the session", e)
	}
	testenv.Must(t, sayIn(t, atBen, "second"))
	a.sees(`from sip:ben@mc.example.org: "second"`)
	b.sees("DELIVERED from " + string(anna))

	large := tlv.NewBinary(bytes.Repeat([]byte{0, '\r', '\n', '-'}, 16_000))
	_, err := atAnna.Send(deadline(t), client.Message{Payloads: []tlv.Payload{large, large, large}})
	testenv.Must(t, err)
	if e := b.sees("message"); len(e.Payloads) != 3 || !bytes.Equal(e.Payloads[2].Data, large.Data) {
		t.Error("a large message was changed")
	}
	_, err = atAnna.Send(deadline(t), client.Message{Payloads: []tlv.Payload{large, large, large, large}})
	refused(t, err, 413, 0)

	atAnna.Close()
	b.sees("closed: nobody else is left")
	testenv.Must(t, b.Report(deadline(t), first, tlv.Read))
	if e := a.sees("READ from " + string(ben)); e.Key != first.Key || e.Session != nil {
		t.Errorf("%v did not come by SIP", e)
	}
}

func TestGroupSessionFollowsAffiliation(t *testing.T) {
	s := newSite(t, home)
	a, b := s.member(anna), s.member(ben)
	atAnna := a.open(toFire)
	atBen := b.sees("in " + string(fire) + " opened").Session
	c := s.member(cleo)
	atCleo := c.sees("opened").Session

	testenv.Must(t, sayIn(t, atBen, "all"))
	for _, m := range []*member{a, c} {
		m.sees(`from sip:ben@mc.example.org in sip:fire@mc.example.org: "all"`)
		b.sees("DELIVERED from " + string(m.User()))
	}
	s.reload(func(o *server.Options) { o.Groups[0].Listeners = []mcdata.ID{cleo} })
	refused(t, sayIn(t, atCleo, "may I?"), 403, 0)

	atAnna.Close()
	testenv.Must(t, sayIn(t, atBen, "without the caller"))
	if c.sees(`"without the caller"`); slices.ContainsFunc(c.passed, func(e client.Event) bool { return e.Kind == client.Disposition }) {
		t.Errorf("another's disposition is among %q", c.passed)
	}
	testenv.Must(t, c.Deaffiliate(deadline(t), fire))
	c.sees("closed: the client is no longer authorised or affiliated")
	b.sees("closed: nobody else is left")
}

func TestOnlyOneOfAUsersClientsJoins(t *testing.T) {
	s := newSite(t, home)
	a, first, second := s.member(anna), s.member(ben), s.member(ben)
	var unanswered *client.Offer
	testenv.Must(t, a.stream(toBen, "map", func() {
		unanswered = first.offered()
		second.downloads(second.offered(), "map")
	}))
	a.sees("FILE DOWNLOAD COMPLETED")
	if unanswered.Download(deadline(t), io.Discard) == nil {
		t.Error("both clients had the file")
	}
}

func TestSessionRefusals(t *testing.T) {
	const dave, eve mcdata.ID = "sip:dave@" + home, "sip:eve@" + home
	s, a, b, c := crew(t, withUsers(
		server.User{ID: cleo, TransmitForbidden: true, EmergencyForbidden: true}, server.User{ID: ben, SendTo: []mcdata.ID{dave}, ReceiveFrom: []mcdata.ID{dave}}))
	s.peer()
	refused(t, c.tryOpen(client.Invitation{To: anna}), 403, mcdata.WarnMayNotOpenSession)
	refused(t, c.tryOpen(client.Invitation{To: anna, Priority: mcdata.Emergency}), 403, mcdata.WarnMayNotOpenSession)
	refused(t, a.tryOpen(client.Invitation{To: cleo}), 403, mcdata.WarnMayNotOpenSession)
	refused(t, b.tryOpen(client.Invitation{To: anna}), 403, mcdata.WarnTargetNotAllowed)
	refused(t, a.tryOpen(toBen), 403, mcdata.WarnSenderNotAllowed)
	refused(t, a.tryOpen(client.Invitation{To: eve}), 404, 0)
	refused(t, a.tryOpen(client.Invitation{To: radio}), 488, 0)
	refused(t, a.tryOpen(client.Invitation{Group: rescue}), 488, 0)
	refused(t, a.tryOpen(client.Invitation{Group: eve}), 404, mcdata.WarnNoGroupDocument)
	refused(t, a.tryOpen(client.Invitation{Group: police}), 403, mcdata.WarnNotAffiliated)
	a.join(police)
	refused(t, a.tryOpen(client.Invitation{Group: police}), 403, mcdata.WarnNobodyAffiliated)
	s.reload(func(o *server.Options) { o.Groups[0].Listeners = []mcdata.ID{anna} })
	refused(t, a.tryOpen(toFire), 403, mcdata.WarnMayNotOpenOnGroup)
	s.reload(func(o *server.Options) { o.Groups[0].SDSForbidden = true })
	refused(t, b.tryOpen(toFire), 403, mcdata.WarnSDSNotAllowed)
}

func TestARadioIsLeftOutOfAGroupSessionButHearsItsAlert(t *testing.T) {
	home, away := twoSites(t)
	a, r := home.member(anna), away.member(radio)
	refused(t, a.tryOpen(toFire), 403, mcdata.WarnNobodyAffiliated)
	b := home.member(ben)
	a.open(client.Invitation{Group: fire, Priority: mcdata.Emergency, Alert: true})
	b.sees("opened, priority EMERGENCY")
	r.gets("EMERGENCY from " + string(anna))
	away.drained()
	r.quiet()
}

// invitation sends an INVITE as another vendor's client might.
func (a *agent) invitation(service mcdata.Service, info mcxml.Info, media string, targets []mcdata.ID, status int, warning mcdata.Warning, headers ...string) {
	a.t.Helper()
	a.expect(invite(service, info, media, targets, append(headers, "Contact: <"+a.Contact(a.server)+">")...), status, warning)
}

func invite(service mcdata.Service, info mcxml.Info, media string, targets []mcdata.ID, headers ...string) sipnet.Request {
	description := "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nt=0 0\r\n" + media
	set := bodies.Set{Info: &info, Targets: targets, Other: []bodies.Part{{Type: bodies.TypeSDP, Content: []byte(description)}}}
	req := request("INVITE", cleo, pf, set, headers...)
	req.Headers = append(req.Headers, mcnet.ServiceHeaders(service, false)...)
	return req
}

func TestFaultyInvitations(t *testing.T) {
	const (
		text = "m=message 9 TCP/MSRP *\r\nc=IN IP4 127.0.0.1\r\na=path:msrp://127.0.0.1:9/s;tcp\r\na=accept-types:*\r\na=setup:active\r\n"
		ip   = "m=application 9 udp MCDATA\r\nc=IN IP4 127.0.0.2\r\n"
	)
	s := newSite(t, home)
	s.member(ben)
	other, target := s.agent("tcp"), []mcdata.ID{ben}
	session, tunnel := mcxml.Info{RequestType: mcxml.OneToOneSDSSession}, mcxml.Info{RequestType: mcxml.OneToOneIPConn}
	other.invitation(mcdata.ServiceSDS, session, text, target, 404, mcdata.WarnUserUnknown)
	other.as(cleo)
	other.invitation(mcdata.ServiceSDS, mcxml.Info{RequestType: "adhoc"}, text, target, 404, mcdata.WarnNoControllingFunction)
	other.invitation(mcdata.ServiceFD, session, text, target, 403, 0)
	other.invitation(mcdata.ServiceSDS, session, ip, target, 488, 0)
	other.invitation(mcdata.ServiceSDS, session, text, nil, 403, mcdata.WarnNoSDSTarget)
	other.invitation(mcdata.ServiceSDS, session, text, target, 403, 0, "Resource-Priority: mcpttp.15")
	other.invitation(mcdata.ServiceFD, mcxml.Info{RequestType: mcxml.OneToOneFD}, text, target, 403, mcdata.WarnNotOneFDMessage)
	other.invitation(mcdata.ServiceIPConn, tunnel, ip, target, 488, 0) // not the client's own address
	other.invitation(mcdata.ServiceIPConn, tunnel, strings.Replace(ip, "0.2", "0.1", 1), nil, 403, mcdata.WarnNoIPTarget)
	session.Emergency = mcxml.True
	other.invitation(mcdata.ServiceSDS, session, text, target, 403, mcdata.WarnInvalidCombination)
}

func TestIPConnectivity(t *testing.T) {
	_, a, b, c := crew(t, withUsers(server.User{ID: cleo, TransmitForbidden: true}), func(o *server.Options) {
		o.Sessions.Volume, o.Sessions.TDC3 = 100, time.Millisecond
	})
	_, err := c.OpenTunnel(deadline(t), ben)
	refused(t, err, 403, mcdata.WarnMayNotTransmit)
	atAnna, err := a.OpenTunnel(deadline(t), ben)
	testenv.Must(t, err)
	atBen := b.sees("IP connectivity session from " + string(anna)).Session
	ipv6 := append([]byte{0x60}, make([]byte, 39)...)
	testenv.Must(t, errors.Join(atAnna.SendPacket(ipv4), atBen.SendPacket(ipv6)))
	if there, back := b.sees("packet"), a.sees("packet"); !bytes.Equal(there.Packet, ipv4) || !bytes.Equal(back.Packet, ipv6) {
		t.Errorf("got %x and %x", there.Packet, back.Packet)
	}
	testenv.Must(t, atAnna.SendPacket(append(ipv6, 0)))
	a.sees("INTENT TO RELEASE (data volume limit)")
	b.sees("closed: data volume limit")
}

func TestStandaloneSDSOverTheMediaPlane(t *testing.T) {
	_, a, b, c := crew(t, withUsers(server.User{ID: cleo, MaxOneToOne: 10}), func(o *server.Options) { o.MaxSignalling = 10 })
	large := tlv.NewText(strings.Repeat("long ", 13_000))
	for _, m := range []client.Message{
		{To: ben, Payloads: []tlv.Payload{tlv.NewText("short")}, MediaPlane: true},
		{To: ben, Payloads: []tlv.Payload{tlv.NewText("too long for signalling")}},
		{Group: fire, Payloads: []tlv.Payload{large, large}},
	} {
		m.Want = tlv.WantDelivery
		key, err := a.Send(deadline(t), m)
		testenv.Must(t, err)
		if e := b.sees("message"); e.Key != key || e.Group != m.Group || e.Text() != (client.Event{Payloads: m.Payloads}).Text() {
			t.Errorf("got %.80s", e)
		}
		a.sees("DELIVERED from " + string(ben))
	}
	onMedia := func(to mcdata.ID) client.Message {
		m := text(to, "more than ten octets")
		m.MediaPlane = true
		return m
	}
	refused(t, a.try(onMedia(police)), 403, mcdata.WarnNotAffiliated)
	refused(t, a.try(onMedia("sip:nobody@"+home)), 404, 0)
	refused(t, c.try(onMedia(ben)), 413, 0)
}

func TestShuttingDownAndLoggingOffEndSessions(t *testing.T) {
	s, a, b, c := crew(t)
	a.open(toBen)
	b.sees("opened")
	testenv.Must(t, b.Close())
	a.sees("closed")

	a.open(client.Invitation{To: cleo})
	s.restart()
	a.sees("closed: shutting down")
	c.sees("closed: shutting down")
}

func TestCancellingAnInvitation(t *testing.T) {
	_, a, b, _ := crew(t)
	ctx, cancel := context.WithCancel(t.Context())
	failed := make(chan error)
	go func() {
		_, err := a.SendFile(ctx, client.File{Invitation: toBen, Name: "x", Content: strings.NewReader("x"), MediaPlane: true})
		failed <- err
	}()
	b.offered()
	if cancel(); !errors.Is(<-failed, context.Canceled) {
		t.Error("the invitation was not cancelled")
	}
	a.sees("FILE DOWNLOAD REQUEST REJECTED") // for which Ben's leg must have been cancelled too
}

func TestALargeSDSPassesBetweenServers(t *testing.T) {
	home, away := twoSites(t)
	a, r := home.member(anna), away.member(radio)
	large := tlv.NewText(strings.Repeat("long ", 13_000))
	for _, m := range []client.Message{{To: anna}, {Group: fire}} {
		m.Payloads, m.Want = []tlv.Payload{large, large}, tlv.WantDelivery
		testenv.Must(t, r.try(m))
		if e := a.sees("message"); len(e.Text()) != 130_001 {
			t.Errorf("got %.80s", e)
		}
		r.sees("DELIVERED from " + string(anna))
	}
}

func TestAReloadEndsTheSessionsThatItForbids(t *testing.T) {
	s, a, b, c := crew(t)
	_, err := a.OpenTunnel(deadline(t), ben)
	testenv.Must(t, err)
	b.open(client.Invitation{To: cleo})
	allowed := c.open(toBen)
	s.reload(withUsers(server.User{ID: anna, TransmitForbidden: true}, server.User{ID: cleo, ReceiveFrom: []mcdata.ID{anna}}))
	a.sees("closed: the configuration has changed")
	if c.sees("closed: the configuration has changed").Session == allowed {
		t.Error("the wrong session has ended")
	}
	testenv.Must(t, sayIn(t, allowed, "still here"))
}

func TestOneUserCannotTakeEverySession(t *testing.T) {
	_, a, _, c := crew(t)
	for _, to := range []client.Invitation{toBen, {To: ben, Priority: mcdata.Emergency}} {
		for range 32 {
			a.open(to)
		}
		refused(t, a.tryOpen(to), 486, 0)
	}
	c.open(toBen)
}

func TestAPeersInvitationNeedsAFocus(t *testing.T) {
	s := newSite(t, home)
	s.member(ben)
	peer := s.peer()
	req := request("INVITE", awayCF, pf, bodies.Set{Info: fromRadio(t, ben).Info}, "P-Asserted-Identity: <"+string(awayCF)+">", "Contact: <"+peer.Contact(peer.server)+">")
	req.Headers = append(req.Headers, mcnet.SDS.Headers(true)...)
	peer.expect(req, 403, mcdata.WarnNoFocus)
}
