package server

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
)

var (
	errNoClient      = mcnet.Because(mcnet.NotFound, "the user has no authorised client")
	errForeignCaller = mcnet.Because(mcnet.Forbidden, "the calling group or user is not in this peer's domains")
)

// terminate takes a peer's message for one of our users.
func (s *Server) terminate(r *mcnet.Request) (sipnet.Response, error) {
	peer, source := r.Peer(), cmp.Or(r.Info.CallingGroup, r.Info.CallingUser)
	if r.Kind == mcnet.SecurityData { // is one-to-one, whatever group it names
		source = r.Info.CallingUser
	}
	switch r.Kind {
	case mcnet.SDS, mcnet.SecurityData:
		if r.Info.CallingUser == "" {
			return sipnet.Response{}, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnMissingBodies)
		}
		if peer = r.PeerOf(source); peer == nil {
			return sipnet.Response{}, errForeignCaller
		}
	case mcnet.Alert, mcnet.Receipt: // are taken from a domain that nobody has, but not from another's
		if r.PeerOf(source) == nil && (s.policy.Load().homes(source) || s.node.PeerFor(source) != nil) {
			return sipnet.Response{}, errForeignCaller
		}
	}
	m := r.For(cmp.Or(r.Info.RequestURI, r.Recipient()), r.Info.CallingGroup)
	return sipnet.Response{Status: mcnet.OK}, s.node.Commit(r, func(tx *store.Tx) error {
		s.env.Journal.NoteIn(tx, m.Step(journal.Accepted, peer.Name, ""))
		return s.deliver(tx, m, peer.Name)
	})
}

// deliver is the terminating participating function (TS 24.282 9.2.2.3.2, 12.2.2.2,
// 16.2.2.2 and 16.2.2.3; TS 29.582 17.4.2.2). Controller is the peer that the
// message came from, or "" for our own controlling function.
func (s *Server) deliver(tx *store.Tx, m *mcnet.Message, controller string) error {
	user, group := m.Info.RequestURI, m.Info.CallingGroup
	clients := s.bindings.of(user)
	var err error
	switch {
	case len(clients) == 0:
		err = errNoClient
	case m.Kind == mcnet.SDS:
		clients, err = s.reach(m.Info.CallingUser, user, group)
	case m.Kind == mcnet.SecurityData:
		clients, err = s.reach(m.Info.CallingUser, user, "")
	case m.Kind == mcnet.Alert:
		if affiliated := affiliatedTo(group, clients); len(affiliated) > 0 {
			clients = affiliated // if we and the group's owner disagree, all of them hear of it
		}
	case m.Kind == mcnet.Receipt:
		if b, ok := s.bindings.get(clientKey{user, m.Info.ClientID}); ok {
			clients = []binding{b}
		}
	}
	if err != nil {
		return err
	}
	clients = oncePerIdentity(clients)

	if m.Kind == mcnet.Alert || m.Kind == mcnet.Receipt {
		tx.Keep()
	}
	if m.Kind == mcnet.SDS && !s.track(tx, m, controller, clients) {
		s.env.Journal.NoteIn(tx, m.Step(journal.Repeated, name, ""))
		return nil
	}
	for _, b := range clients {
		if err := s.node.SendToClient(tx, m, b.Client, b.Public); err != nil {
			return err
		}
	}
	return nil
}

func affiliatedTo(group mcdata.ID, clients []binding) []binding {
	return slices.DeleteFunc(slices.Clone(clients), func(b binding) bool { return !slices.Contains(b.Groups, group) })
}

// oncePerIdentity leaves one of the clients that share a public user identity
// behind a core, which forks a request to all of them. Each CSK needs its own copy.
func oncePerIdentity(clients []binding) (once []binding) {
	for _, b := range clients {
		if !slices.ContainsFunc(once, func(other binding) bool { return b.forksWith(other) && b.CSK == other.CSK }) {
			once = append(once, b)
		}
	}
	return once
}

func (b binding) forksWith(other binding) bool { return !b.Origin.direct() && b.Origin == other.Origin }

// prepare says where a request to a client goes now (TS 24.282 6.3.2.1).
func (s *Server) prepare(o *mcnet.Outgoing) error {
	if o.Client == "" {
		return nil
	}
	b, bound := s.bindings.get(clientKey{o.To, o.Client})
	switch core := s.policy.Load().options.Core; {
	case !bound && (o.Kind == mcnet.Notify || o.Kind == mcnet.Alert || o.Kind == mcnet.Receipt):
		return errUnknownUser // it is told the state anew when it subscribes and affiliates
	case !bound:
		return fmt.Errorf("%w for the client to register", mcnet.ErrWait)
	case core != nil:
		o.Hop = *core
	case b.Listener != sipnet.Address{} && (o.Hop == b.Origin.Socket || !s.bindings.known(b)):
		o.Hop = b.Listener // its connection failed last time, or ended with a restart
	case !s.bindings.known(b): // its port may now be anybody's
		return fmt.Errorf("%w for the client to connect again", mcnet.ErrWait)
	default:
		o.Hop = b.Origin.Socket
	}
	o.Shield, o.MaxSignalling = s.policy.Load().shield(b.CSK), s.policy.Load().options.MaxSignalling
	if o.Kind != mcnet.Notify {
		o.Request.URI = string(b.Public)
	}
	return nil
}
