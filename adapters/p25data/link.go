// Package p25data links to Motorola P25 radios through a network's packet data
// service, as their registration (ARS), text (TMS) and location (LRRP) server
// on UDP ports 4005, 4007 and 4001.
//
// A radio is known by the IP address it registered from, and only addresses in
// the configured subnets are heard. UDP gives no sign of the network's health,
// so the link is up whenever its ports are bound. It carries no emergency or
// status from a radio.
package p25data

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/p25app"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

const (
	// maxWaiting datagrams of one port wait while those before them are stored, as when
	// a fleet registers at once. A socket's own buffer holds only a few hundred.
	maxWaiting = 8192
	// socketBuffer covers a pause of the reader. The system may grant less.
	socketBuffer = 1 << 20
)

// New returns a link that is not yet started.
func New(o Options) lmr.Link { return &link{options: o} }

type link struct {
	options Options
	running atomic.Pointer[service]
}

// service is a started link.
type service struct {
	options Options
	sockets map[uint16]*net.UDPConn
	server  *p25app.Server
	drops   *p25app.Drops
	ctx     context.Context // ends at Close
	stop    context.CancelFunc
	workers sync.WaitGroup
}

func (l *link) Capabilities() lmr.Capabilities {
	c := p25app.Config(l.options.Keys).Capabilities()
	c.Window, c.Rate = 16, 10
	return c
}

func (l *link) Start(host lmr.Host) error {
	s := &service{options: l.options, sockets: map[uint16]*net.UDPConn{}, drops: p25app.NewDrops(host.Log())}
	for _, port := range []uint16{p25.PortLRRP, p25.PortARS, p25.PortTMS} {
		socket, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(l.options.address(), port)))
		if err != nil {
			return errors.Join(err, s.closeSockets())
		}
		_ = socket.SetReadBuffer(socketBuffer) // the default size works too
		s.sockets[port] = socket
	}
	s.server = p25app.New(p25app.Config(l.options.Keys), host, s, s.isRadio)
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.workers.Go(func() { s.server.Run(s.ctx) })
	l.running.Store(s)
	host.SetState(true, "")
	for port := range s.sockets {
		waiting := make(chan p25app.Datagram, maxWaiting)
		s.workers.Go(func() { s.read(port, waiting) })
		s.workers.Go(func() { s.serve(waiting) })
	}
	return nil
}

func (l *link) Close() error {
	s := l.running.Swap(nil)
	if s == nil {
		return nil
	}
	s.stop()
	defer s.workers.Wait()
	return s.closeSockets()
}

func (l *link) Send(ctx context.Context, m lmr.Message) error {
	s := l.running.Load()
	if s == nil {
		return lmr.ErrDown
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	err := s.server.Send(ctx, m)
	if err != nil && s.ctx.Err() != nil {
		return lmr.ErrDown
	}
	return err
}

func (s *service) closeSockets() (err error) {
	for _, socket := range s.sockets {
		err = errors.Join(err, socket.Close())
	}
	return err
}

func (s *service) isRadio(address netip.Addr) bool {
	return address != s.options.address() &&
		slices.ContainsFunc(s.options.RadioSubnets, func(subnet netip.Prefix) bool { return subnet.Contains(address) })
}

func (s *service) read(port uint16, waiting chan<- p25app.Datagram) {
	defer close(waiting)
	buffer := make([]byte, p25.MaxDatagram+1)
	for {
		n, from, err := s.sockets[port].ReadFromUDPAddrPort(buffer)
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			s.drops.Note("cannot read from the radios", "port", port, "error", err)
			time.Sleep(100 * time.Millisecond) // a lasting fault must not spin
		case !s.isRadio(from.Addr()):
			s.drops.Note("ignored a datagram from outside radio_subnets", "from", from)
		case n > p25.MaxDatagram:
			s.drops.Note("ignored a datagram of more than 2048 octets", "from", from)
		case len(waiting) == maxWaiting:
			s.drops.Note("dropped a datagram because too many are waiting to be stored", "from", from)
		default:
			waiting <- p25app.Datagram{
				Route: p25app.Route{Radio: from.Addr(), Server: s.options.address()},
				Port:  port, RadioPort: from.Port(), Payload: slices.Clone(buffer[:n]), // radios report positions from any port
			}
		}
	}
}

func (s *service) serve(waiting <-chan p25app.Datagram) {
	for d := range waiting {
		if s.ctx.Err() != nil {
			return // what is left was not acknowledged
		}
		replies, _ := s.server.Handle(d) // which logs its failures
		for _, reply := range replies {
			s.Post(reply)
		}
	}
}

// Send implements [p25app.Transport]. Nothing waits here, so priority means nothing.
func (s *service) Send(_ context.Context, d p25app.Datagram, _ p25app.Priority) error {
	if _, err := s.sockets[d.Port].WriteToUDPAddrPort(d.Payload, netip.AddrPortFrom(d.Radio, d.RadioPort)); err != nil {
		return fmt.Errorf("cannot reach the radio: %w", err)
	}
	return nil
}

// Post implements [p25app.Transport].
func (s *service) Post(d p25app.Datagram) bool {
	if err := s.Send(s.ctx, d, p25app.Background); err != nil && s.ctx.Err() == nil {
		s.drops.Note("cannot write to a radio", "address", d.Radio, "error", err)
	}
	return true
}
