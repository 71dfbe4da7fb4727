// Package loopback is a link to simulated radios inside the gateway's own
// process, for trials and benchmarks. It has every capability and no wire
// format. Every number is a radio, and by default none takes any time.
package loopback

import (
	"context"
	"fmt"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
)

// Options are the keys of a loopback link.
type Options struct {
	Technology string        `toml:"technology" oneof:"tetra,p25"`
	Delay      time.Duration `toml:"delay" min:"0s" max:"1m"`
	Loss       float64       `toml:"loss"`
	Seed       uint32        `toml:"seed"`
	Echo       bool          `toml:"echo"`
	Socket     string        `toml:"socket" path:"true"`
}

// DefaultOptions returns a link that loses nothing and never waits.
func DefaultOptions() Options { return Options{Technology: "tetra", Seed: 1} }

// Check returns the mistakes in o.
func (o Options) Check() []lmr.OptionError {
	if o.Loss >= 0 && o.Loss <= 1 {
		return nil
	}
	return []lmr.OptionError{{Key: "loss", Problem: "must be from 0 to 1; write 0.1 to lose one frame in ten"}}
}

// New returns a link with a fleet of its own.
func New(o Options) lmr.Link {
	fleet := radiosim.New(radiosim.Config{AnyRadio: true, Delay: o.Delay, Loss: o.Loss, Seed: uint64(o.Seed), Echo: o.Echo})
	return &link{options: o, fleet: fleet}
}

// Fleet returns the radios behind a link that [New] made, or nil for any other.
func Fleet(l lmr.Link) *radiosim.Fleet {
	if l, ok := l.(*link); ok {
		return l.fleet
	}
	return nil
}

// maxOctets is the size of the largest frame.
const maxOctets = 1000

var textLimits = lmr.TextLimits{
	Whole: lmr.Room{Narrow: maxOctets, Wide: maxOctets / 2},
	Part:  lmr.Room{Narrow: maxOctets, Wide: maxOctets / 2},
	Parts: 255,
}

type link struct {
	options Options
	fleet   *radiosim.Fleet
	remote  *remote // nil without a socket

	mu      sync.RWMutex
	host    lmr.Host       // nil unless the link is up
	uplinks sync.WaitGroup // calls of host.Receive
}

func (l *link) Capabilities() lmr.Capabilities {
	return lmr.Capabilities{
		Technology:   lmr.Technology(l.options.Technology),
		OwnSource:    true,
		Group:        true,
		Status:       true,
		Reports:      lmr.ReportReceived | lmr.ReportRead,
		ReportWithin: l.options.Delay + 10*time.Second,
		Refs:         256,
		Text:         textLimits,
		Data:         lmr.DataLimits{Octets: maxOctets, Native: maxOctets},
		Window:       256,
	}
}

func (l *link) Start(host lmr.Host) (err error) {
	if l.options.Socket != "" {
		if l.remote, err = listen(l.options.Socket, l.fleet); err != nil {
			return err
		}
	}
	l.setHost(host)
	l.fleet.Connect(l)
	host.SetState(true, "")
	return nil
}

func (l *link) Close() error {
	l.setHost(nil)
	if l.remote != nil {
		l.remote.close()
	}
	l.fleet.Close()
	l.uplinks.Wait()
	return nil
}

func (l *link) setHost(host lmr.Host) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.host = host
}

func (l *link) Send(ctx context.Context, m lmr.Message) error {
	l.mu.RLock()
	up := l.host != nil
	l.mu.RUnlock()
	if !up {
		return lmr.ErrDown
	}
	size := 0
	switch body := m.Body.(type) {
	case lmr.Text:
		size = utf8.RuneCountInString(body.Text)
	case lmr.Data:
		size = len(body.Octets)
	case lmr.Native:
		size = len(body.PDU)
	case lmr.Status, lmr.Report, lmr.Poll:
	default:
		return fmt.Errorf("%w: %T does not go to radios", lmr.ErrRefused, body)
	}
	if size > maxOctets {
		return fmt.Errorf("%w: more than %d octets", lmr.ErrRefused, maxOctets)
	}
	l.fleet.Downlink(ctx, m)
	return nil
}

// Uplink implements [radiosim.FarEnd].
func (l *link) Uplink(_ context.Context, m lmr.Message) error {
	l.mu.RLock()
	host := l.host
	if host != nil {
		l.uplinks.Add(1)
		defer l.uplinks.Done()
	}
	l.mu.RUnlock()
	if host == nil {
		return radiosim.ErrNoFarEnd
	}
	if data, ok := m.Body.(lmr.Data); ok && data.PDU == nil {
		data.PDU = append([]byte{data.Protocol}, data.Octets...)
		m.Body = data
	}
	if err := host.Receive(m); err != nil {
		return fmt.Errorf("%w: %w", radiosim.ErrNotAcknowledged, err)
	}
	return nil
}

// TextLimits implements [radiosim.FarEnd].
func (*link) TextLimits() lmr.TextLimits { return textLimits }
