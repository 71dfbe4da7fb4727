package client

import (
	"bytes"
	"context"
	"crypto/sha1"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// tdu2 is how long an invitation to a file waits for the user (TS 24.282 F.2.3).
const tdu2 = time.Minute

// Offer is a file that is being distributed.
type Offer struct {
	From, Group mcdata.ID
	Key         tlv.Key
	// File is as its sender describes it. Never use its name as a path.
	File tlv.File
	// Mandatory says that it is to be downloaded without asking the user.
	Mandatory bool
	// URL is empty on the media plane. There a file is deferred unless it is
	// downloaded or declined within a minute.
	URL string

	client        *Client
	to            mcdata.ID
	application   tlv.Application
	wantCompleted bool

	// On the media plane:
	session  *Session
	decision chan mcdata.Warning // zero to accept
	settled  chan struct{}       // closed once the INVITE has been answered
}

func (c *Client) offerOf(info *mcxml.Info, signalling tlv.FDSignalling) *Offer {
	o := &Offer{
		client: c, From: info.CallingUser, to: c.options.User, Group: info.CallingGroup, Key: signalling.Key,
		Mandatory: signalling.Mandatory, application: signalling.Application, wantCompleted: signalling.WantCompleted,
	}
	o.File, _ = tlv.ParseFile(signalling.File) // a file is of use without its description
	if p := signalling.Payloads; len(p) == 1 && p[0].Type == tlv.FileURL {
		o.URL = string(p[0].Data)
	}
	return o
}

// offered is TS 24.282 10.2.5.2.4.
func (s *Session) offered(ctx context.Context, r *mcnet.Request) (res sipnet.Response, err error) {
	c, server := s.client, s.client.party(mcdata.ServiceFD)
	description, err := server.Description(r.Set, false)
	if err != nil {
		return res, err
	}
	if r.Kind = mcnet.FD; r.Decode() != nil || r.FD.Type != tlv.TypeFDSignalling || description.MSRP.File == nil {
		return res, mcnet.Because(mcnet.NotAcceptable, "a file needs an FD SIGNALLING PAYLOAD and a file-selector")
	}
	o := c.offerOf(r.Info, r.FD.Signalling)
	o.File, o.URL, o.session, o.decision, o.settled = *description.MSRP.File, "", s, make(chan mcdata.Warning), make(chan struct{})
	defer close(o.settled)
	return server.Accept(ctx, r, communication.FileMedia(sdp.RecvOnly, &o.File), s.handle, func(ctx context.Context, leg *communication.Leg) (sipnet.Response, error) {
		e := s.event(FileOffer)
		if e.Session, e.Offer, e.Key, e.Application = nil, o, o.Key, o.application; !c.emit(e) {
			return res, errCannotTake
		}
		refusal := mcdata.WarnDeferred
		select {
		case refusal = <-o.decision:
		case <-time.After(tdu2):
		case <-ctx.Done():
		}
		if refusal != 0 {
			return res, mcnet.Refuse(mcnet.Unavailable, refusal)
		}
		return s.join(leg, r.Message)
	})
}

// decide answers the invitation.
func (o *Offer) decide(ctx context.Context, refusal mcdata.Warning) error {
	select {
	case o.decision <- refusal:
		<-o.settled
		return nil
	case <-o.settled:
		return errors.New("the invitation to the file has ended; it may be among the deferred ones")
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Download accepts the file, writes it to w and reports its completion. It fails if
// the size or hash is not as described, and w must then be discarded.
func (o *Offer) Download(ctx context.Context, w io.Writer) error {
	if o.session != nil {
		return o.receive(ctx, w)
	}
	if o.client.options.Security.EndToEnd {
		return errNotEndToEnd
	}
	content, err := o.client.storage().Download(ctx, o.URL)
	if err != nil {
		return refusalOf(err)
	}
	defer content.Close()
	if err := o.notify(ctx, tlv.DownloadAccepted); err != nil {
		return err
	}
	if err := o.copy(w, content); err != nil {
		return err
	}
	return o.notify(ctx, tlv.DownloadCompleted)
}

func (o *Offer) receive(ctx context.Context, w io.Writer) error {
	if err := o.decide(ctx, 0); err != nil {
		return err
	}
	leg := o.session.leg
	if leg == nil {
		return errCannotTake
	}
	defer context.AfterFunc(ctx, leg.Fail)()
	err := leg.ReceiveFile(o.File.Size, func(content io.Reader) error { return o.copy(w, content) })
	if err != nil {
		leg.Fail()
	}
	return err
}

func (o *Offer) copy(w io.Writer, content io.Reader) error {
	sized := o.File.HasSize || o.File.Size > 0
	if sized {
		content = io.LimitReader(content, o.File.Size+1)
	}
	hash := sha1.New()
	size, err := io.Copy(io.MultiWriter(w, hash), content)
	switch {
	case err != nil:
		return fmt.Errorf("download: %w", err)
	case sized && size != o.File.Size:
		return fmt.Errorf("the file is not of the %d octets announced", o.File.Size)
	}
	for _, h := range o.File.Hashes {
		if strings.EqualFold(h.Algorithm, hashName) && !bytes.Equal(h.Value, hash.Sum(nil)) {
			return errors.New("the file does not have the hash announced")
		}
	}
	return nil
}

// Decline rejects the file.
func (o *Offer) Decline(ctx context.Context) error {
	if o.session != nil {
		return o.decide(ctx, mcdata.WarnDeclined)
	}
	return o.notify(ctx, tlv.DownloadRejected)
}

// Defer puts the file off. [Client.Deferred] lists it until it expires.
func (o *Offer) Defer(ctx context.Context) error {
	if o.session != nil {
		return o.decide(ctx, mcdata.WarnDeferred)
	}
	return o.notify(ctx, tlv.DownloadDeferred)
}

// notify is TS 24.282 12.2.1.1.
func (o *Offer) notify(ctx context.Context, d tlv.FDDisposition) error {
	set := bodies.Set{Info: &mcxml.Info{CallingGroup: o.Group}}
	if d != tlv.DownloadCompleted || o.wantCompleted {
		set.Targets = []mcdata.ID{o.From}
	}
	return o.client.sendFD(ctx, set, tlv.FDNotification{Type: d, Time: time.Now(), Key: o.Key, Application: o.application})
}

// Terminate sends an FD HTTP TERMINATION message (TS 24.282 13.2.2.3, 13.2.5.3 and
// 13.2.6.3): from the sender a request to withdraw the file or to extend its life, and
// from an authorised recipient one of the others. Only an extension response has a verdict.
func (o *Offer) Terminate(ctx context.Context, t tlv.TerminationType, extension tlv.Verdict) error {
	if o.URL == "" {
		return errors.New("a file on the media plane is released through its session")
	}
	to := Invitation{To: o.to, Group: o.Group}
	if o.Group != "" {
		to.To = ""
	}
	set, err := o.client.address(to, mcxml.OneToOneFD, mcxml.GroupFD)
	if err != nil {
		return err
	}
	return o.client.sendFD(ctx, set, tlv.Termination{
		Key: o.Key, Type: t, Extension: extension, Application: o.application, Payloads: []tlv.Payload{tlv.NewFileURL(o.URL)},
	})
}
