package iwf

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func TestCopiesBecomeOneTransmissionPerNetwork(t *testing.T) {
	r := start(t, withState)
	m := text(anna, fire, "All clear", tlv.WantDelivery)
	r.peer.send(participating, m.For(radioID(2001), fire), "200")
	r.expect("talkgroup 9001: anna: All clear", "5001 from 7001: All clear", "5002 from 7001: All clear",
		"2001 > anna: DISPOSITION PREVENTED BY SYSTEM")
	r.restart()
	r.peer.send(participating, m.For(radioID(2001), fire), "200")
	r.peer.send(participating, m.For(radioID(5001), fire), "200")
	r.expect("5001 > anna: DISPOSITION PREVENTED BY SYSTEM")
}

func TestGroupWithoutATalkgroupReachesEachRadio(t *testing.T) {
	r := start(t)
	r.peer.send(participating, text(anna, "", "a", 0).For(radioID(2001), "sip:other@mc.example.org"), "200")
	r.expect("2001: anna: a")
}

func TestGroupTextJoinsTheNetworksThatHaveNotHeardIt(t *testing.T) {
	r := start(t, withState)
	r.says(2001, talkgroupAt(9001), lmr.Text{Text: "Water on"})
	r.expect("2001 > fire: Water on", "5001: 2001: Water on", "5002: 2001: Water on")
	r.peer.send(participating, r.peer.latest(mcnet.SDS).For(radioID(2002), fire), "200")
	r.expect()

	r.says(2001, lmr.Address{ID: 7901}, lmr.Text{Text: "By alias"})
	r.expect("2001 > fire: By alias", "talkgroup 9001: 2001: By alias", "5001: 2001: By alias", "5002: 2001: By alias")
	r.says(5003, talkgroupAt(301), lmr.Attachment{Attached: true})
	r.says(5001, lmr.Address{ID: 301}, lmr.Text{Text: "Copy"})
	r.expect("5001 > fire: Copy", "talkgroup 9001: 5001: Copy", "5002 from 5001: Copy", "5003 from 5001: Copy")
}

// published records each PUBLISH that reaches the peer among what is heard.
func (r *rig) published(refuse func(*mcnet.Request) *mcnet.Refusal) {
	r.peer.refusing(func(req *mcnet.Request) *mcnet.Refusal {
		if req.Method == "PUBLISH" {
			r.hear(req.Info.CallingUser.User() + map[bool]string{true: " leaves ", false: " joins "}[req.Headers.Get("Expires") == "0"] + req.Info.RequestURI.User())
		}
		return refuse(req)
	})
}

func never(*mcnet.Request) *mcnet.Refusal { return nil }

func TestAffiliationFollowsAttachmentAndConfiguration(t *testing.T) {
	r := start(t)
	r.published(never)
	r.says(2001, talkgroupAt(9001), lmr.Attachment{Attached: true})
	r.says(2002, talkgroupAt(9001), lmr.Attachment{Attached: true})
	r.expect("2001 joins fire", "2002 joins fire")
	r.says(2001, talkgroupAt(9001), lmr.Attachment{})
	r.says(2002, toGateway, lmr.Presence{})
	r.expect("2001 leaves fire", "2002 leaves fire")

	for _, step := range []struct {
		listed []Range
		want   string
	}{{[]Range{{2005, 2005}}, "2005 joins fire"}, {nil, "2005 leaves fire"}} {
		r.reconfigure(func(o *Options) {
			o.Groups[0].Talkgroups = []Talkgroup{{Network: "city", ID: 9001, Radios: step.listed}}
		})
		r.expect(step.want)
	}
}

func TestGroupTextWaitsForAffiliationAndMendsIt(t *testing.T) {
	r, affiliated, forgot := start(t), false, false
	r.published(func(req *mcnet.Request) *mcnet.Refusal {
		switch {
		case req.Method == "PUBLISH":
			affiliated = true
		case req.Kind == mcnet.SDS && !affiliated:
			t.Error("a text overtook the affiliation")
		case req.Kind == mcnet.SDS && !forgot:
			affiliated, forgot = false, true
			return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNotAffiliated)
		}
		return nil
	})
	r.says(2001, talkgroupAt(9001), lmr.Text{Text: "Water on"})
	r.expect("2001 joins fire", "2001 joins fire", "2001 > fire: Water on")
	r.restart()
	r.expect("2001 joins fire")
}

func TestGroupTextFailsWithItsAffiliation(t *testing.T) {
	r := start(t)
	r.peer.refusing(func(req *mcnet.Request) *mcnet.Refusal {
		if req.Method == "PUBLISH" {
			return mcnet.Because(mcnet.Forbidden, "not a member")
		}
		return nil
	})
	r.says(2001, talkgroupAt(9001), lmr.Text{Text: "Water on"})
	r.expect("2001: Not delivered to fire")
}

func TestLimitOnSimultaneousGroups(t *testing.T) {
	r := start(t, func(o *Options) { o.Radios[0].MaxAffiliations = 1 })
	if err := r.radio(2010, talkgroupAt(9001), numbered(1, "a", 0)); !mcnet.Warns(err, mcdata.WarnTooManyAffiliations) {
		t.Errorf("a second group gave %v", err)
	}
	r.says(2010, talkgroupAt(9001), lmr.Alarm{})
	r.expect("2010: Not delivered", "2010 > fire: alert true")
}

func TestStatusBothWays(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		for range 5 {
			r.says(2001, talkgroupAt(9001), lmr.Status{Value: 0x8004})
			time.Sleep(10 * time.Second)
		}
		r.expect("2001 > fire: ENHANCED STATUS 0002", "5001: 2001: En route", "5002: 2001: En route")
		time.Sleep(statusRepeat)
		r.says(2001, toGateway, lmr.Status{Value: 0x8004})
		r.says(2001, talkgroupAt(9002), lmr.Status{Value: 0x8005})
		r.says(2001, toGateway, lmr.Status{Value: 0x8009}) // cancels nothing
		r.expect("2001 > dispatch: Status 32772 (0x8004): En route", "2001 > dispatch: Status 32777 (0x8009)")

		r.terminates(sds(anna, "", tlv.Signalling{}, tlv.NewStatus(2)).For(radioID(2001), fire))
		r.expect("talkgroup 9001: anna: En route", "5001 from 7001: status 8004", "5002 from 7001: status 8004")
	}, withState)
}

func TestControllingRoleRefusalsInTheStandardsOrder(t *testing.T) {
	r := start(t, func(o *Options) { o.Groups[1].Talkgroups = nil })
	configure := func(change func(*Group)) { r.reconfigure(func(o *Options) { change(&o.Groups[1]) }) }
	configure(func(g *Group) {
		g.PreconfiguredOnly, g.Disabled, g.SDSForbidden, g.SDSUnsupported, g.MaxRequest, g.MaxSDS = true, true, true, true, 1, 1
	})
	for _, step := range []struct {
		want string
		mend func(*Group)
	}{
		{"403 167", func(g *Group) { g.PreconfiguredOnly = false }},
		{"403 115", func(g *Group) { g.Disabled = false }},
		{"403 116", func(g *Group) { g.Listeners = []mcdata.ID{carl} }},
		{"403 206", func(g *Group) { g.SDSForbidden = false }},
		{"488 207", func(g *Group) { g.SDSUnsupported = false }},
		{"403 201", func(g *Group) { g.Listeners, g.Domains = nil, []string{"mc.example.org"} }},
		{"403 208", func(g *Group) { g.MaxRequest = 2 }},
		{"403 217", func(g *Group) { g.MaxSDS = 2 }},
		{"403 120", func(*Group) { r.peer.join(carl) }},
		{"403 198", func(*Group) { r.peer.join(ben) }},
		{"202", func(*Group) {}},
	} {
		r.peer.send(controller, toGroup(text(carl, rescue, "ab", 0)), step.want)
		configure(step.mend)
	}
	r.expect("carl > ben: ab")

	otherClient := toGroup(text(carl, rescue, "ab", 0))
	otherClient.Info.ClientID = "urn:uuid:other"
	r.peer.send(controller, otherClient, "403 120")
	r.peer.send(controller, toGroup(text(carl, fire, "ab", 0)), "404 113")
	r.peer.send(controller, toGroup(text(radioID(2010), rescue, "forged", 0)), "403")
	r.expect()
}

func TestControllingRoleChecksAffiliationRequests(t *testing.T) {
	r := start(t)
	for _, method := range []string{"PUBLISH", "SUBSCRIBE"} {
		got := []string{
			r.peer.affiliation(method, rescue, anna, 3600),
			r.peer.affiliation(method, fire, anna, affiliation.Forever),
			r.peer.affiliation(method, rescue, carl, affiliation.Forever),
			r.peer.affiliation(method, rescue, radioID(2010), 0),
			r.peer.affiliation(method, rescue, anna, affiliation.Forever),
			r.peer.affiliation(method, rescue, anna, 0),
		}
		if want := []string{"423", "403 113", "403 116", "403", "200", "200"}; !slices.Equal(got, want) {
			t.Errorf("%s was answered %q, want %q", method, got, want)
		}
	}
	r.peer.send(controller, toGroup(text(anna, rescue, "left", 0)), "403 120")
}

func TestOneToOneUnderTheGatewaysControl(t *testing.T) {
	r := start(t, func(o *Options) { o.MaxOneToOne, o.Peers[0].GatewayControls = 5, true })
	r.peer.send(controller, listing(text(anna, "", "longer", 0), radioID(2001)), "403 218")
	r.peer.send(controller, listing(text(anna, "", "a", 0)), "403 204")
	r.peer.send(controller, listing(text(anna, "", "a", 0), ben, carl), "403 204")
	r.peer.send(controller, listing(text(anna, "", "a", 0), radioID(4242)), "404")

	m := listing(text(anna, "", "a", tlv.WantDelivery), radioID(2001))
	r.peer.send(controller, m, "202")
	r.peer.send(controller, m, "202")
	r.expect("2001: anna: a (reports 1)")
	r.reports(2001, "2001: anna: a (reports 1)", lmr.Received)
	r.expect("2001 > anna: DELIVERED")

	testenv.Must(t, r.radio(2001, toGateway, numbered(4, "b", lmr.ReportReceived)))
	r.expect("2001 > anna: b (DELIVERY)")
	sent := r.peer.latest(mcnet.SDS)
	if sent.Target != peerPSI.ParticipatingPSI || sent.Asserted != gatewayPSI.ControllingPSI {
		t.Errorf("it went from %s to %s", sent.Asserted, sent.Target)
	}
	r.peer.send(controller, listing(answer(sent.Message, anna, "", tlv.Delivered)), "403 145")
	r.peer.send(controller, answer(sent.Message, ben, "", tlv.Delivered), "403 216")
	r.peer.send(controller, answer(text(radioID(2001), anna, "other", 0), anna, "", tlv.Delivered), "403 216")
	r.peer.send(controller, answer(sent.Message, anna, "", tlv.Delivered), "202")
	r.expect("2001: received 4")
}

func TestGroupDispositionsAreAggregated(t *testing.T) {
	const prevented = "DISPOSITION PREVENTED BY SYSTEM by 2010"
	r := start(t, func(o *Options) { o.Groups[1].Aggregate = time.Hour })
	r.peer.join(anna, ben)
	m := toGroup(text(anna, rescue, "Muster", tlv.WantDeliveryAndRead))
	r.peer.send(controller, m, "202")
	r.expect("anna > ben: Muster (DELIVERY AND READ)", "talkgroup 9002: anna: Muster")
	r.restart()
	r.peer.send(controller, answer(m, carl, rescue, tlv.Delivered), "403 116")
	r.peer.send(controller, answer(m, ben, rescue, tlv.Delivered), "202")
	r.expect("2010 > anna: " + prevented + " DELIVERED by ben")
	r.peer.send(controller, answer(m, ben, rescue, tlv.Read), "202")
	r.expect("ben > anna: READ")

	onFakeClock(t, func(r *rig) {
		r.controls(toGroup(text(anna, rescue, "Muster", tlv.WantDelivery)), anna, ben)
		time.Sleep(4 * time.Second)
		r.expect("anna > ben: Muster (DELIVERY)", "talkgroup 9002: anna: Muster")
		time.Sleep(time.Second)
		r.expect("2010 > anna: " + prevented)
	}, func(o *Options) { o.Groups[1].Aggregate = 5 * time.Second })
}

func TestFanOutToAThousandIsOneCommit(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		members := []mcdata.ID{anna}
		for i := range lmr.ID(1000) {
			members = append(members, mcdata.ID("sip:"+radioID(i).User()+"@mc.example.org"))
		}
		r.hosts["city"].SetState(false, "switched off")
		r.controls(nil, members...)
		r.idle() // so that no other commit is counted
		before := r.env.Store.Commits()
		r.controls(toGroup(text(anna, rescue, "Muster", 0)))
		commits, queued := r.env.Store.Commits()-before, len(outbox.List(r.env.Store, r.node.Queued()))
		if commits != 1 || queued != 1000 {
			t.Errorf("%d copies took %d commits", queued, commits)
		}
	}, func(o *Options) { o.Groups[1].Domains = []string{"mc.example.org"} })
}

func TestRadioIsToldWhenItsHomeGroupRefuses(t *testing.T) {
	r := start(t, func(o *Options) { o.Groups[1].SDSForbidden = true })
	err := r.radio(2010, talkgroupAt(9002), numbered(1, "a", 0))
	if !mcnet.Warns(err, mcdata.WarnSDSNotAllowed) || errors.Is(err, lmr.ErrUnroutable) {
		t.Errorf("got %v", err)
	}
	r.expect("2010: Not delivered")
}

func TestPeerCannotSpeakForAGroupHomedHere(t *testing.T) {
	r := start(t)
	r.peer.send(participating, text(carl, "", "forged", 0).For(radioID(2010), rescue), "403")
	r.expect()
}

func TestTalkgroupIsAnAudienceWithoutAffiliatedRadios(t *testing.T) {
	r := start(t, func(o *Options) { o.Groups[1].Talkgroups[0].Radios = nil })
	r.peer.join(anna)
	r.peer.send(controller, toGroup(text(anna, rescue, "a", 0)), "202")
	r.expect("talkgroup 9002: anna: a")
}

func TestOneFullNetworkHoldsUpNoOther(t *testing.T) {
	r := start(t, withState, func(o *Options) { o.Limits.MaxQueued = 1 })
	r.hosts["state"].SetState(false, "switched off")
	r.peer.send(participating, text(anna, radioID(5009), "fills it", 0), "200")
	m := text(anna, fire, "a", 0)
	r.peer.send(participating, m.For(radioID(2001), fire), "200")
	r.peer.send(participating, m.For(radioID(5001), fire), "500")
	r.hosts["state"].SetState(true, "")
	r.expect("talkgroup 9001: anna: a", "5009 from 7001: fills it")
	r.peer.send(participating, m.For(radioID(5001), fire), "200")
	r.expect("5001 from 7001: a", "5002 from 7001: a")
}

func TestFailedTextMayBeRepeatedThroughTheControllingRole(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		m := listing(text(anna, "", "a", 0), radioID(2001))
		r.hosts["city"].SetState(false, "switched off")
		r.controls(m)
		time.Sleep(2 * time.Hour)
		r.hosts["city"].SetState(true, "")
		r.controls(m)
		r.expect("2001: anna: a")
	})
}

func TestRenamedPeerInheritsTheQueue(t *testing.T) {
	r := start(t)
	r.peer.refusing(func(*mcnet.Request) *mcnet.Refusal { return mcnet.Busy("not now") })
	r.says(2001, toGateway, lmr.Text{Text: "a"})
	r.reconfigure(func(o *Options) { o.Peers[0].Name = "shire" })
	r.peer.refusing(nil)
	r.expect("2001 > dispatch: a")
}
