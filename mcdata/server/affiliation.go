package server

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// checkAffiliationRequest is steps 1 to 4 of both 8.3.2.3 and 8.3.2.4.
func checkAffiliationRequest(r *mcnet.Request, client binding) error {
	switch {
	case r.Event() != affiliation.Event:
		return mcnet.Because(mcnet.BadEvent, "this event is not served")
	case !r.Asserts(mcdata.ServiceMCData): // MCPTT affiliates in the same way
		return mcnet.Because(mcnet.Forbidden, "not an MCData request")
	case cmp.Or(r.Info.RequestURI, client.User) != client.User:
		return mcnet.Because(mcnet.Forbidden, "not authorised for another user's affiliations")
	default:
		return nil
	}
}

// publishAffiliations is TS 24.282 8.3.2.3. As in RFC 3903, a request without a
// document refreshes or, with Expires zero, ends what its client has published.
func (s *Server) publishAffiliations(r *mcnet.Request, client binding) (res sipnet.Response, err error) {
	if err := checkAffiliationRequest(r, client); err != nil {
		return res, err
	}
	expires, err := affiliation.CheckExpires(r)
	if err != nil {
		return res, err
	}
	presence := mcxml.Presence{Entity: client.User}
	if r.Presence != nil {
		if presence, err = mcxml.DecodePresence(r.Presence); err != nil {
			return res, mcnet.Because(mcnet.BadRequest, err.Error())
		}
	}
	res = affiliation.Published(expires)
	if presence.Entity != client.User || r.Presence == nil && expires != 0 {
		return res, nil // step 9
	}
	tuple := mcxml.Tuple{ID: string(client.Client)}
	if len(presence.Tuples) > 0 {
		tuple = presence.Tuples[0]
	}
	var groups []mcdata.ID
	if expires != 0 {
		for _, a := range tuple.Affiliations {
			groups = append(groups, a.Group)
		}
	}
	return res, s.node.Commit(r, func(tx *store.Tx) error {
		for _, b := range s.bindings.of(client.User) {
			if tuple.Is(string(b.Client)) {
				tx.Keep()
				b.Implied = nil
				return s.regroup(tx, b, groups, presence.PID)
			}
		}
		return mcnet.Because(mcnet.Forbidden, "the tuple names none of the user's authorised clients")
	})
}

// regroup is steps 14 to 19 of 8.3.2.3: it makes the wanted groups a client's, as
// far as they may be. The transaction must be kept.
func (s *Server) regroup(tx *store.Tx, b binding, wanted []mcdata.ID, pid string) (err error) {
	before := b.Groups
	b.Groups = nil
	taken := s.groupsBeside(b)
	for _, held := range []bool{true, false} { // under N2, groups held already go first
		for _, group := range wanted {
			if slices.Contains(before, group) == held && s.mayJoin(group, b.User) && s.roomFor(group, taken) {
				b.Groups, taken = with(b.Groups, group), with(taken, group)
			}
		}
	}
	s.bindings.update(tx, b)
	s.regrouping = true
	for _, group := range slices.Concat(before, b.Groups) {
		err = errors.Join(err, s.tellOwner(tx, group, b.User))
	}
	s.regrouping = false
	if pid == "" && len(before)+len(b.Groups) == 0 {
		return err
	}
	return errors.Join(err, s.notify(tx, b.User, pid))
}

// reviewGroups ends those of a client's affiliations that a new policy does not allow.
func (s *Server) reviewGroups(tx *store.Tx, b binding) error {
	if slices.ContainsFunc(b.Groups, func(group mcdata.ID) bool { return !s.mayJoin(group, b.User) || s.status(b, group) == "" }) {
		return s.regroup(tx, b, b.Groups, "")
	}
	return nil
}

// mayJoin reports whether a group is worth asking for. A peer decides for its own.
func (s *Server) mayJoin(group, user mcdata.ID) bool {
	if p := s.policy.Load(); p.homes(group) {
		return p.Member(group, user)
	}
	return s.node.PeerFor(group) != nil
}

// groupsBeside returns the groups of the user's other clients.
func (s *Server) groupsBeside(b binding) (groups []mcdata.ID) {
	for _, other := range s.bindings.of(b.User) {
		if other.Client != b.Client {
			groups = append(groups, other.Groups...)
		}
	}
	slices.Sort(groups)
	return slices.Compact(groups)
}

// roomFor applies N2 to one more group.
func (s *Server) roomFor(group mcdata.ID, taken []mcdata.ID) bool {
	return len(taken) < s.policy.Load().options.MaxAffiliations || slices.Contains(taken, group)
}

// tellOwner gives a group's controlling function the user's interested clients (8.3.2.6).
func (s *Server) tellOwner(tx *store.Tx, group, user mcdata.ID) error {
	var clients []mcdata.ClientID
	for _, b := range s.bindings.of(user) {
		if slices.Contains(b.Groups, group) {
			clients = append(clients, b.Client)
		}
	}
	switch {
	case s.policy.Load().homes(group):
		s.agent.Leave(tx, group, user) // in case a reload has moved the group here
		return s.controlling.Affiliate(tx, group, user, clients, "")
	case len(clients) == 0:
		s.agent.Leave(tx, group, user)
	default:
		s.agent.Join(tx, group, user, clients...)
	}
	return nil
}

// subscribe is TS 24.282 8.3.2.4.
func (s *Server) subscribe(r *mcnet.Request, client binding) (res sipnet.Response, err error) {
	contact := sipnet.Header{Name: "Contact", Value: "<" + s.node.Endpoint().Contact(r.Source) + ">"}
	topic := affiliation.Topic{User: client.User}
	err = s.node.Commit(r, func(tx *store.Tx) (err error) {
		if r.To.Tag == "" {
			if err = checkAffiliationRequest(r, client); err == nil {
				res, err = s.notifier.Subscribe(tx, r, topic, affiliation.Subscriber{Queue: mcnet.ClientQueue, Client: client.Client, Contact: contact})
			}
			return err
		}
		if about, _ := s.notifier.Topic(r); about != topic {
			return mcnet.Because(mcnet.NoSuchDialog, "no such subscription")
		}
		res, err = s.notifier.Resubscribe(tx, r)
		return err
	})
	return res, err
}

// notify is TS 24.282 8.3.2.5.
func (s *Server) notify(tx *store.Tx, user mcdata.ID, pid string) error {
	return s.notifier.Changed(tx, affiliation.Topic{User: user}, pid)
}

func (s *Server) agentChanged(tx *store.Tx, _, user mcdata.ID) {
	if !s.regrouping {
		_ = s.notify(tx, user, "") // the agent's transactions are kept, and meet no full queue
	}
}

// document is the per-user affiliation information of TS 24.282 8.4.1.
func (s *Server) document(topic affiliation.Topic) mcxml.Presence {
	presence, expires := mcxml.Presence{Entity: topic.User}, time.Now().Add(affiliation.Forever*time.Second)
	for _, b := range s.bindings.of(topic.User) {
		tuple := mcxml.Tuple{ID: string(b.Client)}
		for _, group := range b.Groups {
			if status := s.status(b, group); status != "" {
				tuple.Affiliations = append(tuple.Affiliations, mcxml.Affiliation{Group: group, Status: status, Expires: expires})
			}
		}
		presence.Tuples = append(presence.Tuples, tuple)
	}
	return presence
}

// status returns how far one of a client's groups has come, or "" if it is refused.
func (s *Server) status(b binding, group mcdata.ID) mcxml.Status {
	state, clients := s.agent.Status(group, b.User)
	if s.policy.Load().homes(group) {
		state, clients = affiliation.Affiliated, s.controlling.Clients(group, b.User)
	}
	switch {
	case slices.Contains(b.Implied, group):
		return mcxml.Affiliating
	case !slices.Contains(clients, b.Client) || state == affiliation.Deaffiliated:
		return ""
	case state == affiliation.Affiliated:
		return mcxml.Affiliated
	default:
		return mcxml.Affiliating
	}
}
