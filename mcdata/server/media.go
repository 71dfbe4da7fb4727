package server

import (
	"cmp"
	"context"
	"errors"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// party returns a client as the far end of a session. Call it without the store's lock.
func (s *Server) party(b binding, service mcdata.Service, priority mcdata.Priority) communication.Party {
	p, hop := s.policy.Load(), b.Origin.Socket
	if p.options.Core != nil {
		hop = *p.options.Core
	}
	party := communication.Party{
		Party: s.node.ClientParty(hop, p.shield(b.CSK)), Plane: s.node.Media(),
		Service: service, URI: b.Public, Client: b.Client, Urgent: priority != mcdata.Normal,
	}
	if b.Origin.direct() {
		party.Admit = func(in *sipnet.Incoming) bool { return in.Source == hop }
	}
	s.env.Store.View(func() {
		if !s.bindings.known(b) { // its port may now be anybody's
			party.Send = func(context.Context, sipnet.Request) (sipnet.Response, error) {
				return sipnet.Response{}, errors.New("the client has not connected again")
			}
		}
	})
	return party
}

// An INVITE for a standalone SDS gets the refusals that need no content. The node then
// gives handle the whole SDS as a MESSAGE, which is checked afresh and stored like any other.

// invitedByClient is TS 24.282 9.2.3.3.3.
func (s *Server) invitedByClient(ctx context.Context, r *mcnet.Request, client binding) (res sipnet.Response, err error) {
	vouch(r.Info, client)
	r.InOrder(func() { // behind a PUBLISH that affiliates the sender
		s.env.Store.View(func() {
			var owner *mcnet.Peer
			if r.Info.RequestType == mcxml.GroupSDS {
				owner, err = s.ownerOf(r.Info.RequestURI)
			}
			if err = cmp.Or(err, s.checkSender(r.Message)); err == nil && owner == nil {
				err = s.checkAnnounced(r.Message)
			}
		})
	})
	if err != nil {
		return res, err
	}
	return s.node.AcceptSDS(ctx, r, s.party(client, mcdata.ServiceSDS, mcdata.Normal).Party, true)
}

// invitedByPeer is TS 24.282 9.2.3.3.4 and 9.2.3.4.4.
func (s *Server) invitedByPeer(ctx context.Context, r *mcnet.Request) (res sipnet.Response, err error) {
	peer, role := r.PeerOf(cmp.Or(r.Info.CallingGroup, r.Info.CallingUser)), mcnet.Participating
	switch {
	case !r.AnnouncesSDS():
		err = errNotOurs
	case r.Target == s.node.Settings().ControllingPSI:
		role = mcnet.Controlling
		if peer, err = controlling.Voucher(r); err == nil {
			r.InOrder(func() { s.env.Store.View(func() { err = s.checkAnnounced(r.Message) }) })
		}
	case !r.FromFocus():
		err = mcnet.ErrNoFocus
	case peer == nil:
		err = errForeignCaller
	default:
		s.env.Store.View(func() {
			_, err = s.reach(r.Info.CallingUser, cmp.Or(r.Info.RequestURI, r.Recipient()), r.Info.CallingGroup)
		})
	}
	if err != nil {
		return res, err
	}
	return s.node.AcceptSDS(ctx, r, s.node.PeerParty(peer, role), role == mcnet.Controlling)
}

// checkAnnounced is the controlling function's part, and the terminating one's for our own user.
func (s *Server) checkAnnounced(m *mcnet.Message) error {
	err := s.controlling.CheckSDS(m)
	if to := m.Recipient(); err == nil && m.Info.RequestType == mcxml.OneToOneSDS && s.node.PeerFor(to) == nil {
		_, err = s.reach(m.Info.CallingUser, to, "")
	}
	return err
}
