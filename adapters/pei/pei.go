// Package pei is the tetra-pei link: one TETRA terminal, driven with AT commands
// through its peripheral equipment interface (EN 300 392-5).
//
// The terminal sends only as itself, one message at a time, and hears what is
// sent to it or to its talkgroups. The link is up while the terminal answers and
// is in service or in direct mode. It sets the terminal up again after an unplug,
// a restart or a command without an answer, and renews the routing every minute
// in case a restart went unnoticed. It never resets the terminal or detaches it
// from a talkgroup.
//
// Send returns nil when the terminal says that it transmitted, or took the
// message and then said nothing for a while. A failure that it reports later
// reaches the gateway as a Deferred report. If the gateway awaits no report, as
// from a talkgroup, the link offers the message again itself.
package pei

import (
	"context"
	"fmt"
	"io"
	"sync"

	"github.com/iwfd/iwfd/adapters/internal/tetrasds"
	"github.com/iwfd/iwfd/internal/serialport"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/at"
)

// New returns a link with options that have been checked.
func New(o Options) lmr.Link {
	l := &link{options: o, requests: make(chan request), down: make(chan struct{}), reason: "not started"}
	l.ctx, l.stop = context.WithCancel(context.Background())
	l.keep = func(serve func(io.ReadWriteCloser) error, down func(error)) {
		serialport.Keep(l.ctx, o.port(), serve, down)
	}
	close(l.down)
	return l
}

type link struct {
	options  Options
	keep     func(serve func(io.ReadWriteCloser) error, down func(error)) // supplies ports until ctx ends
	ctx      context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup
	requests chan request

	host     lmr.Host
	receiver *tetrasds.Receiver

	mu     sync.Mutex
	reason string        // why the link is down; empty while it is up
	down   chan struct{} // closed while it is down
}

// request is a Send. Whoever takes one answers it.
type request struct {
	ctx     context.Context
	message lmr.Message
	pdu     tetra.PDU
	done    chan error
}

func (l *link) Capabilities() lmr.Capabilities {
	c := tetrasds.Capabilities(l.options.MaxOctets, l.options.ReportWithin)
	// A status would seem to be the terminal's own, so users' statuses go as text.
	c.Group, c.Window = true, 1
	return c
}

func (l *link) Start(host lmr.Host) error {
	l.host, l.receiver = host, tetrasds.NewReceiver(host, tetrasds.DialectOf(l.options.Keys))
	l.running.Go(func() {
		defer l.receiver.Close()
		l.keep(l.serve, func(err error) { l.setState(err.Error()) })
	})
	return nil
}

func (l *link) Close() error {
	l.stop()
	l.running.Wait()
	return nil
}

func (l *link) Send(ctx context.Context, m lmr.Message) error {
	pdu, err := tetrasds.Encode(m, tetrasds.Encoding{MaxOctets: l.options.MaxOctets})
	if err != nil {
		return err
	}
	r := request{ctx: ctx, message: m, pdu: pdu, done: make(chan error, 1)}
	l.mu.Lock()
	down := l.down
	l.mu.Unlock()
	select {
	case l.requests <- r:
	case <-down:
		l.mu.Lock()
		defer l.mu.Unlock()
		return fmt.Errorf("%w: %s", lmr.ErrDown, l.reason)
	case <-l.ctx.Done():
		return fmt.Errorf("%w: closed", lmr.ErrDown)
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case err := <-r.done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// setState takes the reason for being down, or nothing for up.
func (l *link) setState(reason string) {
	l.mu.Lock()
	was := l.reason
	switch l.reason = reason; {
	case was == "" && reason != "":
		close(l.down)
	case was != "" && reason == "":
		l.down = make(chan struct{})
	}
	l.mu.Unlock()
	if reason != was && l.ctx.Err() == nil {
		l.host.SetState(reason == "", reason)
	}
}

// serve runs sessions on a port until the port fails or the radio stays silent.
// A new session keeps the port open, so that nothing from the air is missed.
func (l *link) serve(port io.ReadWriteCloser) error {
	ctx, cancel := context.WithCancelCause(l.ctx)
	defer cancel(nil)
	r := &reader{link: l, lines: make(chan at.Line, maxLines)}
	var reading sync.WaitGroup
	reading.Go(func() { cancel(scan(port, r.take)) })
	defer reading.Wait()
	defer port.Close()
	for {
		s := &session{link: l, ctx: ctx, port: port, lines: r.lines, refused: map[string]bool{}}
		err := s.run()
		if ctx.Err() != nil || !s.started {
			return err
		}
		l.setState(err.Error())
	}
}
