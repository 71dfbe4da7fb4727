package iwf

import (
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const (
	// alertRepeat is the silence after which the same emergency is a new alert.
	alertRepeat = 30 * time.Second
	// retryEvery spaces the attempts that a radio's repeats make with a refused alert.
	retryEvery = 5 * time.Second
	// maxAlerts are listed for the operator. Beyond that only configured radios'
	// are; the others are still logged and passed on.
	maxAlerts = 10_000
)

// caller is whose alert it is: a radio of one of our networks, or an MCData user.
type caller struct {
	_    struct{} `cbor:",toarray"`
	Unit unit
	User mcdata.ID
}

// alert is an outstanding emergency alert. Only a cancellation ends it.
type alert struct {
	Since     time.Time
	Cause     string        `cbor:",omitempty"`
	Link      string        `cbor:",omitempty"`
	Position  *lmr.Position `cbor:",omitempty"`
	Followed  store.Time    `cbor:",omitempty"` // when a later fix was last sent
	Tried     store.Time    `cbor:",omitempty"` // when it was last refused
	Confirmed bool          `cbor:",omitempty"` // by the controlling function's receipt
	Trouble   string        `cbor:",omitempty"` // why it has not reached its group
}

func (d *directory) callerOf(user mcdata.ID) caller {
	if r, ok := d.radio(user); ok {
		return caller{Unit: r.unit}
	}
	return caller{User: user}
}

func pressedGuard(u unit, group mcdata.ID) mcnet.Digest {
	return mcnet.NewDigest("pressed", u.Network, fmt.Sprint(u.Number), string(group))
}

// alarm takes an emergency from the air. It cannot fail: what cannot be routed is
// recorded, logged and shown to the operator.
func (g *Gateway) alarm(tx *store.Tx, u uplink, alarm lmr.Alarm) {
	if alarm.Cancel {
		g.endAlarms(tx, u.unit)
		return
	}
	d := g.directory.Load()
	r, configured := d.radioAt(u.unit)
	group, heardBy := d.emergencyGroup(r, u)
	_, repeat := g.seen.Get(pressedGuard(u.unit, group))
	g.seen.Put(tx, pressedGuard(u.unit, group), uuid.Nil, alertRepeat)
	if repeat {
		if alarm.Position != nil {
			g.located(tx, u.unit, *alarm.Position)
		}
		a, _ := g.alerts.Get(caller{Unit: u.unit}, group)
		if a.Trouble != "" && configured && group != "" && tx.Now().Sub(a.Tried) >= retryEvery {
			a.Tried = tx.Now()
			g.alerts.Put(tx, caller{Unit: u.unit}, group, a)
			g.raise(tx, r, group, a)
		}
		return
	}
	if alarm.Position != nil {
		g.keepFix(tx, u.unit, *alarm.Position)
	}

	a := alert{Since: time.Now(), Cause: alarm.Cause, Link: u.link, Position: g.freshFix(u.unit)}
	g.list(tx, caller{Unit: u.unit}, group, a)
	g.env.Journal.NoteIn(tx, u.step(journal.Accepted, alarm.Cause))
	g.env.Log.Warn("EMERGENCY", "network", u.unit.Network, "radio", u.From, "group", group, "cause", alarm.Cause)
	switch {
	case !configured:
		g.unrouted(tx, u.unit, group, errors.New("the radio is not configured"))
	case group == "":
		g.unrouted(tx, u.unit, group, errors.New("the radio has no emergency_group"))
	default:
		g.tellTalkgroups(tx, alertFrom(r, group, mcxml.True, a.Position), heardBy)
		g.raise(tx, r, group, a)
	}
}

// emergencyGroup returns the group of an alarm, if it has one, and the talkgroup
// that has heard it. The radio may be the zero value.
func (d *directory) emergencyGroup(r radio, u uplink) (mcdata.ID, *talkgroup) {
	if n := d.networks[u.unit.Network]; n != nil && u.To.Kind != lmr.Gateway {
		if t := n.talkgroups[u.To.ID]; t != nil {
			return t.group.ID, t.hearing(u.Message)
		}
	}
	if r.settings == nil {
		return "", nil
	}
	return r.settings.EmergencyGroup, nil
}

func (g *Gateway) list(tx *store.Tx, who caller, group mcdata.ID, a alert) {
	_, configured := g.directory.Load().radioAt(who.Unit)
	if _, listed := g.alerts.Get(who, group); listed || configured || g.alerts.Len() < maxAlerts {
		g.alerts.Put(tx, who, group, a)
	}
}

// raise is TS 29.582 18.1.1. Unlike step 4, it sends the alert even if the radio
// is in too many groups to be affiliated to this one.
func (g *Gateway) raise(tx *store.Tx, r radio, group mcdata.ID, a alert) {
	m := alertFrom(r, group, mcxml.True, a.Position)
	if !g.wants(r, group) && g.hasRoom(r) {
		g.attached.Put(tx, group, r.unit, true)
	}
	if g.wants(r, group) && g.node.PeerFor(group) != nil {
		g.agent.Imply(tx, group, r.id, m.Info.ClientID)
	}
	g.submitAlert(tx, r, m)
}

// endAlarms cancels a radio's alerts, and reports whether it had any.
func (g *Gateway) endAlarms(tx *store.Tx, u unit) (had bool) {
	for group := range g.alerts.In(caller{Unit: u}) {
		tx.Keep()
		had = true
		g.endAlarm(tx, u, group)
	}
	return had
}

func (g *Gateway) endAlarm(tx *store.Tx, u unit, group mcdata.ID) {
	a, _ := g.alerts.Get(caller{Unit: u}, group)
	g.alerts.Delete(tx, caller{Unit: u}, group)
	g.seen.Delete(tx, pressedGuard(u, group)) // the next press is a new emergency, however soon
	g.env.Log.Info("emergency cancelled", "network", u.Network, "radio", u.Number, "group", group)
	if r, ok := g.directory.Load().radioAt(u); ok && group != "" {
		m := alertFrom(r, group, mcxml.False, nil)
		if g.tellTalkgroups(tx, m, nil); a.Trouble == "" { // else the controlling function has said no already
			g.submitAlert(tx, r, m)
		}
	}
}

func alertFrom(r radio, group mcdata.ID, state mcxml.Flag, at *lmr.Position) *mcnet.Message {
	m := &mcnet.Message{Kind: mcnet.Alert, Set: bodies.Set{Info: &mcxml.Info{
		RequestURI: group, CallingUser: r.id, Alert: state, ClientID: mcdata.DeriveClientID(r.id),
		Organisation: r.settings.Profile.Organisation,
	}}}
	if at != nil {
		m.Location = mcxml.Location{Point: pointAt(*at), Emergency: true}.Encode()
	}
	return m
}

func (g *Gateway) submitAlert(tx *store.Tx, r radio, m *mcnet.Message) {
	group := m.Info.RequestURI
	if err := g.submit(tx, m, group); err != nil || g.node.PeerFor(group) == nil {
		g.answered(tx, r, m, err)
	}
}

// alertAnswered takes a peer's answer to a radio's alert or cancellation, or its expiry.
func (g *Gateway) alertAnswered(tx *store.Tx, r radio, o *mcnet.Outgoing, outcome error) {
	if state, clients := g.agent.Status(o.Group, r.id); outcome != nil && state == affiliation.Deaffiliated && clients == nil {
		g.attached.Delete(tx, o.Group, r.unit) // 8.3.2.14
	}
	if m, err := o.Message(); err == nil {
		g.answered(tx, r, m, outcome)
	}
}

func (g *Gateway) answered(tx *store.Tx, r radio, m *mcnet.Message, outcome error) {
	who, group := caller{Unit: r.unit}, m.Info.RequestURI
	a, outstanding := g.alerts.Get(who, group)
	switch raising := m.Info.Alert == mcxml.True; {
	case raising && outcome != nil:
		g.unrouted(tx, r.unit, group, outcome)
	case raising && a.Trouble != "":
		a.Trouble = ""
		g.alerts.Put(tx, who, group, a)
	case !raising && outcome != nil:
		g.env.Log.Error("the cancellation of an emergency was not accepted", "radio", r.id, "group", group, "reason", outcome)
		// TS 29.582 18.2.2 step 1a: the alert stands, and nobody must think otherwise.
		if refusal := mcnet.RefusalOf(outcome); refusal.Status == mcnet.Forbidden && refusal.Warning == 0 && !outstanding {
			a = alert{Since: time.Now(), Position: g.freshFix(r.unit), Confirmed: true, Trouble: "its cancellation was refused"}
			g.list(tx, who, group, a)
			g.tellTalkgroups(tx, alertFrom(r, group, mcxml.True, a.Position), nil)
		}
	}
}

// unrouted deals with an alert that has not reached its group. If the radio has
// an identity, the link's default user is told in a text.
func (g *Gateway) unrouted(tx *store.Tx, u unit, group mcdata.ID, reason error) {
	g.env.Log.Error("EMERGENCY could not be passed on", "network", u.Network, "radio", u.Number, "group", group, "reason", reason)
	g.env.Journal.NoteIn(tx, journal.Step{
		Event: journal.Failed, What: "alarm", From: fmt.Sprint(u.Number), To: string(group), Via: u.Network, Detail: reason.Error(),
	})
	a, outstanding := g.alerts.Get(caller{Unit: u}, group)
	if !outstanding {
		return
	}
	first := a.Trouble == ""
	a.Trouble, a.Tried = reason.Error(), tx.Now()
	g.alerts.Put(tx, caller{Unit: u}, group, a)

	d := g.directory.Load()
	r, configured := d.radioAt(u)
	if l := d.links[a.Link]; first && configured && l != nil && l.DefaultUser != "" {
		text := tlv.NewText(emergencyText(d.nameOf(r.id), a.Position))
		m, err := newSDS(r, destination{id: l.DefaultUser}, newSignalling(), text)
		if err == nil {
			m.Urgent = true
			err = g.submit(tx, m, l.DefaultUser)
		}
		if err != nil {
			g.env.Log.Error("EMERGENCY could not be sent to the default user either", "radio", r.id, "reason", err)
		}
	}
}

// receipt is TS 29.582 18.1.3.
func (g *Gateway) receipt(tx *store.Tx, m *mcnet.Message, r radio) {
	tx.Keep()
	for group, a := range g.alerts.In(caller{Unit: r.unit}) {
		if m.Info.Alert == mcxml.True && (m.Info.CallingGroup == "" || m.Info.CallingGroup == group) {
			a.Confirmed = true
			g.alerts.Put(tx, caller{Unit: r.unit}, group, a)
		}
	}
}
