// Package p25v24 links to a conventional P25 base station through its V.24
// port, by a USB adapter or by a router's serial tunnel.
//
// Signalling blocks bring emergency alarms, statuses, call alerts,
// registrations and affiliations, and take statuses to radios. Packet data
// carries the same registration, text and location applications as p25-data.
// Voice is ignored, except that ordinary traffic waits for a call to end.
//
// The reader leaves the disk to two workers: one for alarms, each behind its own
// radio's waiting statuses, and one for all else. One writer paces the line and
// picks each transmission by class. Each radio has at most one confirmed packet
// outstanding, and holds up no other.
package p25v24

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/iwfd/iwfd/adapters/internal/p25app"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

const (
	// window is wide because a Send spends most of its time waiting for a radio.
	window = 32
	// maxHeard bounds the alarms, and apart from them all else, that wait for the disk.
	maxHeard = 256
)

// New returns a link that is not yet started.
func New(o Options) lmr.Link {
	l := &link{options: o, config: p25app.Config(o.Keys)}
	l.ctx, l.stop = context.WithCancel(context.Background())
	return l
}

type link struct {
	options Options
	config  p25app.Config
	ctx     context.Context // ends at Close
	stop    context.CancelFunc
	workers sync.WaitGroup

	host     lmr.Host
	server   *p25app.Server
	drops    *p25app.Drops
	alarms   chan func()
	traffic  chan func()
	statuses backlog
	ipID     atomic.Uint32

	// These belong to the traffic worker.
	partial map[lmr.ID]p25.Reassembly
	groups  map[lmr.ID]lmr.ID // each radio's affiliation

	switching sync.Mutex           // keeps the host's view of the state in step with line
	line      atomic.Pointer[line] // nil while the link is down
}

func (l *link) Capabilities() lmr.Capabilities {
	c := l.config.Capabilities()
	c.Status, c.Window = true, window
	return c
}

func (l *link) Start(host lmr.Host) error {
	connect := l.keepAdapter
	if l.options.Listen != "" {
		listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(l.options.listenAddress()))
		if err != nil {
			return err
		}
		host.SetState(false, "no router has connected")
		connect = func() { l.acceptRouters(listener) }
	}
	l.run(host, connect)
	return nil
}

func (l *link) run(host lmr.Host, connect func()) {
	l.host, l.drops = host, p25app.NewDrops(host.Log())
	l.server = p25app.New(l.config, host, packetData{l}, func(netip.Addr) bool { return true })
	l.alarms, l.traffic = make(chan func(), maxHeard), make(chan func(), maxHeard)
	l.partial, l.groups = map[lmr.ID]p25.Reassembly{}, recallGroups(host)
	l.workers.Go(func() { l.work(l.alarms) })
	l.workers.Go(func() { l.work(l.traffic) })
	l.workers.Go(func() { l.server.Run(l.ctx) })
	l.workers.Go(connect)
}

func (l *link) Close() error {
	l.stop()
	l.workers.Wait()
	return nil
}

func (l *link) work(jobs <-chan func()) {
	for {
		select {
		case <-l.ctx.Done():
			return
		case job := <-jobs:
			job()
		}
	}
}

func (l *link) Send(ctx context.Context, m lmr.Message) error {
	line := l.line.Load()
	if line == nil {
		return lmr.ErrDown
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(line.ctx, cancel)()
	var err error
	if status, ok := m.Body.(lmr.Status); ok {
		err = l.sendStatus(ctx, line, m, status)
	} else {
		err = l.server.Send(ctx, m)
	}
	if err != nil && line.ctx.Err() != nil {
		return fmt.Errorf("%w: the station was lost", lmr.ErrDown)
	}
	return err
}

func (l *link) sendStatus(ctx context.Context, line *line, m lmr.Message, status lmr.Status) error {
	if err := p25app.CheckAddresses(m); err != nil {
		return err
	}
	block := p25.TSBK{Opcode: p25.OpStatus, Value: uint32(status.Value), Source: l.config.Source(m), Target: uint32(m.To.ID)}
	if l.options.StatusAs == "message" {
		block.Opcode = p25.OpShortMessage
	}
	class := classPrompt
	if m.Urgent {
		class = classUrgent
	}
	return line.send(ctx, line.signalling(block, class))
}
