// Package chaos shows on the real iwfd binary that faults lose nothing.
//
// [Run] sends one-to-one, group, split and emergency traffic both ways, between
// a peer on TCP and UDP and simulated radios behind a tetra-brew, a tetra-pei and
// a p25-data link. Meanwhile, and all at once, it kills the gateway or fills its
// disk, unplugs links, and upsets the peer or the way to it. Then it mends
// everything and waits for the gateway to finish. [Check] holds the recorded
// [History] to the rules.
//
// The seed fixes each sender's choices and the sequence of faults. How they fall
// together depends on the machine's timing, so a history is saved when it fails.
package chaos

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/iwfd/iwfd/internal/testbed"
)

// Options describe a run.
type Options struct {
	Binary          string
	Dir             string // for the gateway's files
	Seed            uint64
	Messages, Kills int // at least
	Progress        io.Writer
}

// settleWithin is how long the gateway may take to finish without making
// progress. A report that was lost twice is awaited for a minute.
const settleWithin = 150 * time.Second

// Run returns the history of one run, and an error if that could not be completed.
func Run(ctx context.Context, options Options) (History, error) {
	if options.Kills < 1 || options.Messages < options.Kills || options.Messages > 1_000_000 {
		return History{}, errors.New("a run needs at least one kill, as many messages, and at most 1000000 of those")
	}
	w := &world{Options: options, recorder: recorder{started: time.Now()}}
	w.ctx, w.fail = context.WithCancelCause(ctx)
	defer w.close()
	if err := w.open(); err != nil {
		return History{}, err
	}

	more, enough := context.WithCancel(w.ctx)
	defer enough()
	senders := w.talk(more)
	unrest, peace := context.WithCancel(w.ctx)
	defer peace()
	var faults sync.WaitGroup
	links, peer, process := w.random(), w.random(), w.random()
	faults.Go(func() { w.harass(unrest, links, w.linkFaults()) })
	faults.Go(func() { w.harass(unrest, peer, w.peerFaults(peer)) })
	if err := w.torment(process); err != nil {
		w.fail(err)
	}
	peace()
	faults.Wait()
	enough()

	h := w.settle(senders)
	err := context.Cause(w.ctx)
	w.fail(context.Canceled)
	senders.Wait()
	return h, errors.Join(err, w.gateway.Stop())
}

func (w *world) open() (err error) {
	if w.gateway, err = testbed.NewGateway(w.Binary, w.Dir); err != nil {
		return err
	}
	w.atClose(w.gateway.Kill)
	if err := w.openSIP(); err != nil {
		return err
	}
	if err := w.openAir(); err != nil {
		return err
	}
	if err := w.start(w.gateway, w.usual(0)); err != nil {
		return err
	}
	for _, radio := range w.p25.radios {
		if err := testbed.Await(w.ctx, testbed.Patience, "a radio to register", func() bool {
			return w.p25.fleet.Radio(radio).Register(w.ctx) == nil
		}); err != nil {
			return err
		}
	}
	return nil
}

// settle waits until nothing is unfinished, and a moment more for what should not come.
func (w *world) settle(senders *sync.WaitGroup) (h History) {
	idle := make(chan struct{})
	go func() {
		senders.Wait()
		close(idle)
	}()
	least := never
	for deadline, calm := time.Now().Add(settleWithin), 0; ; time.Sleep(500 * time.Millisecond) {
		sendersDone := w.await(idle, time.After(time.Millisecond))
		h = w.history()
		h.Wanted, h.Held = w.wanted(), w.held()
		unfinished := len(slices.DeleteFunc(Check(h), func(v Violation) bool {
			return v.Rule != Ends && v.Rule != NoAlertLost && v.Rule != Converges
		}))
		if unfinished < least {
			least, deadline = unfinished, time.Now().Add(settleWithin)
			fmt.Fprintf(w.Progress, "all is mended; %d messages and affiliations are unfinished\n", unfinished)
		}
		if calm++; unfinished > 0 || !sendersDone {
			calm = 0
		}
		if calm > 2 || w.ctx.Err() != nil {
			return h
		}
		if time.Now().After(deadline) {
			if !sendersDone && unfinished == 0 {
				w.fail(errors.New("the gateway never accepted a sender's last message"))
			}
			return h
		}
	}
}

// Tally counts what a history holds, by name.
func Tally(h History) map[string]int {
	x, counts := newIndex(h), map[string]int{}
	count := func(name string, holds bool) {
		if counts[name] += 0; holds {
			counts[name]++
		}
	}
	for n, m := range h.Messages {
		f, way := &x.fates[n], map[bool]string{false: " to ", true: " from "}[m.FromRadio]+m.Network
		count("messages", true)
		count("messages"+way, true)
		count("messages accepted", f.accepted != never)
		count("messages arrived", f.whole() != never)
		count("messages of several frames", len(m.Text) > partSize)
		count("messages reported delivered", f.delivered != never)
		count("messages reported failed, as planned", f.failed != never && m.Doomed)
		count("messages reported failed otherwise", f.failed != never && !m.Doomed)
		count("messages with a repeat", slices.ContainsFunc(f.parts, func(arrivals []int) bool { return len(arrivals) > 1 }))
		if m.Alert {
			count("messages that were alerts"+way, true)
		}
	}
	for fault, outages := range x.outages {
		counts["faults: "+string(fault)] = len(outages)
	}
	return counts
}

// Print writes a history's tally, and the first few violations with the events of their messages.
func Print(w io.Writer, h History, violations []Violation) {
	counts := Tally(h)
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		fmt.Fprintf(w, "%8d %s\n", counts[name], name)
	}
	fmt.Fprintf(w, "%8d affiliations\n%8d violations\n", len(h.Held), len(violations))
	shown := map[Rule]int{}
	for _, v := range violations {
		if shown[v.Rule]++; shown[v.Rule] > 3 {
			continue
		}
		if fmt.Fprintln(w, v); v.Message == Unknown {
			continue
		}
		fmt.Fprintf(w, "  %+v\n", h.Messages[v.Message])
		for _, e := range h.Events {
			if e.Message == v.Message {
				fmt.Fprintf(w, "  %v %s %d/%d %s\n", e.At, e.Kind, e.Part, e.Parts, e.Ref)
			}
		}
	}
}
