package iwf

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// delivery goes with a message to a radio, and says whom to tell its fate.
type delivery struct {
	Subject *mcnet.Subject `cbor:",omitempty"` // nil if nobody needs to know
	Unasked bool           `cbor:",omitempty"` // no disposition is wanted
	Peer    string         `cbor:",omitempty"` // whose controlling function sent it; empty for ours
	Guard   mcnet.Digest   `cbor:",omitzero"`
}

func deliveryOf(m *mcnet.Message, peer *mcnet.Peer) (d delivery) {
	if d.Unasked = m.SDS.Want == tlv.WantNothing; !d.Unasked || peer == nil {
		d.Subject = new(m.Subject())
		if peer != nil {
			d.Peer = peer.Name
		}
	}
	return d
}

// reported turns a radio's own reports into a disposition.
func (g *Gateway) reported(tx *store.Tx, d delivery, reports lmr.Reports) {
	disposition := tlv.DeliveredAndRead
	switch reports {
	case 0:
		disposition = tlv.Prevented
	case lmr.ReportReceived:
		disposition = tlv.Delivered
	case lmr.ReportRead:
		disposition = tlv.Read
	}
	_ = g.notify(tx, d, disposition) // a kept transaction meets no full queue
}

// undelivered reports a message that will never be sent, and lets its sender try again.
func (g *Gateway) undelivered(tx *store.Tx, d delivery) {
	g.seen.Delete(tx, d.Guard)
	if d.Subject != nil && d.Peer == "" {
		g.controlling.Failed(tx, *d.Subject)
	}
	_ = g.notify(tx, d, tlv.Undelivered) // as in reported
}

// notify is TS 29.582 12.2.1.2. It fails only if the way back is full.
func (g *Gateway) notify(tx *store.Tx, d delivery, disposition tlv.Disposition) error {
	if d.Subject == nil || d.Unasked {
		return nil
	}
	m, err := d.Subject.Notification(disposition)
	peer := g.node.PeerNamed(d.Peer)
	if peer == nil && d.Peer != "" { // it has been renamed
		peer = g.node.PeerFor(cmp.Or(d.Subject.Group, d.Subject.From))
	}
	switch {
	case err != nil:
	case peer != nil:
		return g.node.Send(tx, m, mcnet.Participating, peer, mcnet.Controlling)
	case d.Peer != "":
		err = fmt.Errorf("peer %s is no longer configured", d.Peer)
	default:
		if _, err = g.controlling.Handle(tx, m); !isRefusal(err) {
			return err
		}
	}
	g.env.Log.Warn("a disposition could not be sent", "to", d.Subject.From, "message", d.Subject.Key.Message, "reason", err)
	return nil
}

func isRefusal(err error) bool {
	_, is := errors.AsType[*mcnet.Refusal](err)
	return is
}
