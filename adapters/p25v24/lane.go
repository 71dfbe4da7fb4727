package p25v24

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

const (
	maxLanes     = 1024 // radios with data waiting
	maxTransfers = 16   // waiting for each of them
	maxSequences = 1 << 16
)

var (
	errNoResponse = errors.New("the radio did not respond")
	errOvertaken  = errors.New("overtaken by an emergency")
)

// transfer is one datagram on its way to a radio.
type transfer struct {
	ctx    context.Context
	header p25.Header
	data   []byte
	class  class
	done   chan error
}

// lane sends one radio's transfers in turn, and exists while there are any. line.mu guards it.
type lane struct {
	waiting   []*transfer
	interrupt context.CancelCauseFunc // of the transfer under way, unless that is urgent
	responses chan p25.Header
}

// start queues a transfer without waiting. An urgent one interrupts any other
// to the same radio, which afterwards begins again.
func (l *line) start(t *transfer) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	unit, urgent := lmr.ID(t.header.LLID), t.class == classUrgent
	ln := l.lanes[unit]
	switch {
	case l.ctx.Err() != nil:
		return lmr.ErrDown
	case urgent:
	case ln == nil && len(l.lanes) >= maxLanes, ln != nil && len(ln.waiting) >= maxTransfers:
		return errBusy
	}
	if ln == nil {
		ln = &lane{responses: make(chan p25.Header, 8)}
		l.lanes[unit] = ln
		l.workers.Go(func() { l.drain(unit, ln) })
	}
	t.done = make(chan error, 1)
	if ln.waiting = append(ln.waiting, t); urgent && ln.interrupt != nil {
		ln.interrupt(errOvertaken)
	}
	return nil
}

// respond passes a radio's response to the transfer that waits for it.
func (l *line) respond(unit lmr.ID, response p25.Header) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if ln := l.lanes[unit]; ln != nil {
		select {
		case ln.responses <- response:
		default:
		}
	}
}

func (l *line) drain(unit lmr.ID, ln *lane) {
	for {
		l.mu.Lock()
		if len(ln.waiting) == 0 {
			delete(l.lanes, unit)
			l.mu.Unlock()
			return
		}
		t := slices.MinFunc(ln.waiting, func(a, b *transfer) int { return int(a.class) - int(b.class) })
		ctx, interrupt := context.WithCancelCause(t.ctx)
		if ln.interrupt = interrupt; t.class == classUrgent {
			ln.interrupt = nil
		}
		l.mu.Unlock()

		err := l.deliver(ctx, ln, t)
		interrupt(nil)
		if !errors.Is(err, errOvertaken) {
			l.mu.Lock()
			ln.waiting = slices.DeleteFunc(ln.waiting, func(other *transfer) bool { return other == t })
			l.mu.Unlock()
			t.done <- err
		}
	}
}

// deliver sends a datagram. After any failure it starts again from the first
// fragment, which does not depend on the unconfirmed form of a selective retry.
func (l *line) deliver(ctx context.Context, ln *lane, t *transfer) (err error) {
	if !l.options.Confirmed && t.header.SAP != p25.SAPRegistration {
		h := t.header
		h.Format = p25.FormatUnconfirmed
		return l.sendPacket(ctx, p25.Packet{Header: h, Data: t.data}, t.class)
	}
	tries := l.options.Tries
	if t.class == classBackground {
		tries = 1 // polls and announcements come round again
	}
	for range tries {
		if err = l.sendFragments(ctx, ln, t); !errors.Is(err, errNoResponse) && !errors.As(err, new(refusal)) {
			break
		}
	}
	return err
}

func (l *line) sendFragments(ctx context.Context, ln *lane, t *transfer) error {
	c := t.class
	for i, p := range p25.Fragments(t.header, t.data, l.options.FragmentSize) {
		if i > 0 {
			if c = min(c, classPrompt); !sleep(ctx, l.options.FragmentGap) {
				return context.Cause(ctx)
			}
		}
		p.Sequence = l.nextSequence(lmr.ID(p.LLID))
		for len(ln.responses) > 0 {
			<-ln.responses // late, to an earlier packet
		}
		if err := l.sendPacket(ctx, p, c); err != nil {
			return err
		}
		if err := l.awaitResponse(ctx, ln, p.Sequence); err != nil {
			return err
		}
	}
	return nil
}

func (l *line) sendPacket(ctx context.Context, p p25.Packet, c class) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	b, err := l.packet(p, c)
	if err != nil {
		return err
	}
	return l.send(ctx, b)
}

func (l *line) nextSequence(unit lmr.ID) uint8 {
	l.mu.Lock()
	defer l.mu.Unlock()
	sequence, known := l.sequences[unit]
	if !known && len(l.sequences) >= maxSequences {
		clear(l.sequences) // harmless, as each datagram resynchronises
	}
	l.sequences[unit] = (sequence + 1) % 8
	return sequence
}

// refusal is a response other than an acknowledgement.
type refusal p25.Response

func (r refusal) Error() string {
	return fmt.Sprintf("the radio answered the packet with %#02x", uint8(r))
}

func (l *line) awaitResponse(ctx context.Context, ln *lane, sequence uint8) error {
	for timeout := time.After(l.options.ResponseTimeout); ; {
		select {
		case response := <-ln.responses:
			if response.Sequence != sequence {
				continue
			}
			if response.Response != p25.Acknowledged {
				return refusal(response.Response)
			}
			return nil
		case <-timeout:
			return errNoResponse
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-l.ctx.Done():
			return lmr.ErrDown
		}
	}
}

func (l *line) busyWith(unit lmr.ID) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.lanes[unit] != nil
}
