package server

import (
	"cmp"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

var errNotOurs = mcnet.Because(mcnet.NotAcceptable, "sessions, files and IP connectivity are only for this server's own users and groups")

// service is what sets one of the session and file services apart in clause 11.1.
type service struct {
	icsi     mcdata.Service
	inGroups controlling.Service
	// The warnings for a user who may not transmit, and for a request without one target.
	mayNotTransmit, noTarget mcdata.Warning
}

var (
	sdsSession     = service{mcdata.ServiceSDS, controlling.SDSSession, mcdata.WarnMayNotOpenSession, mcdata.WarnNoSDSTarget}
	fileOverHTTP   = service{mcdata.ServiceFD, controlling.FileOverHTTP, mcdata.WarnMayNotTransmit, mcdata.WarnNoFDTarget}
	fileOverMedia  = service{mcdata.ServiceFD, controlling.FileOverMediaPlane, mcdata.WarnMayNotTransmit, mcdata.WarnNoFDTarget}
	ipConnectivity = service{icsi: mcdata.ServiceIPConn, mayNotTransmit: mcdata.WarnMayNotTransmit, noTarget: mcdata.WarnNoIPTarget}
)

// recipient is a user, with the clients at which a request reaches them.
type recipient struct {
	user    mcdata.ID
	clients []binding
}

// groupOf returns the group that a request is for, or "" if it is one-to-one.
func groupOf(info *mcxml.Info) (group mcdata.ID, isGroup bool) {
	if info.RequestType == mcxml.GroupFD || info.RequestType == mcxml.GroupSDSSession {
		return info.RequestURI, true
	}
	return "", false
}

// recipients makes the originating, controlling and terminating checks of a session
// or file, and returns whom it is for. Size is that of the file.
func (s *Server) recipients(svc service, m *mcnet.Message, size int64) ([]recipient, error) {
	from := m.Info.CallingUser
	if err := s.checkTransmit(svc, from); err != nil {
		return nil, err
	}
	group, isGroup := groupOf(m.Info)
	if !isGroup {
		return s.oneRecipient(svc, m, size)
	}
	if err := s.admit(controlling.Transmission{Service: svc.inGroups, Group: group, User: from, Client: m.Info.ClientID, Size: size}); err != nil {
		return nil, err
	}
	var members []recipient
	for user := range s.controlling.Affiliated(group) {
		if clients, err := s.reach(from, user, group); err == nil && user != from { // which leaves peers' users out
			members = append(members, recipient{user, clients})
		}
	}
	if len(members) == 0 {
		return nil, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNobodyAffiliated)
	}
	return members, nil
}

// checkTransmit is the originating function's first check, and so its refusal goes before any other.
func (s *Server) checkTransmit(svc service, user mcdata.ID) error {
	if s.policy.Load().users[user].TransmitForbidden {
		return mcnet.Refuse(mcnet.Forbidden, svc.mayNotTransmit)
	}
	return nil
}

func (s *Server) admit(t controlling.Transmission) error {
	if peer, err := s.ownerOf(t.Group); err != nil || peer != nil {
		return cmp.Or(err, error(errNotOurs))
	}
	if err := s.controlling.Admit(t); err != nil || t.Size <= s.policy.Load().options.Files.MaxSize || t.Service == controlling.StandaloneSDS {
		return err
	}
	return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnGroupFileTooLarge)
}

func (s *Server) oneRecipient(svc service, m *mcnet.Message, size int64) ([]recipient, error) {
	p, from := s.policy.Load(), m.Info.CallingUser
	if len(m.Targets) != 1 {
		return nil, mcnet.Refuse(mcnet.Forbidden, svc.noTarget)
	}
	to := m.Targets[0]
	switch {
	case exceeds(size, int64(p.users[from].MaxOneToOne)):
		return nil, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnOneToOneRequestTooLarge)
	case !permits(p.users[from].SendTo, to):
		return nil, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnTargetNotAllowed)
	case size > p.options.Files.MaxSize:
		return nil, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnFileTooLarge)
	case svc == sdsSession && p.users[to].TransmitForbidden: // 11.1 step 9
		return nil, mcnet.Refuse(mcnet.Forbidden, svc.mayNotTransmit)
	case s.node.PeerFor(to) != nil:
		return nil, errNotOurs
	}
	clients, err := s.reach(from, to, "")
	return []recipient{{to, clients}}, err
}

// reach returns the clients at which a user takes a communication from another,
// one-to-one or in a group.
func (s *Server) reach(from, user, group mcdata.ID) ([]binding, error) {
	clients := s.bindings.of(user)
	switch {
	case len(clients) == 0:
		return nil, errNoClient
	case group == "" && !permits(s.policy.Load().users[user].ReceiveFrom, from):
		return nil, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnSenderNotAllowed)
	case group != "":
		if clients = affiliatedTo(group, clients); len(clients) == 0 {
			return nil, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNotAffiliated)
		}
	}
	return oncePerIdentity(clients), nil
}
