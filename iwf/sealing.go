package iwf

import (
	"cmp"
	"context"
	"slices"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/security/endtoend"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// The gateway ends end-to-end protection for its radios (TS 29.582 6.6), outside
// the store's lock. Procedures and queues hold what radios say in the clear.

// protects reports whether there is any end-to-end protection to look for.
func (o *Options) protects() bool {
	return o.Keys != nil ||
		slices.ContainsFunc(o.Peers, func(p mcnet.Peer) bool { return p.EndToEnd }) ||
		slices.ContainsFunc(o.Groups, func(g Group) bool { return g.EndToEnd })
}

// partiesOf returns those of an SDS on its way to a role.
func partiesOf(m *mcnet.Message, to mcnet.Role) endtoend.Parties {
	p := endtoend.Parties{From: m.Info.CallingUser}
	switch {
	case to == mcnet.Participating:
		p.To, p.Group = cmp.Or(m.Info.RequestURI, m.Recipient()), m.Info.CallingGroup
	case m.Info.RequestType == mcxml.GroupSDS:
		p.Group = m.Info.RequestURI
	default:
		p.To = m.Recipient()
	}
	return p
}

// unseal opens an SDS that is for radios (TS 29.582 9.2.2.2.2 step 4). The rest
// is only relayed, or refused by its procedure.
func (g *Gateway) unseal(ctx context.Context, req *mcnet.Request, role mcnet.Role) error {
	d := g.directory.Load()
	if req.Kind != mcnet.SDS || !d.sealing {
		return nil
	}
	p := partiesOf(req.Message, role)
	_, toRadio := d.radio(p.To)
	switch {
	case !req.Sealed && d.mustBeSealed(p.Group, g.node.PeerFor(p.From), req.Peer()):
		return mcnet.ErrNotSealed
	case !toRadio && len(d.talkgroupsOf(p.Group)) == 0:
		return nil
	case p.Group == "":
		g.node.StepAside(req, p)
	}
	return req.Open(ctx, g.end, d.Ring(), p)
}

// mustBeSealed leaves it to the group if that is configured, and else to the peers concerned.
func (d *directory) mustBeSealed(group mcdata.ID, peers ...*mcnet.Peer) bool {
	if known := d.groups[group]; known != nil {
		return known.EndToEnd
	}
	return slices.ContainsFunc(peers, func(p *mcnet.Peer) bool { return p != nil && p.EndToEnd && !p.AcceptUnprotected })
}

// seal is [mcnet.Options.Seal], for what radios originate (TS 29.582 9.2.2.2.1).
// Without the key a message waits for a reload, until it expires.
func (g *Gateway) seal(ctx context.Context, o *mcnet.Outgoing) error {
	d := g.directory.Load()
	if !d.sealing || g.node.PeerFor(o.From) != nil { // and not a test for a radio, which a reload may have removed
		return nil
	}
	m, err := o.Message()
	if err != nil || m.Sealed {
		return err
	}
	role := mcnet.Participating
	if o.Group != "" {
		role = mcnet.Controlling
	}
	p := partiesOf(m, role)
	if !d.seals(p.Group, g.node.PeerFor(o.To)) {
		return nil
	}
	m.Urgent = o.Emergency
	if err := m.Seal(ctx, g.end, d.Ring(), p); err != nil {
		return err
	}
	o.Request.ContentType, o.Request.Body = m.Encode()
	return nil
}

// seals is mustBeSealed for sending, where a group's having a key is enough.
func (d *directory) seals(group mcdata.ID, peer *mcnet.Peer) bool {
	switch known := d.groups[group]; {
	case d.Ring().HasGMK(group):
		return true
	case known != nil:
		return known.EndToEnd
	default:
		return peer != nil && peer.EndToEnd
	}
}
