package chaos

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/adapters/brew/brewsim"
	"github.com/iwfd/iwfd/adapters/p25data/p25datasim"
	"github.com/iwfd/iwfd/adapters/pei/peisim"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testbed"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
)

const (
	users       = 32
	firstNumber = 7000  // of the users
	goneUser    = users // whom the peer does not know
	// Radios come and go on this talkgroup of the Brew network.
	busyTalkgroup lmr.ID = 99
	// An alert comes from a radio of its own, whose number is the message's plus
	// its network's alarmed. So no alert can stand in for a lost one.
	firstAlarmed      = 1_000_000
	alarmedPerNetwork = 5_000_000
)

var (
	controlGroup = testbed.AtPeer("control", 1)
	busyGroup    = testbed.AtPeer("group", int(busyTalkgroup))
)

// network is a link's far end.
type network struct {
	name      string
	radios    []lmr.ID
	deaf      lmr.ID // a radio that is never in coverage
	talkgroup lmr.ID // zero on P25, which has neither talkgroups nor alarms here
	alarmed   lmr.ID
	fleet     *radiosim.Fleet
	far       atomic.Pointer[radiosim.FarEnd]
	awaiting  sync.Map // the message number for each frameName that a radio has sent
}

type frameName struct {
	radio lmr.ID
	ref   lmr.Ref
}

func newNetwork(name string, first lmr.ID, count int, talkgroup, alarmed lmr.ID) *network {
	n := &network{name: name, deaf: first, talkgroup: talkgroup, alarmed: alarmed}
	for i := range count {
		n.radios = append(n.radios, first+1+lmr.ID(i))
	}
	config := radiosim.Config{Radios: append([]lmr.ID{n.deaf}, n.radios...)}
	if talkgroup != 0 {
		config.Talkgroups = []lmr.ID{talkgroup}
	}
	n.fleet = radiosim.New(config)
	n.fleet.Radio(n.deaf).SetCoverage(false)
	return n
}

func (n *network) group() mcdata.ID { return testbed.AtPeer("group", int(n.talkgroup)) }

// world is all that surrounds the gateway.
type world struct {
	Options
	recorder
	ctx     context.Context // ends with the run
	fail    context.CancelCauseFunc
	gateway *testbed.Gateway
	streams atomic.Uint64
	closers []func()
	chores  sync.WaitGroup

	brew, pei, p25 *network
	brewCable      *cable
	terminal       *peisim.Terminal
	p25Address     netip.Addr

	client            *sipnet.Endpoint // sends the users' messages
	sent              sync.Map         // their numbers, by message ID
	peer              *testbed.Peer
	peerPort          uint16
	peerCable         *cable
	toPeer, toGateway *lossy
	badUDP            atomic.Bool
	refusal           atomic.Int32
	stall             sync.RWMutex
}

// random returns a generator of its own for each call, in the order of the calls.
func (w *world) random() *rand.Rand { return rand.New(rand.NewPCG(w.Seed, w.streams.Add(1))) }

func (w *world) networks() []*network { return []*network{w.brew, w.pei, w.p25} }

func (w *world) atClose(closer func() error) { w.closers = append(w.closers, func() { _ = closer() }) }

func (w *world) close() {
	w.fail(context.Canceled)
	for i := range w.closers {
		w.closers[len(w.closers)-1-i]()
	}
	w.chores.Wait()
}

func (w *world) openSIP() (err error) {
	if w.client, err = sipnet.Listen(sipnet.Options{
		Listen: []sipnet.Address{testbed.At(sipnet.UDP, 0)}, Log: slog.New(slog.DiscardHandler),
	}); err != nil {
		return err
	}
	w.closers = append(w.closers, w.client.Close)
	w.client.Serve(func(context.Context, *sipnet.Incoming) sipnet.Response { return sipnet.Response{Status: 403} })
	if w.peerPort, err = testbed.FreePort(); err != nil {
		return err
	}
	if err := w.startPeer(); err != nil {
		return err
	}
	w.closers = append(w.closers, func() { w.peer.Close() })
	if w.peerCable, err = newCable(testbed.HostPort(w.peerPort)); err != nil {
		return err
	}
	w.atClose(w.peerCable.Close)
	if w.toPeer, err = newLossy(w.peerPort, &w.badUDP, w.random()); err != nil {
		return err
	}
	w.atClose(w.toPeer.Close)
	if w.toGateway, err = newLossy(w.gateway.Port, &w.badUDP, w.random()); err == nil {
		w.atClose(w.toGateway.Close)
	}
	return err
}

func (w *world) startPeer() error {
	peer, err := testbed.StartPeer(testbed.PeerOptions{
		Port: w.peerPort, Gateway: testbed.At(sipnet.TCP, w.gateway.Port), Screen: w.screen, Take: w.take,
	})
	if err == nil {
		w.peer = peer
	}
	return err
}

func (w *world) openAir() error {
	w.brew = newNetwork("brew", 2000, 24, 91, firstAlarmed)
	w.pei = newNetwork("pei", 3000, 6, 92, firstAlarmed+alarmedPerNetwork)
	w.p25 = newNetwork("p25", 4000, 12, 0, 0)
	for _, n := range w.networks() {
		n.fleet.Observe(func(e radiosim.Event) { w.observe(n, e) })
		w.closers = append(w.closers, n.fleet.Close)
	}

	core, err := brewsim.StartCore(w.brew.fleet, brewsim.Config{URL: "ws://127.0.0.1:0", Username: "100", Password: "chaos", Announce: true})
	if err != nil {
		return err
	}
	w.atClose(core.Close)
	w.brew.far.Store(new(radiosim.FarEnd(core)))
	host, _, _ := strings.Cut(strings.TrimPrefix(core.URL(), "ws://"), "/")
	if w.brewCable, err = newCable(host); err != nil {
		return err
	}
	w.atClose(w.brewCable.Close)

	if err := w.plugTerminal(); err != nil {
		return err
	}
	w.atClose(func() error { return w.terminal.Close() })

	// P25's ports are fixed, so each run takes a loopback subnet of its own.
	w.p25Address = netip.AddrFrom4([4]byte{127, 128 + rand.N[byte](127), rand.N[byte](255), 1})
	packets, err := p25datasim.Start(w.p25.fleet, p25datasim.Options{Gateway: w.p25Address, Patience: repeatAfter})
	if err == nil {
		w.atClose(packets.Close)
	}
	return err
}

func (w *world) plugTerminal() error {
	terminal, err := peisim.Start(w.pei.fleet, peisim.Config{Link: w.gateway.Path("pei")})
	if err == nil {
		w.terminal = terminal
		w.pei.far.Store(new(radiosim.FarEnd(terminal)))
	}
	return err
}

// plan is what differs between the gateway's starts.
type plan struct {
	peer        sipnet.Address
	expireAfter time.Duration
	// apart points the links at nothing.
	apart bool
}

func (w *world) start(g *testbed.Gateway, p plan) error {
	core, device, p25 := w.brewCable.port, w.gateway.Path("pei"), w.p25Address
	if p.apart {
		// The relay's port is ours, and takes only UDP.
		core, device, p25 = w.toPeer.port, w.gateway.Path("absent"), netip.AddrFrom4([4]byte{127, p25.As4()[1], p25.As4()[2], 250})
	}
	var config strings.Builder
	fmt.Fprintf(&config, `affiliation_rate = 200

[delivery]
expire_after = %q
max_per_user = 0
max_per_radio = 0

[[link]]
name = "brew"
network = "brew"
type = "tetra-brew"
connect = "ws://%s"
username = "100"
password = "chaos"
rate = 5000
report_within = "10s"
grace = "3s"

[[link]]
name = "pei"
network = "pei"
type = "tetra-pei"
device = %q
report_within = "10s"
default_user = %q

[[link]]
name = "p25"
network = "p25"
type = "p25-data"
listen = "udp://%s"
radio_subnets = "%s"
rate = 5000
poll_interval = "0s"

[[radios]]
network = "p25"
ids = "4000-4099"

[[group]]
id = %q
talkgroups = [{ network = "brew", id = %d }]

[[group]]
id = %q
talkgroups = [{ network = "brew", id = %d }]

[[group]]
id = %q
talkgroups = [{ network = "pei", id = %d, radios = "%d-%d" }]
`, p.expireAfter, testbed.HostPort(core), device, user(0), p25, netip.PrefixFrom(p25, 24).Masked(),
		busyGroup, busyTalkgroup, w.brew.group(), w.brew.talkgroup,
		w.pei.group(), w.pei.talkgroup, w.pei.radios[0], w.pei.radios[len(w.pei.radios)-1])
	for _, n := range []*network{w.brew, w.pei} {
		fmt.Fprintf(&config, "\n[[radios]]\nnetwork = %q\nids = [\"%d-%d\", \"%d-%d\"]\nemergency_group = %q\n",
			n.name, n.deaf, n.deaf+99, n.alarmed, n.alarmed+alarmedPerNetwork-1, controlGroup)
	}
	for i := range users + 1 {
		fmt.Fprintf(&config, "\n[[user]]\nid = %q\nlmr_id = %d\n", user(i), firstNumber+i)
	}
	if err := g.Configure(config.String(), p.peer); err != nil {
		return err
	}
	return g.Start(w.ctx)
}

func user(n int) mcdata.ID { return testbed.AtPeer("user", n) }
