package server_test

import (
	"context"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/client"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/server"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func TestOneToOneEmergency(t *testing.T) {
	_, a, b, c := crew(t, withUsers(
		server.User{ID: ben, EmergencyForbidden: true, CancelPrivateForbidden: true},
		server.User{ID: cleo, Profile: controlling.Profile{AlertsForbidden: true}}))
	refused(t, b.tryOpen(client.Invitation{To: anna, Priority: mcdata.Emergency}), 403, mcdata.WarnEmergencyNotAllowed)
	refused(t, a.tryOpen(client.Invitation{To: ben, Priority: mcdata.ImminentPeril}), 403, mcdata.WarnPerilNotAllowed)

	atAnna := a.open(client.Invitation{To: ben, Priority: mcdata.Emergency, Alert: true})
	atBen := b.sees("opened, priority EMERGENCY").Session
	b.sees("EMERGENCY from " + string(anna))
	refused(t, atBen.SetPriority(deadline(t), mcdata.Normal), 403, 0)
	testenv.Must(t, atAnna.SetPriority(deadline(t), mcdata.Normal))
	b.sees("now has priority normal")
	refused(t, atBen.SetPriority(deadline(t), mcdata.Emergency), 403, mcdata.WarnEmergencyNotAllowed)
	testenv.Must(t, atAnna.SetPriority(deadline(t), mcdata.Emergency))
	b.sees("now has priority EMERGENCY")
	testenv.Must(t, sayIn(t, atBen, "the media still works"))

	c.open(client.Invitation{To: anna, Priority: mcdata.Emergency, Alert: true})
	c.sees("now has priority EMERGENCY: the alert was not changed")
}

// Our own client raises an alert only as it opens a session, so the caller is another vendor's.
func TestOneToOneAlertsWithinASession(t *testing.T) {
	s := newSite(t, home, withUsers(server.User{ID: cleo, Profile: controlling.Profile{Organisation: "Fire"}}))
	b, other := s.member(ben), s.agent("tcp").as(cleo)
	dialogs := session.NewManager(session.Options{})
	defer dialogs.Close()
	leg := session.Leg{Contact: "<" + other.Contact(other.server) + ">", Send: func(ctx context.Context, req sipnet.Request) (sipnet.Response, error) {
		return other.Do(ctx, other.server, req)
	}}
	dialog, res, err := dialogs.Invite(deadline(t), leg, invite(mcdata.ServiceIPConn, mcxml.Info{RequestType: mcxml.OneToOneIPConn},
		"m=application 9 udp MCDATA\r\nc=IN IP4 127.0.0.1\r\n", []mcdata.ID{ben}))
	if dialog == nil {
		t.Fatal(res.Status, err)
	}
	location := mcxml.Location{Emergency: true}.Encode()
	for _, c := range []struct {
		emergency, alert mcxml.Flag
		seen             string
	}{
		{mcxml.True, mcxml.False, "now has priority EMERGENCY"},
		{mcxml.True, mcxml.True, "EMERGENCY from " + string(cleo) + " (Fire) at 0.0"},
		{mcxml.False, mcxml.False, "emergency of " + string(cleo) + " CANCELLED by " + string(cleo)},
	} {
		set := bodies.Set{Info: &mcxml.Info{Emergency: c.emergency, Alert: c.alert}, Location: location}
		if res, err := dialog.Do(deadline(t), request("INVITE", cleo, pf, set)); err != nil || res.Status != 200 {
			t.Fatal(res.Status, err)
		}
		b.sees(c.seen)
	}
}

func TestAGroupsPriorityIsSharedAndStored(t *testing.T) {
	s, a, b, c := crew(t, withUsers(
		server.User{ID: ben, PerilForbidden: true, CancelPerilForbidden: true},
		server.User{ID: cleo, Profile: controlling.Profile{CancelGroupEmergency: true}}))
	peril := client.Invitation{Group: fire, Priority: mcdata.ImminentPeril}
	refused(t, b.tryOpen(peril), 403, mcdata.WarnPerilNotAllowed)
	atAnna := a.open(peril)
	atBen, atCleo := b.sees("opened, priority IMMINENT PERIL").Session, c.sees("opened, priority IMMINENT PERIL").Session
	change := func(at *client.Session, p mcdata.Priority, others ...*member) {
		t.Helper()
		testenv.Must(t, at.SetPriority(deadline(t), p))
		for _, m := range others {
			m.sees("now has priority " + p.String())
		}
	}
	refused(t, atBen.SetPriority(deadline(t), mcdata.Normal), 403, 0)
	change(atAnna, mcdata.Normal, b, c)
	change(atAnna, mcdata.ImminentPeril, b, c)
	change(atBen, mcdata.Emergency, a, c)
	refused(t, atBen.SetPriority(deadline(t), mcdata.Normal), 403, 0)
	change(atCleo, mcdata.Normal, a, b)
	b.sees("CANCELLED by " + string(cleo))
	change(atBen, mcdata.Emergency, a, c)

	s.restart()
	a, b = s.member(anna), s.member(ben)
	a.open(peril)
	a.sees("now has priority EMERGENCY") // by INFO, after warning 149
	b.sees("opened, priority EMERGENCY")
	b.open(toFire)
	b.sees("now has priority EMERGENCY") // by re-INVITE

	s.reload(func(o *server.Options) { o.Groups[0].EmergencyForbidden, o.Groups[0].PerilForbidden = true, true })
	refused(t, a.tryOpen(peril), 403, mcdata.WarnPerilNotAllowed)
	refused(t, a.tryOpen(client.Invitation{Group: fire, Priority: mcdata.Emergency}), 403, mcdata.WarnEmergencyNotAllowed)
}

func TestAGroupThatIsRemovedTakesItsPriorityWithIt(t *testing.T) {
	for _, priority := range []mcdata.Priority{mcdata.ImminentPeril, mcdata.Emergency} {
		s, a, b, _ := crew(t)
		a.open(client.Invitation{Group: fire, Priority: priority})
		b.sees("opened, priority " + priority.String())
		groups := s.options.Groups
		s.reload(func(o *server.Options) { o.Groups = nil })
		b.sees("closed")
		s.reload(func(o *server.Options) { o.Groups = groups })
		a.join(fire)
		b.join(fire)
		a.open(toFire)
		if got := b.sees("opened").Priority; got != mcdata.Normal {
			t.Errorf("the new group's priority is %v", got)
		}
	}
}

func TestAnAlertStandsIfItsSessionFails(t *testing.T) {
	s := newSite(t, home)
	a := &member{person: s.connect(anna)}
	refused(t, a.tryOpen(client.Invitation{Group: fire, Priority: mcdata.Emergency, Alert: true}), 403, mcdata.WarnNobodyAffiliated)
	a.sees("the alert stands")
	s.member(ben).sees("EMERGENCY from " + string(anna))
}

func releasing(t *testing.T, s *client.Session, kind tlv.ReleaseType, verdict tlv.Verdict) error {
	return s.Release(deadline(t), tlv.Release{Type: kind, Extension: verdict, QueryRemaining: kind == tlv.IntentToRelease})
}

func TestTheTimeLimitIsExtendedOnce(t *testing.T) {
	_, a, b, _ := crew(t, func(o *server.Options) {
		o.Sessions.Duration, o.Sessions.Extensions, o.Sessions.TDC3 = 20*time.Millisecond, 1, time.Hour
	})
	atAnna := a.open(toBen)
	atBen := b.sees("opened").Session
	for _, verdict := range []string{"ACCEPTED", "REJECTED"} {
		a.sees("INTENT TO RELEASE (time limit expiry)")
		refused(t, releasing(t, atBen, tlv.ExtensionRequest, 0), 403, 0)
		testenv.Must(t, releasing(t, atAnna, tlv.ExtensionRequest, 0))
		a.sees("EXTENSION RESPONSE " + verdict)
	}
	b.sees("closed: time limit expiry")
}

func TestAnEmergencyOutlastsTheLimits(t *testing.T) {
	_, a, b, _ := crew(t, func(o *server.Options) { o.Sessions.Volume, o.Sessions.TDC3 = 1, time.Nanosecond })
	s := a.open(client.Invitation{To: ben, Priority: mcdata.Emergency})
	for range 20 { // with no report, which could come late and release the session too soon
		_, err := s.Send(deadline(t), client.Message{Payloads: []tlv.Payload{tlv.NewText("over the limit")}})
		testenv.Must(t, err)
	}
	testenv.Must(t, s.SetPriority(deadline(t), mcdata.Normal))
	_ = sayIn(t, s, "over the limit") // its answer races with the release
	b.sees("closed: data volume limit")
}

func TestReleaseByAnAuthorisedUser(t *testing.T) {
	_, a, b, c := crew(t, withUsers(server.User{ID: cleo, MayRelease: true}), func(o *server.Options) { o.Sessions.TDC3 = time.Hour })
	atAnna := a.open(toFire)
	joined := func(caller *client.Session) (atBen, atCleo *client.Session) { // as the server sees it too
		testenv.Must(t, sayIn(t, caller, "hello"))
		return b.sees(`"hello"`).Session, c.sees(`"hello"`).Session
	}
	atBen, atCleo := joined(atAnna)
	refused(t, releasing(t, atBen, tlv.AuthorisedRelease, 0), 403, 0)
	refused(t, releasing(t, atBen, tlv.IntentToRelease, 0), 403, 0)
	refused(t, releasing(t, atAnna, tlv.ExtensionRequest, 0), 403, 0)
	for _, verdict := range []tlv.Verdict{tlv.Accepted, tlv.Rejected} {
		testenv.Must(t, releasing(t, atCleo, tlv.IntentToRelease, 0))
		a.sees("INTENT TO RELEASE (released by " + string(cleo))
		c.sees(`"0" octets remain`)
		testenv.Must(t, releasing(t, atAnna, tlv.ExtensionRequest, 0))
		c.sees("EXTENSION REQUEST")
		refused(t, releasing(t, atAnna, tlv.ExtensionResponse, tlv.Accepted), 403, 0)
		testenv.Must(t, releasing(t, atCleo, tlv.ExtensionResponse, verdict))
		a.sees("EXTENSION RESPONSE " + verdict.String())
	}
	b.sees("closed: released by " + string(cleo))

	_, atCleo = joined(a.open(toFire))
	testenv.Must(t, releasing(t, atCleo, tlv.AuthorisedRelease, 0))
	b.sees("closed: released by " + string(cleo))
}
