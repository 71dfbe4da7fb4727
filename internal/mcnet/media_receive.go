package mcnet

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// releaseWait is how long the sender of a standalone SDS has to release its session.
const releaseWait = 5 * time.Second

const requestTerminated = 487

// ErrNoFocus refuses an INVITE to a terminating role that no controlling function has sent.
var ErrNoFocus = Refuse(Forbidden, mcdata.WarnNoFocus)

// AnnouncesSDS reports whether the request is an INVITE for a standalone SDS over the
// media plane (TS 29.582 6.3.1.2).
func (r *Request) AnnouncesSDS() bool {
	return r.Method == "INVITE" && r.IsFor(mcdata.ServiceSDS) &&
		(r.Info.RequestType == mcxml.OneToOneSDS || r.Info.RequestType == mcxml.GroupSDS)
}

// AcceptSDS answers an INVITE that announces an SDS and has passed the owner's checks.
// When the content has come, [Options.Handle] gets the MESSAGE that would have carried
// it all, marked OverMedia, and its answer is that of the last chunk.
func (n *Node) AcceptSDS(ctx context.Context, r *Request, p Party, focus bool) (sipnet.Response, error) {
	peers, step := r.Peers, r.Step(journal.Refused, r.Via(), "")
	res, err := n.media.AcceptSDS(ctx, r, p, focus, Receiver{
		Handle: func(sds *Request) error {
			defer sds.moveOn()
			sds.Peers = peers
			err := n.handleContent(sds)
			step = sds.Step(journal.Refused, step.Via, "")
			return err
		},
		Failed: func(refusal *Refusal) {
			step.What, step.Detail = string(SDS), "media plane: "+refusal.Error()
			n.options.Journal.Note(step)
		},
	})
	if err == nil && res.Status == OK {
		res.Headers = append(res.Headers, assertion(p.Own))
	}
	return res, err
}

func (n *Node) handleContent(r *Request) error {
	if v := n.view.Load(); v.guarded && len(r.Peers) > 0 {
		if err := v.checkClaim(r); err != nil {
			return err
		}
	}
	res, err := n.options.Handle(n.ctx, r)
	if err != nil {
		return err
	}
	if res.After != nil {
		res.After()
	}
	return RefusalIn(res)
}

// Receiver is told how an accepted INVITE goes on, in a goroutine of the session's.
type Receiver struct {
	// Handle returns once the SDS is safe.
	Handle func(*Request) error
	// Failed, if set, is told why no SDS was taken, whether or not Handle was called.
	Failed func(*Refusal)
}

// AcceptSDS is [Node.AcceptSDS] for any endpoint (TS 29.582 9.2.3.3.4; TS 24.282
// 9.2.3.2.4, 9.2.3.4.4). The request's bodies are in the clear, as are the response's.
func (m *Media) AcceptSDS(ctx context.Context, r *Request, p Party, focus bool, to Receiver) (sipnet.Response, error) {
	offer, err := Description(r.Set)
	if err != nil {
		return sipnet.Response{}, err
	}
	if media := offer.MSRP; media != nil && (media.Direction == sdp.RecvOnly || media.Direction == sdp.Inactive) {
		return sipnet.Response{}, Because(NotAcceptable, "the offer sends no media")
	}
	stream, err := m.Answer(p, offer.MSRP, sdp.MSRP{Direction: sdp.RecvOnly, AcceptTypes: sdsTypes, MaxSize: MaxMediaSDS})
	if err != nil {
		return sipnet.Response{}, err
	}
	answer, err := offer.Answer(sdp.NewOrigin(), stream.Local)
	if err != nil {
		stream.Close()
		return sipnet.Response{}, Because(NotAcceptable, err.Error())
	}
	leg := p.Leg(mcdata.ServiceSDS, focus)
	leg.Refresh = !focus
	answered := make(chan struct{}) // a failure before then would turn the answer into a final 487
	defer close(answered)
	res := m.Sessions.Accept(ctx, r.Incoming, leg, func(_ context.Context, dialog *session.Session) sipnet.Response {
		a := &arrival{Stream: stream, dialog: dialog, invite: *r.Incoming, mikey: offer.MSRP.MIKEY}
		if !m.Go(func() { <-answered; a.serve(to, m.limit) }) {
			return sipnet.Response{Status: Overloaded}
		}
		res := sipnet.Response{Status: OK}
		res.ContentType, res.Body = bodies.Set{
			Info: &mcxml.Info{RequestType: r.Info.RequestType}, Other: []bodies.Part{{Type: bodies.TypeSDP, Content: answer}},
		}.Encode()
		return res
	})
	if res.Status != OK {
		stream.Close()
	}
	if res.Status == requestTerminated && ctx.Err() == nil { // by our closing, and not by CANCEL
		return sipnet.Response{}, Busy(session.ErrClosed.Error())
	}
	return res, nil
}

// arrival is a standalone SDS on its way in.
type arrival struct {
	*Stream
	dialog  *session.Session
	invite  sipnet.Incoming
	mikey   []byte
	content []bodies.Part
	last    *msrp.Message // not yet answered
}

// serve takes the SDS and sees that the session is released (TS 24.282 13.2.2.2.4, 13.2.3.2.4).
func (a *arrival) serve(to Receiver, within time.Duration) {
	defer a.Close()
	a.endAfter(a.dialog)
	limit := time.AfterFunc(within, func() { a.dialog.End(session.Reason(408, "time limit expiry")) })
	defer limit.Stop()

	r, err := a.receive()
	if err == nil {
		err = to.Handle(r)
	}
	if err != nil {
		refusal := RefusalOf(err)
		if to.Failed != nil {
			to.Failed(refusal)
		}
		if a.last != nil {
			a.last.Answer(refusal.MSRPStatus())
		}
		a.dialog.End(session.Reason(refusal.Status, refusal.text()))
		return
	}
	a.last.Answer(msrp.OK)
	a.awaitRelease()
	a.dialog.End(session.Reason(OK, "transmission succeeded"))
}

// awaitRelease leaves the BYE to the sender for a while, and takes no second SDS.
func (a *arrival) awaitRelease() {
	ctx, cancel := context.WithTimeout(a.dialog.Context(), releaseWait)
	defer cancel()
	for {
		extra, err := a.Receive(ctx)
		if err != nil {
			<-ctx.Done() // the connection may end just before the BYE comes
			return
		}
		extra.Answer(msrp.Forbidden)
	}
}

// receive reads one multipart message, or signalling and payload as one message each.
func (a *arrival) receive() (*Request, error) {
	for len(a.content) < len(sdsTypes) {
		if a.last != nil {
			a.last.Answer(msrp.OK) // the other half may be waiting for this
		}
		if err := a.read(); err != nil {
			return nil, err
		}
	}
	parts, err := bodies.Split(a.invite.ContentType, a.invite.Body)
	if err != nil {
		return nil, Because(BadRequest, err.Error())
	}
	parts = slices.DeleteFunc(parts, func(p bodies.Part) bool { return p.Type == bodies.TypeSDP || slices.Contains(sdsTypes, p.Type) })
	if a.mikey != nil {
		parts = append(parts, bodies.Part{Type: bodies.TypeMIKEY, Content: a.mikey})
	}
	in := a.invite
	in.Method = "MESSAGE"
	in.ContentType, in.Body = bodies.Join(append(parts, a.content...))
	r, err := Parse(&in)
	if err == nil && r.Kind != SDS {
		err = Because(BadRequest, "the content is not an SDS")
	}
	r.OverMedia, r.Shield = true, a.party.Shield
	return r, err
}

// read adds the next message's bodies to the content.
func (a *arrival) read() (err error) {
	var body []byte
	if a.last, err = a.Receive(context.Background()); err == nil { // the stream's end is the limit
		body, err = io.ReadAll(a.last)
	}
	if status, refused := errors.AsType[msrp.Status](err); refused {
		return Because(sipStatus(status), status.Error())
	} else if err != nil {
		return Because(Unavailable, "transmission failed: "+err.Error())
	}
	contentType, body, err := a.party.Shield.Unprotect(a.last.ContentType, body)
	if err != nil {
		return err
	}
	parts, err := bodies.Split(contentType, body)
	if err != nil {
		return Because(BadRequest, err.Error())
	}
	for _, p := range parts {
		if !slices.Contains(sdsTypes, p.Type) {
			return Because(UnsupportedMedia, "an SDS has only signalling and payload")
		}
		if slices.ContainsFunc(a.content, func(other bodies.Part) bool { return other.Type == p.Type }) {
			return Because(BadRequest, "an SDS has one signalling body and one payload body")
		}
		a.content = append(a.content, bodies.Part{Type: p.Type, Content: p.Content})
	}
	if len(parts) == 0 {
		return Because(BadRequest, "the message has no body")
	}
	if len(a.content) == len(sdsTypes) && len(a.content[0].Content)+len(a.content[1].Content) > MaxMediaSDS {
		return Because(TooLarge, "data volume limit")
	}
	return nil
}

// text is the refusal in words for its sender.
func (r *Refusal) text() string {
	if r.Warning.Text() != "" {
		return r.Warning.String()
	}
	return printable(r.Reason)
}
