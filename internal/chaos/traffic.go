package chaos

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testbed"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const (
	// ahead is how many of one sender's messages may wait in the gateway.
	ahead = 3
	// repeatAfter is how long a radio waits before it sends the same frames again.
	repeatAfter = 700 * time.Millisecond
	// reportPatience is how long a user waits for a disposition before writing on.
	reportPatience = 2 * time.Second
	// partSize is the characters in each frame of a radio's split text.
	partSize = 100
	// alertEvery is how many messages pass between the alerts of one network and direction.
	alertEvery = 200
)

// sender sends one message, and returns when the next may follow.
type sender func(*rand.Rand)

// talk runs every sender until more ends, and then lets each finish its message.
func (w *world) talk(more context.Context) *sync.WaitGroup {
	var senders []sender
	for _, n := range w.networks() {
		for _, radio := range n.radios {
			senders = append(senders, w.toRadio(n, radio), w.fromRadio(n, radio))
		}
		if n.talkgroup != 0 {
			senders = append(senders, w.toTalkgroup(n), w.seldom(more, w.alertToRadios(n)), w.seldom(more, w.alertFromRadio(n)))
		}
	}
	var running sync.WaitGroup
	for _, send := range append(senders, w.roam) {
		random := w.random()
		running.Go(func() {
			for more.Err() == nil {
				send(random)
			}
		})
	}
	return &running
}

func (w *world) seldom(more context.Context, send sender) sender {
	return func(random *rand.Rand) {
		next := len(w.history().Messages) + random.IntN(2*alertEvery)
		for len(w.history().Messages) < next && testbed.Sleep(more, 5*time.Millisecond) == nil {
			continue
		}
		send(random)
	}
}

// wording returns the way to write a text of one, two or three frames after a prefix.
func wording(random *rand.Rand, prefix string, split bool) func(int) string {
	length, suffix := 30, ""
	switch luck := random.IntN(10); {
	case luck == 0:
		suffix = "Ж"
	case luck == 1 && split:
		length = 160
	case luck == 2 && split:
		length = 280
	}
	return func(number int) string {
		return prefix + strings.Repeat(fmt.Sprintf("#%d;", number), length)[:length] + suffix
	}
}

func (w *world) direct() sipnet.Address { return testbed.At(sipnet.TCP, w.gateway.Port) }

func (w *world) anyWay(random *rand.Rand) sipnet.Address {
	if random.IntN(3) == 0 {
		return testbed.At(sipnet.UDP, w.toGateway.port)
	}
	return w.direct()
}

// insist repeats a request until the gateway takes it. A lasting refusal ends the run.
func (w *world) insist(m *mcnet.Message, hop sipnet.Address) bool {
	for req := testbed.Request(m, testbed.GatewayPF); w.ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		// Timer F would leave a request over UDP waiting long after a restart.
		ctx, cancel := context.WithTimeout(w.ctx, 2*time.Second)
		res, err := w.client.Do(ctx, hop, req)
		switch cancel(); {
		case err != nil || res.Status >= 500:
		case res.Status < 300:
			return true
		default:
			w.fail(fmt.Errorf("%s for %s was refused: %w", m.What(), m.Recipient(), mcnet.RefusalIn(res)))
		}
	}
	return false
}

// offer sends a message, in each of its copies.
func (w *world) offer(t *ticket, hop sipnet.Address, copies ...*mcnet.Message) {
	w.sent.Store(copies[0].SDS.Message, t.number)
	for _, m := range copies {
		if w.insist(m, hop) {
			w.note(Event{Kind: Accepted, Message: t.number})
		}
	}
}

// await reports whether a channel closed in time.
func (w *world) await(done <-chan struct{}, timeout <-chan time.Time) bool {
	select {
	case <-done:
	case <-w.ctx.Done():
	case <-timeout:
		return false
	}
	return true
}

// pipelined lets a sender go on while few of its messages wait.
func (w *world) pipelined(send func(*rand.Rand) *ticket) sender {
	var waiting []*ticket
	return func(random *rand.Rand) {
		if waiting = append(waiting, send(random)); len(waiting) >= ahead {
			if w.await(waiting[0].gone, nil); waiting[0].Report {
				w.await(waiting[0].told, time.After(reportPatience))
			}
			waiting = waiting[1:]
		}
	}
}

// prefix is what a link with one number puts before a user's text.
func (w *world) prefix(n *network, from int) string {
	if n == w.pei {
		return user(from).User() + ": "
	}
	return ""
}

func (w *world) text(random *rand.Rand, n *network, radio lmr.ID, report bool) (*ticket, *mcnet.Message) {
	from, want := int(radio)%users, tlv.WantNothing
	if report {
		want = tlv.WantDelivery
	}
	prefix := w.prefix(n, from)
	t := w.add(Message{Network: n.name, From: string(user(from)), To: fmt.Sprint(radio), Report: report, Doomed: radio == n.deaf},
		wording(random, prefix, true))
	return t, testbed.Text(user(from), testbed.Radio(radio), t.Text[len(prefix):], want)
}

func (w *world) toRadio(n *network, radio lmr.ID) sender {
	return w.pipelined(func(random *rand.Rand) *ticket {
		t, m := w.text(random, n, radio, random.IntN(2) == 0)
		w.offer(t, w.anyWay(random), m)
		return t
	})
}

func (n *network) talkgroupAddress() lmr.Address {
	return lmr.Address{ID: n.talkgroup, Kind: lmr.Group}
}

// toTalkgroup sends the copies of a group text for two members, which must become one transmission.
func (w *world) toTalkgroup(n *network) sender {
	return w.pipelined(func(random *rand.Rand) *ticket {
		prefix := w.prefix(n, 0)
		t := w.add(Message{Network: n.name, From: string(user(0)), To: n.talkgroupAddress().String()}, wording(random, prefix, true))
		m := testbed.GroupText(user(0), n.group(), t.Text[len(prefix):])
		w.offer(t, w.anyWay(random), m.For(testbed.Radio(n.radios[0]), n.group()), m.For(testbed.Radio(n.radios[1]), n.group()))
		return t
	})
}

func (w *world) alertToRadios(n *network) sender {
	return func(random *rand.Rand) {
		t := w.add(Message{Network: n.name, To: n.talkgroupAddress().String(), Alert: true},
			func(number int) string { return fmt.Sprint("EMERGENCY caller", number) })
		w.offer(t, w.anyWay(random), testbed.Alert(testbed.AtPeer("caller", t.number), n.group(), testbed.Radio(n.radios[0])))
	}
}

// persist has a TETRA radio send frames until their message has arrived or failed.
func (w *world) persist(n *network, t *ticket, frames ...lmr.Message) {
	w.note(Event{Kind: Accepted, Message: t.number})
	for done := false; !done; done = w.await(t.gone, time.After(repeatAfter)) {
		for _, frame := range frames {
			_ = (*n.far.Load()).Uplink(w.ctx, frame) // it will be sent again
		}
	}
}

func (w *world) alertFromRadio(n *network) sender {
	return func(*rand.Rand) {
		t := w.add(Message{Network: n.name, FromRadio: true, To: string(controlGroup), Alert: true},
			func(int) string { return fmt.Sprint("alert ", mcxml.True) })
		w.persist(n, t, lmr.Message{From: n.alarmed + lmr.ID(t.number), To: lmr.Address{Kind: lmr.Gateway}, Urgent: true, Body: lmr.Alarm{}})
	}
}

func (w *world) fromRadio(n *network, radio lmr.ID) sender {
	var ref lmr.Ref
	if n != w.p25 {
		return func(random *rand.Rand) { w.fromTETRA(random, n, radio, &ref) }
	}
	// A P25 radio stops at the gateway's acknowledgement, whatever follows.
	return w.pipelined(func(random *rand.Rand) *ticket {
		to := int(radio) % users
		t := w.add(Message{Network: n.name, FromRadio: true, From: fmt.Sprint(radio), To: string(user(to))}, wording(random, "", true))
		ref++
		frame := lmr.Message{To: lmr.Address{ID: lmr.ID(firstNumber + to)}, Ref: ref, Body: lmr.Text{Text: t.Text}}
		for w.ctx.Err() == nil {
			if n.fleet.Radio(radio).Say(w.ctx, frame) == nil {
				w.note(Event{Kind: Accepted, Message: t.number})
				break
			}
		}
		return t
	})
}

func (w *world) fromTETRA(random *rand.Rand, n *network, radio lmr.ID, ref *lmr.Ref) {
	m := Message{Network: n.name, FromRadio: true, From: fmt.Sprint(radio), Report: random.IntN(2) == 0}
	to := random.IntN(users)
	if m.Doomed = random.IntN(50) == 0; m.Doomed {
		to, m.Report = goneUser, true
	}
	frame, address := lmr.Message{From: radio, To: lmr.Address{ID: lmr.ID(firstNumber + to)}, Numbered: true}, ""
	switch m.To = string(user(to)); {
	case !m.Doomed && random.IntN(4) == 0:
		m.To, m.Report, frame.To = string(n.group()), false, n.talkgroupAddress()
	case n == w.pei:
		frame.To, address = lmr.Address{Kind: lmr.Gateway}, "@"+user(to).User()+" "
	}
	if m.Report {
		frame.Want = lmr.ReportReceived
	}
	t := w.add(m, wording(random, "", true))

	var frames []lmr.Message
	text, series := address+t.Text, *ref
	total := (len(text) + partSize - 1) / partSize
	for i := range total {
		*ref++
		part := text[i*partSize : min((i+1)*partSize, len(text))]
		frame.Ref, frame.Body = *ref, lmr.Text{Text: part, Wide: strings.Contains(text, "Ж")}
		if total > 1 {
			frame.Part = lmr.Part{Series: uint16(series), Number: uint8(i + 1), Total: uint8(total)}
		}
		n.awaiting.Store(frameName{radio, *ref}, t.number)
		frames = append(frames, frame)
	}
	if w.persist(n, t, frames...); m.Report {
		w.await(t.told, nil)
	}
}

// roam has a radio join or leave the busy talkgroup. The word of it may be lost.
func (w *world) roam(random *rand.Rand) {
	radio := w.brew.fleet.Radio(w.brew.radios[random.IntN(len(w.brew.radios))])
	if random.IntN(2) == 0 {
		_ = radio.Attach(w.ctx, busyTalkgroup)
	} else {
		_ = radio.Detach(w.ctx, busyTalkgroup)
	}
	time.Sleep(50 * time.Millisecond)
}
