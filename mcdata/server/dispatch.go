package server

import (
	"context"
	"slices"
	"strings"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
)

var methods = []string{"OPTIONS", "REGISTER", "MESSAGE", "PUBLISH", "SUBSCRIBE", "NOTIFY"}

// handle tells requests apart (TS 24.282 6.3.1), first by who sent them.
func (s *Server) handle(ctx context.Context, r *mcnet.Request) (sipnet.Response, error) {
	switch r.Method {
	case "REGISTER":
		r.Peers = nil
		return s.register(ctx, r)
	case "NOTIFY": // only its dialog tells whose it is
		return sipnet.Response{Status: mcnet.OK}, s.node.Commit(r, func(tx *store.Tx) error { return s.agent.Notified(tx, r) })
	case "INVITE", "MESSAGE", "PUBLISH", "SUBSCRIBE":
	default:
		return sipnet.Response{}, mcnet.MethodNotAllowed(strings.Join(slices.Concat(methods, session.Methods()), ", "))
	}

	var client binding
	var bound bool
	p := s.policy.Load()
	s.env.Store.View(func() { client, bound = s.bindings.sender(p.originOf(r), r) })
	if !bound && p.isPeers(r) {
		return s.fromPeer(ctx, r)
	}
	r.Peers, r.Info.CallingUser = nil, client.User
	return s.fromClient(ctx, r, client, bound)
}

func (s *Server) fromPeer(ctx context.Context, r *mcnet.Request) (sipnet.Response, error) {
	switch own := s.node.Settings(); {
	case r.Kind == mcnet.FD:
		return sipnet.Response{}, errNotOurs
	case r.Method == "INVITE" && (r.Target == own.ControllingPSI || r.Target == own.ParticipatingPSI):
		return s.invitedByPeer(ctx, r)
	case r.Target == own.ControllingPSI || r.Method == "SUBSCRIBE" && r.To.Tag != "":
		return s.controlling.Serve(r)
	case r.Target != own.ParticipatingPSI:
		return sipnet.Response{}, mcnet.Because(mcnet.NotFound, "the Request-URI is neither of this server's public service identities")
	case r.Method != "MESSAGE":
		return sipnet.Response{}, mcnet.Because(mcnet.Forbidden, "only a user's own clients may change or watch the user's state")
	default:
		return s.terminate(r)
	}
}

// fromClient takes any Request-URI but the controlling function's, since some
// clients put the recipient there.
func (s *Server) fromClient(ctx context.Context, r *mcnet.Request, client binding, bound bool) (sipnet.Response, error) {
	switch {
	case r.Target == s.node.Settings().ControllingPSI:
		return sipnet.Response{}, mcnet.Because(mcnet.Forbidden, "only a peer may address the controlling function")
	case r.Method == "PUBLISH" && r.Event() == settingsEvent:
		return s.publishSettings(ctx, r, client, bound)
	case !bound:
		return sipnet.Response{}, errUnknownUser
	case r.Method == "PUBLISH":
		return s.publishAffiliations(r, client)
	case r.Method == "SUBSCRIBE":
		return s.subscribe(r, client)
	case r.AnnouncesSDS():
		return s.invitedByClient(ctx, r, client)
	case r.Method == "INVITE":
		return s.communicate(ctx, r, client)
	case r.Kind == mcnet.FD:
		return s.fileRequest(r, client)
	case r.Kind == mcnet.SDS || r.Kind == mcnet.SecurityData:
		return s.originate(ctx, r, client)
	case r.Kind == mcnet.Disposition:
		return s.disposition(r, client)
	case r.Kind == mcnet.Alert:
		return s.alert(ctx, r, client)
	default:
		return sipnet.Response{}, mcnet.Because(mcnet.Forbidden, "not a request that a client may make")
	}
}

// finished takes the outcome of every stored request.
func (s *Server) finished(tx *store.Tx, o *mcnet.Outgoing, outcome error) (again bool) {
	switch {
	case o.Kind == mcnet.Alert && o.Group != "":
		s.alertAnswered(tx, o, outcome)
	case o.Client == "":
		s.controlling.Finished(tx, o, outcome)
	case o.Kind == mcnet.Notify:
		s.notifier.Finished(tx, o, outcome)
	case o.Kind == mcnet.SDS && outcome != nil:
		s.giveUp(tx, deliveryKey{o.Key, o.From, o.To}, o.Client)
	}
	return false
}
