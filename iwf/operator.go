package iwf

import (
	"cmp"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/scheduler"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// Links lists the state of each link.
func (g *Gateway) Links() (links []scheduler.LinkState) {
	g.env.Store.View(func() { links = g.air.Links() })
	return links
}

// Check returns once the links' workers have shown that they run, and fails if one hangs.
func (g *Gateway) Check() error { return g.air.Check() }

// Queued lists what waits for the air, or for a radio's report, in no order. Read it
// under the store's lock. What waits for peers is in [Gateway.Node].
func (g *Gateway) Queued() iter.Seq[outbox.Summary] { return g.air.Queued() }

// Drop gives up a job that [Gateway.Queued] listed, and tells its sender as for
// any failure. The transaction must be kept.
func (g *Gateway) Drop(tx *store.Tx, seq store.Seq) error { return g.air.Drop(tx, seq) }

// Alert is an outstanding emergency alert.
type Alert struct {
	// Network and Radio are set for a radio, and User for all but one that is not configured.
	Network  string
	Radio    lmr.ID
	User     mcdata.ID
	Name     string    // of the radio, if it has one
	Group    mcdata.ID // empty if it has none
	Since    time.Time
	Cause    string
	Position *lmr.Position
	// Confirmed says that the group's controlling function has it.
	Confirmed bool
	// Trouble is why it has not reached its group.
	Trouble string
}

// Alerts lists the outstanding alerts, oldest first.
func (g *Gateway) Alerts() (alerts []Alert) {
	d := g.directory.Load()
	g.env.Store.Walk(func(pause func()) {
		for who := range g.alerts.Groups() {
			r, _ := d.radioAt(who.Unit)
			for group, a := range g.alerts.In(who) {
				alerts = append(alerts, Alert{
					Network: who.Unit.Network, Radio: who.Unit.Number, User: cmp.Or(who.User, r.id), Name: r.name(), Group: group,
					Since: a.Since, Cause: a.Cause, Position: a.Position, Confirmed: a.Confirmed, Trouble: a.Trouble,
				})
			}
			pause()
		}
	})
	slices.SortFunc(alerts, func(a, b Alert) int { return a.Since.Compare(b.Since) })
	return alerts
}

// CancelAlert ends an alert that [Gateway.Alerts] listed, as its caller would.
// An MCData user's alert in a peer's group can be cancelled only at that peer:
// it is just struck from the list, and cancelled is then false.
func (g *Gateway) CancelAlert(a Alert) (cancelled bool, err error) {
	who := caller{Unit: unit{Network: a.Network, Number: a.Radio}}
	if a.Network == "" {
		who.User = a.User
	}
	err = g.env.Store.Update(func(tx *store.Tx) error {
		if _, ok := g.alerts.Get(who, a.Group); !ok {
			return errors.New("the alert is no longer outstanding")
		}
		tx.Keep()
		switch cancelled = true; {
		case who.User == "":
			g.endAlarm(tx, who.Unit, a.Group)
		case g.directory.Load().Group(a.Group) != nil:
			info := mcxml.Info{RequestURI: a.Group, CallingUser: a.User, Alert: mcxml.False}
			_, err := g.controlling.Handle(tx, &mcnet.Message{Kind: mcnet.Alert, Set: bodies.Set{Info: &info}})
			return err
		default:
			cancelled = false
			g.alerts.Delete(tx, who, a.Group)
		}
		return nil
	})
	return cancelled, err
}
