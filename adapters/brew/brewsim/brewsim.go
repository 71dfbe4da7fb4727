// Package brewsim simulates the far end of a tetra-brew link, with a fleet of
// radios behind it: a cell that connects to the gateway, or a core that the
// gateway connects to.
//
// Like the open base stations, both say that they have an SDS before it is on
// the air, say nothing of one for an unknown number, and do not wait for the
// gateway to say that it has theirs. Unlike them, they hand the gateway all that
// the radios send, and deliver group SDS unless told not to.
package brewsim

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/iwfd/iwfd/adapters/brew/internal/brewnet"
	"github.com/iwfd/iwfd/adapters/internal/tetrasds"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/serialport"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/brewmsg"
)

// DefaultGateway is a link's own number unless it is configured otherwise.
const DefaultGateway lmr.ID = 1000

const (
	maxOctets  = 148
	maxWaiting = 1024 // frames for the air; more are dropped
	// connectWithin is how long a radio's frame waits for a connection.
	connectWithin = 3 * time.Second
)

// Config describes a cell or a core.
type Config struct {
	// URL is where a cell connects or a core listens. A core takes port 0 for any.
	URL                string
	Username, Password string
	Gateway            lmr.ID // the link's own number
	Announce           bool   // register and attach the fleet's radios on every connection
	DropGroups         bool   // drop group SDS from the gateway, as the open stations do
}

// Station is a running cell or core.
type Station struct {
	config  Config
	fleet   *radiosim.Fleet
	decoder tetrasds.Decoder
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	server  *brewnet.Server
	air     chan func()

	mu        sync.Mutex
	conn      *brewnet.Conn // the latest
	connected chan struct{} // closed while there is one
}

func newStation(fleet *radiosim.Fleet, config Config) (*Station, brewnet.Endpoint, error) {
	config.Gateway = cmp.Or(config.Gateway, DefaultGateway)
	s := &Station{config: config, fleet: fleet, air: make(chan func(), maxWaiting), connected: make(chan struct{})}
	s.ctx, s.stop = context.WithCancel(context.Background())
	address, err := brewnet.ParseURL(config.URL)
	return s, brewnet.Endpoint{URL: address, Username: config.Username, Password: config.Password}, err
}

// StartCell connects a cell to the gateway, or fails. After a loss it connects again.
func StartCell(fleet *radiosim.Fleet, config Config) (*Station, error) {
	s, endpoint, err := newStation(fleet, config)
	if err != nil {
		return nil, err
	}
	conn, err := brewnet.Dial(s.ctx, endpoint)
	if err != nil {
		return nil, err
	}
	s.start()
	s.running.Go(func() {
		s.serve(s.ctx, conn)
		serialport.Retry(s.ctx, func() error {
			conn, err := brewnet.Dial(s.ctx, endpoint)
			if err == nil {
				s.serve(s.ctx, conn)
			}
			return err
		}, func(error) {})
	})
	return s, nil
}

// StartCore listens for the gateway, without TLS.
func StartCore(fleet *radiosim.Fleet, config Config) (*Station, error) {
	s, endpoint, err := newStation(fleet, config)
	if err != nil {
		return nil, err
	}
	if endpoint.URL.Scheme != "ws" {
		return nil, fmt.Errorf("the simulated core has no TLS; write ws://%s", endpoint.URL.Host)
	}
	s.start()
	if s.server, err = brewnet.Listen(endpoint, s.serve, func(string, ...any) {}); err != nil {
		s.Close()
		return nil, err
	}
	endpoint.URL.Host = s.server.Addr().String()
	s.config.URL = endpoint.URL.String()
	return s, nil
}

func (s *Station) start() {
	s.fleet.Connect(s)
	s.running.Go(func() {
		for {
			select {
			case transmit := <-s.air:
				transmit()
			case <-s.ctx.Done():
				return
			}
		}
	})
}

// URL returns where the cell connects or the core listens.
func (s *Station) URL() string { return s.config.URL }

// Close drops the connection without a word, as a power cut would.
func (s *Station) Close() (err error) {
	s.stop()
	if s.server != nil {
		err = s.server.Close()
	}
	s.running.Wait()
	return err
}

func (s *Station) serve(ctx context.Context, conn *brewnet.Conn) {
	s.replace(nil, conn)
	ctx, cancel := context.WithCancel(ctx)
	var announcing sync.WaitGroup
	if s.config.Announce {
		announcing.Go(func() { _ = s.fleet.Announce(ctx) }) // the fleet's observers see failures
	}
	_ = conn.Serve(ctx, brewnet.Handler{SDS: func(sds brewnet.SDS) { s.downlink(conn, sds) }})
	cancel()
	s.replace(conn, nil)
	announcing.Wait()
}

// replace makes conn the connection, or with nil removes old if it still is.
func (s *Station) replace(old, conn *brewnet.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case conn == nil && s.conn != old:
		return
	case conn == nil:
		s.connected = make(chan struct{})
	case s.conn == nil:
		close(s.connected)
	}
	s.conn = conn
}

func (s *Station) connection(ctx context.Context) *brewnet.Conn {
	s.mu.Lock()
	connected := s.connected
	s.mu.Unlock()
	select {
	case <-connected:
	case <-time.After(connectWithin):
	case <-ctx.Done():
	case <-s.ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.conn
}

func (s *Station) downlink(conn *brewnet.Conn, sds brewnet.SDS) {
	f := tetrasds.Frame{From: lmr.ID(sds.From), To: lmr.Address{ID: lmr.ID(sds.To)}, PDU: sds.Data}
	acknowledge := func() { _ = conn.Post(false, brewmsg.Report{ID: sds.ID}) } // the gateway allows for its loss
	if s.fleet.Has(f.To.ID) {
		acknowledge()
	} else if f.To.Kind = lmr.Group; s.config.DropGroups {
		return
	}
	reading, _ := s.decoder.Decode(f) // radios ignore what they cannot read
	for _, m := range reading.Messages {
		select {
		case s.air <- func() {
			if s.fleet.Downlink(s.ctx, m) && m.To.Kind == lmr.Group { // only now is it known to be a group
				acknowledge()
			}
		}:
		default:
		}
	}
}

// TextLimits implements [radiosim.FarEnd].
func (s *Station) TextLimits() lmr.TextLimits { return tetrasds.Capabilities(maxOctets, 0).Text }

// Uplink implements [radiosim.FarEnd].
func (s *Station) Uplink(ctx context.Context, m lmr.Message) error {
	messages, err := s.translate(m)
	if err != nil {
		return fmt.Errorf("%w: %w", radiosim.ErrUnsupported, err)
	}
	conn := s.connection(ctx)
	if conn == nil {
		return radiosim.ErrNoFarEnd
	}
	return conn.Put(ctx, messages...)
}

func (s *Station) translate(m lmr.Message) ([]brewmsg.Message, error) {
	subscriber := func(joins bool, join, leave brewmsg.Event, groups ...tetra.SSI) ([]brewmsg.Message, error) {
		event := map[bool]brewmsg.Event{true: join, false: leave}[joins]
		return []brewmsg.Message{brewmsg.Subscriber{Event: event, ISSI: tetra.SSI(m.From), Time: time.Now(), Groups: groups}}, nil
	}
	switch body := m.Body.(type) {
	case lmr.Presence:
		return subscriber(body.Registered, brewmsg.Register, brewmsg.Deregister)
	case lmr.Attachment:
		return subscriber(body.Attached, brewmsg.Affiliate, brewmsg.Deaffiliate, tetra.SSI(m.To.ID))
	}
	if m.To.Kind == lmr.Gateway {
		m.To.ID = s.config.Gateway
	}
	f, err := tetrasds.Simulate(m, maxOctets)
	return brewnet.NewSDS(tetra.SSI(f.From), tetra.SSI(f.To.ID), f.PDU).Messages(), err
}
