package chaos

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/testbed"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// observe records what a network's radios get.
func (w *world) observe(n *network, e radiosim.Event) {
	m, kind := e.Message, Arrived
	switch group := m.To.Kind == lmr.Group; {
	case group && e.Kind == radiosim.Transmitted, !group && e.Kind == radiosim.Heard:
	case !group && e.Kind == radiosim.Missed:
		kind = Missed
	default:
		return
	}
	switch body := m.Body.(type) {
	case lmr.Text:
		if strings.HasPrefix(body.Text, "Not delivered") { // a refusal, after which the radio tries again
			return
		}
		w.note(Event{
			Kind: kind, Message: numberIn(body.Text), To: m.To.String(), Text: body.Text, Ref: fmt.Sprint(m.Ref),
			Part: max(int(m.Part.Number), 1), Parts: max(int(m.Part.Total), 1),
		})
	case lmr.Report:
		number, awaited := n.awaiting.Load(frameName{m.To.ID, m.Ref})
		if told, ok := map[lmr.Outcome]EventKind{lmr.Received: Delivered, lmr.Failed: Failed}[body.Outcome]; ok && awaited {
			w.note(Event{Kind: told, Message: number.(int)})
		}
	}
}

func arrival(req *mcnet.Request) Event {
	e := Event{Kind: Arrived, Message: Unknown, To: string(req.Recipient()), Part: 1, Parts: 1}
	switch {
	case req.Kind == mcnet.Alert:
		if radio, err := strconv.Atoi(req.Info.CallingUser.User()); err == nil && radio >= firstAlarmed {
			e.Message = (radio - firstAlarmed) % alarmedPerNetwork
		}
		e.Text = fmt.Sprint("alert ", req.Info.Alert)
	case req.Kind == mcnet.SDS && len(req.Data.Payloads) == 1:
		e.Text, _ = req.Data.Payloads[0].Text() // what is no text belongs to no message
		e.Message, e.Ref = numberIn(e.Text), req.SDS.Message.String()
	}
	return e
}

// screen makes the peer's refusals.
func (w *world) screen(_ context.Context, req *mcnet.Request) int {
	if status := w.refusal.Load(); status != 0 {
		return int(status)
	}
	if req.Kind == mcnet.SDS && req.Recipient() == user(goneUser) {
		e := arrival(req)
		e.Kind = Missed
		w.note(e)
		return mcnet.NotFound
	}
	return 0
}

// take records what the peer accepts. A stall holds up the answer, not the arrival.
func (w *world) take(req *mcnet.Request) {
	defer func() {
		w.stall.RLock()
		defer w.stall.RUnlock()
	}()
	if req.Kind != mcnet.Disposition {
		w.note(arrival(req))
		if req.SDS.Want != tlv.WantNothing {
			w.chores.Go(func() { w.confirm(req.Message) })
		}
		return
	}
	for _, n := range req.Notifications {
		e := Event{Kind: Delivered, Message: Unknown, Text: n.Type.String(), To: string(req.Recipient())}
		if number, ok := w.sent.Load(n.Message); ok && (n.Type == tlv.Delivered || n.Type == tlv.Undelivered) {
			e = Event{Kind: Delivered, Message: number.(int)}
		}
		if n.Type == tlv.Undelivered {
			e.Kind = Failed
		}
		w.note(e)
	}
}

// confirm tells a radio that its text has been delivered.
func (w *world) confirm(text *mcnet.Message) {
	m, err := text.For(text.Recipient(), "").Subject().Notification(tlv.Delivered)
	if err != nil {
		w.fail(err)
		return
	}
	w.insist(m, w.direct())
}

// wanted returns the affiliations that the radios should have.
func (w *world) wanted() (topics []affiliation.Topic) {
	for _, n := range []*network{w.brew, w.pei} {
		for _, radio := range n.radios {
			topics = append(topics, affiliation.Topic{Group: n.group(), User: testbed.Radio(radio)})
		}
	}
	// Those who hear a call to the talkgroup are its members.
	air := w.brew.fleet.Record()
	w.brew.fleet.Downlink(w.ctx, lmr.Message{To: lmr.Address{ID: busyTalkgroup, Kind: lmr.Group}, Body: lmr.Status{}})
	for _, e := range air.All() {
		if e.Kind == radiosim.Heard && e.Message.To.ID == busyTalkgroup {
			topics = append(topics, affiliation.Topic{Group: busyGroup, User: testbed.Radio(e.Radio)})
		}
	}
	return topics
}

// held returns the peer's affiliations, but for those that alerts imply. An alert
// leaves before it is stored, so its arrival does not show that the gateway knows of one.
func (w *world) held() []affiliation.Topic {
	return slices.DeleteFunc(w.peer.Affiliations(), func(t affiliation.Topic) bool { return t.Group == controlGroup })
}
