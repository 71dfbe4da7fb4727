package bench

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testbed"
)

// setup is what the rows' configurations differ in.
type setup struct {
	peer      uint16 // its TCP port
	radios    int
	rate      float64 // of the link; zero is unpaced
	maxQueued int     // zero is more than any row reaches
	groups    string  // TOML
}

// rig is a running gateway, with a load for it and a connection to its link.
type rig struct {
	*testbed.Gateway
	air  *testbed.Air
	load *load
}

// with runs measure on the gateway that it has prepared.
func (b *bench) with(ctx context.Context, g *testbed.Gateway, s setup, measure func(*rig) error) (err error) {
	if s.maxQueued == 0 {
		s.maxQueued = 1_000_000
	}
	var config strings.Builder
	fmt.Fprintf(&config, `affiliation_rate = 0

[delivery]
max_queued = %d
max_per_user = 0
max_per_radio = 0

[[link]]
name = "bench"
network = "lab"
type = "loopback"
rate = %.1f
socket = %q

[[radios]]
network = "lab"
ids = "%d-%d"
emergency_group = %q
`, s.maxQueued, s.rate, g.Path("air"), firstRadio, firstRadio+s.radios-1, testbed.AtPeer("control", 1))
	for i := range users {
		fmt.Fprintf(&config, "\n[[user]]\nid = %q\nlmr_id = %d\n", testbed.AtPeer("user", firstUser+i), firstNumber+i)
	}
	if err := g.Configure(config.String()+s.groups+"\n"+b.Extra, testbed.At(sipnet.TCP, s.peer)); err != nil {
		return err
	}
	if err := g.Start(ctx); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, g.Kill()) }()
	r := &rig{Gateway: g}
	if r.air, err = testbed.DialAir(g.Path("air")); err != nil {
		return err
	}
	defer r.air.Close()
	if r.load, err = dialLoad(g.Port, s.radios); err != nil {
		return err
	}
	defer r.load.conn.Close()
	return measure(r)
}

// withSink runs measure on a new gateway whose peer is a sink.
func (b *bench) withSink(ctx context.Context, s setup, status func([]byte) string, measure func(*rig, *sink) error) error {
	far, err := startSink(status)
	if err != nil {
		return err
	}
	defer far.listener.Close()
	g, err := testbed.NewGateway(b.Binary, b.Dir)
	if err != nil {
		return err
	}
	s.peer = far.port
	return b.with(ctx, g, s, func(r *rig) error { return measure(r, far) })
}

// withPeer runs measure on a new gateway whose peer understands MCData.
func (b *bench) withPeer(ctx context.Context, s setup, options testbed.PeerOptions, measure func(*rig, *testbed.Peer) error) error {
	g, err := testbed.NewGateway(b.Binary, b.Dir)
	if err != nil {
		return err
	}
	if s.peer, err = testbed.FreePort(); err != nil {
		return err
	}
	options.Port, options.Gateway = s.peer, testbed.At(sipnet.TCP, g.Port)
	peer, err := testbed.StartPeer(options)
	if err != nil {
		return err
	}
	defer peer.Close()
	return b.with(ctx, g, s, func(r *rig) error { return measure(r, peer) })
}

// drained reports whether the link has transmitted all the load's texts, and fails if it had others.
func (r *rig) drained() (bool, error) {
	tally, err := r.air.Count()
	if err == nil && tally.Texts >= r.load.sent && (tally.Texts != r.load.sent || tally.Sum != r.load.sum) {
		err = fmt.Errorf("the %d texts on the air are not the %d that were sent", tally.Texts, r.load.sent)
	}
	return tally.Texts == r.load.sent, err
}

// talk has the radios send texts to the first so many users, and fails if any is refused.
func (r *rig) talk(texts, recipients int) error {
	var taken, refused int64
	err := r.air.Ask(fmt.Sprintf("talk %d %d-%d %d-%d %d",
		texts, firstRadio, firstRadio+r.load.radios-1, firstNumber, firstNumber+recipients-1, inFlight), &taken, &refused)
	if err == nil && refused > 0 {
		err = fmt.Errorf("%d of the radios' texts were refused", refused)
	}
	return err
}
