package iwf

import (
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

var (
	santiago = lmr.Position{Latitude: -33.4489, Longitude: -70.6693}
	raised   = mcxml.Info{Alert: mcxml.True}
	ended    = mcxml.Info{Alert: mcxml.False}
)

const inSantiago = "33.4489 S, 70.6693 W"

func (r *rig) expectAlerts(want int) []Alert {
	r.t.Helper()
	alerts := r.Alerts()
	if len(alerts) != want {
		r.t.Fatalf("the outstanding alerts are %+v, want %d", alerts, want)
	}
	return alerts
}

func TestRepeatsAreOneAlertUntilASilence(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		for range 10 {
			r.says(2001, talkgroupAt(9001), lmr.Alarm{})
			time.Sleep(alertRepeat - time.Second)
		}
		r.expect("2001 > fire: alert true")
		time.Sleep(48 * time.Hour)
		r.expectAlerts(1) // silence never cancels
		r.says(2001, talkgroupAt(9001), lmr.Alarm{})
		r.expect("2001 > fire: alert true")

		for range 3 {
			r.says(2001, toGateway, lmr.Status{Value: 0x8009})
		}
		r.expect("2001 > fire: alert false", "talkgroup 9001: EMERGENCY 2001 CANCELLED (urgent)")
		r.expectAlerts(0)
		r.says(2001, talkgroupAt(9001), lmr.Alarm{})
		r.expect("2001 > fire: alert true")
	})
}

func TestAlertCarriesAFreshFixAndALaterOneFollows(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		r.says(2001, toGateway, lmr.Location{Position: santiago})
		r.says(2002, toGateway, lmr.Location{Position: santiago})
		time.Sleep(freshFor - time.Second)
		r.says(2001, toGateway, lmr.Alarm{})
		r.expect("2001 > fire: alert true at "+inSantiago, "talkgroup 9001: EMERGENCY 2001 at "+inSantiago+" (urgent)")

		time.Sleep(time.Second)
		r.says(2002, toGateway, lmr.Alarm{})
		r.says(2002, toGateway, lmr.Location{Position: lmr.Position{Latitude: 1, Longitude: 1, Age: freshFor}})
		r.expect("2002 > fire: alert true", "talkgroup 9001: EMERGENCY 2002 (urgent)")
		r.says(2002, toGateway, lmr.Alarm{Position: &santiago})
		r.expect("2002 > fire: "+inSantiago, "talkgroup 9001: 2002: "+inSantiago)

		r.says(2002, toGateway, lmr.Location{Position: lmr.Position{Latitude: 1, Longitude: 3}})
		r.says(2002, toGateway, lmr.Location{Position: lmr.Position{Latitude: 2, Longitude: 3}})
		r.says(2002, toGateway, lmr.Location{Position: lmr.Position{Latitude: 9, Longitude: 9, Age: time.Hour}})
		r.expect()
		time.Sleep(followEvery)
		r.expect("2002 > fire: 2.0000 N, 3.0000 E")
	})
}

func TestRoutinePositionsGoOnlyWhereConfigured(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		for range 7 {
			r.says(2001, toGateway, lmr.Location{Position: santiago})
			r.says(5001, toGateway, lmr.Location{Position: santiago})
			time.Sleep(10 * time.Second)
		}
		r.expect("5001 > ben: "+inSantiago, "5001 > ben: "+inSantiago)
	}, func(o *Options) { o.Radios[1].LocationTo, o.Radios[1].LocationEvery = ben, time.Minute })
}

func TestAlertWaitsForNoAffiliationAndSurvivesARestart(t *testing.T) {
	r := start(t, withState)
	r.peer.refusing(func(req *mcnet.Request) *mcnet.Refusal {
		if req.Method == "PUBLISH" {
			return mcnet.Busy("not now")
		}
		return nil
	})
	r.says(2001, talkgroupAt(9001), lmr.Alarm{Cause: "status 0"})
	r.expect("2001 > fire: alert true", "5001: EMERGENCY 2001 (urgent)", "5002: EMERGENCY 2001 (urgent)")
	r.env.Store.View(func() {
		if state := r.stateOf(radioID(2001), fire); state != affiliation.Affiliated {
			t.Errorf("the alert left the radio %s", state)
		}
	})
	r.restart()
	r.peer.send(participating, r.peer.latest(mcnet.Alert).For(radioID(2002), fire), "200")
	receipt := mcxml.Info{RequestURI: radioID(2001), Alert: mcxml.True, AlertReceived: mcxml.True}
	r.peer.send(participating, &mcnet.Message{Kind: mcnet.Receipt, Set: bodies.Set{Info: &receipt}}, "200")
	r.expect()
	if a := r.expectAlerts(1)[0]; a.Radio != 2001 || a.Group != fire || a.Cause != "status 0" || !a.Confirmed {
		t.Errorf("the alert is %+v", a)
	}

	cancel := alertOf(anna, "", mcxml.Info{Alert: mcxml.False, OriginatedBy: radioID(2001)})
	r.peer.send(participating, cancel.For(radioID(2001), fire), "200")
	r.peer.send(participating, cancel.For(radioID(5001), fire), "200")
	const said = ": EMERGENCY 2001 CANCELLED by anna (urgent)"
	r.expect("talkgroup 9001"+said, "5001 from 7001"+said, "5002 from 7001"+said)
	r.expectAlerts(0)
}

func TestAlertThatCannotBeRoutedIsStillShown(t *testing.T) {
	r := start(t)
	r.peer.refusing(func(req *mcnet.Request) *mcnet.Refusal {
		if req.Kind == mcnet.Alert {
			return mcnet.Because(mcnet.Forbidden, "no")
		}
		return nil
	})
	r.says(4242, talkgroupAt(9001), lmr.Alarm{})
	r.says(5001, toGateway, lmr.Alarm{Position: &santiago})
	r.says(2001, talkgroupAt(9001), lmr.Alarm{})
	r.expect("5001 > dispatch: EMERGENCY 5001 at "+inSantiago, "2001 > dispatch: EMERGENCY 2001")
	for _, a := range r.expectAlerts(3) {
		if cancelled, err := r.CancelAlert(a); a.Trouble == "" || !cancelled || err != nil {
			t.Errorf("%+v: cancelled %v, %v", a, cancelled, err)
		}
	}
	r.expectAlerts(0)
}

func TestAlertFromMCDataReachesRadiosOnce(t *testing.T) {
	r := start(t)
	m := alertOf(ben, "", raised)
	m.Location = mcxml.Location{Point: pointAt(santiago)}.Encode()
	for _, number := range []lmr.ID{2001, 2002, 5001, 5001} {
		r.peer.send(participating, m.For(radioID(number), fire), "200")
	}
	const said = ": EMERGENCY Ben B at " + inSantiago + " (urgent)"
	r.expect("talkgroup 9001"+said, "5001 from 7002"+said)

	m.Info.CallingUser, m.Location = anna, []byte("<broken")
	r.peer.send(participating, m.For(radioID(2001), fire), "200")
	r.expect("talkgroup 9001: EMERGENCY anna (urgent)")
}

func TestControllingRoleAuthorisesAlerts(t *testing.T) {
	r := start(t, func(o *Options) {
		o.Users[0].Profile = controlling.Profile{Organisation: "Fire & Rescue", CancelForbidden: true}
		o.Users[1].Profile = controlling.Profile{AlertsForbidden: true}
		o.Users = append(o.Users, User{ID: dispatch, Profile: controlling.Profile{CancelAnyAlert: true}},
			User{ID: carl, Profile: controlling.Profile{CancelGroupEmergency: true}})
		o.Groups = append(o.Groups, Group{Group: controlling.Group{ID: "sip:spare@lmr.example.org", PreconfiguredOnly: true}})
	})
	refused := func(m *mcnet.Message, want mcxml.Info) {
		t.Helper()
		res := r.peer.send(controller, m, "403")
		if got, err := mcxml.DecodeInfo(res.Body); err != nil || got.Alert != want.Alert || got.Emergency != want.Emergency {
			t.Errorf("%s was refused with %+v, %v", describe(m), got, err)
		}
	}
	r.peer.send(controller, alertOf(anna, fire, raised), "404 113")
	r.peer.send(controller, alertOf(anna, "sip:spare@lmr.example.org", raised), "403 168")
	r.peer.send(controller, alertOf(carl, rescue, raised), "403 120")
	r.peer.send(controller, alertOf(anna, rescue, mcxml.Info{Emergency: mcxml.True}), "403 150")
	refused(alertOf(ben, rescue, raised), ended)
	if got, _ := r.peer.do("MESSAGE", gatewayPSI.ControllingPSI, nil, alertOf(anna, rescue, raised).Set); got != "403" {
		t.Errorf("an alert without Accept-Contact was answered %s", got)
	}
	r.expect()

	r.peer.send(controller, alertOf(anna, rescue, mcxml.Info{Alert: mcxml.True, Emergency: mcxml.True}), "200")
	r.expect("> anna: received alert true", "talkgroup 9002: EMERGENCY anna (urgent)")
	r.restart()
	r.peer.join(ben)
	r.expect("anna > ben: alert true (Fire & Rescue)")

	endBoth := mcxml.Info{Alert: mcxml.False, Emergency: mcxml.False, OriginatedBy: anna}
	refused(alertOf(anna, rescue, ended), raised)
	refused(alertOf(ben, rescue, endBoth), mcxml.Info{Alert: mcxml.True, Emergency: mcxml.True})
	r.peer.send(controller, alertOf(dispatch, rescue, endBoth), "200")
	r.expect("> dispatch: received alert false emergency true", "dispatch > anna: alert false of anna",
		"dispatch > ben: alert false of anna", "talkgroup 9002: EMERGENCY anna CANCELLED by dispatch (urgent)")
	r.peer.send(controller, alertOf(carl, rescue, endBoth), "200")
	r.expect("> carl: received alert true emergency false", "carl > anna: emergency false", "carl > ben: emergency false",
		"talkgroup 9002: Group emergency ended by carl (urgent)")
	r.expectAlerts(0)
}

func TestRadiosAlertInAHomeGroup(t *testing.T) {
	r := start(t)
	r.peer.join(ben)
	r.says(2500, talkgroupAt(9002), lmr.Alarm{Position: &santiago})
	r.expect("2500 > ben: alert true at " + inSantiago)
	if a := r.expectAlerts(1)[0]; !a.Confirmed {
		t.Errorf("the alert is %+v", a)
	}
	r.env.Store.View(func() {
		if clients := r.controlling.Clients(rescue, radioID(2500)); len(clients) != 1 || clients[0] != mcdata.DeriveClientID(radioID(2500)) {
			t.Errorf("the alert affiliated %v", clients)
		}
	})
	testenv.Must(t, r.radio(2500, toGateway, lmr.Message{Body: lmr.Alarm{Cancel: true}}))
	r.expect("2500 > ben: alert false", "talkgroup 9002: EMERGENCY 2500 CANCELLED (urgent)")
}

func TestLateCopyOfACancellationSparesTheNextAlert(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		cancel := alertOf(anna, "", mcxml.Info{Alert: mcxml.False, OriginatedBy: radioID(2500)})
		const cancelled = "talkgroup 9001: EMERGENCY 2500 CANCELLED by anna (urgent)"
		r.says(2500, talkgroupAt(9001), lmr.Alarm{})
		r.terminates(cancel.For(radioID(2001), fire))
		r.expect("2500 > fire: alert true", cancelled)
		r.env.Store.Record(func(tx *store.Tx) { r.seen.Delete(tx, pressedGuard(unit{Network: "city", Number: 2500}, fire)) })
		time.Sleep(time.Second)
		r.says(2500, talkgroupAt(9001), lmr.Alarm{})
		r.terminates(cancel.For(radioID(2002), fire))
		r.expect("2500 > fire: alert true")
		r.expectAlerts(1)
		r.terminates(cancel.For(radioID(2002), fire))
		r.expect(cancelled)
	})
}

func TestRepeatedAlertCountsIfItBringsThePosition(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		m := alertOf(anna, "", raised)
		r.terminates(m.For(radioID(2001), fire))
		m.Location = mcxml.Location{Point: pointAt(santiago)}.Encode()
		r.terminates(m.For(radioID(2001), fire))
		r.terminates(m.For(radioID(2002), fire))
		r.expect("talkgroup 9001: EMERGENCY anna (urgent)", "talkgroup 9001: EMERGENCY anna at "+inSantiago+" (urgent)")
	})
}

func TestRefusedAlertIsTriedAgainWhileTheRadioRepeats(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		r.reconfigure(func(o *Options) { o.Groups[1].AlertsForbidden = true })
		for range 3 {
			r.says(2010, talkgroupAt(9002), lmr.Alarm{})
			time.Sleep(retryEvery)
		}
		r.expect("2010 > dispatch: EMERGENCY 2010")
		r.reconfigure(func(o *Options) { o.Groups[1].AlertsForbidden = false })
		r.controls(nil, ben)
		r.says(2010, talkgroupAt(9002), lmr.Alarm{})
		r.expect("2010 > ben: alert true")
		if a := r.expectAlerts(1)[0]; a.Trouble != "" {
			t.Errorf("the alert is %+v", a)
		}
	})
}

func TestAlertStandsIfItsCancellationIsRefused(t *testing.T) {
	r := start(t, func(o *Options) { o.Radios[0].Profile.CancelForbidden = true })
	r.says(2010, talkgroupAt(9002), lmr.Alarm{})
	r.says(2010, toGateway, lmr.Alarm{Cancel: true})
	r.expect("talkgroup 9002: EMERGENCY 2010 CANCELLED (urgent)", "talkgroup 9002: EMERGENCY 2010 (urgent)")
	r.expectAlerts(1)
}

func TestStrangersCannotCrowdOutARadiosAlert(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		r.env.Store.Record(func(tx *store.Tx) {
			for number := range lmr.ID(maxAlerts + 1) {
				r.list(tx, caller{Unit: unit{Network: "city", Number: 100_000 + number}}, "", alert{})
			}
		})
		r.says(2001, talkgroupAt(9001), lmr.Alarm{})
		if got := len(r.Alerts()); got != maxAlerts+1 {
			t.Errorf("%d alerts are listed", got)
		}
	})
}

// deafLink is on a network whose radios do not hear each other's status.
type deafLink struct{ lmr.Link }

func (l deafLink) Capabilities() lmr.Capabilities {
	can := l.Link.Capabilities()
	can.StatusUnheard = true
	return can
}

func TestTalkgroupIsToldOfAnAlarmThatItCouldNotHear(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		r.says(2001, talkgroupAt(9001), lmr.Alarm{})
		r.says(2001, talkgroupAt(9001), lmr.Text{Text: "Help"})
		r.expect("2001 > fire: alert true", "2001 > fire: Help", "talkgroup 9001: EMERGENCY 2001 (urgent)")
	}, func(o *Options) {
		open := o.Links[0].Open
		o.Links[0].Open = func() lmr.Link { return deafLink{open()} }
	})
}
