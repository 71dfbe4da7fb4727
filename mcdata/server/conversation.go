package server

import (
	"slices"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// conversation is the policy of an SDS session (9.2.4). Each message is checked
// like a standalone one, and names its author.
func (s *Server) conversation(_ *store.Tx, c *setup) error {
	group := c.Group
	c.Policy = communication.Conversation(func(from *communication.Member, m *mcnet.Message, others []mcdata.ID) (to []mcdata.ID, err error) {
		m.Info = &mcxml.Info{RequestType: mcxml.GroupSDS, RequestURI: group, CallingUser: from.User, ClientID: from.Party.Client}
		if group == "" {
			m.Info.RequestType, m.Targets = mcxml.OneToOneSDS, others
		}
		s.env.Store.Record(func(tx *store.Tx) {
			route, step := s.sessionSDS, m.Step(journal.Accepted, "session", "")
			if m.Kind == mcnet.Disposition {
				route = s.sessionDisposition
			}
			if to, err = route(tx, m, others); err != nil {
				step.Event, step.Detail = journal.Refused, err.Error()
			}
			s.env.Journal.NoteIn(tx, step)
		})
		return to, err
	})
	c.Outbound.MIKEY = c.offer.MSRP.MIKEY
	return nil
}

func (s *Server) sessionSDS(tx *store.Tx, m *mcnet.Message, others []mcdata.ID) (_ []mcdata.ID, err error) {
	from, group := m.Info.CallingUser, m.Info.RequestURI
	if err = s.checkSender(m); err == nil && group != "" {
		err = s.admit(controlling.Transmission{Group: group, User: from, Client: m.Info.ClientID, Size: int64(m.Size())})
	} else if err == nil && exceeds(m.Size(), s.policy.Load().MaxOneToOne()) {
		err = mcnet.Refuse(mcnet.Forbidden, mcdata.WarnOneToOneSDSTooLarge)
	}
	if err != nil {
		return nil, err
	}
	if m.SDS.Want != tlv.WantNothing { // which may be answered by SIP after the session
		s.controlling.Expect(tx, m, len(others))
		for _, user := range others {
			s.remember(tx, deliveryKey{m.SDS.Key, from, user}, delivery{Group: group, Application: m.SDS.Application, Want: m.SDS.Want})
		}
	}
	m.SDS.Sender = from
	m.Signalling[0], err = m.SDS.Encode()
	return others, err
}

// sessionDisposition sends a notification to the author of its message alone.
func (s *Server) sessionDisposition(_ *store.Tx, m *mcnet.Message, others []mcdata.ID) (_ []mcdata.ID, err error) {
	n, from := m.Notifications[0], m.Info.CallingUser
	author := slices.IndexFunc(others, func(user mcdata.ID) bool {
		_, known := s.deliveries.Get(deliveryKey{n.Key, user, from})
		return known
	})
	switch {
	case len(m.Notifications) > 1 || n.Sender != "" && n.Sender != from:
		return nil, errForeignSender
	case author < 0:
		return nil, errCannotCorrelate
	}
	n.Sender = from
	m.Signalling[0], err = n.Encode()
	return others[author : author+1], err
}
