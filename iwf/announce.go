package iwf

import (
	"cmp"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// longestAlertName keeps the position within the first frames of an alert.
const longestAlertName = 48

// announced is what radios were last told of an alert.
type announced struct {
	State     mcxml.Flag
	Located   bool       `cbor:",omitempty"`
	Cancelled store.Time `cbor:",omitempty"` // when a controlling function last ended it
}

// announcement names one user's alert in a group, as told to its talkgroups or,
// if radio is set, to that radio.
func announcement(group, user, radio mcdata.ID) mcnet.Digest {
	return mcnet.NewDigest(string(group), string(user), string(radio))
}

// ownAlertGuard marks that a radio's alerts in a group are told to the talkgroups
// as they happen, so that copies which come back, however late, add nothing.
func ownAlertGuard(radio, group mcdata.ID) mcnet.Digest {
	return mcnet.NewDigest("own alert", string(radio), string(group))
}

// alertCopy is TS 29.582 18.1.2: one radio's copy of an emergency notification.
// The radio's network has the talkgroup t, or nil.
func (g *Gateway) alertCopy(tx *store.Tx, m *mcnet.Message, r radio, t *talkgroup) {
	tx.Keep()
	g.announce(tx, m)
	if t == nil && g.isNews(tx, m, r.id) {
		j := g.alertJob(m, r.network)
		j.To = lmr.Address{ID: r.Number}
		_ = g.air.Add(tx, j) // an emergency meets no full queue
	}
}

// announce lists an alert or strikes it out, and tells the group's talkgroups,
// once for all its copies.
func (g *Gateway) announce(tx *store.Tx, m *mcnet.Message) {
	info := m.Info
	if _, own := g.seen.Get(ownAlertGuard(info.CallingUser, info.CallingGroup)); own || !g.isNews(tx, m, "") {
		return
	}
	user := cmp.Or(info.OriginatedBy, info.CallingUser)
	switch who := g.directory.Load().callerOf(user); info.Alert {
	case mcxml.True:
		g.list(tx, who, info.CallingGroup, alert{Since: time.Now(), Position: positionIn(m), Confirmed: true})
		g.env.Log.Warn("EMERGENCY", "user", user, "group", info.CallingGroup)
	case mcxml.False:
		g.alerts.Delete(tx, who, info.CallingGroup)
		g.env.Log.Info("emergency cancelled", "user", user, "group", info.CallingGroup, "by", info.CallingUser)
	}
	g.alertTalkgroups(tx, m, nil)
}

// isNews reports whether a notification changes what radios know of its alert,
// or follows a silence.
//
// Copies keep their order only per recipient, so one of a cancellation may come
// after the next alert. Such a copy is known by its recipient, which has not yet
// brought that cancellation. A late copy of an alert counts as new: it is safer
// to announce an emergency twice than never.
func (g *Gateway) isNews(tx *store.Tx, m *mcnet.Message, radio mcdata.ID) bool {
	user, state := cmp.Or(m.Info.OriginatedBy, m.Info.CallingUser), m.Info.Alert
	if state == mcxml.Absent {
		user, state = "", m.Info.Emergency // the group's state is nobody's alert
	}
	key := announcement(m.Info.CallingGroup, user, radio)
	last, _ := g.announced.Get(key)
	caughtUp := func() mcnet.Digest {
		return mcnet.NewDigest(string(key[:]), string(m.Info.RequestURI), fmt.Sprint(last.Cancelled))
	}
	_, inStep := g.seen.Get(caughtUp())
	late := state == mcxml.False && !inStep && last.Cancelled != 0 && tx.Now().Sub(last.Cancelled) < alertRepeat
	located := state == mcxml.True && !last.Located && positionIn(m) != nil
	news := state != last.State && !late || located
	if news {
		if last.State, last.Located = state, located; state == mcxml.False {
			last.Cancelled = tx.Now()
		}
	}
	if last.Cancelled != 0 && (news || state == mcxml.False) {
		g.seen.Put(tx, caughtUp(), uuid.Nil, alertRepeat)
	}
	g.announced.Put(tx, key, last, alertRepeat)
	return news
}

// tellTalkgroups announces a radio's own alert or cancellation at once, without
// waiting for the controlling function's copies.
func (g *Gateway) tellTalkgroups(tx *store.Tx, m *mcnet.Message, heardBy *talkgroup) {
	radio, group := m.Info.CallingUser, m.Info.RequestURI
	g.seen.Put(tx, ownAlertGuard(radio, group), uuid.Nil, 2*rememberFor)
	key := announcement(group, radio, "")
	last, _ := g.announced.Get(key)
	g.announced.Put(tx, key, announced{State: m.Info.Alert, Cancelled: last.Cancelled}, alertRepeat)
	g.alertTalkgroups(tx, m.For("", group), heardBy)
}

func (g *Gateway) alertTalkgroups(tx *store.Tx, m *mcnet.Message, heardBy *talkgroup) {
	for _, t := range g.directory.Load().talkgroupsOf(m.Info.CallingGroup) {
		if t != heardBy {
			_ = g.transmit(tx, g.alertJob(m, t.network), t, m.Info.CallingUser) // as in alertCopy
		}
	}
}

// alertJob words a notification as an immediate text.
func (g *Gateway) alertJob(m *mcnet.Message, n *network) job {
	d, info := g.directory.Load(), m.Info
	name := func(user mcdata.ID) string {
		letters := []rune(d.nameOf(user))
		if len(letters) > longestAlertName {
			return string(letters[:longestAlertName]) + "..."
		}
		return string(letters)
	}
	var text string
	switch user := cmp.Or(info.OriginatedBy, info.CallingUser); {
	case info.Alert == mcxml.True:
		text = emergencyText(name(user), positionIn(m))
	case info.Alert == mcxml.False && user != info.CallingUser:
		text = emergencyText(name(user), nil) + " CANCELLED by " + name(info.CallingUser)
	case info.Alert == mcxml.False:
		text = emergencyText(name(user), nil) + " CANCELLED"
	case info.Emergency == mcxml.True:
		text = "Group emergency declared by " + name(user)
	default:
		text = "Group emergency ended by " + name(user)
	}
	j := g.newJob(m, n)
	// However small the frames, an emergency is sent in as many as it takes.
	roomy := *n
	roomy.can.Text.Parts = 255
	j.Bodies, _ = split(text, &roomy, true)
	return j
}

func emergencyText(name string, at *lmr.Position) string {
	if at == nil {
		return "EMERGENCY " + name
	}
	return "EMERGENCY " + name + " at " + coordinates(*at)
}

// positionIn returns an alert's position. An unreadable one is none: it must not stop the alert.
func positionIn(m *mcnet.Message) *lmr.Position {
	if location, err := mcxml.DecodeLocation(m.Location); err == nil {
		return new(positionAt(location.Point))
	}
	return nil
}
