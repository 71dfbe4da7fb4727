package server

import (
	"cmp"
	"context"
	"slices"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// maxCalls is how many communications one user may have begun and still be in, so that
// nobody takes the dialogs and sockets of all. With a priority it is twice as many.
const maxCalls = 32

// call is a communication under way. It is not stored.
type call struct {
	*communication.Bridge
	service service
	request *mcnet.Message
	// invited are the affiliated members who have had their invitation.
	invited map[mcdata.ID]bool
}

// setup is an INVITE that has passed its checks, for a service's policy to complete.
type setup struct {
	communication.Terms
	request    *mcnet.Message
	offer      *sdp.Description
	recipients []recipient
	// ended, if set, runs once the communication has been released.
	ended func(*store.Tx)
}

// sessionServices are the services of 6.3.1.2 that a bridge carries, with the policy of each.
var sessionServices = map[mcxml.RequestType]struct {
	service
	policy func(*Server, *store.Tx, *setup) error
}{
	mcxml.OneToOneSDSSession: {sdsSession, (*Server).conversation},
	mcxml.GroupSDSSession:    {sdsSession, (*Server).conversation},
	mcxml.OneToOneFD:         {fileOverMedia, (*Server).transfer},
	mcxml.GroupFD:            {fileOverMedia, (*Server).transfer},
	mcxml.OneToOneIPConn:     {ipConnectivity, (*Server).tunnel},
}

// communicate is the originating participating and the controlling function of
// 9.2.4, 10.2.5 and 20, from the step after the caller's binding is found.
func (s *Server) communicate(ctx context.Context, r *mcnet.Request, client binding) (res sipnet.Response, err error) {
	vouch(r.Info, client)
	svc, known := sessionServices[r.Info.RequestType]
	switch {
	case !known:
		return res, errNoControllingFunction
	case !r.IsFor(svc.icsi):
		return res, mcnet.Because(mcnet.Forbidden, "Accept-Contact and the service header must name the request type's service")
	}
	group, _ := groupOf(r.Info)
	cancelNothing(r.Info)
	standing, correction, err := s.judgePriority(ctx, r, client, group, mcdata.Normal)
	if err != nil {
		return res, cmp.Or(s.checkTransmit(svc.service, client.User), err)
	}
	caller := s.party(client, svc.icsi, standing.Priority)
	c := &setup{request: r.Message, Terms: s.terms(r, client, group)}
	if c.offer, err = caller.Description(r.Set, svc.service == ipConnectivity); err != nil {
		return res, err
	}
	var bridge *communication.Bridge
	err = s.node.Commit(r, func(tx *store.Tx) (err error) {
		if c.recipients, err = s.recipients(svc.service, r.Message, c.fileSize()); err != nil {
			return err
		}
		if n := s.callsBy(client.User); n >= 2*maxCalls || n >= maxCalls && standing.Priority == mcdata.Normal {
			return mcnet.Because(mcnet.BusyHere, "the user has begun too many communications")
		}
		if err = svc.policy(s, tx, c); err != nil {
			return err
		}
		c.Standing = s.applyPriority(tx, group, r.Info, standing)
		s.env.Journal.NoteIn(tx, c.step(journal.Accepted, r.Via(), c.Standing.Priority.String()))
		bridge = s.begin(svc.service, c)
		tx.Undo(func() { bridge.Release("the store has failed") })
		return nil
	})
	if err != nil {
		return res, err
	}
	return bridge.Answer(ctx, r, caller, correction, s.invitees(svc.service, c.Standing.Priority, c.recipients...))
}

func (s *Server) terms(r *mcnet.Request, client binding, group mcdata.ID) communication.Terms {
	options, info := &s.policy.Load().options, *r.Info
	info.OriginatedBy = ""
	return communication.Terms{
		Group: group, Bodies: bodies.Set{Info: &info}, ReferredBy: client.Public,
		ResourcePriorities: options.ResourcePriorities, Limits: options.Sessions,
		MayRelease: func(user mcdata.ID) bool { return s.policy.Load().users[user].MayRelease },
		Prioritise: func(ctx context.Context, b *communication.Bridge, from *communication.Member, r *mcnet.Request) (*mcxml.Info, error) {
			return s.reprioritise(ctx, b, group, clientKey{from.User, from.Party.Client}, r)
		},
	}
}

func (c *setup) fileSize() int64 {
	if c.offer.MSRP == nil || c.offer.MSRP.File == nil {
		return 0
	}
	return c.offer.MSRP.File.Size
}

func (c *setup) step(event journal.Event, via, detail string) journal.Step {
	step := c.request.Step(event, via, detail)
	if step.What = string(c.request.Info.RequestType); c.Group != "" {
		step.To = string(c.Group)
	}
	return step
}

func (s *Server) tunnel(_ *store.Tx, c *setup) error {
	c.Policy = communication.Tunnel()
	return nil
}

// begin lists a communication until it is released.
func (s *Server) begin(svc service, c *setup) *communication.Bridge {
	live := &call{communication.NewBridge(c.Terms), svc, c.request, map[mcdata.ID]bool{c.request.Info.CallingUser: true}}
	for _, r := range c.recipients {
		live.invited[r.user] = true
	}
	if s.calls == nil {
		live.Release("shutting down")
		return live.Bridge
	}
	s.calls[c.Group] = with(s.calls[c.Group], live)
	s.calling.Go(func() {
		why := live.Wait()
		s.env.Store.Record(func(tx *store.Tx) {
			if rest := without(s.calls[c.Group], live); len(rest) > 0 {
				s.calls[c.Group] = rest
			} else {
				delete(s.calls, c.Group)
			}
			s.env.Journal.NoteIn(tx, c.step(journal.Reported, name, "released: "+why.Error()))
			if c.ended != nil {
				c.ended(tx)
			}
		})
	})
	return live.Bridge
}

func (s *Server) callsBy(user mcdata.ID) (n int) {
	for _, calls := range s.calls {
		for _, c := range calls {
			if caller := c.Caller(); caller.User == user && caller.Context().Err() == nil {
				n++
			}
		}
	}
	return n
}

// reviewCalls releases the one-to-one sessions that could no longer be begun. A file
// goes on, and a group's sessions follow its affiliations.
func (s *Server) reviewCalls() {
	for _, c := range s.calls[""] {
		if _, err := s.recipients(c.service, c.request, 0); err != nil && c.service != fileOverMedia {
			c.Release("the configuration has changed")
		}
	}
}

// releaseCalls ends every communication, and waits for their media to stop.
func (s *Server) releaseCalls() {
	s.env.Store.View(func() {
		for _, calls := range s.calls {
			for _, c := range calls {
				c.Release("shutting down")
			}
		}
		s.calls = nil
	})
	s.calling.Wait()
}

func (s *Server) invitees(svc service, priority mcdata.Priority, recipients ...recipient) (list []communication.Invitee) {
	for _, r := range recipients {
		list = append(list, communication.Invitee{User: r.user, Clients: func() (parties []communication.Party) {
			for _, b := range r.clients {
				parties = append(parties, s.party(b, svc.icsi, priority))
			}
			return parties
		}})
	}
	return list
}

// groupChanged is [controlling.Options.Changed]. A group's communications follow its
// priority, and its SDS sessions gain a user who affiliates (9.2.4.4.3).
func (s *Server) groupChanged(tx *store.Tx, group, user mcdata.ID) {
	if len(s.calls[group]) == 0 {
		return
	}
	tx.Early(func() {
		priority := s.controlling.Priority(group)
		clients, err := s.reach("", user, group)
		for _, c := range s.calls[group] {
			c.SetStanding(communication.Standing{Priority: priority, By: user})
			s.prune(c, group, user)
			if err == nil && !c.invited[user] && c.service == sdsSession {
				c.Invite(s.invitees(c.service, priority, recipient{user, clients})...)
			}
			c.invited[user] = err == nil
		}
	})
}

// clientGone takes a user out of the communications of a client whose binding has ended.
func (s *Server) clientGone(user mcdata.ID) {
	for group, calls := range s.calls {
		for _, c := range calls {
			s.prune(c, group, user)
		}
	}
}

func (s *Server) prune(c *call, group, user mcdata.ID) {
	clients := s.bindings.of(user)
	if group != "" {
		clients = affiliatedTo(group, clients)
	}
	for _, m := range c.Members() {
		if m.User == user && !slices.ContainsFunc(clients, func(b binding) bool { return !m.Joined() || b.Client == m.Party.Client }) {
			m.Remove("the client is no longer authorised or affiliated")
		}
	}
}
