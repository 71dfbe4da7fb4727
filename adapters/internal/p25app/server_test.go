package p25app

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

const (
	unit         lmr.ID = 5001
	announcing          = "\x00\x03\xf0\x00\x03"
	acknowledged        = "\x00\x02\x1f\x00"
	hello               = "\x00\x0a\xe0\x047\x001\x00\x89\x04h\x00"
)

// fixture is a server on a fake clock, and the host and transport around it.
type fixture struct {
	*linktest.Host
	*Server
	t       *testing.T
	began   time.Time
	stop    context.CancelFunc
	sent    radiosim.Journal[Datagram]
	posts   radiosim.Journal[time.Duration]
	polls   radiosim.Journal[time.Duration]
	log     bytes.Buffer
	diskErr error
}

func bubble(t *testing.T, config Config, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{Host: linktest.NewHost(t), t: t, stop: func() {}}
		f.restart(config)
		test(f)
	})
}

func (f *fixture) restart(config Config) {
	f.stop()
	synctest.Wait()
	f.began, f.Server = time.Now(), New(config, f, transport{f}, func(netip.Addr) bool { return true })
	var ctx context.Context
	ctx, f.stop = context.WithCancel(f.t.Context())
	go f.Run(ctx)
}

type transport struct{ *fixture }

func (t transport) Send(_ context.Context, d Datagram, _ Priority) error { t.sent.Add(d); return nil }
func (t transport) Post(Datagram) bool                                   { t.posts.Add(time.Since(t.began)); return true }
func (f *fixture) Offer(lmr.Message)                                     { f.polls.Add(time.Since(f.began)) }
func (f *fixture) Log() *slog.Logger                                     { return slog.New(slog.NewTextHandler(&f.log, nil)) }

func (f *fixture) Remember(radio lmr.ID, state []byte) error {
	if f.diskErr != nil {
		return f.diskErr
	}
	return f.Host.Remember(radio, state)
}

// hear handles a datagram from 10.0.0.host, and returns the replies or "error".
func (f *fixture) hear(host byte, port uint16, payload string) (replies []string) {
	route := Route{netip.AddrFrom4([4]byte{10, 0, 0, host}), netip.MustParseAddr("10.0.0.1")}
	datagrams, err := f.Handle(Datagram{Route: route, Port: port, RadioPort: port, Payload: []byte(payload)})
	for _, d := range datagrams {
		replies = append(replies, string(d.Payload))
	}
	if err != nil {
		replies = append(replies, "error")
	}
	return replies
}

func (f *fixture) register(host byte, device string) []string {
	return f.hear(host, p25.PortARS, fmt.Sprintf("\x00%c\xf0\x20%c%s\x00\x04p4ss", 9+len(device), len(device), device))
}

func (f *fixture) ready() {
	f.register(2, "5001")
	f.hear(2, p25.PortTMS, acknowledged)
}

func (f *fixture) text(text string) lmr.Message {
	return lmr.Message{To: lmr.Address{ID: unit}, Body: lmr.Text{Text: text}}
}

func (f *fixture) send(m lmr.Message) error { return f.Send(f.t.Context(), m) }

func (f *fixture) sleep(d time.Duration) { time.Sleep(d); synctest.Wait() }

func (f *fixture) bodies() (bodies []lmr.Body) {
	for _, m := range f.Received.All() {
		bodies = append(bodies, m.Body)
	}
	return bodies
}

func (f *fixture) same(got, want any) {
	f.t.Helper()
	if !reflect.DeepEqual(got, want) {
		f.t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func seconds(values ...time.Duration) []time.Duration {
	for i := range values {
		values[i] *= time.Second
	}
	return values
}

func TestAnnouncementsRepeatAndEnd(t *testing.T) {
	bubble(t, Defaults, func(f *fixture) {
		f.same(f.register(2, "5001"), []string{"\x00\x02\xbf\x01", announcing})
		f.sleep(10 * time.Minute)
		f.same(f.posts.All(), seconds(5, 10, 25, 30, 35, 50, 55, 60))
		f.same(len(f.polls.All())+len(f.bodies()), 0)
		f.same(f.send(f.text("x")), errNotReady)
		urgent := f.text("x")
		urgent.Urgent = true
		testenv.Must(f.t, f.send(urgent))
	})
}

func TestATextThatRacesTheAcknowledgementGoesAtOnce(t *testing.T) {
	bubble(t, Defaults, func(f *fixture) {
		f.register(2, "5001")
		time.AfterFunc(time.Millisecond, func() { f.hear(2, p25.PortTMS, acknowledged) })
		testenv.Must(f.t, f.send(f.text("x")))
		f.same(time.Since(f.began), time.Millisecond)
		f.sleep(time.Minute)
		f.same(f.bodies(), []lmr.Body{lmr.Presence{Registered: true}})
		f.same(len(f.posts.All()), 0)
	})
}

func TestWithoutAnnouncementARadioIsReadyAtOnce(t *testing.T) {
	config := Defaults
	config.Announce, config.Refresh = false, 0
	bubble(t, config, func(f *fixture) {
		f.same(f.register(2, "5001"), []string{"\x00\x02\xbf\x00"})
		f.sleep(3 * time.Hour)
		testenv.Must(f.t, f.send(f.text("x")))
		f.same(f.bodies(), []lmr.Body{lmr.Presence{Registered: true}})
	})
}

func TestARestartKeepsRegistrationsAndAnnouncesAgain(t *testing.T) {
	bubble(t, Defaults, func(f *fixture) {
		f.ready()
		testenv.Must(f.t, f.Remember(9, []byte("junk")))
		f.restart(Defaults)
		testenv.Must(f.t, f.send(f.text("x")))
		f.same(f.sent.All()[0].Radio.String(), "10.0.0.2")
		f.sleep(time.Minute)
		f.same(f.posts.All(), seconds(1, 6, 11))
		f.same(f.hear(2, p25.PortTMS, hello), []string{"\x00\x03\xbf\x00\x09"})
	})
}

func TestARestartBeforeTheAcknowledgementHoldsUpNoText(t *testing.T) {
	bubble(t, Defaults, func(f *fixture) {
		f.register(2, "5001")
		f.restart(Defaults)
		testenv.Must(f.t, f.send(f.text("x")))
	})
}

func TestNoPresenceComesBeforeAReport(t *testing.T) {
	const ack = "\x00\x03\x9f\x00\x09"
	received, present := lmr.Report{Outcome: lmr.Received}, lmr.Presence{Registered: true}
	bubble(t, Defaults, func(f *fixture) {
		f.register(2, "5001")
		f.hear(2, p25.PortTMS, ack)
		f.restart(Defaults)
		f.hear(2, p25.PortTMS, ack)
		f.sleep(time.Minute)
		f.same(f.bodies(), []lmr.Body{received, present, received})
		f.same(len(f.posts.All()), 0)
	})
}

func TestNothingIsAcceptedUnlessStored(t *testing.T) {
	bubble(t, Defaults, func(f *fixture) {
		f.diskErr = errors.New("disk full")
		f.same(f.register(2, "5001"), []string{"error"})
		f.same(f.hear(2, p25.PortTMS, hello), []string{"error"}) // from nobody known
		f.diskErr = nil
		f.same(f.register(2, "radio"), []string{"\x00\x02\xff\x00"})
		f.same(len(f.Recall()), 0)
		f.same(strings.Contains(f.log.String(), "p4ss"), false)
	})
}

func TestDuplicateAddresses(t *testing.T) {
	bubble(t, Defaults, func(f *fixture) {
		f.ready()
		f.register(2, "5002")
		f.same(errors.Is(f.send(f.text("x")), lmr.ErrNotRegistered), true)
		f.same(f.bodies(), []lmr.Body{lmr.Presence{Registered: true}, lmr.Presence{}})
		f.register(3, "5002")
		f.same(f.hear(2, p25.PortTMS, hello), []string{"error"})
		for _, warning := range []string{"took the IP address of another", "two radios have one unit ID"} {
			f.same(strings.Contains(f.log.String(), warning), true)
		}
	})
}

func TestASilentRadioIsForgotten(t *testing.T) {
	bubble(t, Defaults, func(f *fixture) {
		f.ready()
		f.sleep(89 * time.Minute)
		f.hear(2, p25.PortARS, "\x00\x01\x3f")
		f.sleep(89 * time.Minute)
		testenv.Must(f.t, f.send(f.text("x")))
		f.sleep(2 * time.Minute)
		f.same(f.bodies(), []lmr.Body{lmr.Presence{Registered: true}, lmr.Presence{}})
		f.same(len(f.Recall()), 0)
	})
}

func TestPolling(t *testing.T) {
	bubble(t, Defaults, func(f *fixture) {
		f.ready()
		f.sleep(310 * time.Second)
		f.hear(2, p25.PortLRRP, "\x07\x03\x37\x84\x00") // no fix yet
		f.sleep(62 * time.Second)
		f.PollSoon(unit)
		f.sleep(20 * time.Second)
		f.same(f.polls.All(), seconds(5, 305, 370, 380))
		f.same(len(f.bodies()), 1)

		f.Gate(func(lmr.Message) error { return lmr.ErrUnroutable })
		f.same(len(f.hear(2, p25.PortLRRP, string(p25.LRRP{Type: p25.LRRPReport, Point: &p25.Point{Latitude: 45}}.Marshal()))), 0)
		f.sleep(time.Hour)
		f.same(len(f.polls.All()), 4)
	})
}

func TestTheAgeOfAFix(t *testing.T) {
	bubble(t, Defaults, func(f *fixture) {
		f.ready()
		const day = 24 * time.Hour
		for stated, want := range map[time.Duration]time.Duration{time.Minute: time.Minute, 2 * day: 2 * day, -time.Hour: 0, 7168 * day: 0} {
			f.hear(2, p25.PortLRRP, string(p25.LRRP{Type: p25.LRRPUnsolicited, Time: time.Now().Add(-stated), Point: &p25.Point{Latitude: 45}}.Marshal()))
			_, fix := linktest.Await[lmr.Location](f.Host)
			f.same(fix.Position, lmr.Position{Latitude: 45, Age: want})
		}
	})
}

func TestAcknowledgementsBecomeReports(t *testing.T) {
	bubble(t, Defaults, func(f *fixture) {
		f.ready()
		for _, ack := range []string{"\x00\x03\x9f\x00\x07", "\x00\x03\xdf\x00\x07", "\x00\x04\x9f\x00\x87\x20", acknowledged} {
			f.hear(2, p25.PortTMS, ack)
		}
		f.same(f.bodies()[1:], []lmr.Body{lmr.Report{Outcome: lmr.Received}, lmr.Report{Outcome: lmr.Deferred, Reason: "the radio refused the text"}})
	})
}

func TestTextOnTheWire(t *testing.T) {
	config := Defaults
	config.Number, config.Surrogates = 9, false
	bubble(t, config, func(f *fixture) {
		f.ready()
		m := f.text("🚒")
		m.Ref, m.Part = 31, lmr.Part{Number: 1, Total: 3}
		testenv.Must(f.t, f.send(m))
		f.same(string(f.sent.All()[0].Payload), "\x00\x14\xa0\x029\x00\x9f\x04(\x001\x00/\x003\x00)\x00 \x00\xfd\xff")

		for _, m := range []lmr.Message{
			f.text(strings.Repeat("x", config.MaxText+1)),
			{To: m.To, Ref: 32, Body: m.Body},
			{To: m.To, Body: lmr.Report{Outcome: lmr.Received}},
			{To: lmr.Address{ID: unit, Kind: lmr.Group}, Body: m.Body},
		} {
			f.same(errors.Is(f.send(m), lmr.ErrRefused), true)
		}
	})
}

func TestWarningsAreLimitedAndCounted(t *testing.T) {
	bubble(t, Defaults, func(f *fixture) {
		for range 101 {
			f.hear(2, p25.PortTMS, "junk")
			f.sleep(100 * time.Millisecond)
		}
		f.same(strings.Count(f.log.String(), "\n"), 2)
		f.same(strings.HasSuffix(f.log.String(), "count=101\n"), true)
	})
}
