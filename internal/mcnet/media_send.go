package mcnet

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const (
	// MaxMediaSDS limits the MSRP content of a standalone SDS, in octets.
	MaxMediaSDS = 256 << 10
	// transferTimeout limits the session of a standalone SDS.
	transferTimeout = time.Minute
	// linger is how long media outlasts its dialog, since a BYE can overtake it.
	linger = 2 * time.Second
)

var sdsTypes = []string{bodies.TypeSignalling, bodies.TypePayload}

// dispatch sends a request to a peer, or else to a client. An SDS takes the media
// plane if it is over the limit for signalling, or too large for a SIP message.
func (n *Node) dispatch(ctx context.Context, peer *Peer, o *Outgoing) (res sipnet.Response, err error) {
	req, limit := complete(o.Kind, o.Request), o.MaxSignalling
	if peer != nil {
		limit = peer.MaxSignalling
	}
	if o.Kind != SDS || !PayloadExceeds(req, limit) {
		if peer == nil {
			res, err = n.toClient(ctx, o.Hop, o.Shield, req)
		} else {
			res, err = n.doAt(ctx, peer, o.Hop, req)
		}
		if o.Kind != SDS || !errors.Is(err, sipnet.ErrTooLarge) {
			return res, err
		}
	}
	if peer == nil {
		return n.media.SendSDS(ctx, n.ClientParty(o.Hop, o.Shield), req, true)
	}
	own := mcdata.ID(req.From.URI)
	focus := own == n.Settings().ControllingPSI
	if focus && o.From != "" { // TS 24.282 9.2.3.4.3 step 6; we know the user by no other identity
		by := o.From
		if peer.Protect&Confidentiality != 0 { // no header is encrypted
			by = own
		}
		req.Headers = append(req.Headers, sipnet.Header{Name: "Referred-By", Value: "<" + string(by) + ">"})
	}
	return n.media.SendSDS(ctx, n.peerParty(peer, o.Hop, own), req, focus)
}

// PayloadExceeds reports whether the payload in a clear MESSAGE, measured as by
// [Message.Size], is over a limit. Zero is no limit.
func PayloadExceeds(req sipnet.Request, limit int) bool {
	if limit == 0 || len(req.Body) <= limit {
		return false
	}
	parts, _ := bodies.Split(req.ContentType, req.Body) // no parts are no payload
	return slices.ContainsFunc(parts, func(p bodies.Part) bool {
		if p.Type != bodies.TypePayload || len(p.Content) <= limit {
			return false
		}
		data, err := tlv.DecodeData(p.Content)
		return err != nil || data.Size() > limit
	})
}

// SendSDS sends over the media plane the SDS that a MESSAGE, complete and in the clear,
// would carry (TS 29.582 9.2.3.2.3; TS 24.282 9.2.3.2.3, 9.2.3.4.3). Its results are
// those of that MESSAGE: a refusal, in SIP or MSRP, is a response and no error.
func (m *Media) SendSDS(ctx context.Context, p Party, req sipnet.Request, focus bool) (sipnet.Response, error) {
	ctx, cancel := context.WithTimeout(ctx, m.limit)
	defer cancel()
	res, err := m.sendSDS(ctx, p, req, focus)
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return sipnet.Response{Status: refusal.Status, Reason: printable(refusal.Reason), Headers: refusal.Headers}, nil
	}
	return res, err
}

func (m *Media) sendSDS(ctx context.Context, p Party, req sipnet.Request, focus bool) (res sipnet.Response, err error) {
	parts, err := bodies.Split(req.ContentType, req.Body)
	if err != nil {
		return res, fmt.Errorf("%w: %w", sipnet.ErrTooLarge, err) // we made it, so only its size can be wrong
	}
	want := sdp.MSRP{Direction: sdp.SendOnly, AcceptTypes: sdsTypes}
	var content, invitation []bodies.Part
	for _, part := range parts {
		switch part.Type {
		case bodies.TypeSignalling, bodies.TypePayload:
			content = append(content, part)
		case bodies.TypeMIKEY:
			want.MIKEY = part.Content
		case bodies.TypeSDP: // somebody else's, that came with a MESSAGE
		default:
			invitation = append(invitation, part)
		}
	}
	contentType, body, err := p.Shield.Protect(bodies.Join(content))
	if err != nil {
		return res, err
	}
	stream, err := m.Offer(p, want)
	if err != nil {
		return res, err
	}
	defer stream.Close()
	offer, err := sdp.Offer(sdp.NewOrigin(), stream.Local)
	if err != nil {
		return res, fmt.Errorf("%w: %w", sipnet.ErrInvalid, err)
	}
	req.ContentType, req.Body = bodies.Join(slices.Insert(invitation, 0, bodies.Part{Type: bodies.TypeSDP, Content: offer}))
	dialog, res, err := m.Sessions.Invite(ctx, p.Leg(mcdata.ServiceSDS, focus), req)
	if dialog == nil {
		return res, err
	}
	stream.endAfter(dialog)
	if err := stream.transmit(ctx, res, contentType, body); err != nil {
		dialog.End(session.Reason(Unavailable, "transmission failed"))
		return sipnet.Response{}, err
	}
	dialog.End(session.Reason(OK, "transmission succeeded"))
	return res, nil
}

// transmit sends one message to whoever gave the response to our offer.
func (s *Stream) transmit(ctx context.Context, res sipnet.Response, contentType string, body []byte) error {
	set, _ := bodies.Decode(res.ContentType, res.Body) // unreadable bodies have no SDP
	answer, err := Description(set)
	if err != nil {
		return err
	}
	switch media := answer.MSRP; {
	case media == nil:
	case media.Direction == sdp.SendOnly || media.Direction == sdp.Inactive:
		return Because(NotAcceptable, "the answer takes no media")
	case media.MaxSize > 0 && int64(len(body)) > media.MaxSize:
		return Because(TooLarge, fmt.Sprintf("the answer takes at most %d octets", media.MaxSize))
	}
	if err := s.Answered(answer.MSRP); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, s.Close)() // or a blocked connection would outlast ctx
	err = s.Send(ctx, msrp.Outgoing{ContentType: contentType, Body: bytes.NewReader(body), Size: int64(len(body))})
	if status, refused := errors.AsType[msrp.Status](err); refused {
		return Because(sipStatus(status), status.Error())
	}
	return err
}

// endAfter closes the stream a little after its dialog has ended (TS 24.282 13.2.2.2.3).
func (s *Stream) endAfter(dialog *session.Session) {
	stop := context.AfterFunc(dialog.Context(), func() {
		select {
		case <-time.After(linger):
			s.Close()
		case <-s.Context().Done():
		}
	})
	context.AfterFunc(s.Context(), func() { stop() })
}

// sipStatus gives an MSRP refusal the SIP status that is as temporary or permanent.
func sipStatus(status msrp.Status) int {
	switch status {
	case msrp.BadRequest, msrp.Forbidden, msrp.Stop, msrp.UnsupportedType:
		return int(status)
	case msrp.UnknownMethod:
		return NotAcceptable
	default:
		return Unavailable
	}
}

// MSRPStatus is the reverse. MSRP has no "try later", so its time-out stands for that.
func (r *Refusal) MSRPStatus() msrp.Status {
	tooLarge := []mcdata.Warning{
		mcdata.WarnOneToOneRequestTooLarge, mcdata.WarnGroupRequestTooLarge, mcdata.WarnGroupSDSTooLarge, mcdata.WarnOneToOneSDSTooLarge,
	}
	switch {
	case Temporary(r):
		return msrp.Timeout
	case r.Status == BadRequest:
		return msrp.BadRequest
	case r.Status == TooLarge || slices.Contains(tooLarge, r.Warning):
		return msrp.Stop
	case r.Status == UnsupportedMedia:
		return msrp.UnsupportedType
	default:
		return msrp.Forbidden
	}
}
