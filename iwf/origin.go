package iwf

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// noticeEvery spaces the texts that tell one radio of failures.
const noticeEvery = 10 * time.Second

// origin is a message that a radio sent, kept to tell the radio its fate.
type origin struct {
	Radio         unit
	Dialled       lmr.Address
	To            mcdata.ID
	Frames        []heardFrame
	ByApplication bool        `cbor:",omitempty"` // so no person waits for a notice
	Told          lmr.Reports `cbor:",omitempty"`
	Failed        bool        `cbor:",omitempty"`
}

// wants returns the disposition that the radio's report requests amount to.
func (o origin) wants() tlv.DispositionRequest {
	var reports lmr.Reports
	for _, f := range o.Frames {
		reports |= f.Want
	}
	for _, want := range []tlv.DispositionRequest{tlv.WantDelivery, tlv.WantRead, tlv.WantDeliveryAndRead} {
		if reportsFor(want) == reports {
			return want
		}
	}
	return tlv.WantNothing
}

// disposition is TS 29.582 12.2.1.3: the recipient's word becomes the radio's report.
func (g *Gateway) disposition(tx *store.Tx, m *mcnet.Message, r radio) error {
	for _, n := range m.Notifications {
		o, ok := g.origins.Get(n.Message)
		if !ok || o.Radio != r.unit || o.Failed || m.Info.CallingGroup != "" {
			continue
		}
		if by := cmp.Or(m.Info.CallingUser, n.Sender, o.To); by != o.To && n.Type != tlv.Undelivered {
			continue // only the recipient can say that it has arrived
		}
		var news lmr.Reports
		switch n.Type {
		case tlv.Delivered:
			news = lmr.ReportReceived
		case tlv.Read, tlv.DeliveredAndRead:
			news = lmr.ReportReceived | lmr.ReportRead
		case tlv.Undelivered:
			g.failed(tx, n.Message)
		}
		if news &^= o.Told; news != 0 {
			o.Told |= news
			g.origins.Put(tx, n.Message, o, rememberFor)
			if err := g.tellReports(tx, n.Message, o, news); err != nil {
				return err
			}
		}
	}
	return nil
}

// tellReports sends a radio those of the reports that it asked for, on each frame.
func (g *Gateway) tellReports(tx *store.Tx, message uuid.UUID, o origin, reports lmr.Reports) (err error) {
	for _, f := range o.Frames {
		if f.Want&reports&lmr.ReportReceived != 0 {
			err = errors.Join(err, g.tell(tx, message, o, f.Ref, lmr.Report{Outcome: lmr.Received, Protocol: f.Protocol}))
		}
		if f.Want&reports&lmr.ReportRead != 0 {
			err = errors.Join(err, g.tell(tx, message, o, f.Ref, lmr.Report{Outcome: lmr.Read, Protocol: f.Protocol}))
		}
	}
	return err
}

// tell answers a radio from the number that it dialled, where the link can.
func (g *Gateway) tell(tx *store.Tx, message uuid.UUID, o origin, about lmr.Ref, bodies ...lmr.Body) error {
	d := g.directory.Load()
	j := job{
		Network: o.Radio.Network, To: lmr.Address{ID: o.Radio.Number}, Bodies: bodies, About: about,
		Sender: string(o.To), Message: message, What: "notice",
	}
	if report, ok := bodies[0].(lmr.Report); ok {
		j.What = "report " + report.Outcome.String()
	}
	if n := d.networks[j.Network]; n != nil && n.can.OwnSource && o.Dialled.Kind == lmr.Individual {
		if t := n.talkgroups[o.Dialled.ID]; t == nil || t.Alias == o.Dialled.ID {
			j.From = o.Dialled.ID
		}
	}
	return g.air.Add(tx, j)
}

// finished takes the outcome of each request to a peer.
func (g *Gateway) finished(tx *store.Tx, o *mcnet.Outgoing, outcome error) (again bool) {
	if g.agent.Finished(tx, o, outcome) {
		return true
	}
	g.controlling.Finished(tx, o, outcome)
	r, fromRadio := g.directory.Load().radio(o.From)
	switch {
	case !fromRadio:
	case o.Kind == mcnet.Alert && o.Group != "":
		g.alertAnswered(tx, r, o, outcome)
	case o.Kind == mcnet.SDS && outcome != nil && !mcnet.Warns(outcome, mcdata.WarnNobodyAffiliated):
		if sent, ok := g.origins.Get(o.Key.Message); ok && sent.To == o.To { // not one member's copy
			g.failed(tx, o.Key.Message)
		}
	}
	return false
}

// failed tells a radio, once, that its message did not arrive.
func (g *Gateway) failed(tx *store.Tx, message uuid.UUID) {
	if o, ok := g.origins.Get(message); ok && !o.Failed && o.Told == 0 {
		o.Failed = true
		g.origins.Put(tx, message, o, rememberFor)
		g.statuses.Delete(tx, o.Radio) // so that the same status may be tried again
		g.tellFailure(tx, message, o)
	}
}

// tellFailure sends a failure report if the radio asked for any, and else a short notice.
func (g *Gateway) tellFailure(tx *store.Tx, message uuid.UUID, o origin) {
	d := g.directory.Load()
	n, reported := d.networks[o.Radio.Network], false
	for _, f := range o.Frames {
		if f.Want != 0 {
			reported = g.tell(tx, message, o, f.Ref, lmr.Report{Outcome: lmr.Failed, Protocol: f.Protocol}) == nil
		}
	}
	pause := mcnet.NewDigest("notice", o.Radio.Network, fmt.Sprint(o.Radio.Number))
	if _, told := g.seen.Get(pause); reported || told || o.ByApplication || n == nil {
		return
	}
	g.seen.Put(tx, pause, message, noticeEvery)
	notice := "Not delivered"
	if o.To != "" {
		notice += " to " + d.nameOf(o.To)
	}
	if bodies, err := split(notice, n, false); err == nil {
		_ = g.tell(tx, message, o, 0, bodies...) // a full queue has no room for a notice either
	}
}
