package iwf

import (
	"errors"
	"slices"

	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/scheduler"
)

type runningLink struct {
	Link
	adapter lmr.Link
}

func (l Link) sameAdapter(other Link) bool {
	return l.Name == other.Name && l.Network == other.Network && l.Rate == other.Rate && l.Fingerprint == other.Fingerprint
}

// Configure puts options in force, at start-up or while running. Queued messages
// stay queued, and a link whose settings are unchanged is not disturbed. It fails
// only for links that cannot bind their listeners, and the rest is then in force.
// Calls must not overlap.
func (g *Gateway) Configure(options Options) error {
	var added []runningLink
	capabilities := map[string]lmr.Capabilities{}
	for _, l := range options.Links {
		running, ok := g.links[l.Name]
		if !ok || !l.sameAdapter(running.Link) {
			running = runningLink{l, l.Open()}
			added = append(added, running)
		}
		can := running.adapter.Capabilities()
		if others, ok := capabilities[l.Network]; ok {
			can = can.And(others)
		}
		can.Text.Parts = min(can.Text.Parts, can.Refs) // each part needs a reference of its own
		capabilities[l.Network] = can
	}
	for name, running := range g.links {
		if !slices.ContainsFunc(options.Links, running.sameAdapter) {
			g.air.RemoveLink(name)
			delete(g.links, name)
		}
	}

	d, settings := newDirectory(&options, capabilities), g.node.Resolve(options.Settings)
	errs := []error{g.env.Store.Update(func(tx *store.Tx) error {
		tx.Keep()
		g.directory.Store(d)
		g.node.Configure(settings)
		g.air.Configure(options.Limits, capabilities)
		return errors.Join(g.controlling.Configure(tx, d), g.reconcile(tx, d))
	}), g.affiliateListed(d)}

	for _, l := range added {
		err := g.air.AddLink(scheduler.Link{Name: l.Name, Network: l.Network, Adapter: l.adapter, Rate: l.Rate})
		if errs = append(errs, err); err == nil {
			g.links[l.Name] = l
		}
	}
	return errors.Join(errs...)
}

func (g *Gateway) plan(network string) lmr.Plan {
	if n := g.directory.Load().networks[network]; n != nil {
		return n.plan
	}
	return lmr.Plan{}
}
