package server_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/mcnet"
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

const (
	forever       = "Expires: 4294967295"
	presenceEvent = "Event: presence"
	mcdataService = "P-Preferred-Service: " + string(mcdata.ServiceMCData)
)

func publish(user mcdata.ID, expires string, groups ...mcdata.ID) sipnet.Request {
	tuple := mcxml.Tuple{ID: string(mcdata.DeriveClientID(user))}
	for _, group := range groups {
		tuple.Affiliations = append(tuple.Affiliations, mcxml.Affiliation{Group: group})
	}
	presence := mcxml.Presence{Entity: user, PID: "p1", Tuples: []mcxml.Tuple{tuple}}
	return request("PUBLISH", user, pf, bodies.Set{Info: &mcxml.Info{RequestURI: user}, Presence: presence.Encode()}, presenceEvent, mcdataService, expires)
}

func notGranted(t *testing.T, err error, group mcdata.ID) {
	t.Helper()
	if !errors.Is(err, client.ErrNotAffiliated) || !strings.HasSuffix(err.Error(), "granted: "+string(group)) {
		t.Errorf("got %v, want %s alone refused", err, group)
	}
}

func TestGroupSDSReachesAffiliatedClientsOnly(t *testing.T) {
	s := newSite(t, home)
	a, phone, desk := s.connect(anna), s.connect(ben, reporting), s.connect(ben)
	refused(t, a.try(text(fire, "hello")), 403, 120)
	refused(t, a.join(fire).try(text(fire, "hello")), 403, 198)
	refused(t, s.connect(cleo).try(text(police, "hello")), 403, 116)
	refused(t, a.try(client.Message{Group: "sip:none@" + home, Payloads: []tlv.Payload{tlv.NewStatus(2)}}), 404, 113)
	phone.join(fire)
	refused(t, desk.try(text(fire, "hello")), 403, 120)

	a.say(fire, "hello")
	phone.gets("from " + string(anna) + " in " + string(fire))
	a.gets("DELIVERED from " + string(ben) + " in " + string(fire))
	s.drained()
	desk.quiet()
	testenv.Must(t, phone.Deaffiliate(deadline(t), fire))
	refused(t, a.try(text(fire, "hello")), 403, 198)
}

func TestAffiliationProtocol(t *testing.T) {
	s := newSite(t, home)
	a, b := s.agent(sipnet.TCP).as(anna), s.agent(sipnet.TCP).as(ben)
	notified := func(pid string, groups int) {
		t.Helper()
		p, err := mcxml.DecodePresence(a.next("NOTIFY").Presence)
		if err != nil || p.Entity != anna || p.PID != pid || len(p.Tuples) != 1 || len(p.Tuples[0].Affiliations) != groups {
			t.Errorf("got %+v, %v; want p-id %q and %d groups", p, err, pid, groups)
		}
	}
	subscribe := request("SUBSCRIBE", anna, pf, bodies.Set{Info: &mcxml.Info{RequestURI: anna}}, presenceEvent, mcdataService, forever, contact)
	subscribe.CallID = "one"
	b.expect(subscribe, 403, 0)
	subscribe.To = sipnet.Party{URI: string(pf), Tag: a.expect(subscribe, 200, 0).ToTag}
	notified("", 0)
	b.expect(subscribe, 481, 0)

	b.expect(publish(anna, forever, fire), 403, 0)
	if res := a.expect(publish(anna, "Expires: 3600", fire), 423, 0); res.Headers.Get("Min-Expires") != "4294967295" {
		t.Errorf("got %v", res.Headers)
	}
	a.expect(request("PUBLISH", anna, pf, bodies.Set{}, "Event: dialog", mcdataService, forever), 489, 0)
	a.expect(request("PUBLISH", anna, pf, bodies.Set{}, presenceEvent, forever), 403, 0)
	a.expect(request("PUBLISH", anna, pf, bodies.Set{Presence: []byte("<")}, presenceEvent, mcdataService, forever), 400, 0)
	a.expect(publish(anna, forever, fire, police, fire, "sip:none@"+home), 200, 0)
	notified("p1", 2)
	a.expect(request("PUBLISH", anna, pf, bodies.Set{}, presenceEvent, mcdataService, forever), 200, 0)
	a.expect(subscribe, 200, 0)
	notified("", 2)
	a.expect(request("PUBLISH", anna, pf, bodies.Set{}, presenceEvent, mcdataService, "Expires: 0"), 200, 0)
	notified("", 0)
}

func TestN2CountsAllOfAUsersClients(t *testing.T) {
	s := newSite(t, home, func(o *server.Options) { o.MaxAffiliations = 1 })
	phone, desk := s.connect(anna).join(police), s.connect(anna)
	notGranted(t, desk.Affiliate(deadline(t), fire, police), fire)
	notGranted(t, phone.Affiliate(deadline(t), fire), fire)
	refused(t, phone.RaiseAlert(deadline(t), fire, nil), 486, 102)
	phone.inGroups(string(police) + " affiliated")
}

func TestConfiguredAffiliationAndReload(t *testing.T) {
	s := newSite(t, home, func(o *server.Options) { o.Users = []server.User{{ID: ben, ImplicitGroups: []mcdata.ID{police}}} })
	a, b := s.connect(anna).join(police), s.connect(ben)
	a.say(police, "hello")
	b.gets(`"hello"`)
	b.join(fire).inGroups(string(fire) + " affiliated, " + string(police) + " affiliated")
	s.reload(func(o *server.Options) { o.Groups = o.Groups[:1] })
	b.inGroups(string(fire) + " affiliated")
}

func TestGroupHomedAtAPeer(t *testing.T) {
	s, other := twoSites(t)
	a, b, r := s.connect(anna, reporting), s.connect(ben), other.connect(radio, reporting)
	notGranted(t, b.Affiliate(deadline(t), rescue), rescue)
	refused(t, b.try(text(rescue, "hello")), 403, 116)
	refused(t, a.join(rescue).try(text(rescue, "hello")), 403, 198)

	r.join(rescue)
	a.say(rescue, "out")
	r.gets(`"out"`)
	a.gets("DELIVERED from " + string(radio) + " in " + string(rescue))
	r.say(rescue, "back")
	a.gets(`"back"`)
	r.gets("DELIVERED from " + string(anna))

	testenv.Must(t, a.Close())
	eventually(t, "the peer hears that anna has gone", func() bool { return r.try(text(rescue, "anybody?")) != nil })
}

func TestWarning120MendsAnAffiliation(t *testing.T) {
	s := newSite(t, home)
	peer, a := s.peer(), s.agent(sipnet.TCP).as(anna)
	a.expect(publish(anna, forever, rescue), 200, 0)
	dialog := sipnet.AcceptDialog(peer.next("SUBSCRIBE").Request, "tag")
	notify := dialog.Next("NOTIFY")
	tuple := mcxml.Tuple{ID: string(anna), Affiliations: []mcxml.Affiliation{{Client: mcdata.DeriveClientID(anna)}}}
	notify.ContentType, notify.Body = bodies.TypePresence, mcxml.Presence{Entity: rescue, Tuples: []mcxml.Tuple{tuple}}.Encode()
	peer.expect(notify, 200, 0)

	forgotten := mcnet.Refuse(403, mcdata.WarnNotAffiliated).Response(away)
	peer.answer.Store(&forgotten)
	a.expect(message(anna, pf, sds(t, mcxml.Info{RequestType: mcxml.GroupSDS, RequestURI: rescue})), 403, 120)
	if r := peer.next("PUBLISH"); r.Info.CallingUser != anna || r.Info.RequestURI != rescue {
		t.Errorf("the peer got %+v", r.Info)
	}
}

func TestAPeersAnswerIsRelayed(t *testing.T) {
	s := newSite(t, home)
	peer, a := s.peer(), s.agent(sipnet.TCP).as(anna)
	const warning = `399 lmr.example.org "300 LMR system does not support requested application"`
	peer.answer.Store(&sipnet.Response{Status: 501, Headers: sipnet.Headers{{Name: "Warning", Value: warning}}})
	m := sds(t, mcxml.Info{RequestType: mcxml.GroupSDS, RequestURI: rescue, CallingUser: ben, ClientID: "another"})
	if res := a.expect(message(anna, pf, m), 501, 300); res.Headers.Get("Warning") != warning {
		t.Errorf("got %v", res.Headers)
	}
	if r := peer.next("MESSAGE"); r.Target != awayCF || r.Asserted != pf || r.Info.CallingUser != anna || r.Info.ClientID != mcdata.DeriveClientID(anna) {
		t.Errorf("the peer got %+v at %s", r.Info, r.Target)
	}
	peer.Close()
	a.expect(message(anna, pf, m), 500, 0)
}

func TestAlertAffiliatesAndIsCancelled(t *testing.T) {
	s := newSite(t, home, func(o *server.Options) {
		o.Users = []server.User{
			{ID: anna, Profile: controlling.Profile{Organisation: "County Fire"}},
			{ID: cleo, Profile: controlling.Profile{AlertsForbidden: true, CancelAnyAlert: true}},
		}
	})
	a, desk, b, c := s.connect(anna), s.connect(anna), s.connect(ben).join(fire), s.connect(cleo)
	refused(t, c.RaiseAlert(deadline(t), fire, nil), 403, 0)
	refused(t, a.RaiseAlert(deadline(t), "sip:none@"+home, nil), 404, 113)
	refused(t, a.RaiseAlert(deadline(t), rescue, nil), 404, 142)
	c.inGroups("none")

	at := mcdata.PointAt(-33.85, 151.2)
	testenv.Must(t, a.RaiseAlert(deadline(t), fire, &at))
	if e := b.gets("EMERGENCY from " + string(anna) + " in " + string(fire) + " (County Fire)"); *e.Position != at {
		t.Errorf("at %v", e.Position)
	}
	a.gets("the alert stands")
	a.inGroups(string(fire) + " affiliated")
	c.join(fire).gets("EMERGENCY from " + string(anna)) // late, and told all the same

	refused(t, b.CancelAlert(deadline(t), fire, anna), 403, 0)
	testenv.Must(t, c.CancelAlert(deadline(t), fire, anna))
	for _, p := range []person{a, b} {
		p.gets("emergency of " + string(anna) + " in " + string(fire) + " CANCELLED by " + string(cleo))
	}
	c.gets("the alert has ended")
	s.drained()
	desk.quiet()
}

func TestAlertToAPeersGroup(t *testing.T) {
	s, other := twoSites(t)
	a, b, r := s.connect(anna), s.connect(ben), other.connect(radio).join(rescue)
	refused(t, b.RaiseAlert(deadline(t), rescue, nil), 403, 120)
	b.inGroups("none")
	testenv.Must(t, a.RaiseAlert(deadline(t), rescue, nil))
	r.gets("EMERGENCY from " + string(anna))
	a.gets("the alert stands")
	a.inGroups(string(rescue) + " affiliated")
	testenv.Must(t, a.CancelAlert(deadline(t), rescue, ""))
	r.gets("CANCELLED")
	a.gets("the alert has ended")

	s.reload(func(o *server.Options) {
		o.Users = []server.User{{ID: anna, Profile: controlling.Profile{AlertsForbidden: true, CancelForbidden: true}}}
	})
	refused(t, a.RaiseAlert(deadline(t), rescue, nil), 403, 0)
	refused(t, a.CancelAlert(deadline(t), rescue, ""), 403, 0)
}

func TestAlertOutlastsAPeersOutageAndARestart(t *testing.T) {
	s := newSite(t, home)
	s.hasty, s.listen = true, anyPorts
	s.restart()
	peer, a := s.peer(), s.agent(sipnet.TCP).as(anna)
	peer.answer.Store(&sipnet.Response{Status: 503})
	alert := &mcnet.Message{Kind: mcnet.Alert, Set: bodies.Set{Info: &mcxml.Info{RequestURI: rescue, Alert: mcxml.True}}}
	a.expect(message(anna, pf, alert), 202, 0)
	s.stop()
	for len(peer.received) > 0 {
		<-peer.received
	}
	peer.answer.Store(&sipnet.Response{Status: 200})
	s.start()
	if r := peer.next("MESSAGE"); r.Info.Alert != mcxml.True || r.Info.CallingUser != anna {
		t.Errorf("the peer got %+v", r.Info)
	}
	if r := peer.next("PUBLISH"); r.Info.RequestURI != rescue {
		t.Errorf("the peer got %+v", r.Info)
	}
}

func TestAlertPassesAFullQueueAndABrokenDisk(t *testing.T) {
	s := newSite(t, home)
	a, b := s.connect(anna), s.connect(ben).join(fire)
	s.reload(func(o *server.Options) { o.Limits.MaxQueued = 0 })
	refused(t, a.try(text(ben, "hello")), 500, 0)
	testenv.Must(t, a.RaiseAlert(deadline(t), fire, nil))
	b.gets("EMERGENCY")

	s.reload(func(o *server.Options) { o.Limits.MaxQueued = 100 })
	mend := testenv.BreakDisk(t, s.store, s.path)
	errText, errAlert := a.try(text(ben, "hello")), s.connect(cleo).RaiseAlert(deadline(t), fire, nil)
	mend()
	refused(t, errText, 500, 0)
	testenv.Must(t, errAlert)
	b.gets("EMERGENCY from " + string(cleo))
	s.drained()
}
