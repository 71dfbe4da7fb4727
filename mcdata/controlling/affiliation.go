package controlling

import (
	"iter"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

const (
	maxClients      = 32        // of one user, in one group
	maxAffiliations = 1_000_000 // in all groups
)

// Affiliate makes the clients, perhaps none, the member's affiliated ones. It
// tells the subscribers, with the p-id of the PUBLISH if there was one, and
// tells a newly affiliated member of the outstanding alerts (TS 24.282 16.2.3.3).
func (f *Function) Affiliate(tx *store.Tx, group, member mcdata.ID, clients []mcdata.ClientID, pid string) error {
	before := f.Clients(group, member)
	switch {
	case slices.Equal(before, clients):
	case len(clients) == 0:
		f.affiliated.Delete(tx, group, member)
	default:
		f.affiliated.Put(tx, group, member, clients)
	}
	f.changed(tx, group, member)
	if err := f.notifier.Changed(tx, affiliation.Topic{Group: group, User: member}, pid); err != nil {
		return err
	}
	if slices.ContainsFunc(clients, func(c mcdata.ClientID) bool { return !slices.Contains(before, c) }) {
		return f.lateAlerts(tx, group, member)
	}
	return nil
}

// Clients returns those with which a user is affiliated to a group.
func (f *Function) Clients(group, user mcdata.ID) []mcdata.ClientID {
	clients, _ := f.affiliated.Get(group, user)
	return clients
}

// Affiliated lists a group's affiliated members, who may be removed meanwhile.
func (f *Function) Affiliated(group mcdata.ID) iter.Seq2[mcdata.ID, []mcdata.ClientID] {
	return f.affiliated.In(group)
}

// isAffiliated is TS 29.582 6.3.5. A request that names no client is from any.
func (f *Function) isAffiliated(group, user mcdata.ID, client mcdata.ClientID) bool {
	clients := f.Clients(group, user)
	return slices.Contains(clients, client) || client == "" && len(clients) > 0
}

// checkAffiliationRequest is steps 3 to 5 of both 8.3.3.3 and 8.3.3.4.
func (f *Function) checkAffiliationRequest(req *mcnet.Request) (expires uint32, err error) {
	if req.Event() != affiliation.Event {
		return 0, mcnet.Because(mcnet.BadEvent, "only the presence event is served")
	}
	if !req.Asserts(mcdata.ServiceMCData) { // MCPTT affiliates in the same way, and must not be mistaken for us
		return 0, mcnet.Because(mcnet.Forbidden, "not an MCData request")
	}
	if expires, err = affiliation.CheckExpires(req); err != nil {
		return 0, err
	}
	if f.policy.Group(req.Info.RequestURI) == nil {
		return 0, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNoGroupDocument)
	}
	if !f.policy.Member(req.Info.RequestURI, req.Info.CallingUser) {
		return 0, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNotMember)
	}
	return expires, nil
}

// publish is TS 29.582 8.3.3.3.
func (f *Function) publish(req *mcnet.Request) (res sipnet.Response, err error) {
	group, user := req.Info.RequestURI, req.Info.CallingUser
	err = f.options.Node.Commit(req, func(tx *store.Tx) error {
		expires, err := f.checkAffiliationRequest(req)
		if err != nil {
			return err
		}
		presence, err := publishedBy(req, expires)
		if err != nil {
			return err
		}
		res = affiliation.Published(expires)
		i := slices.IndexFunc(presence.Tuples, func(t mcxml.Tuple) bool { return t.Is(string(user)) })
		if presence.Entity != group || i < 0 && expires != 0 {
			return nil // steps 7 and 8: answered, and otherwise ignored
		}
		var clients []mcdata.ClientID
		if expires != 0 {
			if clients = clientsIn(presence.Tuples[i]); len(clients) > maxClients || f.affiliated.Len() >= maxAffiliations {
				return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnTooManyAffiliations)
			}
		}
		return f.Affiliate(tx, group, user, clients, presence.PID)
	})
	return res, err
}

// publishedBy decodes a PUBLISH's document, which some peers leave out to deaffiliate.
func publishedBy(req *mcnet.Request, expires uint32) (mcxml.Presence, error) {
	switch {
	case req.Presence == nil && expires == 0:
		return mcxml.Presence{Entity: req.Info.RequestURI}, nil
	case req.Presence == nil:
		return mcxml.Presence{}, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnMissingBodies)
	}
	presence, err := mcxml.DecodePresence(req.Presence)
	if err != nil {
		return presence, mcnet.Because(mcnet.BadRequest, err.Error())
	}
	return presence, nil
}

func clientsIn(tuple mcxml.Tuple) (clients []mcdata.ClientID) {
	for _, a := range tuple.Affiliations {
		if a.Client != "" {
			clients = append(clients, a.Client)
		}
	}
	slices.Sort(clients)
	return slices.Compact(clients)
}

// subscribe is TS 29.582 8.3.3.4.
func (f *Function) subscribe(req *mcnet.Request, peer *mcnet.Peer) (res sipnet.Response, err error) {
	by := affiliation.Subscriber{Queue: peer.Name, Contact: f.options.Node.Contact(peer)}
	err = f.options.Node.Commit(req, func(tx *store.Tx) (err error) {
		if _, err = f.checkAffiliationRequest(req); err == nil {
			res, err = f.notifier.Subscribe(tx, req, affiliation.Topic{Group: req.Info.RequestURI, User: req.Info.CallingUser}, by)
		}
		return err
	})
	return res, err
}

func (f *Function) resubscribe(req *mcnet.Request) (res sipnet.Response, err error) {
	err = f.options.Node.Commit(req, func(tx *store.Tx) (err error) {
		if topic, ok := f.notifier.Topic(req); !ok || req.PeerOf(topic.User) == nil {
			return mcnet.Because(mcnet.NoSuchDialog, "no such subscription")
		}
		res, err = f.notifier.Resubscribe(tx, req)
		return err
	})
	return res, err
}

// document is the per-group affiliation information of TS 29.582 8.3.3.5.
func (f *Function) document(topic affiliation.Topic) mcxml.Presence {
	tuple, expires := mcxml.Tuple{ID: string(topic.User)}, time.Now().Add(affiliation.Forever*time.Second)
	for _, client := range f.Clients(topic.Group, topic.User) {
		tuple.Affiliations = append(tuple.Affiliations, mcxml.Affiliation{Client: client, Expires: expires})
	}
	return mcxml.Presence{Entity: topic.Group, Tuples: []mcxml.Tuple{tuple}}
}
