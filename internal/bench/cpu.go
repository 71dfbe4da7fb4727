package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/iwfd/iwfd/internal/testbed"
)

const (
	// longestWarmUp is as long as Kamailio keeps a transaction, so that it is
	// freeing memory as fast as it takes it when the measurement begins.
	longestWarmUp = 5 * time.Second
	// linger takes in the last outcomes and the journal's last flush.
	linger = 300 * time.Millisecond
)

// cost is what a process spent on some messages.
type cost struct {
	messages     int64
	cpu, elapsed time.Duration
}

func (c cost) micros() float64 { return float64(c.cpu.Microseconds()) / float64(c.messages) }
func (c cost) rate() float64   { return float64(c.messages) / c.elapsed.Seconds() }
func (c cost) String() string  { return fmt.Sprintf("%.1f µs at %.0f/s", c.micros(), c.rate()) }

// cost warms a process up, and then measures it until all that was sent has arrived.
func (b *bench) cost(
	ctx context.Context, what string, pid int, send func(context.Context, time.Duration) (int64, error), arrived func() (bool, error),
) (cost, error) {
	b.say("%s (process %d): warming up", what, pid)
	if _, err := spend(ctx, pid, min(b.Duration/2, longestWarmUp), send, arrived); err != nil {
		return cost{}, err
	}
	b.say("measuring for %v", b.Duration)
	stolen := watchTheft()
	c, err := spend(ctx, pid, b.Duration, send, arrived)
	if err != nil {
		return cost{}, err
	}
	b.say("%v; all %d arrived; %.0f %% stolen", c, c.messages, stolen())
	return c, nil
}

func spend(
	ctx context.Context, pid int, d time.Duration, send func(context.Context, time.Duration) (int64, error), arrived func() (bool, error),
) (c cost, err error) {
	before, err := testbed.CPU(pid)
	if err != nil {
		return c, err
	}
	start := time.Now()
	if c.messages, err = send(ctx, d); err != nil {
		return c, err
	}
	var wrong error
	err = testbed.Await(ctx, testbed.Patience+10*d, "the queue to drain", func() (done bool) {
		done, wrong = arrived()
		return done || wrong != nil
	})
	c.elapsed = time.Since(start)
	if err = errors.Join(err, wrong, testbed.Sleep(ctx, linger)); err != nil {
		return c, err
	}
	after, err := testbed.CPU(pid)
	c.cpu = after - before
	_, wrong = arrived() // a repeat may have followed
	return c, errors.Join(err, wrong)
}

// downlink measures texts from TCP to the link.
func (b *bench) downlink(ctx context.Context, window int64) (c cost, err error) {
	err = b.withSink(ctx, setup{radios: b.smallFleet()}, nil, func(r *rig, _ *sink) (err error) {
		r.load.window = window
		c, err = b.cost(ctx, fmt.Sprintf("iwfd, MCData to radio, %d in flight", window), r.PID(), r.load.during, r.drained)
		return err
	})
	return c, err
}

func (b *bench) down(ctx context.Context) ([]Result, error) {
	c, err := b.downlink(ctx, inFlight)
	if err != nil {
		return nil, err
	}
	return b.besideKamailio(ctx, c, Result{Measure: "CPU per SDS, TCP to radio", Must: 1.5, Aim: 1})
}

func (b *bench) up(ctx context.Context) ([]Result, error) {
	var c cost
	err := b.withSink(ctx, setup{radios: b.smallFleet()}, nil, func(r *rig, far *sink) (err error) {
		const batch = 32 * inFlight
		var total int64
		send := func(ctx context.Context, d time.Duration) (sent int64, err error) {
			for until := time.Now().Add(d); err == nil && (sent == 0 || time.Now().Before(until)); sent += batch {
				err = errors.Join(r.talk(batch, users), ctx.Err())
			}
			total += sent
			return sent, err
		}
		c, err = b.cost(ctx, "iwfd, radio to MCData", r.PID(), send, func() (bool, error) { return far.has(total) })
		return err
	})
	if err != nil {
		return nil, err
	}
	return b.besideKamailio(ctx, c, Result{Measure: "CPU per SDS, radio to TCP", Must: 2, Aim: 1.2})
}

func (b *bench) besideKamailio(ctx context.Context, c cost, r Result) ([]Result, error) {
	relay, err := b.baseline(ctx)
	r.Value, r.Unit, r.Messages = c.micros()/relay.micros(), " x Kamailio", c.messages
	r.Detail = fmt.Sprintf("%v; Kamailio %v", c, relay)
	return []Result{r}, err
}

// paced measures the frames that a link with a backlog sends, against those that its rate allows.
func (b *bench) paced(ctx context.Context) (results []Result, err error) {
	const rate = 100
	err = b.withSink(ctx, setup{radios: b.smallFleet(), rate: rate}, nil, func(r *rig, _ *sink) error {
		backlog := int64((b.Duration + 20*time.Second).Seconds() * rate) // it must outlast the measurement
		b.say("queueing %d texts for a link of %d frames a second", backlog, rate)
		if err := r.load.run(ctx, func() bool { return r.load.sent < backlog }); err != nil {
			return err
		}
		first, err := r.air.Count()
		if err = errors.Join(err, testbed.Sleep(ctx, b.Duration)); err != nil {
			return err
		}
		last, err := r.air.Count()
		frames, elapsed := last.Texts-first.Texts, last.Last-first.Last
		if elapsed < b.Duration-2*time.Second/rate { // the link fell silent
			elapsed = b.Duration
		}
		use := float64(frames) / elapsed.Seconds() / rate
		results = []Result{{
			Measure: "Use of a paced link", Value: float64(int(use*1000+0.5)) / 10, Unit: " %", Must: 98, Aim: 100, Messages: frames,
			Detail: fmt.Sprintf("%d frames in %.3f s at %d/s", frames, elapsed.Seconds(), rate),
		}}
		return err
	})
	return results, err
}
