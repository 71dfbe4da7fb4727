package bench

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/iwfd/iwfd/internal/testbed"
)

const (
	alertEvery = 10 * time.Millisecond // in each direction
	// alertRadios is so many that every alert has a radio of its own, and none is a repeat.
	alertRadios = 100_000
	// buttons is how many connections the radios' alarms take in turn. One answers its commands
	// in order, whereas a TETRA link lets no alarm wait for another radio's to be stored.
	buttons = 8
)

// stopwatch times the alerts of one direction, by their numbers.
type stopwatch struct {
	mu      sync.Mutex
	running map[int]time.Time
	times   []time.Duration
}

func (s *stopwatch) start(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running[n] = time.Now()
}

func (s *stopwatch) stop(n int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if started, ok := s.running[n]; ok {
		delete(s.running, n)
		s.times = append(s.times, time.Since(started))
	}
}

// take waits for every alert, and returns their times, the shortest first.
func (s *stopwatch) take(ctx context.Context) (times []time.Duration, err error) {
	missing := 0
	err = testbed.Await(ctx, 30*time.Second, "the alerts", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		if missing = len(s.running); missing == 0 {
			times, s.times = s.times, nil
		}
		return missing == 0
	})
	if err != nil {
		return nil, fmt.Errorf("%d alerts were lost: %w", missing, err)
	}
	slices.Sort(times)
	return times, nil
}

func percentile(sorted []time.Duration, p int) time.Duration {
	return sorted[(len(sorted)*p+99)/100-1].Round(time.Microsecond)
}

// alerts raises them in both directions. Those to radios share the load's
// connection, as a peer's would, so what waits in the socket counts too.
type alerts struct {
	*rig
	buttons  [buttons]*testbed.Air
	down, up stopwatch
	raised   int
}

// time raises alerts at a steady pace, whatever becomes of those before.
func (a *alerts) time(ctx context.Context, d time.Duration) (times [2][]time.Duration, err error) {
	var writers sync.WaitGroup
	defer writers.Wait()
	for range d / alertEvery {
		a.raised++
		n := a.raised
		m := testbed.Alert(testbed.AtPeer("caller", n), testbed.AtPeer("fire", 1), testbed.Radio(firstRadio))
		request := render(testbed.Request(m, testbed.GatewayPF), fmt.Sprint("alert", n), a.load.conn.LocalAddr())
		a.down.start(n)
		writers.Go(func() { _, _ = a.load.conn.Write(request) }) // a failure shows as a lost alert
		time.Sleep(alertEvery / 2)
		a.up.start(n)
		if _, err := fmt.Fprintln(a.buttons[n%buttons], "alarm", firstRadio+n); err != nil {
			return times, err
		}
		if err := testbed.Sleep(ctx, alertEvery/2); err != nil {
			return times, err
		}
	}
	if times[0], err = a.down.take(ctx); err == nil {
		times[1], err = a.up.take(ctx)
	}
	return times, err
}

// alert times alerts on an idle gateway, and then with full queues to the link
// and the peer while texts are offered at twice the rate that it can carry.
func (b *bench) alert(ctx context.Context) (results []Result, err error) {
	capacity, err := b.downlink(ctx, saturating)
	if err != nil {
		return nil, err
	}
	a := &alerts{down: stopwatch{running: map[int]time.Time{}}, up: stopwatch{running: map[int]time.Time{}}}
	status := func(body []byte) string {
		if bytes.Contains(body, []byte(serialMark)) {
			return "480 Temporarily Unavailable" // keeps the radios' texts queued
		}
		if radio, ok := numberAfter(body[max(bytes.Index(body, []byte("calling-user-id")), 0):], "sip:"); ok && bytes.Contains(body, []byte("alert-ind")) {
			a.up.stop(radio - firstRadio)
		}
		return accepted
	}
	s := setup{
		radios: alertRadios, maxQueued: b.Backlog,
		rate:   capacity.rate() / 4, // slow enough for the queue to stay full
		groups: fmt.Sprintf("\n[[group]]\nid = %q\ntalkgroups = [{ network = \"lab\", id = 91 }]\n", testbed.AtPeer("fire", 1)),
	}
	err = b.withSink(ctx, s, status, func(r *rig, _ *sink) (err error) {
		a.rig = r
		for i := range a.buttons {
			if a.buttons[i], err = testbed.DialAir(r.Path("air")); err != nil {
				return err
			}
			defer a.buttons[i].Close()
			go func() { _, _ = io.Copy(io.Discard, a.buttons[i]) }()
		}
		watcher, err := testbed.DialAir(r.Path("air"))
		if err != nil {
			return err
		}
		defer watcher.Close()
		if err := watcher.Ask("watch"); err != nil {
			return err
		}
		go func() {
			for watcher.Lines.Scan() {
				n, _ := numberAfter(watcher.Lines.Bytes(), "caller")
				a.down.stop(n)
			}
		}()
		results, err = b.compareAlerts(ctx, a, 2*capacity.rate())
		return err
	})
	return results, err
}

func (b *bench) compareAlerts(ctx context.Context, a *alerts, rate float64) (results []Result, err error) {
	b.say("timing alerts on an idle gateway (process %d)", a.PID())
	idle, err := a.time(ctx, b.Duration)
	if err != nil {
		return nil, err
	}
	b.say("queueing %d texts each way, and offering %.0f a second", b.Backlog, rate)
	if err := a.talk(b.Backlog, 1); err != nil {
		return nil, err
	}
	flooding, stop := context.WithCancel(ctx)
	defer stop()
	offered := make(chan float64, 1)
	go func() { offered <- a.load.flood(flooding, rate) }()
	var trouble error
	err = testbed.Await(ctx, testbed.Patience, "the link's queue to fill", func() bool {
		taken := a.load.accepted.Load() - int64(a.raised)
		var tally testbed.Tally
		tally, trouble = a.air.Count()
		return trouble != nil || a.load.refused.Load() > 0 && taken-tally.Texts >= int64(b.Backlog)*9/10
	})
	if err = errors.Join(err, trouble); err != nil {
		return nil, err
	}
	b.say("timing alerts under that load")
	loaded, err := a.time(ctx, b.Duration)
	if stop(); err != nil {
		return nil, err
	}
	taken := <-offered
	if taken < 0.9*rate && b.Duration >= time.Second { // a shorter one is too rough to tell
		return nil, fmt.Errorf("only %.0f of the %.0f texts a second could be offered", taken, rate)
	}
	for i, direction := range []string{"to radio", "from radio"} {
		results = append(results, Result{
			Measure: "Alert p99 under overload, " + direction, Unit: " x idle", Must: 10, Aim: 3, Messages: int64(len(loaded[i])),
			Value: float64(percentile(loaded[i], 99)) / float64(percentile(idle[i], 99)),
			Detail: fmt.Sprintf("%v, idle %v; medians %v and %v; %.0f of %.0f texts/s read",
				percentile(loaded[i], 99), percentile(idle[i], 99), percentile(loaded[i], 50), percentile(idle[i], 50), taken, rate),
		})
	}
	return results, nil
}
