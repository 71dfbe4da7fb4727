package linktest

import (
	"context"
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
)

// Run checks the link that build makes against the whole contract.
func Run(t *testing.T, build Build) {
	always := func(*Bench) bool { return true }
	hears := func(traffic Traffic) func(*Bench) bool {
		return func(b *Bench) bool { return b.Hears&traffic != 0 }
	}
	for _, check := range []struct {
		name    string
		applies func(*Bench) bool
		run     func(*Bench)
	}{
		{"capabilities", always, capabilities},
		{"text to a radio", always, textDown},
		{"text from a radio", always, textUp},
		{"own source", func(b *Bench) bool { return b.caps.OwnSource }, ownSource},
		{"reports from a radio", func(b *Bench) bool { return b.caps.Reports != 0 }, reportsUp},
		{"reports to a radio", hears(ReportRequests), reportsDown},
		{"text to a talkgroup", func(b *Bench) bool { return b.caps.Group }, groupDown},
		{"text on a talkgroup", hears(GroupTexts), groupUp},
		{"status to a radio", func(b *Bench) bool { return b.caps.Status }, statusDown},
		{"status from a radio", hears(Statuses), statusUp},
		{"data to a radio", func(b *Bench) bool { return b.caps.Data.Octets > 0 }, dataDown},
		{"data from a radio", hears(Data), dataUp},
		{"native message", func(b *Bench) bool { return b.caps.Data.Native > 0 }, native},
		{"alarm", hears(Alarms), alarm},
		{"location", hears(Locations), location},
		{"deregistration", hears(Presences), deregistration},
		{"attachment", hears(Attachments), attachment},
		{"no acknowledgement without storage", func(b *Bench) bool { return b.Acknowledges != 0 }, unacknowledged},
		{"refusal of what cannot be sent", always, refusal},
		{"unreachable radio", always, unreachable},
		{"far end gone and back", func(b *Bench) bool { return b.Down != nil }, outage},
		{"close during send", always, closeDuringSend},
	} {
		t.Run(check.name, func(t *testing.T) {
			t.Parallel()
			b := newBench(t, build)
			if !check.applies(b) {
				t.Skip("the link does not offer this")
			}
			b.start()
			check.run(b)
		})
	}
}

var (
	toRadio     = lmr.Address{ID: Radio}
	toOther     = lmr.Address{ID: OtherRadio}
	toTalkgroup = lmr.Address{ID: Talkgroup, Kind: lmr.Group}
	toGateway   = lmr.Address{Kind: lmr.Gateway}
)

func equal[T any](b *Bench, what string, got, want T) {
	b.t.Helper()
	if !reflect.DeepEqual(got, want) {
		b.t.Errorf("%s is %+v, want %+v", what, got, want)
	}
}

func hello(to lmr.Address) lmr.Message {
	return lmr.Message{To: to, Ref: 1, Body: lmr.Text{Text: "hello"}}
}

func capabilities(b *Bench) {
	c := b.caps
	equal(b, "Capabilities after Start", b.Link.Capabilities(), c)
	for rule, holds := range map[string]bool{
		"a technology in lower case": c.Technology != "" && string(c.Technology) == strings.ToLower(string(c.Technology)),
		"1 to 256 references":        c.Refs >= 1 && c.Refs <= 256,
		"a window":                   c.Window >= 1,
		"room for text":              c.Text.Whole.Narrow > 0 && c.Text.Whole.Wide > 0 && c.Text.Parts <= 255,
		"a time for reports":         c.Reports == 0 || c.ReportWithin > 0,
	} {
		if !holds {
			b.t.Errorf("Capabilities need %s: %+v", rule, c)
		}
	}
}

// samples returns texts that try each coding and each limit.
func samples(limits lmr.TextLimits) []string {
	fill := func(pattern string, n int) string { return string([]rune(strings.Repeat(pattern, n))[:n]) }
	texts := []string{
		"Grüße, \"Zoë\" <&> £5\r\nOK", "Пожар 火事",
		fill("0123456789é", limits.Whole.Narrow), fill("0123456789Ж", limits.Whole.Wide),
	}
	if limits.Parts >= 3 {
		texts = append(texts, fill("abcdefghijé", 2*limits.Part.Narrow+9), fill("abcdefghijЖ", 2*limits.Part.Wide+9))
	}
	return texts
}

func textDown(b *Bench) {
	ref := 0
	for series, text := range samples(b.caps.Text) {
		parts, err := b.caps.Text.Split(text)
		b.must(err)
		for i, part := range parts {
			ref++
			m := lmr.Message{To: toRadio, Ref: lmr.Ref(ref % b.caps.Refs), Body: part}
			if len(parts) > 1 {
				m.Part = lmr.Part{Series: uint16(series), Number: uint8(i + 1), Total: uint8(len(parts))}
			}
			b.Send(m)
		}
		equal(b, "the text shown", b.Shown(Radio).Text, text)
	}
}

func textUp(b *Bench) {
	for _, text := range samples(b.caps.Text) {
		err := b.Fleet.Radio(Radio).Text(Context(b.t), toGateway, text, 0)
		if errors.Is(err, lmr.ErrTooLong) && len([]rune(text)) > b.caps.Text.Whole.Wide {
			continue // these radios do not split
		}
		b.must(err)
		m, body := Await[lmr.Text](b.Host)
		equal(b, "the sender", m.From, Radio)
		equal(b, "the kind of destination", m.To.Kind, lmr.Gateway)
		whole := body.Text
		for n := 2; n <= int(m.Part.Total); n++ {
			next, body := Await[lmr.Text](b.Host)
			equal(b, "the part", next.Part, lmr.Part{Series: m.Part.Series, Number: uint8(n), Total: m.Part.Total})
			whole += body.Text
		}
		equal(b, "the text received", whole, text)
	}
}

func ownSource(b *Bench) {
	m := hello(toRadio)
	m.From = User
	b.Send(m)
	equal(b, "the sender shown", b.Shown(Radio).Message.From, User)
	b.must(b.Fleet.Radio(Radio).Text(Context(b.t), lmr.Address{ID: User}, "reply", 0))
	reply, _ := Await[lmr.Text](b.Host)
	equal(b, "the reply's destination", reply.To, lmr.Address{ID: User})
}

func reportsUp(b *Bench) {
	b.Send(hello(toOther)) // asks for none, so a report on it would come first below
	b.Shown(OtherRadio)
	for _, ref := range []lmr.Ref{0, lmr.Ref(b.caps.Refs - 1)} {
		m := hello(toRadio)
		m.Ref, m.Want = ref, b.caps.Reports
		b.Send(m)
		for bit, outcome := range []lmr.Outcome{lmr.Received, lmr.Read} {
			if m.Want&(1<<bit) != 0 {
				got := b.received("a report", isRadiosWord)
				equal(b, "the reporting radio", got.From, Radio)
				equal(b, "the reference", got.Ref, ref)
				equal(b, "the outcome", got.Body.(lmr.Report).Outcome, outcome)
			}
		}
	}
}

func isRadiosWord(m lmr.Message) bool {
	report, _ := m.Body.(lmr.Report)
	return report.Outcome == lmr.Received || report.Outcome == lmr.Read
}

func reportsDown(b *Bench) {
	want := lmr.ReportReceived | lmr.ReportRead
	b.must(b.Fleet.Radio(Radio).Say(Context(b.t), lmr.Message{To: toGateway, Ref: 23, Numbered: true, Want: want, Body: lmr.Text{Text: "hello"}}))
	m, _ := Await[lmr.Text](b.Host)
	equal(b, "the reports wanted", m.Want, want)
	equal(b, "Numbered", m.Numbered, true)
	for _, outcome := range []lmr.Outcome{lmr.Received, lmr.Read, lmr.Failed} {
		b.Send(lmr.Message{To: toRadio, Ref: m.Ref, Body: lmr.Report{Outcome: outcome, Protocol: m.Protocol}})
		heard, report := Heard[lmr.Report](b, Radio)
		equal(b, "the reference", heard.Ref, 23)
		equal(b, "the outcome", report.Outcome, outcome)
	}
}

func groupDown(b *Bench) {
	b.Send(hello(toTalkgroup))
	for _, radio := range b.Fleet.Radios() {
		equal(b, "the text shown", b.Shown(radio).Text, "hello")
	}
}

func groupUp(b *Bench) {
	b.must(b.Fleet.Radio(Radio).Text(Context(b.t), toTalkgroup, "all units", 0))
	m, text := Await[lmr.Text](b.Host)
	equal(b, "the talkgroup", m.To.ID, Talkgroup)
	equal(b, "the text", text.Text, "all units")
}

func statusDown(b *Bench) {
	b.Send(lmr.Message{To: toRadio, Body: lmr.Status{Value: 0x8004}})
	_, status := Heard[lmr.Status](b, Radio)
	equal(b, "the status", status.Value, 0x8004)
}

func statusUp(b *Bench) {
	b.must(b.Fleet.Radio(Radio).Status(Context(b.t), toGateway, 0x8005))
	m, status := Await[lmr.Status](b.Host)
	equal(b, "the sender", m.From, Radio)
	equal(b, "the kind of destination", m.To.Kind, lmr.Gateway)
	equal(b, "the status", status.Value, 0x8005)
}

func octets(n int) []byte {
	data := make([]byte, n)
	for i := range data {
		data[i] = byte(i * 13)
	}
	return data
}

func dataDown(b *Bench) {
	b.Send(lmr.Message{To: toRadio, Body: lmr.Data{Protocol: Protocol, Octets: octets(b.caps.Data.Octets)}})
	_, data := Heard[lmr.Data](b, Radio)
	equal(b, "the protocol", data.Protocol, Protocol)
	equal(b, "the data", data.Octets, octets(b.caps.Data.Octets))
}

func dataUp(b *Bench) {
	b.must(b.Fleet.Radio(Radio).Say(Context(b.t), lmr.Message{To: toGateway, Body: lmr.Data{Protocol: Protocol, Octets: octets(40)}}))
	_, data := Await[lmr.Data](b.Host)
	equal(b, "the protocol", data.Protocol, Protocol)
	equal(b, "the data", data.Octets, octets(40))
	equal(b, "that the PDU is kept", len(data.PDU) > len(data.Octets), true)
}

func native(b *Bench) {
	b.Send(lmr.Message{To: toRadio, Body: lmr.Native{PDU: b.Native}})
	heard := b.event(func(e radiosim.Event) bool {
		return e.Kind == radiosim.Heard && reflect.TypeOf(e.Message.Body) == reflect.TypeOf(b.NativeHeard)
	})
	equal(b, "the message heard", heard.Message.Body, b.NativeHeard)
}

func alarm(b *Bench) {
	for range 2 { // every repeat is passed on
		b.must(b.Fleet.Radio(Radio).Emergency(Context(b.t), toTalkgroup))
		m, alarm := Await[lmr.Alarm](b.Host)
		equal(b, "the sender", m.From, Radio)
		equal(b, "the talkgroup", m.To.ID, Talkgroup)
		equal(b, "Cancel", alarm.Cancel, false)
	}
}

func location(b *Bench) {
	for _, want := range []lmr.Position{
		{Latitude: 52.52, Longitude: 13.405}, {Latitude: -33.86, Longitude: 151.21},
		{Latitude: 40.71, Longitude: -74.006}, {Latitude: -34.6, Longitude: -58.38},
	} {
		b.must(b.Fleet.Radio(Radio).Locate(Context(b.t), want))
		b.received("the position", func(m lmr.Message) bool {
			got, ok := m.Body.(lmr.Location)
			return ok && m.From == Radio && math.Hypot(got.Position.Latitude-want.Latitude, got.Position.Longitude-want.Longitude) < 1e-4
		})
	}
}

func deregistration(b *Bench) {
	b.must(b.Fleet.Radio(Radio).Deregister(Context(b.t)))
	b.received("the deregistration", func(m lmr.Message) bool { return m.From == Radio && m.Body == lmr.Presence{} })
}

func attachment(b *Bench) {
	b.must(b.Fleet.Radio(Radio).Attach(Context(b.t), Talkgroup+1))
	b.received("the attachment", func(m lmr.Message) bool {
		return m.From == Radio && m.To == lmr.Address{ID: Talkgroup + 1, Kind: lmr.Group} && m.Body == lmr.Attachment{Attached: true}
	})
}

// listenForAck is how long a radio listens for an acknowledgement that must not come.
const listenForAck = 300 * time.Millisecond

func unacknowledged(b *Bench) {
	for traffic, m := range map[Traffic]lmr.Message{
		Texts:    {To: toGateway, Ref: 9, Numbered: true, Want: lmr.ReportReceived, Body: lmr.Text{Text: "keep this"}},
		Statuses: {To: toGateway, Body: lmr.Status{Value: 0x8005}},
		Alarms:   {To: toTalkgroup, Body: lmr.Alarm{}},
	} {
		if b.Acknowledges&traffic == 0 {
			continue
		}
		same := func(got lmr.Message) bool { return reflect.TypeOf(got.Body) == reflect.TypeOf(m.Body) }
		b.Host.Gate(func(lmr.Message) error { return errors.New("the disk is full") })
		ctx, giveUp := context.WithCancel(Context(b.t))
		outcome := make(chan error, 1)
		go func() { outcome <- b.Fleet.Radio(Radio).Say(ctx, m) }()
		_, err := b.Host.Refused.Take(ctx, same)
		time.AfterFunc(listenForAck, giveUp)
		b.must(err)
		if <-outcome == nil {
			b.t.Errorf("a %T that was not stored was acknowledged", m.Body)
		}
		b.Host.Gate(nil)
		b.must(b.Fleet.Radio(Radio).Say(Context(b.t), m)) // it must not be taken for a duplicate
		b.received("the repeat", same)
	}
}

func refusal(b *Bench) {
	for _, body := range []lmr.Body{lmr.Presence{}, lmr.Text{Text: strings.Repeat("x", 1<<17)}} {
		if err := b.Link.Send(Context(b.t), lmr.Message{To: toRadio, Body: body}); !errors.Is(err, lmr.ErrRefused) {
			b.t.Errorf("Send of an impossible %T: %v, want ErrRefused", body, err)
		}
	}
	b.Send(hello(toRadio))
	equal(b, "the next text", b.Shown(Radio).Text, "hello")
}

// unreachable shows a delay only if the link's own time-outs exceed [Patience].
func unreachable(b *Bench) {
	b.Fleet.Radio(OtherRadio).SetCoverage(false)
	ctx, cancel := context.WithCancel(b.t.Context())
	var sending sync.WaitGroup
	sending.Go(func() {
		m := hello(toOther)
		m.Want = b.caps.Reports
		if err := b.Link.Send(ctx, m); errors.Is(err, lmr.ErrDown) || errors.Is(err, lmr.ErrRefused) {
			b.t.Errorf("one radio out of coverage gave %v", err)
		}
	})
	defer sending.Wait()
	defer cancel()
	if b.caps.Window == 1 {
		sending.Wait()
	}
	for range 2 {
		b.Send(hello(toRadio))
		b.Shown(Radio)
	}
	equal(b, "that the absent radio was reported reached", slices.ContainsFunc(b.Host.Received.All(), isRadiosWord), false)
}

func outage(b *Bench) {
	b.Down()
	b.Host.AwaitState(false)
	if err := b.Link.Send(Context(b.t), hello(toRadio)); !errors.Is(err, lmr.ErrDown) {
		b.t.Errorf("Send without a far end: %v, want ErrDown", err)
	}
	b.connect()
	b.Send(hello(toRadio))
	equal(b, "the text after the outage", b.Shown(Radio).Text, "hello")
}

func closeDuringSend(b *Bench) {
	ctx := Context(b.t)
	failure := make(chan error)
	go func() {
		var err error
		for err == nil && ctx.Err() == nil {
			err = b.Link.Send(ctx, hello(toRadio))
		}
		failure <- err
	}()
	b.Shown(Radio)
	b.must(b.Link.Close())
	if err := <-failure; !errors.Is(err, lmr.ErrDown) {
		b.t.Errorf("Send during Close: %v, want ErrDown", err)
	}
}
