package iwf

import (
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const (
	// freshFor is the age up to which a fix says where a radio is.
	freshFor = 5 * time.Minute
	// followEvery spaces the positions that follow an outstanding alert.
	followEvery = 30 * time.Second
)

// fix is a radio's last position.
type fix struct {
	Position lmr.Position
	At       store.Time
}

// keepFix lets no stale fix replace a later one.
func (g *Gateway) keepFix(tx *store.Tx, u unit, p lmr.Position) {
	at := tx.Now().Add(-p.Age)
	if last, ok := g.fixes.Get(u); ok && last.At > at && p.Age >= freshFor {
		return
	}
	g.fixes.Put(tx, u, fix{lmr.Position{Latitude: p.Latitude, Longitude: p.Longitude}, at}, rememberFor)
}

func (g *Gateway) freshFix(u unit) *lmr.Position {
	if f, ok := g.fixes.Get(u); ok && g.env.Store.Now().Sub(f.At) < freshFor {
		return &f.Position
	}
	return nil
}

// located remembers a fix. It follows the radio's alerts to their groups, and
// otherwise goes on only where that is configured.
func (g *Gateway) located(tx *store.Tx, u unit, p lmr.Position) {
	g.keepFix(tx, u, p)
	if p.Age >= freshFor {
		return
	}
	g.follow(tx, u)
	r, configured := g.directory.Load().radioAt(u)
	if !configured || r.settings.LocationTo == "" {
		return
	}
	pause := mcnet.NewDigest("located", u.Network, fmt.Sprint(u.Number))
	if _, tooSoon := g.seen.Get(pause); !tooSoon && g.node.HasRoom(r.settings.LocationTo) {
		g.seen.Put(tx, pause, uuid.Nil, r.settings.LocationEvery)
		g.sendFix(tx, r, r.settings.LocationTo, false, p, false)
	}
}

// follow sends a radio's latest fix after its alerts, or arranges to when the pause is over.
func (g *Gateway) follow(tx *store.Tx, u unit) {
	p := g.freshFix(u)
	for group, a := range g.alerts.In(caller{Unit: u}) {
		first, pause := a.Position == nil, a.Followed.Add(followEvery).Sub(tx.Now())
		switch {
		case p == nil || !first && coordinates(*a.Position) == coordinates(*p):
		case a.Followed != 0 && pause > 0:
			g.followLater(u, pause)
		default:
			a.Position, a.Followed = p, tx.Now()
			g.alerts.Put(tx, caller{Unit: u}, group, a)
			if r, configured := g.directory.Load().radioAt(u); configured && group != "" {
				g.sendFix(tx, r, group, true, *p, first)
			}
		}
	}
}

func (g *Gateway) followLater(u unit, pause time.Duration) {
	if g.following[u] {
		return
	}
	g.following[u] = true
	g.env.Store.After(pause, func(tx *store.Tx) {
		if delete(g.following, u); !g.closed {
			g.follow(tx, u)
		}
	})
}

// sendFix sends a LOCATION payload. Radios are spared all but the first position of an emergency.
func (g *Gateway) sendFix(tx *store.Tx, r radio, to mcdata.ID, emergency bool, p lmr.Position, onAir bool) {
	group := emergency || g.directory.Load().groups[to] != nil
	m, err := newSDS(r, destination{id: to, group: group}, newSignalling(), tlv.NewLocation(pointAt(p)))
	switch {
	case err != nil:
	case group:
		m.Urgent = emergency
		err = g.toGroup(tx, r, m, func(*talkgroup) bool { return !onAir })
	default:
		err = g.submit(tx, m, to)
	}
	if err != nil {
		g.env.Log.Warn("a position was not passed on", "radio", r.id, "to", to, "reason", err)
	}
}
