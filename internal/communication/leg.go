package communication

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/ipconn"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
)

const (
	// lag is how long a BYE and the closing of the media may trail each other.
	lag = 2 * time.Second
	// keepAliveEvery is well within the time after which MSRP gives up an idle session.
	keepAliveEvery = 3 * time.Minute
)

// Party is the far end of a leg of one service.
type Party struct {
	mcnet.Party
	Plane   *mcnet.Media
	Service mcdata.Service
	URI     mcdata.ID // to invite it at
	// Client is set if the party is a client, and we are the server and the focus.
	Client mcdata.ClientID
	// Urgent is as in [session.Leg].
	Urgent bool
}

// Handler answers an INFO, or a re-INVITE or UPDATE that leaves the media as it is.
// Its error is answered as [mcnet.RefusalOf] says.
type Handler func(context.Context, *Leg, *mcnet.Request) (sipnet.Response, error)

// Leg is a dialog and its media. It is safe for concurrent use once it is open.
type Leg struct {
	Party Party
	// Packets is set for IP connectivity.
	Packets *ipconn.Port

	stream *mcnet.Stream
	media  Media
	dialog *session.Session
	remote *sdp.Description
	local  []byte        // our description, as it stands after offer and answer
	ready  chan struct{} // closed once those are set
}

func (p Party) newLeg(media Media, handle Handler) (*Leg, session.Leg) {
	l, dialog := &Leg{Party: p, media: media, ready: make(chan struct{})}, p.Leg(p.Service, p.Client != "")
	dialog.Urgent = p.Urgent
	dialog.Handle = func(ctx context.Context, _ *session.Session, in *sipnet.Incoming) sipnet.Response {
		res, err := l.serve(ctx, in, handle)
		if err != nil {
			res = mcnet.RefusalOf(err).Response(p.Own.Domain())
		}
		p.Shield.ProtectResponse(&res)
		return res
	}
	return l, dialog
}

// Invite calls the party. A refusal is a [mcnet.Refusal]. Once it has returned, ctx has no effect.
func (p Party) Invite(ctx context.Context, media Media, set bodies.Set, headers sipnet.Headers, handle Handler) (_ *Leg, err error) {
	l, dialog := p.newLeg(media, handle)
	defer func() {
		if err != nil {
			l.closeMedia()
		}
	}()
	origin := sdp.NewOrigin()
	offer, err := l.offer(origin)
	if err != nil {
		return nil, err
	}
	req := sipnet.Request{URI: string(p.URI), From: sipnet.Party{URI: string(p.Own)}}
	req.Headers = slices.Concat(mcnet.ServiceHeaders(p.Service, p.Client != ""), headers, sipnet.Headers{recvInfo})
	req.ContentType, req.Body = withSDP(set, offer).Encode()
	var res sipnet.Response
	if l.dialog, res, err = p.Plane.Sessions.Invite(ctx, dialog, req); l.dialog == nil {
		if err == nil {
			err = mcnet.RefusalIn(res)
		}
		return nil, err
	}
	if err := l.answered(origin, res); err != nil {
		l.End(session.Reason(mcnet.NotAcceptable, "the answer cannot be used"))
		return nil, err
	}
	l.watch()
	return l, nil
}

// Accept answers the party's INVITE as answer says, which may take its time, and must
// call [Leg.Open] before it gives a 200. The response's body is in the clear.
func (p Party) Accept(
	ctx context.Context, r *mcnet.Request, media Media, handle Handler, answer func(context.Context, *Leg) (sipnet.Response, error),
) (res sipnet.Response, refusal error) {
	l, dialog := p.newLeg(media, handle)
	if l.remote, refusal = p.Description(r.Set, media.IP); refusal != nil {
		return res, refusal
	}
	dialog.Refresh = p.Client == "" // 9.2.4.2.4 step 7
	res = p.Plane.Sessions.Accept(ctx, r.Incoming, dialog, func(ctx context.Context, s *session.Session) (res sipnet.Response) {
		l.dialog = s
		if res, refusal = answer(ctx, l); refusal != nil {
			return sipnet.Response{Status: mcnet.RefusalOf(refusal).Status}
		}
		res.Headers = append(res.Headers, recvInfo)
		if p.Client != "" {
			res.Headers = append(res.Headers, sipnet.Header{Name: "P-Asserted-Identity", Value: "<" + string(p.Own) + ">"})
		}
		res.ContentType, res.Body = bodies.TypeSDP, l.local
		return res
	})
	if ctx.Err() != nil { // and the answer is 487
		return res, nil
	}
	return res, refusal
}

// watch ends the media with the dialog, and the dialog with the media.
func (l *Leg) watch() {
	close(l.ready)
	var lost <-chan struct{}
	if l.stream != nil {
		lost = l.stream.Context().Done()
		go l.keepAlive()
	}
	await := func(other <-chan struct{}) {
		select {
		case <-other:
		case <-time.After(lag):
		}
	}
	go func() {
		defer l.closeMedia()
		select {
		case <-l.Context().Done():
			if _, byBYE := errors.AsType[*session.Released](context.Cause(l.Context())); byBYE && lost != nil {
				await(lost)
			}
		case <-lost:
			await(l.Context().Done())
			l.Fail()
		}
	}()
}

// keepAlive spares a quiet session, or a recipient who waits for a long upload.
func (l *Leg) keepAlive() {
	for {
		select {
		case <-time.After(keepAliveEvery):
			if errors.Is(l.stream.KeepAlive(l.Context()), msrp.ErrTimeout) {
				l.Fail()
			}
		case <-l.Context().Done():
			return
		}
	}
}

// Context ends with the dialog.
func (l *Leg) Context() context.Context { return l.dialog.Context() }

// End sends a BYE with the headers, and may be repeated.
func (l *Leg) End(headers ...sipnet.Header) { l.dialog.End(headers...) }

// Fail is End for media that has failed (9.2.4.2.3).
func (l *Leg) Fail() { l.End(session.Reason(mcnet.Unavailable, "transmission failed")) }

// Reinvite sends bodies with the media as it is.
func (l *Leg) Reinvite(ctx context.Context, set bodies.Set, headers ...sipnet.Header) error {
	return l.do(ctx, "INVITE", withSDP(set, l.local), headers)
}

func (l *Leg) do(ctx context.Context, method string, set bodies.Set, headers sipnet.Headers) error {
	req := sipnet.Request{Method: method, Headers: headers}
	req.ContentType, req.Body = set.Encode()
	res, err := l.dialog.Do(ctx, req)
	if err != nil {
		return err
	}
	return mcnet.RefusalIn(res)
}

func (l *Leg) serve(ctx context.Context, in *sipnet.Incoming, handle Handler) (res sipnet.Response, err error) {
	select {
	case <-l.ready:
	case <-ctx.Done():
		return res, mcnet.Because(mcnet.NoSuchDialog, "the session has ended")
	}
	opened := *in
	if err := l.Party.Shield.UnprotectRequest(&opened.Request); err != nil {
		return res, err
	}
	r, err := mcnet.Parse(&opened)
	switch {
	case err != nil:
		return res, err
	case in.Method == "INFO":
		return handle(ctx, l, r)
	case in.Method != "INVITE" && in.Method != "UPDATE":
		return res, mcnet.MethodNotAllowed("INVITE, ACK, CANCEL, BYE, UPDATE, INFO")
	}
	offered := r.Find(bodies.TypeSDP) != nil
	if offered && !l.unchanged(r.Set) {
		return res, mcnet.Because(mcnet.NotAcceptable, "the media of a session cannot be changed")
	}
	if res, err = handle(ctx, l, r); offered || in.Method == "INVITE" {
		res.ContentType, res.Body = bodies.TypeSDP, l.local
	}
	return res, err
}

func (l *Leg) warning(w mcdata.Warning) sipnet.Header {
	return sipnet.Header{Name: "Warning", Value: w.Header(l.Party.Own.Domain())}
}

func (p Party) ownAddress() netip.Addr {
	own, _ := netip.ParseAddr(p.Host()) // an endpoint's contact is an IP address
	return own
}

func withSDP(set bodies.Set, description []byte) bodies.Set {
	set.Other = append(slices.Clip(set.Other), bodies.Part{Type: bodies.TypeSDP, Content: description})
	return set
}
