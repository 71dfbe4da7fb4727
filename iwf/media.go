package iwf

import (
	"cmp"
	"context"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// An INVITE for a standalone SDS gets the refusals that need no content. The node then
// gives handle the whole SDS as a MESSAGE, which is checked afresh and stored like any other.

// invitedToTerminate is TS 29.582 9.2.3.3.4.
func (g *Gateway) invitedToTerminate(ctx context.Context, req *mcnet.Request) (res sipnet.Response, err error) {
	if !req.FromFocus() {
		return res, mcnet.ErrNoFocus
	}
	kind := mcnet.SDS
	if req.Info.CallingUser == "" {
		kind = "" // the signalling body may yet name a sender who is allowed
	}
	if _, err := g.directory.Load().recipient(req.Info, kind); err != nil {
		return res, err
	}
	return g.node.AcceptSDS(ctx, req, g.node.PeerParty(req.Peer(), mcnet.Participating), false)
}

// invitedToControl is TS 24.282 9.2.3.4.4. The recipients are invited only once
// the SDS is stored, so the answer does not wait for them.
func (g *Gateway) invitedToControl(ctx context.Context, req *mcnet.Request) (res sipnet.Response, err error) {
	req.Info.CallingUser = cmp.Or(req.Info.CallingUser, req.Asserted)
	peer, err := controlling.Voucher(req)
	if err != nil {
		return res, err
	}
	req.InOrder(func() { // behind a PUBLISH that affiliates the sender
		g.env.Store.View(func() { err = g.controlling.CheckSDS(req.Message) })
	})
	if to := req.Recipient(); err == nil && req.Info.RequestType == mcxml.OneToOneSDS && g.node.PeerFor(to) == nil {
		_, err = g.directory.Load().recipient(req.For(to, "").Info, mcnet.SDS)
	}
	if err != nil {
		return res, err
	}
	return g.node.AcceptSDS(ctx, req, g.node.PeerParty(peer, mcnet.Controlling), true)
}
