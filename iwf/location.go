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

func (g *Gateway) keepFix(tx *store.Tx, u unit, p lmr.Position) {
	g.fixes.Put(tx, u, fix{lmr.Position{Latitude: p.Latitude, Longitude: p.Longitude}, tx.Now().Add(-p.Age)}, rememberFor)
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
	d := g.directory.Load()
	r, configured := d.radioAt(u)
	for group, a := range g.alerts.In(caller{Unit: u}) {
		first, moved := a.Position == nil, a.Position == nil || coordinates(*a.Position) != coordinates(p)
		if !moved || a.Followed != 0 && tx.Now().Sub(a.Followed) < followEvery {
			continue
		}
		a.Position, a.Followed = &p, tx.Now()
		g.alerts.Put(tx, caller{Unit: u}, group, a)
		if configured && group != "" {
			g.sendFix(tx, r, group, true, p, first)
		}
	}
	if !configured || r.settings.LocationTo == "" {
		return
	}
	pause := mcnet.NewDigest("located", u.Network, fmt.Sprint(u.Number))
	if _, tooSoon := g.seen.Get(pause); !tooSoon && g.node.HasRoom(r.settings.LocationTo) {
		g.seen.Put(tx, pause, uuid.Nil, r.settings.LocationEvery)
		g.sendFix(tx, r, r.settings.LocationTo, false, p, false)
	}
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
