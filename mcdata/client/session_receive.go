package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// invited is TS 24.282 9.2.4.2.4 and 20.2.2. The client accepts every session.
func (c *Client) invited(ctx context.Context, r *mcnet.Request) (sipnet.Response, error) {
	service, media := mcdata.ServiceSDS, communication.SDSMedia()
	switch r.Info.RequestType {
	case mcxml.OneToOneSDSSession, mcxml.GroupSDSSession:
	case mcxml.OneToOneIPConn:
		service, media = mcdata.ServiceIPConn, communication.Media{IP: true}
	case mcxml.OneToOneFD, mcxml.GroupFD:
		service = mcdata.ServiceFD
	default:
		return sipnet.Response{}, mcnet.Because(mcnet.NotAcceptable, "the request type is not served")
	}
	s := c.newSession(service, Invitation{To: r.Info.CallingUser, Group: r.Info.CallingGroup, Priority: communication.Indicated(r.Info, mcdata.Normal)})
	switch {
	case service != mcdata.ServiceSDS && c.options.Security.EndToEnd:
		return sipnet.Response{}, mcnet.ErrNotSealed
	case service == mcdata.ServiceFD:
		return s.offered(ctx, r)
	}
	if offer, err := mcnet.Description(r.Set); err == nil && offer.MSRP != nil && offer.MSRP.MIKEY != nil {
		s.keys = []bodies.Part{{Type: bodies.TypeMIKEY, Content: offer.MSRP.MIKEY}}
	}
	return c.party(service).Accept(ctx, r, media, s.handle, func(_ context.Context, leg *communication.Leg) (sipnet.Response, error) {
		return s.join(leg, r.Message)
	})
}

// alertIn returns the alert or cancellation in an INVITE or re-INVITE, if any. A group's comes by itself.
func (s *Session) alertIn(m *mcnet.Message) []Event {
	if s.group != "" || m.Info.Alert == mcxml.Absent || m.Info.Alert != m.Info.Emergency {
		return nil
	}
	return s.client.eventsOf(&mcnet.Message{Kind: mcnet.Alert, Set: m.Set})
}

// join accepts an invitation.
func (s *Session) join(leg *communication.Leg, invite *mcnet.Message) (sipnet.Response, error) {
	if err := leg.Open(); err != nil {
		return sipnet.Response{}, err
	}
	events := append([]Event{s.event(Opened)}, s.alertIn(invite)...)
	s.client.mu.Lock()
	defer s.client.mu.Unlock()
	if s.leg = leg; !s.client.enqueue(events...) {
		return sipnet.Response{}, errCannotTake
	}
	s.start()
	return sipnet.Response{Status: mcnet.OK}, nil
}

// start passes on what arrives until the session ends.
func (s *Session) start() {
	close(s.started)
	go func() {
		switch s.service {
		case mcdata.ServiceSDS:
			s.readMessages()
		case mcdata.ServiceIPConn:
			s.readPackets()
		}
		<-s.leg.Context().Done()
		e := s.event(Closed)
		e.Reason = s.why()
		s.client.emit(e)
	}()
}

func (s *Session) why() string {
	cause := context.Cause(s.leg.Context())
	if released, ok := errors.AsType[*session.Released](cause); ok {
		return cmp.Or(communication.ReasonIn(released.BYE.Headers), cause.Error())
	}
	return cause.Error()
}

func (s *Session) event(kind Kind) Event {
	return Event{Kind: kind, Session: s, From: s.peer, Group: s.group, Priority: s.Priority()}
}

func (s *Session) readMessages() {
	for {
		m, answer, err := s.leg.Receive()
		if err != nil {
			return
		}
		m.Info = &mcxml.Info{CallingUser: cmp.Or(m.SDS.Sender, s.peer), CallingGroup: s.group}
		m.Other, s.keys = append(m.Other, s.keys...), nil
		if err := s.client.take(m, s); err != nil {
			answer(mcnet.RefusalOf(err).MSRPStatus())
		} else {
			answer(msrp.OK)
		}
	}
}

// readPackets drops what would crowd out other events.
func (s *Session) readPackets() {
	for {
		packet, err := s.leg.Packets.Receive()
		if err != nil {
			return
		}
		if e := s.event(Packet); len(s.client.events) < maxUnread/2 {
			e.Packet = slices.Clone(packet)
			s.client.emit(e)
		}
	}
}

// handle is TS 24.282 6.2.8.1.13, 6.2.8.4.2, 13.2.4.2 and 13.2.6.2.2.
func (s *Session) handle(ctx context.Context, _ *communication.Leg, r *mcnet.Request) (res sipnet.Response, err error) {
	select {
	case <-s.started:
	case <-ctx.Done():
		return res, ctx.Err()
	}
	res.Status = mcnet.OK
	if r.Method != "INFO" || communication.PackageOf(r) == communication.InfoPackage {
		s.mu.Lock()
		s.priority = communication.Indicated(r.Info, s.priority)
		s.mu.Unlock()
		e := s.event(Reprioritised)
		var alert []Event
		if r.Method != "INFO" {
			alert = s.alertIn(r.Message)
		} else if r.Info.Alert != mcxml.Absent {
			e.Reason = "the alert was not changed, for want of authorisation"
		}
		for _, e := range append(alert, e) {
			s.client.emit(e)
		}
		return res, nil
	}
	e := s.event(Release)
	if e.Release, err = communication.ReleaseIn(r); err != nil {
		return res, err
	}
	data, _ := tlv.DecodeData(r.Payload) // there is none beside a release message
	e.Reason, e.Payloads = communication.ReasonIn(r.Headers), data.Payloads
	if s.client.emit(e); e.Release.QueryRemaining {
		res.After = s.tellRemaining
	}
	return res, nil
}

func (s *Session) tellRemaining() {
	var octets int64
	if s.remaining != nil {
		octets = s.remaining()
	}
	payload, err := tlv.Data{Payloads: []tlv.Payload{tlv.NewText(strconv.FormatInt(octets, 10))}}.Encode()
	if err == nil {
		_ = s.leg.Inform(s.leg.Context(), communication.ReleasePackage, bodies.Set{Payload: payload}) // the server goes on without it
	}
}
