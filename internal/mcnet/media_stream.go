package mcnet

import (
	"cmp"
	"errors"
	"net/netip"

	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/mcdata/bodies"
)

// Description returns the SDP among some bodies. Its error is a [Refusal].
func Description(set bodies.Set) (*sdp.Description, error) {
	body := set.Find(bodies.TypeSDP)
	if body == nil {
		return nil, Because(NotAcceptable, "there is no SDP")
	}
	d, err := sdp.Parse(body)
	if err != nil {
		return nil, Because(NotAcceptable, err.Error())
	}
	return d, nil
}

// Stream is our end of one MSRP session with a party. Its owner must close it.
type Stream struct {
	*msrp.Session
	// Local goes in our SDP.
	Local *sdp.MSRP
	party Party
}

// Offer returns the stream for an offer. Of want it keeps all but the addresses and
// the set-up. AcceptTypes and MaxSize are enforced. [Stream.Answered] follows.
func (m *Media) Offer(p Party, want sdp.MSRP) (*Stream, error) {
	want.Secure = p.TLS != nil
	return m.stream(p, want)
}

// Answered opens an offered stream. Its error is a [Refusal].
func (s *Stream) Answered(answer *sdp.MSRP) error {
	connect, err := s.Local.Connects(answer)
	if err != nil {
		return Because(NotAcceptable, err.Error())
	}
	return s.open(answer, connect)
}

// Answer returns the open stream that answers an offer, which may be nil. Of want it
// uses Direction, AcceptTypes and MaxSize. Its error is a [Refusal].
func (m *Media) Answer(p Party, offer *sdp.MSRP, want sdp.MSRP) (*Stream, error) {
	switch {
	case offer == nil:
		return nil, Because(NotAcceptable, "no MSRP stream is offered")
	case p.TLS != nil && !offer.Secure:
		return nil, Because(NotAcceptable, "the media must use TLS, as the signalling does")
	}
	want.Secure = offer.Secure
	s, err := m.stream(p, want)
	if err != nil {
		return nil, err
	}
	answer := offer.Reply(s.Local.Host, s.Local.Port, s.Local.Path[0])
	answer.Direction, answer.AcceptTypes, answer.MaxSize = cmp.Or(want.Direction, answer.Direction), want.AcceptTypes, want.MaxSize
	if offer.Setup == sdp.ActPass && s.Local.Setup == sdp.Active {
		answer.Setup = sdp.Active
	}
	s.Local = answer
	if err := s.open(offer, answer.Setup == sdp.Active); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// stream is active unless there is a listener that the party can be expected to reach.
func (m *Media) stream(p Party, local sdp.MSRP) (*Stream, error) {
	endpoint, err := m.endpoint()
	if err != nil {
		return nil, Busy(err.Error())
	}
	local.Host, local.Setup = p.Host(), sdp.Active
	own, _ := netip.ParseAddr(local.Host)
	switch at := endpoint.Address(local.Secure).Addr(); {
	case !at.IsValid():
	case at == own || at.IsUnspecified() && at.Is4() == own.Is4():
		local.Setup = sdp.ActPass
	case !m.borrowed && !at.IsUnspecified():
		local.Host, local.Setup = at.String(), sdp.ActPass
	}
	s, err := endpoint.NewSession(msrp.SessionOptions{
		Secure: local.Secure, Host: local.Host, Accept: local.AcceptTypes, MaxSize: local.MaxSize, Allow: p.Allow, Verify: p.Verify,
	})
	if errors.Is(err, msrp.ErrTooMany) || errors.Is(err, msrp.ErrClosed) {
		return nil, Busy(err.Error())
	} else if err != nil {
		return nil, Because(ServerError, err.Error())
	}
	local.Port, local.Path = s.URI().Port, []string{s.URI().String()}
	return &Stream{Session: s, Local: &local, party: p}, nil
}

func (s *Stream) open(remote *sdp.MSRP, connect bool) error {
	own, _ := netip.ParseAddr(s.party.Host()) // the address that the party trusts
	if err := s.Open(msrp.Remote{Path: remote.Path, Connect: connect, Address: remote.Address(), From: own, TLS: s.party.TLS}); err != nil {
		return Because(NotAcceptable, err.Error())
	}
	return nil
}
