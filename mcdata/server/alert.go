package server

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// alertPatience is how long a client is kept waiting for a peer's answer to its alert.
const alertPatience = 2 * time.Second

// alert is TS 24.282 16.2.2.1. Unlike an SDS, an alert for a peer's group is stored
// first and tried until the peer answers. If that takes long, the client gets 202.
func (s *Server) alert(ctx context.Context, r *mcnet.Request, client binding) (sipnet.Response, error) {
	vouch(r.Info, client)
	r.SDS.Message = uuid.New() // an alert has no ID by which to know its outcome
	outcome := make(chan error, 1)
	defer s.env.Store.View(func() { delete(s.awaited, r.Key()) })
	err := s.node.Commit(r, func(tx *store.Tx) error {
		peer, err := s.ownerOf(r.Info.RequestURI)
		if err != nil {
			return err
		}
		implied, err := s.imply(tx, r.Info, peer)
		if err != nil {
			return err
		}
		s.env.Journal.NoteIn(tx, r.Step(journal.Accepted, r.Via(), ""))
		if peer == nil {
			outcome <- nil
			_, err = s.controlling.Handle(tx, r.Message)
		} else {
			s.awaited[r.Key()] = outcome
			err = s.alertPeer(tx, r.Message, peer)
		}
		if err != nil || !implied {
			return err
		}
		return s.notify(tx, client.User, "")
	})
	if err != nil {
		return sipnet.Response{}, err
	}
	select {
	case err := <-outcome:
		return sipnet.Response{Status: mcnet.OK}, err
	case <-time.After(s.patience):
	case <-ctx.Done():
	}
	return sipnet.Response{Status: mcnet.Accepted}, nil
}

// imply is 8.3.2.12. A refusal of the alert undoes it, with the rest of the transaction.
func (s *Server) imply(tx *store.Tx, info *mcxml.Info, peer *mcnet.Peer) (implied bool, err error) {
	group := info.RequestURI
	b, bound := s.bindings.get(clientKey{info.CallingUser, info.ClientID})
	if !bound || info.Alert != mcxml.True || slices.Contains(b.Groups, group) {
		return false, nil
	}
	taken := s.groupsBeside(b)
	for _, own := range b.Groups {
		if s.status(b, own) != "" { // one that a peer has refused must not stop an alert
			taken = with(taken, own)
		}
	}
	if !s.roomFor(group, taken) {
		return false, mcnet.Refuse(mcnet.BusyHere, mcdata.WarnTooManyAffiliations)
	}
	if b.Groups = with(b.Groups, group); peer != nil {
		b.Implied = with(b.Implied, group)
	}
	s.bindings.update(tx, b)
	return true, nil
}

// alertPeer applies the user's profile, which the peer does not have, and queues the alert.
func (s *Server) alertPeer(tx *store.Tx, m *mcnet.Message, peer *mcnet.Peer) error {
	profile := s.policy.Load().Profile(m.Info.CallingUser)
	switch {
	case m.Info.Alert == mcxml.True && profile.AlertsForbidden:
		return &mcnet.Refusal{Status: mcnet.Forbidden, Reason: "not authorised to raise an emergency alert", Info: &mcxml.Info{Alert: mcxml.False}}
	case m.Info.Alert == mcxml.False && profile.CancelForbidden && !profile.CancelAnyAlert:
		return &mcnet.Refusal{Status: mcnet.Forbidden, Reason: "not authorised to cancel", Info: &mcxml.Info{Alert: mcxml.True}}
	}
	tx.Keep()
	m.Info.Organisation = profile.Organisation
	return s.node.Send(tx, m, mcnet.Participating, peer, mcnet.Controlling)
}

// alertAnswered passes a peer's answer to the waiting client, and completes or
// cancels the implicit affiliation (8.3.2.13, 8.3.2.14).
func (s *Server) alertAnswered(tx *store.Tx, o *mcnet.Outgoing, outcome error) {
	if waiting := s.awaited[o.Key]; waiting != nil {
		waiting <- outcome
		delete(s.awaited, o.Key)
	}
	m, err := o.Message()
	if err != nil {
		return
	}
	b, _ := s.bindings.get(clientKey{o.From, m.Info.ClientID})
	if !slices.Contains(b.Implied, o.Group) {
		return
	}
	if b.Implied = without(b.Implied, o.Group); outcome != nil {
		b.Groups = without(b.Groups, o.Group)
	}
	s.bindings.update(tx, b)
	_ = errors.Join(s.tellOwner(tx, o.Group, b.User), s.notify(tx, b.User, "")) // a kept transaction meets no full queue
}
