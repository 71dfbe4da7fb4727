// Package linktest is the contract suite that every link adapter passes against
// the simulator of its far end, and the fake [lmr.Host] for an adapter's own tests.
//
// [Run] checks what the link's Capabilities promise towards radios, and what
// its [Rig] promises from them. Each check has a link, a far end and a fleet of
// its own, and the checks run in parallel.
package linktest

import (
	"fmt"
	"math/rand/v2"
	"net"
	"testing"

	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
)

// The numbers that the suite uses.
const (
	Radio      lmr.ID = 2001
	OtherRadio lmr.ID = 2002
	User       lmr.ID = 7001 // an MCData user
	Talkgroup  lmr.ID = 9001 // both radios are attached to it
	Protocol   uint8  = 200  // an application
)

// FreeAddress returns a TCP address to listen on. Its host is one of many on
// loopback, so that no other test takes the port meanwhile.
func FreeAddress(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", fmt.Sprintf("127.%d.%d.1:0", 128+rand.N(127), rand.N(256)))
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

// Traffic is a set of things that radios send.
type Traffic uint16

// What radios send.
const (
	Texts          Traffic = 1 << iota
	ReportRequests         // a text's Want reaches the gateway, and a Report goes back
	GroupTexts
	Statuses
	Data
	Alarms
	Locations
	Presences
	Attachments
)

// Rig is a link and its far end, neither of them started.
type Rig struct {
	Link lmr.Link
	// Up starts the far end and connects it to the fleet, after Link.Start and
	// again after Down. It may be nil, and leaves stopping to t.Cleanup.
	Up func()
	// Down takes the far end away. Nil if the link cannot notice that.
	Down func()
	// Hears is what the link passes up, beside Texts, which every link does.
	Hears Traffic
	// Acknowledges is which of Texts, Statuses and Alarms the link acknowledges
	// by itself, so that the far end's Uplink fails without that.
	Acknowledges Traffic
	// Native is a message in the network's own format, and NativeHeard what a
	// radio makes of it. Needed if the link carries native messages.
	Native      []byte
	NativeHeard lmr.Body
}

// Build makes a rig around a fleet.
type Build func(t *testing.T, fleet *radiosim.Fleet) Rig

// Bench is a running rig.
type Bench struct {
	Rig
	Host  *Host
	Fleet *radiosim.Fleet
	Air   *radiosim.Journal[radiosim.Event]

	t    *testing.T
	caps lmr.Capabilities
}

// Start returns a bench whose link is up, with [Radio] and [OtherRadio] registered.
func Start(t *testing.T, build Build) *Bench {
	t.Helper()
	b := newBench(t, build)
	b.start()
	return b
}

func newBench(t *testing.T, build Build) *Bench {
	fleet := radiosim.New(radiosim.Config{Radios: []lmr.ID{Radio, OtherRadio}, Talkgroups: []lmr.ID{Talkgroup}})
	t.Cleanup(fleet.Close)
	b := &Bench{Host: NewHost(t), Fleet: fleet, Air: fleet.Record(), Rig: build(t, fleet), t: t}
	b.caps = b.Link.Capabilities()
	return b
}

func (b *Bench) start() {
	b.t.Helper()
	b.Host.Start(b.Link)
	b.connect()
}

func (b *Bench) connect() {
	b.t.Helper()
	if b.Up != nil {
		b.Up()
	}
	b.Host.AwaitState(true)
	b.must(b.Fleet.Announce(Context(b.t)))
	if b.Hears&Presences == 0 {
		return
	}
	for _, id := range b.Fleet.Radios() {
		b.received("a registration", func(m lmr.Message) bool { return m.From == id && m.Body == lmr.Presence{Registered: true} })
	}
}

// Send sends m, and fails the test if the link does.
func (b *Bench) Send(m lmr.Message) {
	b.t.Helper()
	if err := b.Link.Send(Context(b.t), m); err != nil {
		b.t.Fatalf("Send %+v: %v", m, err)
	}
}

// Shown waits for the next whole text on a radio.
func (b *Bench) Shown(radio lmr.ID) radiosim.Event {
	b.t.Helper()
	return b.event(func(e radiosim.Event) bool { return e.Kind == radiosim.Shown && e.Radio == radio })
}

// Heard waits for the next frame that a radio hears with a body of type B.
func Heard[B lmr.Body](b *Bench, radio lmr.ID) (lmr.Message, B) {
	b.t.Helper()
	m := b.event(func(e radiosim.Event) bool { return e.Kind == radiosim.Heard && e.Radio == radio && Is[B](e.Message) }).Message
	return m, m.Body.(B)
}

func (b *Bench) event(match func(radiosim.Event) bool) radiosim.Event {
	b.t.Helper()
	e, err := b.Air.Take(Context(b.t), match)
	if err != nil {
		b.t.Fatalf("the radio did not get it; on the air were: %q", b.Air.All())
	}
	return e
}

func (b *Bench) received(what string, match func(lmr.Message) bool) lmr.Message {
	b.t.Helper()
	m, err := b.Host.Received.Take(Context(b.t), match)
	if err != nil {
		b.t.Fatalf("the gateway did not receive %s, only %+v", what, b.Host.Received.All())
	}
	return m
}

func (b *Bench) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}
