package controlling

import (
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// maxAggregated notifications go in one request, and the rest in further ones.
const maxAggregated = 100

// gathered is the dispositions of one group SDS that wait for timer TDC1.
type gathered struct {
	Until         store.Time
	Group         mcdata.ID
	Notifications [][]byte
	From          []mcdata.ID // the members that sent them
	Earlier       int         // members whose notifications filled earlier requests
}

// disposition is TS 29.582 12.2.2.
func (f *Function) disposition(tx *store.Tx, m *mcnet.Message) error {
	if len(m.Targets) != 1 {
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNoCalledParty)
	}
	c, user := correlation{m.Key(), m.Targets[0]}, m.Info.CallingUser
	record, ok := f.sent.Get(c)
	group := f.policy.Group(record.To)
	switch {
	case !ok || record.Want == tlv.WantNothing || group == nil && user != record.To:
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnCannotCorrelate)
	case group == nil:
		if m.Notifications[0].Type == tlv.Undelivered {
			f.Failed(tx, mcnet.Subject{Key: c.Key, From: c.Sender, To: user})
		}
		return f.offer(tx, m.For(c.Sender, ""))
	case !f.policy.Member(group.ID, user):
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNotMember)
	case group.Aggregate == 0 || record.Aggregated:
		return f.offer(tx, m.For(c.Sender, group.ID))
	default:
		return f.gather(tx, c, record, group, m)
	}
}

// Failed lets the sender of a one-to-one SDS that will never arrive send it again.
func (f *Function) Failed(tx *store.Tx, s mcnet.Subject) {
	c := correlation{s.Key, s.From}
	if record, ok := f.sent.Get(c); ok && record.To == s.To {
		record.Digest = mcnet.Digest{}
		f.remember(tx, c, record)
	}
}

// undelivered reports on behalf of a recipient that an SDS could not be handed to.
func (f *Function) undelivered(tx *store.Tx, s mcnet.Subject) {
	f.Failed(tx, s)
	if notification, err := s.Notification(tlv.Undelivered); err == nil {
		_ = f.disposition(tx, notification) // refused if nobody asked, or the SDS was not ours
	}
}

// gather is step 8c.
func (f *Function) gather(tx *store.Tx, c correlation, record sent, group *Group, m *mcnet.Message) error {
	g, running := f.gathering.Get(c)
	if !running {
		g = gathered{Until: tx.Now().Add(group.Aggregate), Group: group.ID}
		f.startTDC1(c, group.Aggregate)
	}
	for _, n := range m.Notifications {
		n.Sender = m.Info.CallingUser // nothing else tells aggregated notifications apart
		encoded, err := n.Encode()
		if err != nil {
			return mcnet.Because(mcnet.BadRequest, err.Error())
		}
		g.Notifications = append(slices.Clip(g.Notifications), encoded)
	}
	if !slices.Contains(g.From, m.Info.CallingUser) {
		g.From = append(slices.Clip(g.From), m.Info.CallingUser)
	}
	if g.Earlier+len(g.From) >= record.Copies {
		return f.endAggregation(tx, c, g)
	}
	if len(g.Notifications) >= maxAggregated {
		if err := f.sendGathered(tx, c, g); err != nil {
			return err
		}
		g = gathered{Until: g.Until, Group: g.Group, Earlier: g.Earlier + len(g.From)}
	}
	f.gathering.Put(tx, c, g)
	return nil
}

func (f *Function) startTDC1(c correlation, wait time.Duration) {
	f.options.Store.After(wait, func(tx *store.Tx) {
		if g, running := f.gathering.Get(c); running && !f.closed {
			_ = f.endAggregation(tx, c, g) // a kept transaction meets no full queue
		}
	})
}

// endAggregation sends what was gathered. Later notifications go on one by one.
func (f *Function) endAggregation(tx *store.Tx, c correlation, g gathered) error {
	f.gathering.Delete(tx, c)
	if record, ok := f.sent.Get(c); ok {
		record.Aggregated = true
		f.remember(tx, c, record)
	}
	return f.sendGathered(tx, c, g)
}

func (f *Function) sendGathered(tx *store.Tx, c correlation, g gathered) error {
	if len(g.Notifications) == 0 {
		return nil
	}
	m := &mcnet.Message{Kind: mcnet.Disposition, Set: bodies.Set{
		Info: &mcxml.Info{RequestURI: c.Sender, CallingUser: g.From[0], CallingGroup: g.Group}, Signalling: g.Notifications,
	}}
	if err := m.Decode(); err != nil {
		return err
	}
	return f.offer(tx, m)
}
