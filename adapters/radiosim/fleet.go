// Package radiosim is a fleet of simulated radios on one shared channel, in no
// particular technology. It stands behind the simulator of every link type.
//
// A [FarEnd] speaks a link's wire protocol. It gives each frame from the gateway
// to [Fleet.Downlink], and carries what radios say to the gateway. The fleet
// adds airtime, loss and coverage, answers with the reports that were asked
// for, joins split texts, and tells its observers of every [Event]. A program
// works a radio through [Fleet.Radio], and a person through [Fleet.Console].
//
// Radios start switched on and in coverage. They send each frame once: what is
// lost or not acknowledged is the caller's to repeat. All methods may be called
// from any goroutine.
package radiosim

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/lmr"
)

// FarEnd is the equipment between the radios and the gateway.
type FarEnd interface {
	// Uplink carries one frame from radio m.From to the gateway. If the link
	// protocol acknowledges such a frame it waits for that, and fails with
	// [ErrNotAcknowledged]. A destination of kind Gateway with no number stands
	// for the link's own. Calls may overlap.
	Uplink(ctx context.Context, m lmr.Message) error
	// TextLimits is how much text a radio can send.
	TextLimits() lmr.TextLimits
}

// Why a radio's frame did not arrive.
var (
	ErrLost            = errors.New("lost on the air")
	ErrNoFarEnd        = errors.New("not connected to a gateway")
	ErrNotAcknowledged = errors.New("not acknowledged")
	ErrUnsupported     = errors.New("this link cannot carry that")
)

// maxAnswers bounds the answers that wait for the channel. Further ones are lost.
const maxAnswers = 1 << 16

// Config describes a fleet. The zero value has no radios and a perfect channel.
type Config struct {
	Radios     []lmr.ID
	AnyRadio   bool          // every other number is a radio too
	Talkgroups []lmr.ID      // that all of Radios start attached to
	Airtime    time.Duration // for which each frame holds the channel
	Delay      time.Duration // before a radio answers
	ReadAfter  time.Duration // from a text's arrival until its user reads it
	Loss       float64       // the share of frames lost, each way, from 0 to 1
	Seed       uint64        // of the losses
	Echo       bool          // radios send each text addressed to them back
}

// Fleet is the radios and their channel.
type Fleet struct {
	config  Config
	ctx     context.Context // ends at Close
	cancel  context.CancelFunc
	answers sync.WaitGroup
	waiting atomic.Int32
	refs    atomic.Uint32

	mu        sync.Mutex
	far       FarEnd
	radios    map[lmr.ID]*state // with AnyRadio, only those that were worked
	random    *rand.Rand
	freeAt    time.Time // when the channel falls silent
	partial   map[series]partialText
	observers []*observer // replaced, never changed in place
}

// state is one radio. The zero value is on, in coverage and without a fix.
type state struct {
	off, away  bool
	position   *lmr.Position
	talkgroups []lmr.ID
}

// New returns a fleet that is not yet connected to a far end.
func New(config Config) *Fleet {
	f := &Fleet{
		config:  config,
		radios:  make(map[lmr.ID]*state, len(config.Radios)),
		random:  rand.New(rand.NewPCG(config.Seed, 0)),
		partial: map[series]partialText{},
	}
	f.ctx, f.cancel = context.WithCancel(context.Background())
	for _, id := range config.Radios {
		f.radios[id] = &state{talkgroups: slices.Clone(config.Talkgroups)}
	}
	return f
}

// Connect makes far the way to the gateway, in place of any other. Nil disconnects.
func (f *Fleet) Connect(far FarEnd) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.far = far
}

// Close abandons the answers under way and waits for them to end.
func (f *Fleet) Close() {
	f.mu.Lock()
	f.cancel()
	f.mu.Unlock()
	f.answers.Wait()
}

// Radios lists the radios in order; with AnyRadio, those configured or worked so far.
func (f *Fleet) Radios() []lmr.ID {
	f.mu.Lock()
	defer f.mu.Unlock()
	ids := make([]lmr.ID, 0, len(f.radios))
	for id := range f.radios {
		ids = append(ids, id)
	}
	slices.Sort(ids)
	return ids
}

// Has reports whether id is a radio of the fleet.
func (f *Fleet) Has(id lmr.ID) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.radios[id] != nil || f.config.AnyRadio && id != 0
}

// Reachable reports whether id is a radio that is switched on and in coverage.
func (f *Fleet) Reachable(id lmr.ID) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if s := f.radios[id]; s != nil {
		return !s.off && !s.away
	}
	return f.config.AnyRadio && id != 0
}

// Announce calls [Radio.Announce] for every radio. It goes on after a failure, and returns them all.
func (f *Fleet) Announce(ctx context.Context) (err error) {
	for _, id := range f.Radios() {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		err = errors.Join(err, f.Radio(id).Announce(ctx))
	}
	return err
}

// Carry spends the airtime of one frame to or from a radio, and reports whether
// it got across. It is for frames of the link protocol that no user sees.
func (f *Fleet) Carry(ctx context.Context, radio lmr.ID) bool {
	return f.occupy(ctx) && f.Reachable(radio) && !f.lose()
}

// occupy waits until the channel has carried one more frame.
func (f *Fleet) occupy(ctx context.Context) bool {
	if f.config.Airtime == 0 {
		return true
	}
	f.mu.Lock()
	wait := max(time.Until(f.freeAt), 0) + f.config.Airtime
	f.freeAt = time.Now().Add(wait)
	f.mu.Unlock()
	return f.sleep(ctx, wait)
}

func (f *Fleet) lose() bool {
	if f.config.Loss == 0 {
		return false
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.random.Float64() < f.config.Loss
}

// sleep reports whether d passed before ctx or the fleet ended.
func (f *Fleet) sleep(ctx context.Context, d time.Duration) bool {
	if d <= 0 {
		return true
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
	case <-f.ctx.Done():
	}
	return false
}
