package iwf

import (
	"fmt"
	"time"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// statusRepeat is the silence after which the same status is a new one. A radio
// that gets no acknowledgement from its network repeats a status up to ten times.
const statusRepeat = 30 * time.Second

// lastStatus is a radio's latest.
type lastStatus struct {
	To    lmr.ID
	Value uint16
}

// absorbsStatus reports whether a status needs no forwarding, because it is a
// repeat or it has cancelled the radio's alert.
func (g *Gateway) absorbsStatus(tx *store.Tx, u uplink, status lmr.Status) bool {
	now := lastStatus{u.To.ID, status.Value}
	last, recent := g.statuses.Get(u.unit)
	g.statuses.Put(tx, u.unit, now, statusRepeat)
	if l := g.directory.Load().links[u.link]; l != nil && l.CancelStatus != 0 && l.CancelStatus == status.Value && g.endAlarms(tx, u.unit) {
		return true
	}
	if recent && last == now {
		g.env.Journal.NoteIn(tx, u.step(journal.Repeated, ""))
		return true
	}
	return false
}

// statusPayload is an enhanced status if the group's table has the value (TS
// 29.582 14.2.2.1). Otherwise it is a text, in the words of any table that has it.
func (g *Gateway) statusPayload(r radio, status lmr.Status, to destination) tlv.Payload {
	d, matches := g.directory.Load(), func(s Status) bool { return s.LMR == status.Value }
	if row, ok := d.status(to.id, r.network, matches); ok {
		return tlv.NewStatus(row.MCData)
	}
	text := fmt.Sprintf("Status %d (0x%04X)", status.Value, status.Value)
	for _, group := range d.Groups {
		if row, ok := d.status(group.ID, r.network, matches); ok && row.Text != "" && !to.group &&
			(g.wants(r, group.ID) || group.ID == r.settings.EmergencyGroup) {
			return tlv.NewText(text + ": " + row.Text)
		}
	}
	return tlv.NewText(text)
}
