package server

import (
	"cmp"
	"context"
	"slices"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

var (
	errNoControllingFunction = mcnet.Refuse(mcnet.NotFound, mcdata.WarnNoControllingFunction)
	errForeignSender         = mcnet.Because(mcnet.Forbidden, "the Sender MCData user ID is not the authorised user's")
)

// vouch replaces whatever a client has said that only a server may.
func vouch(info *mcxml.Info, client binding) {
	info.CallingUser, info.ClientID = client.User, client.Client
	info.AccessToken, info.CallingGroup, info.ControllerPSI, info.Organisation = "", "", "", ""
	info.Extensions = slices.DeleteFunc(info.Extensions, func(e mcxml.Extension) bool {
		return e.Name == "functional-alias-URI" // none is ever active (9.2.2.3.1 step 12A)
	})
}

// originate is TS 24.282 9.2.2.3.1 and TS 29.582 17.4.2.1, from step 4.
func (s *Server) originate(ctx context.Context, r *mcnet.Request, client binding) (res sipnet.Response, err error) {
	vouch(r.Info, client)
	var peer *mcnet.Peer
	err = s.node.Commit(r, func(tx *store.Tx) (err error) {
		switch {
		case r.Kind == mcnet.SecurityData:
			r.Info.RequestType = mcxml.InterworkingSecurityData
		case r.Info.RequestType == mcxml.GroupSDS:
			peer, err = s.ownerOf(r.Info.RequestURI)
		case r.Info.RequestType != mcxml.OneToOneSDS:
			err = errNoControllingFunction
		}
		if err = cmp.Or(err, s.checkSender(r.Message)); err != nil {
			return err
		}
		if !r.OverMedia && exceeds(r.Size(), s.policy.Load().options.MaxSignalling) { // step 8
			return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnTooLargeForSignalling)
		}
		s.env.Journal.NoteIn(tx, r.Step(journal.Accepted, r.Via(), ""))
		if peer == nil {
			res.Status, err = s.controlling.Handle(tx, r.Message)
		}
		return err
	})
	if err != nil || peer == nil {
		return res, err
	}
	return s.forward(ctx, r.Message, peer)
}

// ownerOf returns the peer at which a group is homed, or nil if it is homed here.
func (s *Server) ownerOf(group mcdata.ID) (*mcnet.Peer, error) {
	if s.policy.Load().homes(group) {
		return nil, nil
	}
	if peer := s.node.PeerFor(group); peer != nil {
		return peer, nil
	}
	return nil, errNoControllingFunction
}

// checkSender is step 7. Clause 11.1 step 1 speaks only of one-to-one
// communications, but a user who may not transmit is kept from groups as well.
func (s *Server) checkSender(m *mcnet.Message) error {
	p := s.policy.Load()
	user, oneToOne := p.users[m.Info.CallingUser], m.Info.RequestType != mcxml.GroupSDS
	switch {
	case user.TransmitForbidden:
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnMayNotTransmit)
	case oneToOne && exceeds(m.Size(), user.MaxOneToOne):
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnOneToOneRequestTooLarge)
	case oneToOne && len(m.Targets) == 1 && !permits(user.SendTo, m.Targets[0]):
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnTargetNotAllowed)
	case m.SDS.Sender != "" && m.SDS.Sender != m.Info.CallingUser:
		return errForeignSender
	default:
		return nil
	}
}

// forward is steps 9 to 15 for a group that is homed at a peer, and relays the answer.
func (s *Server) forward(ctx context.Context, m *mcnet.Message, peer *mcnet.Peer) (sipnet.Response, error) {
	answer, err := s.node.Forward(ctx, m, mcnet.Participating, peer, mcnet.Controlling)
	if err != nil {
		if !mcnet.Temporary(err) {
			return answer, mcnet.Because(mcnet.TooLarge, "the message cannot be sent on to "+peer.Name)
		}
		return answer, mcnet.Busy(peer.Name + " is not answering")
	}
	event, detail := journal.Sent, ""
	if refusal := mcnet.RefusalIn(answer); refusal != nil {
		event, detail = journal.Failed, refusal.Error()
		if mcnet.Warns(refusal, mcdata.WarnNotAffiliated) {
			s.env.Store.Record(func(tx *store.Tx) { s.mend(tx, m.Info, refusal) })
		}
	}
	s.env.Journal.Note(m.Step(event, peer.Name, detail))
	res := sipnet.Response{Status: answer.Status}
	for _, name := range []string{"Warning", "Retry-After"} {
		for _, value := range answer.Headers.All(name) {
			res.Headers = append(res.Headers, sipnet.Header{Name: name, Value: value})
		}
	}
	return res, nil
}

// mend affiliates anew if a peer has refused a client that we hold to be affiliated.
func (s *Server) mend(tx *store.Tx, info *mcxml.Info, refusal error) {
	if b, ok := s.bindings.get(clientKey{info.CallingUser, info.ClientID}); ok && s.status(b, info.RequestURI) == mcxml.Affiliated {
		s.agent.Finished(tx, &mcnet.Outgoing{Kind: mcnet.SDS, From: b.User, Group: info.RequestURI}, refusal)
	}
}
