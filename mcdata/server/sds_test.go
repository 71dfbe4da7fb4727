package server_test

import (
	"bytes"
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

func TestOneToOneReachesEveryClientAndIsReported(t *testing.T) {
	s := newSite(t, home)
	a, phone, desk := s.connect(anna), s.connect(ben, reporting), s.connect(ben)
	m := text(ben, "Grüße\x00")
	m.Want = tlv.WantDeliveryAndRead
	var err error
	m.Key, err = a.Send(deadline(t), m)
	testenv.Must(t, err)
	for _, b := range []person{phone, desk} {
		if e := b.gets("from " + string(anna)); e.Text() != "Grüße\x00" || e.Key != m.Key {
			t.Errorf("got %+v", e)
		}
	}
	if e := a.gets("DELIVERED AND READ from " + string(ben)); e.Key != m.Key {
		t.Errorf("the report is about %v, want %v", e.Key, m.Key)
	}
	testenv.Must(t, a.try(m)) // a repeat
	s.drained()
	desk.quiet()
}

func TestOneToOneBetweenServers(t *testing.T) {
	s, other := twoSites(t)
	a, r := s.connect(anna, reporting), other.connect(radio, reporting)
	a.say(radio, "there")
	r.gets(`"there"`)
	a.gets("DELIVERED from " + string(radio))
	a.say("sip:2002@"+away, "anybody?")
	a.gets("UNDELIVERED from sip:2002@" + away)
}

func TestOriginatingRefusalsInOrder(t *testing.T) {
	user := server.User{ID: anna, TransmitForbidden: true, MaxOneToOne: 4, SendTo: []mcdata.ID{cleo}}
	s := newSite(t, home, func(o *server.Options) { o.MaxSignalling, o.MaxOneToOne = 4, 4 })
	recipient := server.User{ID: ben, ReceiveFrom: []mcdata.ID{cleo}}
	configure := func() { s.reload(func(o *server.Options) { o.Users = []server.User{user, recipient} }) }
	configure()
	a := s.agent(sipnet.TCP)
	a.expect(message(anna, pf, oneToOne(t, ben)), 404, 141)
	a.as(anna)
	a.expect(message(anna, pf, sds(t, mcxml.Info{RequestType: mcxml.GroupSDS, RequestURI: "sip:g@elsewhere.example"})), 404, 142)
	a.expect(message(anna, pf, sds(t, mcxml.Info{}, ben)), 404, 142)
	for _, step := range []struct {
		status  int
		warning mcdata.Warning
		mend    func()
	}{
		{403, 200, func() { user.TransmitForbidden = false }},
		{403, 202, func() { user.MaxOneToOne = 5 }},
		{403, 229, func() { user.SendTo = []mcdata.ID{cleo, ben} }},
		{403, 203, func() { s.options.MaxSignalling = 5 }},
		{403, 218, func() { s.options.MaxOneToOne = 5 }},
		{404, 0, func() { s.connect(ben) }},
		{403, 230, func() { recipient.ReceiveFrom = []mcdata.ID{anna} }},
		{202, 0, func() {}},
	} {
		a.expect(message(anna, pf, oneToOne(t, ben)), step.status, step.warning)
		step.mend()
		configure()
	}
	a.expect(message(anna, pf, oneToOne(t)), 403, 204)
	a.expect(message(anna, pf, oneToOne(t, ben, cleo)), 403, 204)
	bare := oneToOne(t, ben)
	bare.Payload = nil
	a.expect(message(anna, pf, bare), 403, 199)
	a.expect(request("INFO", anna, pf, bodies.Set{}), 405, 0)
}

func TestFullQueueAsksForARetry(t *testing.T) {
	s := newSite(t, home, func(o *server.Options) { o.Limits.MaxQueued = 1 })
	a := s.agent(sipnet.TCP).as(anna)
	s.agent(sipnet.TCP).as(ben).answer.Store(&sipnet.Response{Status: 480})
	a.expect(message(anna, pf, oneToOne(t, ben)), 202, 0)
	if res := a.expect(message(anna, pf, oneToOne(t, ben)), 500, 0); res.Headers.RetryAfter() == 0 {
		t.Error("no Retry-After")
	}
}

func TestAClientIsWhoItsBindingSays(t *testing.T) {
	s := newSite(t, home)
	peer, b := s.peer(), s.agent(sipnet.TCP).as(ben)
	s.connect(cleo)
	stranger, a := s.agent(sipnet.TCP), s.agent(sipnet.TCP).as(anna)

	stranger.expect(message(anna, pf, oneToOne(t, ben)), 404, 141)
	stranger.expect(message(radio, pf, fromRadio(t, ben)), 404, 141)
	stranger.expect(message(anna, cf, oneToOne(t, ben)), 403, 0)
	a.expect(message(awayPF, cf, fromRadio(t, ben)), 403, 0)
	a.expect(message(awayCF, pf, fromRadio(t, ben)), 403, 204) // taken as anna's own
	a.expect(message(awayCF, pf, &mcnet.Message{Kind: mcnet.Receipt, Set: bodies.Set{Info: &mcxml.Info{RequestURI: ben, AlertReceived: mcxml.True}}}), 403, 0)
	signed := oneToOne(t, ben)
	signed.SDS.Sender = cleo
	signed.Signalling[0], _ = signed.SDS.Encode()
	a.expect(message(anna, pf, signed), 403, 0)

	claims := mcxml.Info{RequestType: mcxml.OneToOneSDS, CallingUser: cleo, CallingGroup: fire, AccessToken: "private"}
	a.expect(message(cleo, pf, sds(t, claims, ben)), 202, 0)
	if r := b.next("MESSAGE"); r.Info.CallingUser != anna || r.Info.CallingGroup != "" || r.Info.AccessToken != "" || r.Asserted != pf || r.Target != ben {
		t.Errorf("ben got %+v from %s", r.Info, r.Asserted)
	}
	peer.expect(message(awayCF, pf, fromRadio(t, ben)), 200, 0)
	if r := b.next("MESSAGE"); r.Info.CallingUser != radio {
		t.Errorf("ben got %+v", r.Info)
	}
}

func TestTerminating(t *testing.T) {
	s := newSite(t, home, func(o *server.Options) { o.Users = []server.User{{ID: ben, ReceiveFrom: []mcdata.ID{anna}}} })
	peer, a := s.peer(), s.connect(anna, reporting)
	s.connect(ben)
	peer.expect(message(awayCF, pf, fromRadio(t, cleo)), 404, 0)
	peer.expect(message(awayCF, pf, fromRadio(t, ben)), 403, 230)
	peer.expect(message(awayCF, anna, fromRadio(t, anna)), 404, 0)
	peer.expect(message(awayCF, pf, sds(t, mcxml.Info{RequestURI: anna})), 403, 199)
	peer.expect(message(awayCF, pf, sds(t, mcxml.Info{RequestURI: anna, CallingUser: ben})), 403, 0)
	peer.expect(message(awayCF, pf, fromRadio(t, "").For(anna, rescue)), 403, 120)
	peer.expect(request("PUBLISH", awayPF, pf, bodies.Set{}, "Event: presence"), 403, 0)
	peer.expect(request("NOTIFY", awayCF, pf, bodies.Set{}, "Event: presence"), 481, 0)

	m := fromRadio(t, anna)
	peer.expect(message(awayCF, pf, m), 200, 0)
	peer.expect(message(awayCF, pf, m), 200, 0)
	a.gets("from " + string(radio))
	r := peer.next("MESSAGE")
	if r.Target != awayCF || r.Asserted != pf || r.What() != "DELIVERED" || r.Key() != m.SDS.Key || r.Info.CallingUser != anna || r.Recipient() != radio {
		t.Errorf("the peer got %s at %s: %+v", r.What(), r.Target, r.Set)
	}
	s.drained()
	a.quiet()
}

func TestDispositionRefusals(t *testing.T) {
	s := newSite(t, home)
	a, b, c := s.connect(anna), s.agent(sipnet.TCP).as(ben), s.agent(sipnet.TCP).as(cleo)
	report := func(key tlv.Key) *mcnet.Message {
		m, err := mcnet.Subject{Key: key, From: anna, To: ben}.Notification(tlv.Delivered)
		testenv.Must(t, err)
		return m
	}
	key := a.say(ben, "hello")
	b.expect(message(ben, pf, report(tlv.Key{})), 403, 216)
	c.expect(message(ben, pf, report(key)), 403, 216)
	unasked := text(ben, "no report")
	unasked.Want = tlv.WantNothing
	other, err := a.Send(deadline(t), unasked)
	testenv.Must(t, err)
	b.expect(message(ben, pf, report(other)), 403, 216)
	aimless := report(key)
	aimless.Targets = nil
	b.expect(message(ben, pf, aimless), 403, 145)
	b.expect(message(ben, pf, report(key)), 202, 0)
	a.gets("DELIVERED")
}

func TestUndeliveredIsRedeliveredThreeTimesAndThenReported(t *testing.T) {
	s := newSite(t, home, func(o *server.Options) { o.Redeliver = time.Millisecond })
	a, b := s.connect(anna), s.connect(ben)
	m := text(ben, "again")
	m.Key = a.say(ben, "again")
	for range 4 {
		e := b.gets(`"again"`)
		s.drained()
		a.quiet()
		testenv.Must(t, b.Report(deadline(t), e, tlv.Undelivered))
	}
	a.gets("UNDELIVERED from " + string(ben))
	s.drained()
	b.quiet()
	testenv.Must(t, a.try(m)) // what has failed is no repeat
	b.gets(`"again"`)
}

func TestDeliveryByOneClientOutweighsAnothersFailure(t *testing.T) {
	s := newSite(t, home, func(o *server.Options) { o.Redeliver = time.Millisecond })
	a, phone, desk := s.connect(anna), s.connect(ben, reporting), s.connect(ben)
	s.agent(sipnet.TCP).as(ben).answer.Store(&sipnet.Response{Status: 488})
	a.say(ben, "once")
	phone.gets(`"once"`)
	a.gets("DELIVERED")
	testenv.Must(t, desk.Report(deadline(t), desk.gets(`"once"`), tlv.Undelivered))
	s.drained()
	a.quiet()
	desk.quiet()
}

func TestUnreachableClientIsReportedAtExpiry(t *testing.T) {
	s := newSite(t, home)
	peer := s.peer()
	s.reload(func(o *server.Options) { o.Limits.ExpireAfter = time.Second })
	b := s.agent(sipnet.TCP).as(ben)
	b.answer.Store(&sipnet.Response{Status: 480})
	m := fromRadio(t, ben)
	peer.expect(message(awayCF, pf, m), 200, 0)
	s.reload(func(o *server.Options) { o.Limits.ExpireAfter = time.Hour })
	if r := peer.next("MESSAGE"); r.What() != "UNDELIVERED" || r.Key() != m.SDS.Key || r.Info.CallingUser != ben {
		t.Errorf("the peer got %s: %+v", r.What(), r.Info)
	}
}

func TestRestartLosesNothing(t *testing.T) {
	s := newSite(t, home, func(o *server.Options) { o.Redeliver = time.Second })
	a, b, c := s.connect(anna).join(fire), s.connect(ben).join(fire), s.agent(sipnet.TCP).as(cleo)
	c.answer.Store(&sipnet.Response{Status: 480})
	queued := a.say(cleo, "queued")
	a.say(ben, "timed")
	testenv.Must(t, b.Report(deadline(t), b.gets(`"timed"`), tlv.Undelivered))
	s.stop()
	for len(c.received) > 0 {
		<-c.received
	}
	c.answer.Store(&sipnet.Response{Status: 200})
	s.start()

	if r := c.next("MESSAGE"); r.Key() != queued {
		t.Errorf("cleo got %v", r.Key())
	}
	testenv.Must(t, b.Report(deadline(t), b.gets(`"timed"`), tlv.Delivered))
	a.gets("DELIVERED from " + string(ben))
	a.say(fire, "still here")
	late := &member{person: b} // a copy comes twice if the stop cut off its answer
	late.sees(`in ` + string(fire) + `: "still here"`)
}

func TestSecurityData(t *testing.T) {
	s, other := twoSites(t)
	a, r := s.connect(anna), other.connect(radio)
	data := tlv.InterSD{Network: tlv.TETRA, Data: []byte{0, 1, 0xFF, '\r', '\n'}}
	testenv.Must(t, a.SendSecurityData(deadline(t), radio, data))
	if e := r.gets("security data from " + string(anna)); !bytes.Equal(e.SecurityData.Data, data.Data) || e.SecurityData.Network != tlv.TETRA {
		t.Errorf("got %+v", e.SecurityData)
	}
	refused(t, a.SendSecurityData(deadline(t), ben, data), 404, 0)
	s.reload(func(o *server.Options) { o.MaxOneToOne = 4 })
	refused(t, a.SendSecurityData(deadline(t), radio, data), 403, 249)
	s.reload(func(o *server.Options) { o.Users = []server.User{{ID: anna, SendTo: []mcdata.ID{ben}}} })
	refused(t, a.SendSecurityData(deadline(t), radio, data), 403, 229)

	encoded, err := tlv.InterSD{Data: []byte{1}}.Encode()
	testenv.Must(t, err)
	aimless := &mcnet.Message{Kind: mcnet.SecurityData, Set: bodies.Set{Interworking: encoded}}
	s.agent(sipnet.TCP).as(ben).expect(message(ben, pf, aimless), 403, 250)
}

func TestOneToOneTranscript(t *testing.T) {
	s := newSite(t, home)
	steps := make(chan client.Trace, 100)
	a := s.connect(anna, func(o *client.Options) { o.Observe = func(step client.Trace) { steps <- step } })
	b := s.connect(ben)
	refused(t, a.try(text(fire, "hello")), 403, 120)
	a.say(ben, "hello")
	testenv.Must(t, b.Report(deadline(t), b.gets("message"), tlv.Delivered))
	s.drained()
	testenv.Must(t, a.Close())
	var got strings.Builder
	for len(steps) > 0 {
		step := <-steps
		got.WriteString(map[bool]string{true: "\n-> ", false: "\n<- "}[step.Sent] + step.String())
	}
	const want = `
-> REGISTER
<- 200 to REGISTER
-> MESSAGE SDS TEXT
<- 403 to MESSAGE SDS TEXT (120 user is not affiliated to this group)
-> MESSAGE SDS TEXT
<- 202 to MESSAGE SDS TEXT
<- MESSAGE DELIVERED
-> 200 to MESSAGE DELIVERED
-> REGISTER
<- 200 to REGISTER`
	if got.String() != want {
		t.Errorf("got%s\nwant%s", &got, want)
	}
}
