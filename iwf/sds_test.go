package iwf

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const (
	participating = mcnet.Participating
	controller    = mcnet.Controlling
)

func numbered(ref lmr.Ref, text string, want lmr.Reports) lmr.Message {
	return lmr.Message{Ref: ref, Numbered: true, Want: want, Body: lmr.Text{Text: text}}
}

func TestOnlyTheRadiosReportIsDelivery(t *testing.T) {
	r := start(t)
	r.peer.send(participating, text(anna, radioID(2001), "Gate 4", tlv.WantDeliveryAndRead), "200")
	const line = "2001: anna: Gate 4 (reports 3)"
	r.expect(line)
	r.restart()
	r.reports(2001, line, lmr.Received)
	r.expect("2001 > anna: DELIVERED")
	r.reports(2001, line, lmr.Read)
	r.expect("2001 > anna: READ")
}

func TestSenderIsNamedByNumberOrByPrefix(t *testing.T) {
	r := start(t)
	r.peer.send(participating, text(ben, radioID(2001), "a", 0), "200")
	r.peer.send(participating, text(ben, radioID(5001), "b", 0), "200")
	r.peer.send(participating, text(carl, radioID(5002), "c", 0), "200")
	r.expect("2001: Ben B: a", "5001 from 7002: b", "5002: carl: c")
}

func TestReportThatTheNetworkLacksIsPrevented(t *testing.T) {
	r := start(t)
	r.peer.send(participating, text(anna, radioID(5001), "a", tlv.WantRead), "200")
	r.expect("5001 from 7001: a", "5001 > anna: DISPOSITION PREVENTED BY SYSTEM")
}

func TestRepeatIsSentAgainOnlyAfterAFailure(t *testing.T) {
	r := start(t)
	m, line := text(anna, radioID(2001), "Once", tlv.WantDelivery), "2001: anna: Once (reports 1)"
	r.peer.send(participating, m, "200")
	r.expect(line)
	r.restart()
	r.peer.send(participating, m, "200")
	r.expect()
	r.reports(2001, line, lmr.Failed)
	r.expect("2001 > anna: UNDELIVERED")
	r.peer.send(participating, m, "200")
	r.expect(line)
}

func TestMessagesWithTheDesignatedIDAreNotMistakenForRepeats(t *testing.T) {
	r, unknown := start(t), tlv.Signalling{Key: tlv.Key{Conversation: uuid.New()}}
	r.peer.send(participating, sds(anna, radioID(2001), unknown, tlv.NewText("a")), "200")
	r.peer.send(participating, sds(anna, radioID(2001), unknown, tlv.NewText("b")), "200")
	r.expect("2001: anna: a", "2001: anna: b")
}

func TestEveryPayloadReachesTheRadioReadably(t *testing.T) {
	r := start(t)
	coded, err := tlv.NewCodedText(tlv.UTF16BE, "Köln")
	testenv.Must(t, err)
	r.peer.send(participating, sds(anna, radioID(5001), tlv.Signalling{}, coded, tlv.NewAltitude(-3), tlv.NewStatus(9)), "200")
	r.expect("5001 from 7001: Köln\naltitude -3 m\nStatus 9")
	for want, at := range map[string]mcdata.Point{
		"48.8584 N, 2.2945 E":   {Latitude: 0x457ccc, Longitude: 0x01a1b3},
		"33.8568 S, 151.2153 E": {Latitude: 0xb026e2, Longitude: 0x6b87e7},
		"38.8977 N, 77.0365 W":  {Latitude: 0x375238, Longitude: 0xc937ee},
		"33.8568 S, 77.0365 W":  {Latitude: 0xb026e2, Longitude: 0xc937ee},
	} {
		r.peer.send(participating, sds(anna, radioID(2001), tlv.Signalling{}, tlv.NewLocation(at)), "200")
		r.expect("2001: anna: " + want)
	}
}

func TestParticipatingRoleRefusals(t *testing.T) {
	r, to := start(t), radioID(2001)
	application := func(id uint8, want tlv.DispositionRequest, to mcdata.ID, octets int) *mcnet.Message {
		return sds(anna, to, tlv.Signalling{Application: tlv.ApplicationID(id), Want: want}, tlv.NewBinary(make([]byte, octets)))
	}
	cut, bare := text(anna, to, "cut short", 0), text(anna, to, "", 0)
	cut.Payload, bare.Payload = cut.Payload[:6], nil
	for m, want := range map[*mcnet.Message]string{
		text(anna, radioID(4242), "nobody", 0):                       "404",
		text(anna, "sip:02001@lmr.example.org", "misspelt", 0):       "404",
		answer(text(radioID(4242), anna, "", 0), anna, "", tlv.Read): "404",
		alertOf(anna, radioID(4242), mcxml.Info{Alert: mcxml.True}):  "404",
		cut:  "400",
		bare: "403 199",
		text(anna, to, strings.Repeat("x", 201), 0):                      "413",
		sds(anna, to, tlv.Signalling{}, tlv.NewBinary([]byte{1})):        "415",
		application(77, 0, to, 1):                                        "403 300",
		application(7, 0, radioID(5001), 1):                              "403 300",
		application(8, tlv.WantDelivery, to, 1):                          "403 301",
		application(7, 0, to, 9):                                         "413",
		sds(anna, to, tlv.Signalling{}, tlv.NewLMRMessage(1, []byte{1})): "488",
	} {
		r.peer.send(participating, m, want)
	}

	sound := text(anna, to, "sound", 0)
	files := mcnet.SDS.Headers(true)
	for i := range files {
		files[i].Value = strings.ReplaceAll(files[i].Value, "mcdata.sds", "mcdata.fd")
	}
	for name, got := range map[string]string{
		"403 for no service headers": first(r.peer.do("MESSAGE", gatewayPSI.ParticipatingPSI, nil, sound.Set)),
		"403 for a file":             first(r.peer.do("MESSAGE", gatewayPSI.ParticipatingPSI, files, sound.Set)),
		"404 for another PSI":        first(r.peer.do("MESSAGE", "sip:other@lmr.example.org", mcnet.SDS.Headers(true), sound.Set)),
		"405 for REGISTER":           first(r.peer.do("REGISTER", gatewayPSI.ParticipatingPSI, nil, bodies.Set{})),
		"481 for a stray NOTIFY":     first(r.peer.do("NOTIFY", gatewayPSI.ParticipatingPSI, nil, bodies.Set{})),
	} {
		if got != name[:3] {
			t.Errorf("got %s, want %s", got, name)
		}
	}
	r.expect()
}

func first[A, B any](a A, _ B) A { return a }

func TestLimitsRefuseTextsButNoEmergency(t *testing.T) {
	for name, limit := range map[string]func(*Options){
		"a full queue":    func(o *Options) { o.Limits.MaxQueued = 2 },
		"a flooding user": func(o *Options) { o.MaxPerUser = 2 },
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, limit)
			r.hosts["city"].SetState(false, "switched off")
			r.peer.send(participating, text(anna, radioID(2001), "a", 0), "200")
			r.peer.send(participating, text(anna, radioID(2002), "b", 0), "200")
			if res := r.peer.send(participating, text(anna, radioID(2003), "c", 0), "500"); res.Headers.RetryAfter() == 0 {
				t.Error("there is no Retry-After")
			}
			r.peer.send(participating, alertOf(anna, "", mcxml.Info{Alert: mcxml.True}).For(radioID(2001), fire), "200")
			r.hosts["city"].SetState(true, "")
			r.expect("2001: anna: a", "2002: anna: b", "talkgroup 9001: EMERGENCY anna (urgent)")
		})
	}
}

func TestFloodingRadioIsCutOffForAMinute(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		r.says(2001, toGateway, lmr.Text{Text: "a"})
		if err := r.radio(2001, toGateway, numbered(1, "b", 0)); !errors.Is(err, errFlood) {
			t.Errorf("the second text gave %v", err)
		}
		r.says(2002, toGateway, lmr.Text{Text: "c"})
		time.Sleep(time.Minute)
		r.says(2001, toGateway, lmr.Text{Text: "d"})
		r.expect("2001 > dispatch: a", "2002 > dispatch: c", "2001 > dispatch: d")
	}, func(o *Options) { o.MaxPerRadio = 1 })
}

func TestFailingDiskRefusesTextsPassesAlertsAndRecovers(t *testing.T) {
	r := start(t)
	mend := testenv.BreakDisk(t, r.env.Store, r.path)
	m := text(anna, radioID(2001), "Later", 0)
	r.peer.send(participating, m, "500")
	if r.radio(2002, toGateway, numbered(1, "Lost?", 0)) == nil {
		t.Error("a radio's text was taken without a disk")
	}
	r.says(2003, talkgroupAt(9001), lmr.Alarm{})
	r.peer.send(participating, alertOf(ben, "", mcxml.Info{Alert: mcxml.True}).For(radioID(2001), fire), "200")
	r.expect("2002: Not delivered", "2003 > fire: alert true", "talkgroup 9001: EMERGENCY Ben B (urgent)")
	mend()
	r.peer.send(participating, m, "200")
	r.expect("2001: anna: Later")
	if r.restart(); len(r.Alerts()) != 2 {
		t.Errorf("after a restart the alerts are %+v", r.Alerts())
	}
}

func TestRepliesFindTheirRecipient(t *testing.T) {
	r := start(t)
	r.says(2001, toGateway, lmr.Text{Text: "first"})
	r.expect("2001 > dispatch: first")

	question := text(carl, radioID(2001), "Status?", 0)
	r.peer.send(participating, question, "200")
	r.expect("2001: carl: Status?")
	r.restart()
	r.says(2001, toGateway, lmr.Text{Text: "On scene"})
	r.expect("2001 > carl: On scene")
	if got := r.peer.latest(mcnet.SDS).SDS; got.Conversation != question.SDS.Conversation || got.InReplyTo != question.SDS.Message {
		t.Errorf("the reply %+v does not continue %+v", got, question.SDS.Key)
	}

	for said, want := range map[string]string{
		"@ANNA ladder":   "anna: ladder",
		"@ben b: hose":   "ben: hose",
		"@carl thanks":   "carl: thanks",
		"@nobody hello":  "dispatch: @nobody hello",
		"@annabel hello": "dispatch: @annabel hello",
		"@anna":          "dispatch: @anna",
	} {
		r.says(2001, toGateway, lmr.Text{Text: said})
		r.expect("2001 > " + want)
	}
	r.says(5001, lmr.Address{ID: 7002}, lmr.Text{Text: "@anna by number"})
	r.expect("5001 > ben: @anna by number")

	for from, to := range map[lmr.ID]lmr.Address{4242: toGateway, 2001: talkgroupAt(9999), 5001: {ID: 7999}} {
		if err := r.radio(from, to, numbered(1, "lost", 0)); !errors.Is(err, lmr.ErrUnroutable) {
			t.Errorf("%d to %v gave %v", from, to, err)
		}
	}
	r.expect()
}

func TestLastWriterIsForgottenAfterHalfAnHour(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		r.terminates(text(anna, radioID(2001), "Status?", 0))
		time.Sleep(29 * time.Minute)
		r.says(2001, toGateway, lmr.Text{Text: "a"})
		time.Sleep(2 * time.Minute)
		r.says(2001, toGateway, lmr.Text{Text: "b"})
		r.expect("2001: anna: Status?", "2001 > anna: a", "2001 > dispatch: b")
	})
}

func TestRecipientsWordBecomesTheReportOnEveryPart(t *testing.T) {
	r := start(t)
	parts := []lmr.Message{numbered(11, "world", both), numbered(10, "hello ", both)}
	for i := range parts {
		parts[i].Part = lmr.Part{Series: 7, Number: uint8(2 - i), Total: 2}
		testenv.Must(t, r.radio(2001, toGateway, parts[i]))
		testenv.Must(t, r.radio(2001, toGateway, parts[i]))
		if i == 0 {
			r.restart()
		}
	}
	r.expect("2001 > dispatch: hello world (DELIVERY AND READ)")
	sent := r.peer.latest(mcnet.SDS).Message
	notify := func(radio lmr.ID, d tlv.Disposition) {
		r.peer.send(participating, answer(sent, dispatch, "", d).For(radioID(radio), ""), "200")
	}
	notify(2002, tlv.Delivered)
	notify(2001, tlv.Prevented)
	r.peer.send(participating, answer(sent, ben, "", tlv.Delivered).For(radioID(2001), ""), "200")
	r.expect()
	notify(2001, tlv.Delivered)
	notify(2001, tlv.Delivered)
	r.expect("2001: received 10", "2001: received 11")
	testenv.Must(t, r.radio(2001, toGateway, parts[0])) // it missed the report
	r.expect("2001: received 11")
	notify(2001, tlv.Read)
	r.expect("2001: read 10", "2001: read 11")
}

func TestIncompleteTextGoesOnWithItsGapMarked(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		part := numbered(1, "north gate", both)
		part.Part = lmr.Part{Series: 1, Number: 2, Total: 2}
		testenv.Must(t, r.radio(2001, toGateway, part))
		time.Sleep(partsWithin - time.Second)
		r.expect()
		time.Sleep(time.Second)
		r.expect("2001 > dispatch: [part 1 of 2 missing]north gate")

		var err error
		for part.Part.Series = 1; err == nil && part.Part.Series < 100; part.Part.Series++ {
			err = r.radio(2002, toGateway, part)
		}
		if part.Part.Series != maxPartialsPerRadio+2 {
			t.Errorf("series %d gave %v", part.Part.Series-1, err)
		}
	})
}

func TestRadioIsToldOfAFailureAndMayTryAgain(t *testing.T) {
	r, attempts := start(t), 0
	r.peer.refusing(func(*mcnet.Request) *mcnet.Refusal {
		if attempts++; attempts == 1 {
			return mcnet.Because(mcnet.Unavailable, "not just now")
		}
		return mcnet.Because(mcnet.NotFound, "no such user")
	})
	testenv.Must(t, r.radio(2001, toGateway, numbered(5, "a", lmr.ReportReceived)))
	testenv.Must(t, r.radio(5001, lmr.Address{ID: 7002}, numbered(6, "b", 0)))
	r.expect("2001: failed 5", "5001 from 7002: Not delivered to Ben B")
	r.peer.refusing(nil)
	testenv.Must(t, r.radio(2001, toGateway, numbered(5, "a", lmr.ReportReceived)))
	r.expect("2001 > dispatch: a (DELIVERY)")
}

func TestExpiredTextIsReportedAndNeverSent(t *testing.T) {
	onFakeClock(t, func(r *rig) {
		r.hosts["city"].SetState(false, "switched off")
		r.terminates(text(anna, radioID(2001), "Too late", tlv.WantDelivery))
		time.Sleep(time.Hour)
		r.hosts["city"].SetState(true, "")
		r.expect("2001 > anna: UNDELIVERED")
	})
}

func TestApplicationsNativeMessagesAndKeysPassBothWays(t *testing.T) {
	r, to := start(t), radioID(2001)
	r.peer.send(participating, sds(anna, to, tlv.Signalling{Application: tlv.ApplicationID(7), Want: tlv.WantDelivery}, tlv.NewBinary([]byte{0, 1})), "200")
	r.peer.send(participating, sds(anna, to, tlv.Signalling{}, tlv.NewLMRMessage(2, []byte{0xC3, 0})), "200")
	keys := &mcnet.Message{Kind: mcnet.SecurityData, Set: bodies.Set{Info: &mcxml.Info{CallingUser: anna, RequestURI: to}}}
	var err error
	keys.Interworking, err = tlv.InterSD{Data: []byte{1, 2, 3}}.Encode()
	testenv.Must(t, err)
	r.peer.send(participating, keys, "200")
	r.expect("2001: protocol 200 0001 (reports 1)", "2001: native C300", "2001: native 010203")

	r.peer.send(controller, listing(keys), "403 250")
	r.peer.send(controller, listing(keys, to), "202")
	r.expect("2001: native 010203")
	r.options.MaxOneToOne = 2
	testenv.Must(t, r.Configure(r.options))
	r.peer.send(controller, listing(keys, to), "403 249")

	r.says(2002, toGateway, lmr.Data{Protocol: 70, Octets: []byte{5}, PDU: []byte{70, 5}})
	r.says(2002, toGateway, lmr.Data{Protocol: 71, Octets: []byte{6}, PDU: []byte{71, 6}})
	r.says(2002, toGateway, lmr.Data{Protocol: 1, Octets: []byte{7}, PDU: []byte{1, 7}, Keys: true})
	r.expect("2002 > ben: BINARY 05 ("+tlv.ApplicationID(8).String()+")", "2002 > dispatch: LMR MESSAGE 024706", "2002 > dispatch: keys 2 0107")
}

func TestIdentityTemplatesAndReload(t *testing.T) {
	r := start(t)
	r.options.Radios = append(r.options.Radios[:2:2],
		Radios{Network: "city", IDs: []Range{{4000, 4009}}, MCDataID: "sip:su-{id}.city@lmr.example.org"},
		Radios{Network: "city", IDs: []Range{{4100, 4100}}, MCDataID: "sip:chief@lmr.example.org"})
	r.peer.send(participating, text(anna, "sip:chief@lmr.example.org", "a", 0), "404")
	host := r.hosts["city"]
	testenv.Must(t, r.Configure(r.options))
	if r.hosts["city"] != host {
		t.Error("the reload restarted an unchanged link")
	}
	r.peer.send(participating, text(anna, "sip:chief@lmr.example.org", "a", 0), "200")
	r.peer.send(participating, text(anna, "sip:su-4009.city@lmr.example.org", "b", 0), "200")
	r.peer.send(participating, text(anna, radioID(4009), "c", 0), "404")
	r.says(4000, toGateway, lmr.Text{Text: "d"})
	r.expect("4100: anna: a", "4009: anna: b", "su-4000.city > dispatch: d")
}
