package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

var errNotEndToEnd = errors.New("files and IP packets cannot be protected end to end")

// Invitation says whom a session is with, and how urgent it is.
type Invitation struct {
	// To is a user, or else Group a group.
	To, Group mcdata.ID
	Priority  mcdata.Priority
	// Alert raises an emergency alert too, if the priority is [mcdata.Emergency].
	Alert bool
}

// Session is an SDS session, an IP connectivity session or the transfer of a file
// over the media plane. What arrives in it, and its end, come as events. It is safe
// for concurrent use.
type Session struct {
	client      *Client
	leg         *communication.Leg
	service     mcdata.Service
	peer, group mcdata.ID     // in a group, peer is whoever began it
	started     chan struct{} // closed once leg is set
	remaining   func() int64  // octets still to send, if known
	keys        []bodies.Part // the I_MESSAGE of the offer, to go with the first message

	mu       sync.Mutex
	priority mcdata.Priority
}

// OpenSession begins an SDS session (TS 24.282 9.2.4.2.3). The context covers only that.
func (c *Client) OpenSession(ctx context.Context, i Invitation) (*Session, error) {
	set, err := c.address(i, mcxml.OneToOneSDSSession, mcxml.GroupSDSSession)
	if err != nil {
		return nil, err
	}
	s := c.newSession(mcdata.ServiceSDS, i)
	return s.open(ctx, communication.SDSMedia(), set)
}

// OpenTunnel begins an IP connectivity session (TS 24.282 20.2.1). The context covers only that.
func (c *Client) OpenTunnel(ctx context.Context, to mcdata.ID) (*Session, error) {
	if c.options.Security.EndToEnd {
		return nil, errNotEndToEnd
	}
	s := c.newSession(mcdata.ServiceIPConn, Invitation{To: to})
	return s.open(ctx, communication.Media{IP: true}, bodies.Set{Info: &mcxml.Info{RequestType: mcxml.OneToOneIPConn}, Targets: []mcdata.ID{to}})
}

// address returns the bodies that say whom a request is for.
func (c *Client) address(i Invitation, oneToOne, group mcxml.RequestType) (bodies.Set, error) {
	set := bodies.Set{Info: &mcxml.Info{RequestType: oneToOne}, Targets: []mcdata.ID{i.To}}
	if i.Group != "" {
		set = bodies.Set{Info: &mcxml.Info{RequestType: group, RequestURI: i.Group, ClientID: c.options.ID}}
	}
	if communication.Indicate(set.Info, mcdata.Normal, i.Priority); i.Alert && i.Priority == mcdata.Emergency {
		set.Info.Alert = mcxml.True
	}
	if (i.To == "") == (i.Group == "") || i.Priority > mcdata.Emergency {
		return set, errors.New("a request is for either a user or a group, at one of the three priorities")
	}
	return set, nil
}

func (c *Client) newSession(service mcdata.Service, i Invitation) *Session {
	return &Session{client: c, service: service, peer: cmp.Or(i.To, c.options.User), group: i.Group, priority: i.Priority, started: make(chan struct{})}
}

func (s *Session) open(ctx context.Context, media communication.Media, set bodies.Set) (*Session, error) {
	c := s.client
	headers := sipnet.Headers{communication.DefaultResourcePriorities.Header(s.priority)}
	err := c.persist(ctx, func() (err error) {
		s.leg, err = c.party(s.service).Invite(ctx, media, set, headers, s.handle)
		return refusalOf(err)
	})
	if err != nil {
		return nil, err
	}
	s.start()
	return s, nil
}

// Send sends a message in an SDS session, to everyone in it: To, Group and MediaPlane are ignored.
func (s *Session) Send(ctx context.Context, m Message) (tlv.Key, error) {
	if m.To, m.Group = s.peer, s.group; s.group != "" {
		m.To = ""
	}
	sds, err := s.client.compose(ctx, &m)
	if err != nil {
		return m.Key, err
	}
	if s.service != mcdata.ServiceSDS {
		return m.Key, errors.New("not an SDS session")
	}
	return m.Key, refusalOf(s.leg.Send(ctx, sds))
}

// SendPacket sends an IPv4 or IPv6 packet in an IP connectivity session.
func (s *Session) SendPacket(packet []byte) error {
	if s.service != mcdata.ServiceIPConn {
		return errors.New("not an IP connectivity session")
	}
	return s.leg.Packets.Send(packet)
}

// Priority returns the session's priority, as last granted or announced.
func (s *Session) Priority() mcdata.Priority {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.priority
}

// SetPriority upgrades the session, or with [mcdata.Normal] cancels its emergency or
// imminent peril (TS 24.282 6.2.8.1.3, 6.2.8.1.11, 6.2.8.4.3 and 6.2.8.4.4).
func (s *Session) SetPriority(ctx context.Context, p mcdata.Priority) error {
	now := s.Priority()
	if p > mcdata.Emergency || p == mcdata.ImminentPeril && now == mcdata.Emergency {
		return fmt.Errorf("a session cannot go from %v to priority %d", now, p)
	}
	info := &mcxml.Info{ClientID: s.client.options.ID}
	communication.Indicate(info, now, p)
	if err := s.leg.Reinvite(ctx, bodies.Set{Info: info}, communication.DefaultResourcePriorities.Header(p)); err != nil {
		return refusalOf(err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.priority == now { // or the server has since said otherwise
		s.priority = p
	}
	return nil
}

// Release sends a communication release message (TS 24.282 13.2.4.2.2, 13.2.5.2.2 and
// 13.2.6.2.2): a request for an extension or, from an authorised user, one of the others.
func (s *Session) Release(ctx context.Context, message tlv.Release) error {
	return refusalOf(s.leg.InformOfRelease(ctx, message))
}

// Close leaves the session, and may be repeated.
func (s *Session) Close() { s.leg.End() }
