// Package p25v24sim is the far end of a p25-v24 link: a conventional base
// station with a fleet of radios, behind a USB adapter on a pseudo-terminal or
// behind a router's tunnel. Its radios use signalling blocks for emergencies,
// statuses, registration and affiliation, and confirmed packet data for ARS,
// TMS and LRRP.
package p25v24sim

import (
	"cmp"
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/p25app/p25radio"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

const (
	rt           = p25.RT(2)
	fragmentSize = 128 // eight blocks and more, so that middle frames occur
)

// server is the address that the radios are programmed with. It is never on a real network.
var server = netip.AddrFrom4([4]byte{192, 0, 2, 1})

// Options are the settings of a simulated station.
type Options struct {
	// Patience is how long a radio waits for an answer; 5 s by default.
	Patience time.Duration
}

// Station is a base station and the radios on its channel.
type Station struct {
	fleet    *radiosim.Fleet
	radios   *p25radio.Radios
	patience time.Duration
	answers  p25radio.Waiter[answer]
	path     string

	ctx     context.Context // ends at Close
	stop    context.CancelFunc
	workers sync.WaitGroup
	// downlink keeps the port's reader free to answer polls while the air is busy.
	downlink chan p25.StationFrame

	writing sync.Mutex
	write   func(frame []byte) error // nil while there is no gateway

	mu    sync.Mutex
	units map[lmr.ID]*unit
}

// unit is the packet data state of one radio.
type unit struct {
	sending  chan struct{} // holds a token while a datagram is under way
	sequence uint8
	partial  p25.Reassembly
}

// answer names what a radio can wait for. Packets are named by no opcode.
type answer struct {
	unit   uint32
	opcode p25.Opcode
	detail uint32 // the service acknowledged, the N(S) acknowledged, or dataAccepted
}

const dataAccepted = 8

func newStation(fleet *radiosim.Fleet, o Options) *Station {
	s := &Station{
		fleet: fleet, patience: cmp.Or(o.Patience, p25radio.DefaultPatience),
		downlink: make(chan p25.StationFrame, 1024), units: map[lmr.ID]*unit{},
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.radios = p25radio.New(fleet, s.sendUDP, s.patience)
	s.workers.Go(s.transmit)
	fleet.Connect(s)
	return s
}

// Close takes the station away.
func (s *Station) Close() error {
	s.fleet.Connect(nil)
	s.stop()
	s.workers.Wait()
	s.radios.Wait()
	return nil
}

// TextLimits implements [radiosim.FarEnd].
func (s *Station) TextLimits() lmr.TextLimits { return s.radios.TextLimits() }

// Uplink implements [radiosim.FarEnd].
func (s *Station) Uplink(ctx context.Context, m lmr.Message) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	block := p25.TSBK{Source: uint32(m.From)}
	if m.To.Kind == lmr.Group {
		if block.Group = uint32(m.To.ID); block.Group > 0xFFFF {
			return radiosim.ErrUnsupported
		}
	}
	switch body := m.Body.(type) {
	case lmr.Alarm:
		if block.Opcode = p25.OpEmergency; body.Cancel {
			block.Opcode, block.Service = p25.OpCancelService, uint32(p25.OpEmergency)
		}
		return s.request(ctx, block, p25.OpAcknowledge)
	case lmr.Status:
		if m.To.Kind == lmr.Group {
			return radiosim.ErrUnsupported
		}
		block.Opcode, block.Value, block.Target = p25.OpStatus, uint32(body.Value), p25radio.Target(m.To)
		return s.request(ctx, block, p25.OpAcknowledge)
	case lmr.Attachment:
		if !body.Attached {
			return radiosim.ErrUnsupported
		}
		block.Opcode = p25.OpAffiliation
		return s.request(ctx, block, p25.OpAffiliation)
	case lmr.Presence:
		if !body.Registered {
			block.Opcode = p25.OpDeregister
			return s.request(ctx, block, p25.OpDeregistered)
		}
		if err := s.register(ctx, block); err != nil {
			return err
		}
	}
	return s.radios.Uplink(ctx, m)
}

// register joins the channel and then its data service.
func (s *Station) register(ctx context.Context, block p25.TSBK) error {
	block.Opcode = p25.OpRegistration
	if err := s.request(ctx, block, p25.OpRegistration); err != nil {
		return err
	}
	connect := p25.Registration{Type: p25.Connect, LLID: block.Source, Address: p25.OwnAddress(block.Source)}
	return s.answers.Ask(ctx, answer{unit: block.Source, detail: dataAccepted}, s.patience, func() error {
		return s.sendData(ctx, p25.Header{SAP: p25.SAPRegistration, MFID: p25.Motorola, LLID: block.Source}, connect.Marshal())
	})
}

func (s *Station) request(ctx context.Context, block p25.TSBK, answeredBy p25.Opcode) error {
	want := answer{unit: block.Source, opcode: answeredBy}
	if block.Last = true; answeredBy == p25.OpAcknowledge {
		want.detail = uint32(block.Opcode)
	}
	return s.answers.Ask(ctx, want, s.patience, func() error { return s.toGateway(rt.TSBKFrames(block.Marshal(p25.Inbound), false)) })
}

func (s *Station) sendUDP(ctx context.Context, id lmr.ID, port uint16, payload []byte) error {
	udp := p25.UDP{From: netip.AddrPortFrom(p25.OwnAddress(uint32(id)), port), To: netip.AddrPortFrom(server, port), Payload: payload}
	return s.sendData(ctx, p25.Header{SAP: p25.SAPPacketData, LLID: uint32(id)}, udp.Marshal())
}

func (s *Station) sendData(ctx context.Context, h p25.Header, data []byte) error {
	u := s.unit(h.LLID)
	select {
	case u.sending <- struct{}{}:
		defer func() { <-u.sending }()
	case <-ctx.Done():
		return ctx.Err()
	}
	h.Sequence = u.sequence
	for _, p := range p25.Fragments(h, data, fragmentSize) {
		u.sequence = (p.Sequence + 1) % 8
		if err := s.answers.Ask(ctx, answer{unit: h.LLID, detail: uint32(p.Sequence)}, s.patience, func() error { return s.sendPacket(p) }); err != nil {
			return err
		}
	}
	return nil
}

func (s *Station) sendPacket(p p25.Packet) error {
	frames, err := rt.PacketFrames(p)
	if err != nil {
		return err
	}
	return s.toGateway(frames)
}

func (s *Station) unit(id uint32) *unit {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.units[lmr.ID(id)] == nil {
		s.units[lmr.ID(id)] = &unit{sending: make(chan struct{}, 1)}
	}
	return s.units[lmr.ID(id)]
}

func (s *Station) setWrite(write func([]byte) error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.write = write
}

func (s *Station) toGateway(frames [][]byte) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.write == nil {
		return radiosim.ErrNoFarEnd
	}
	for _, frame := range frames {
		if err := s.write(frame); err != nil {
			return err
		}
	}
	return nil
}
