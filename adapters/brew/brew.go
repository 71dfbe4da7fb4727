// Package brew is the tetra-brew link: TETRA short data over Brew, the WebSocket
// protocol of the open base stations. It carries no voice.
//
// As a server the link takes the core's place. It is up while a cell is
// connected, knows in which cell each radio is, and routes SDS between cells. Of
// what radios send each other the gateway sees only alarms and positions. As a
// client it registers the gateway's numbers and talkgroups with another core,
// and is up while it is connected.
//
// Send returns nil when a station says that it has the SDS, and for a talkgroup
// when the first one does; the link then repeats it to the members' other cells
// until they have it too. Silence is a temporary failure. The link itself says
// that it has an SDS to the gateway only once that is stored.
//
// Registrations and attachments are remembered across restarts. Those that no
// cell confirms within the grace, after a restart or a lost connection, end.
package brew

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/iwfd/iwfd/adapters/brew/internal/brewnet"
	"github.com/iwfd/iwfd/adapters/internal/tetrasds"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
)

const (
	window          = 16
	framesPerSecond = 10
	sweepEvery      = time.Second
)

var (
	errUnanswered = errors.New("no base station took the message")
	// errCellAway is not ErrNotRegistered, which would lose the radio its copy of a group's message.
	errCellAway = errors.New("the radio's cell is away")
)

// New returns a link with options that have been checked.
func New(o Options) lmr.Link {
	l := &link{options: o, register: newRegister(o.Grace), followed: followed{byUrgency: map[bool][]*spread{}}}
	l.ctx, l.stop = context.WithCancel(context.Background())
	return l
}

type link struct {
	options  Options
	register *register
	followed followed
	ctx      context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup
	closing  sync.Once

	host     lmr.Host
	receiver *tetrasds.Receiver
	server   *brewnet.Server

	// telling makes the gateway hear of changes in the order that they were made.
	// Send never needs it.
	telling sync.Mutex
}

func (l *link) serving() bool { return l.options.Listen != "" }

func (l *link) Capabilities() lmr.Capabilities {
	c := tetrasds.Capabilities(l.options.MaxOctets, l.options.ReportWithin)
	// Stations put everything from Brew on the air as type 4, so no status reaches a radio.
	c.StatusUnheard = true
	c.OwnSource, c.Group, c.Window, c.Rate = true, !l.options.FanOut, window, framesPerSecond
	return c
}

func (l *link) Start(host lmr.Host) error {
	o := l.options
	endpoint, mistakes := o.endpoint()
	if mistakes != nil {
		return mistakes[0]
	}
	dialect := tetrasds.DialectOf(o.Keys)
	if !o.TrustReports {
		dialect.ReadAsked = l.register.readAsked
	}
	l.host, l.receiver = host, tetrasds.NewReceiver(host, dialect)
	l.register.restore(host.Recall())
	if l.serving() {
		host.SetState(false, "no base station is connected")
		var err error
		if l.server, err = brewnet.Listen(endpoint, l.serveCell, l.receiver.Warn); err != nil {
			return fmt.Errorf("cannot listen for base stations: %w", err)
		}
	} else {
		l.running.Go(func() { l.join(endpoint) })
	}
	l.running.Go(l.sweep)
	return nil
}

func (l *link) Close() (err error) {
	l.closing.Do(func() {
		l.stop()
		if l.server != nil {
			err = l.server.Close()
		}
		l.running.Wait()
		if l.receiver != nil {
			l.receiver.Close()
		}
	})
	return err
}

func (l *link) Send(ctx context.Context, m lmr.Message) error {
	if m.From == 0 {
		m.From = lmr.ID(l.options.ISSI)
	}
	pdu, err := tetrasds.Encode(m, tetrasds.Encoding{MaxOctets: l.options.MaxOctets, Downlink: true})
	if err != nil {
		return err
	}
	cells, err := l.cellsFor(m.To)
	if err != nil {
		return err
	}
	if err := l.noteRequest(m.To, pdu); err != nil && !m.Urgent {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	s := l.newSpread(brewnet.SDS{From: tetra.SSI(m.From), To: tetra.SSI(m.To.ID), Data: pdu}, m.Urgent)
	switch err = firstTaken(ctx, l.offer(s, cells...)); {
	case err == nil:
		if m.To.Kind == lmr.Group && l.serving() && l.followed.hasRoom(m.Urgent) {
			l.followed.add(s)
		}
	case l.ctx.Err() != nil, errors.Is(err, brewnet.ErrClosed) && len(l.register.cells()) == 0:
		return fmt.Errorf("%w: %w", lmr.ErrDown, err)
	case errors.Is(err, errUnanswered) && m.To.Kind == lmr.Group:
		return fmt.Errorf("%w; for stations that drop group SDS, set fan_out", err)
	}
	return err
}

// firstTaken waits until one cell has an SDS or all have failed.
func firstTaken(ctx context.Context, answers <-chan error) (err error) {
	for range cap(answers) {
		select {
		case err = <-answers:
			if err == nil {
				return nil
			}
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return err
}

func (l *link) cellsFor(to lmr.Address) ([]*brewnet.Conn, error) {
	cells := l.register.cells()
	if to.Kind == lmr.Group {
		cells = l.register.groupCells(to.ID)
	}
	switch {
	case len(cells) == 0:
		return nil, fmt.Errorf("%w: nothing is connected", lmr.ErrDown)
	case to.Kind == lmr.Group, !l.serving(): // a core knows where each radio is
		return cells, nil
	}
	switch cell, registered := l.register.find(to.ID); {
	case cell != nil:
		return []*brewnet.Conn{cell}, nil
	case l.ctx.Err() != nil: // closing took the radio's cell away just now
		return nil, fmt.Errorf("%w: closed", lmr.ErrDown)
	case registered:
		return nil, errCellAway
	default:
		return nil, fmt.Errorf("%w in any cell", lmr.ErrNotRegistered)
	}
}

// noteRequest stores whether a transfer asks for a read report, so that a true
// one can be told from a rewritten failure even after a restart.
func (l *link) noteRequest(to lmr.Address, pdu tetra.PDU) error {
	s, _ := tetra.ParseSDS(pdu) // what cannot be read is no transfer
	if l.options.TrustReports || s.Kind != tetra.Transfer || to.Kind == lmr.Group || !l.register.askRead(to.ID, lmr.Ref(s.Ref), s.WantConsumed) {
		return nil
	}
	err := l.save(to.ID)
	if err != nil {
		l.register.askRead(to.ID, lmr.Ref(s.Ref), !s.WantConsumed) // the next try stores it
	}
	return err
}

// sweep ends what has outlived its grace, and follows up group SDS.
func (l *link) sweep() {
	ticker := time.NewTicker(min(sweepEvery, l.options.Grace+10*time.Millisecond))
	defer ticker.Stop()
	for {
		select {
		case <-l.ctx.Done():
			return
		case <-ticker.C:
			l.change(l.register.expire)
			l.followUp()
		}
	}
}
