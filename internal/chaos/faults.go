package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testbed"
)

const (
	// lasting is the expiry of most messages, which therefore never comes.
	lasting = 24 * time.Hour
	// brief is that of the messages which are meant to expire.
	brief = 4 * time.Second
	// flush is the least length of a fault, in which what was on its way arrives.
	flush = 100 * time.Millisecond
)

func upTo(random *rand.Rand, d time.Duration) time.Duration {
	return time.Duration(random.Int64N(int64(d)))
}

// fault is done by set(true) and mended by set(false).
type fault struct {
	name Fault
	set  func(on bool) error
}

func (w *world) inflict(f fault, d time.Duration) error {
	w.note(Event{Kind: Began, Fault: f.name})
	defer w.note(Event{Kind: Ended, Fault: f.name})
	if err := f.set(true); err != nil {
		return err
	}
	time.Sleep(flush + d)
	return f.set(false)
}

// harass inflicts the faults one after another, shuffled anew for each round,
// until more ends and each has had its turn.
func (w *world) harass(more context.Context, random *rand.Rand, faults []fault) {
	for turn := 0; w.ctx.Err() == nil && (more.Err() == nil || turn < len(faults)); turn++ {
		if turn%len(faults) == 0 {
			random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
		}
		if testbed.Sleep(more, upTo(random, 2*time.Second)) != nil && turn >= len(faults) {
			return
		}
		d := upTo(random, 500*time.Millisecond)
		if turn > 2*len(faults) && random.IntN(40) == 0 {
			d = 6 * time.Second // beyond the gateway's shorter timers
		}
		if err := w.inflict(faults[turn%len(faults)], d); err != nil {
			w.fail(err)
		}
	}
}

func (w *world) linkFaults() []fault {
	return []fault{
		{Unplugged(w.brew.name), func(on bool) error {
			w.brewCable.pull(on)
			return nil
		}},
		{Unplugged(w.pei.name), func(on bool) error {
			if on {
				return w.terminal.Close()
			}
			return w.plugTerminal()
		}},
	}
}

func (w *world) peerFaults(random *rand.Rand) []fault {
	return []fault{
		{PeerRestarted, func(on bool) error {
			defer w.peerCable.pull(false)
			if !on {
				return w.startPeer()
			}
			w.peerCable.pull(true) // so that the answers under way are lost
			w.peer.Close()
			return nil
		}},
		{PeerStalled, func(on bool) error {
			if on {
				w.stall.Lock()
			} else {
				w.stall.Unlock()
			}
			return nil
		}},
		{PeerRefusing, func(on bool) error {
			if w.refusal.Store(0); on {
				w.refusal.Store([]int32{500, 502, 503, 504}[random.IntN(4)])
			}
			return nil
		}},
		{LossyUDP, func(on bool) error {
			w.badUDP.Store(on)
			return nil
		}},
	}
}

// usual is how the gateway starts: it reaches the peer over TCP or, every third time, over UDP.
func (w *world) usual(life int) plan {
	if life%3 == 1 {
		return plan{peer: testbed.At(sipnet.UDP, w.toPeer.port), expireAfter: lasting}
	}
	return plan{peer: testbed.At(sipnet.TCP, w.peerCable.port), expireAfter: lasting}
}

// torment kills the gateway at even steps of the traffic, and now and then fills its disk.
func (w *world) torment(random *rand.Rand) error {
	var doomed []*ticket
	for life := 1; life <= w.Kills; life++ {
		if life%4 == 2 {
			if err := w.fillDisk(random); err != nil {
				return err
			}
		}
		due := max(w.Messages*life/w.Kills, len(w.history().Messages)+w.Messages/w.Kills/2)
		if err := testbed.Await(w.ctx, testbed.Patience, "the traffic to go on", func() bool { return len(w.history().Messages) >= due }); err != nil {
			return err
		}
		err := w.inflict(fault{Killed, func(on bool) (err error) {
			if on {
				return w.gateway.Kill()
			}
			if allTold(doomed) {
				doomed, err = w.doom(random)
			}
			return errors.Join(err, w.start(w.gateway, w.usual(life)))
		}}, 0)
		if err != nil {
			return err
		}
		if life%max(w.Kills/20, 1) == 0 {
			fmt.Fprintf(w.Progress, "%d kills, %d messages, %v\n", life, len(w.history().Messages), time.Since(w.started).Round(time.Second))
		}
	}
	return nil
}

// fillDisk returns once the gateway has stored a text again. Until then an alert
// is only in memory, and a kill would rightly lose it.
func (w *world) fillDisk(random *rand.Rand) error {
	if err := w.inflict(fault{DiskFull, w.gateway.FillDisk}, upTo(random, time.Second)); err != nil {
		return err
	}
	from := user(1) // who sends the talkgroup nothing else, so the text has no order to keep
	t := w.add(Message{Network: w.brew.name, From: string(from), To: w.brew.talkgroupAddress().String()}, wording(random, "", false))
	recovered := time.AfterFunc(testbed.Patience, func() { w.fail(errors.New("the gateway did not recover from a full disk")) })
	defer recovered.Stop()
	w.offer(t, w.direct(), testbed.GroupText(from, w.brew.group(), t.Text).For(testbed.Radio(w.brew.radios[0]), w.brew.group()))
	return nil
}

func allTold(tickets []*ticket) bool {
	for _, t := range tickets {
		select {
		case <-t.told:
		default:
			return false
		}
	}
	return true
}

// doom queues texts that will expire, for the radios that are out of coverage.
// Expiry is one setting for all messages, so the gateway runs for a moment on
// another port and apart from its links, where nothing else can reach it.
func (w *world) doom(random *rand.Rand) (doomed []*ticket, err error) {
	aside := *w.gateway
	if aside.Port, err = testbed.FreePort(); err != nil {
		return nil, err
	}
	if err := w.start(&aside, plan{peer: testbed.At(sipnet.TCP, w.peerCable.port), expireAfter: brief, apart: true}); err != nil {
		return nil, err
	}
	for _, n := range []*network{w.brew, w.pei, w.brew, w.pei} {
		t, m := w.text(random, n, n.deaf, true)
		w.offer(t, testbed.At(sipnet.TCP, aside.Port), m)
		doomed = append(doomed, t)
	}
	return doomed, aside.Kill()
}
