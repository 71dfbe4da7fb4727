package p25v24

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

// class is a transmission's place in the queue for the line.
type class uint8

const (
	classAlarmAck class = iota
	classAck            // of any other signalling block
	classUrgent         // the last class that goes during a call
	classResponse       // to a packet, for which a radio's timer is running
	classPrompt         // statuses, replies, and the rest of a datagram once begun
	classText
	classBackground
	classes
)

const (
	maxQueued = 256 // transmissions in each class
	// callHang is how long after its last voice frame a call without a stop is taken to be over.
	callHang = 500 * time.Millisecond
)

var errBusy = errors.New("too much is waiting for the line")

// burst is the frames of one transmission, which nothing may come between.
type burst struct {
	frames [][]byte
	class  class
	packet bool // so it needs a gap before it, in which radios turn to receive
	queued time.Time
	done   chan error
}

// line writes to a station for as long as that is linked.
type line struct {
	options Options
	write   func(frame []byte) error
	ctx     context.Context // ends when the station is lost
	cancel  context.CancelFunc
	workers sync.WaitGroup
	wake    chan struct{}

	mu         sync.Mutex
	queues     [classes][]*burst
	callUntil  time.Time
	lastPacket time.Time
	lanes      map[lmr.ID]*lane
	sequences  map[lmr.ID]uint8 // the next N(S) for each radio
}

func newLine(ctx context.Context, o Options, write func([]byte) error) *line {
	l := &line{options: o, write: write, wake: make(chan struct{}, 1), lanes: map[lmr.ID]*lane{}, sequences: map[lmr.ID]uint8{}}
	l.ctx, l.cancel = context.WithCancel(ctx)
	l.workers.Go(l.run)
	return l
}

func (l *line) close() {
	l.mu.Lock()
	l.cancel() // under the lock, so that no lane starts afterwards
	l.mu.Unlock()
	l.workers.Wait()
}

func (l *line) signalling(block p25.TSBK, c class) *burst {
	block.Last = true
	return &burst{frames: p25.RT(l.options.RT).TSBKFrames(block.Marshal(p25.Outbound), l.options.stopsAfterTSBK()), class: c}
}

func (l *line) packet(p p25.Packet, c class) (*burst, error) {
	frames, err := p25.RT(l.options.RT).PacketFrames(p)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", lmr.ErrRefused, err)
	}
	return &burst{frames: frames, class: c, packet: true}, nil
}

// post queues b without waiting.
func (l *line) post(b *burst) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.queues[b.class]) >= maxQueued {
		return errBusy
	}
	b.queued, b.done = time.Now(), make(chan error, 1)
	l.queues[b.class] = append(l.queues[b.class], b)
	l.signal()
	return nil
}

// send waits until b has been written. If ctx ends before b begins, it never does.
func (l *line) send(ctx context.Context, b *burst) error {
	if err := l.post(b); err != nil {
		return err
	}
	select {
	case err := <-b.done:
		return err
	case <-l.ctx.Done():
		return lmr.ErrDown
	case <-ctx.Done():
		l.mu.Lock()
		defer l.mu.Unlock()
		l.queues[b.class] = slices.DeleteFunc(l.queues[b.class], func(other *burst) bool { return other == b })
		l.signal()
		return context.Cause(ctx)
	}
}

// setCall notes a voice frame, or the end of a transmission.
func (l *line) setCall(up bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.callUntil = (time.Time{}); up {
		l.callUntil = time.Now().Add(callHang)
	} else {
		l.signal()
	}
}

func (l *line) signal() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *line) run() {
	for l.ctx.Err() == nil {
		b, wait := l.next()
		if b != nil {
			b.done <- l.transmit(b)
			continue
		}
		select {
		case <-l.ctx.Done():
		case <-l.wake:
		case <-time.After(wait):
		}
	}
}

// next takes the first burst of the highest class, or says how long to wait for
// it. Nothing lower goes meanwhile, but anything higher may.
func (l *line) next() (*burst, time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for c, queue := range l.queues {
		if len(queue) == 0 {
			continue
		}
		b := queue[0]
		var wait time.Duration
		if b.packet {
			wait = l.options.PacketGap - min(time.Since(b.queued), time.Since(l.lastPacket))
		}
		if b.class > classUrgent {
			wait = max(wait, time.Until(l.callUntil))
		}
		if wait > 0 {
			return nil, wait
		}
		l.queues[c] = slices.Delete(queue, 0, 1)
		return b, 0
	}
	return nil, time.Hour
}

// transmit writes no faster than the station's port takes frames, because the
// adapter empties its buffer when that is nearly full.
func (l *line) transmit(b *burst) error {
	const overhead = 6 // two flags, address, control and frame check sequence
	for _, frame := range b.frames {
		if err := l.write(frame); err != nil {
			return fmt.Errorf("%w: %w", lmr.ErrDown, err)
		}
		onLine := time.Duration(len(frame)+overhead) * 8 * time.Second / time.Duration(l.options.BitRate)
		if !sleep(l.ctx, max(onLine, l.options.FrameGap)) {
			return lmr.ErrDown
		}
	}
	if b.packet {
		l.mu.Lock()
		l.lastPacket = time.Now()
		l.mu.Unlock()
	}
	return nil
}

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
