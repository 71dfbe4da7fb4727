// Package brewnet carries Brew over WebSocket, for the link and its simulators:
// the digest login from either side, keep-alive, and the two messages of an SDS.
package brewnet

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/google/uuid"

	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/brewmsg"
)

const (
	subprotocol = "brew"
	maxMessage  = 16 << 10 // octets; a longer one ends the connection
	maxQueued   = 1024     // writes of each urgency
	maxHalves   = 1024     // of SDS whose other half is awaited; past it the oldest goes
	halfWithin  = 30 * time.Second
	pingEvery   = 10 * time.Second
	silenceFor  = 20 * time.Second // after a ping, or during a write
)

// The failures of a [Conn].
var (
	ErrClosed = errors.New("the Brew connection is closed")
	ErrFull   = errors.New("too much is waiting for the Brew connection")
)

// SDS is a short transfer and its frame.
type SDS struct {
	ID       brewmsg.UUID
	From, To tetra.SSI
	Data     tetra.PDU
}

// NewSDS returns an SDS with a fresh ID.
func NewSDS(from, to tetra.SSI, data tetra.PDU) SDS {
	return SDS{ID: brewmsg.UUID(uuid.New()), From: from, To: to, Data: data}
}

// IsStatus reports whether the data is a status. Brew says so only by its length.
func (s SDS) IsStatus() bool { return s.Data.Bits() == 16 }

// Messages returns the two halves, in the order that base stations need.
func (s SDS) Messages() []brewmsg.Message {
	return []brewmsg.Message{brewmsg.Transfer{ID: s.ID, From: s.From, To: s.To}, brewmsg.SDS{ID: s.ID, Data: s.Data}}
}

// Handler is told what arrives, one call at a time. A nil function ignores its part.
type Handler struct {
	SDS     func(SDS)
	Message func(brewmsg.Message) // all but the halves of an SDS and awaited reports
	Broken  func(error)           // a message that cannot be read
}

// Conn is one connection, on which [Conn.Serve] must run. Its other methods may
// be called from any goroutine.
type Conn struct {
	name            string
	ws              *websocket.Conn
	urgent, routine chan []brewmsg.Message
	closed          chan struct{}

	mu      sync.Mutex
	awaited map[brewmsg.UUID]chan uint8
}

func newConn(ws *websocket.Conn, name string) *Conn {
	ws.SetReadLimit(maxMessage)
	return &Conn{
		name: name, ws: ws, closed: make(chan struct{}), awaited: map[brewmsg.UUID]chan uint8{},
		urgent: make(chan []brewmsg.Message, maxQueued), routine: make(chan []brewmsg.Message, maxQueued),
	}
}

// String returns the other end's address.
func (c *Conn) String() string { return c.name }

// Serve runs the connection until it fails or ctx ends, closes it, and says why.
func (c *Conn) Serve(ctx context.Context, h Handler) error {
	ctx, fail := context.WithCancelCause(ctx)
	var helpers sync.WaitGroup
	helpers.Go(func() { fail(c.write(ctx)) })
	helpers.Go(func() { fail(c.keepAlive(ctx)) })
	fail(c.read(ctx, h))
	close(c.closed)
	_ = c.ws.CloseNow() // the first failure is the one to tell
	helpers.Wait()
	return context.Cause(ctx)
}

func (c *Conn) read(ctx context.Context, h Handler) error {
	halves := newTable[brewmsg.UUID, brewmsg.Message](maxHalves, halfWithin)
	for {
		kind, octets, err := c.ws.Read(ctx)
		if err != nil {
			return err
		}
		if kind != websocket.MessageBinary {
			continue
		}
		m, err := brewmsg.Parse(octets)
		if err != nil {
			tell(h.Broken, err)
			continue
		}
		switch m := m.(type) {
		case brewmsg.Transfer:
			if frame, ok := pair[brewmsg.SDS](halves, m.ID, m); ok {
				tell(h.SDS, SDS{m.ID, m.From, m.To, frame.Data})
			}
		case brewmsg.SDS:
			if head, ok := pair[brewmsg.Transfer](halves, m.ID, m); ok {
				tell(h.SDS, SDS{m.ID, head.From, head.To, m.Data})
			}
		default:
			if report, ok := m.(brewmsg.Report); !ok || !c.settle(report) {
				tell(h.Message, m)
			}
		}
	}
}

func tell[T any](f func(T), value T) {
	if f != nil {
		f(value)
	}
}

// pair returns the other half of an SDS, or keeps this one for it. Either may come first.
func pair[Other brewmsg.Message](halves *table[brewmsg.UUID, brewmsg.Message], id brewmsg.UUID, half brewmsg.Message) (Other, bool) {
	kept, _ := halves.take(id)
	other, ok := kept.(Other)
	if !ok {
		halves.put(id, half)
	}
	return other, ok
}

func (c *Conn) write(ctx context.Context) error {
	for {
		var batch []brewmsg.Message
		select {
		case batch = <-c.urgent:
		default:
			select {
			case batch = <-c.urgent:
			case batch = <-c.routine:
			case <-ctx.Done():
				return nil
			}
		}
		for _, m := range batch {
			if err := within(ctx, func(ctx context.Context) error { return c.ws.Write(ctx, websocket.MessageBinary, m.Marshal()) }); err != nil {
				return err
			}
		}
	}
}

func (c *Conn) keepAlive(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pingEvery):
		}
		if err := within(ctx, c.ws.Ping); err != nil {
			return fmt.Errorf("no answer to a ping: %w", err)
		}
	}
}

func within(ctx context.Context, f func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, silenceFor)
	defer cancel()
	return f(ctx)
}

func (c *Conn) lane(urgent bool) chan<- []brewmsg.Message {
	if urgent {
		return c.urgent
	}
	return c.routine
}

// Post queues messages to be written together, or fails at once.
func (c *Conn) Post(urgent bool, messages ...brewmsg.Message) error {
	select {
	case <-c.closed:
		return ErrClosed
	default:
	}
	select {
	case c.lane(urgent) <- messages:
		return nil
	default:
		return ErrFull
	}
}

// Put is a routine [Conn.Post] that waits for room.
func (c *Conn) Put(ctx context.Context, messages ...brewmsg.Message) error {
	select {
	case c.routine <- messages:
		return nil
	case <-c.closed:
		return ErrClosed
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Begin posts an SDS. The function that it returns must be called, and waits for
// the other end's report.
func (c *Conn) Begin(urgent bool, s SDS) (wait func(context.Context) error) {
	status := make(chan uint8, 1)
	c.mu.Lock()
	c.awaited[s.ID] = status
	c.mu.Unlock()
	err := c.Post(urgent, s.Messages()...)
	return func(ctx context.Context) error {
		defer c.settle(brewmsg.Report{ID: s.ID}) // forgets it
		if err != nil {
			return err
		}
		select {
		case code := <-status:
			if code != 0 {
				return fmt.Errorf("%s answered with Brew status %d", c, code)
			}
			return nil
		case <-c.closed:
			return ErrClosed
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// settle reports whether the report was awaited.
func (c *Conn) settle(r brewmsg.Report) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	status, ok := c.awaited[r.ID]
	if ok {
		status <- r.Status
		delete(c.awaited, r.ID)
	}
	return ok
}
