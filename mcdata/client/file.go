package client

import (
	"cmp"
	"context"
	"crypto/sha1"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/mediastore"
	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// hashName is that of the one hash which RFC 5547 defines. It finds accidents only.
const hashName = "sha-1"

// File is a file to send.
type File struct {
	// Invitation can have a priority only with MediaPlane.
	Invitation
	// Type is a media type. The default is application/octet-stream.
	Name, Type string
	// Content is read twice from its start, for its hash and to send it.
	Content io.ReadSeeker
	// MediaPlane sends it over MSRP, and not by way of HTTP.
	MediaPlane bool
	// Mandatory asks the recipients to download it without asking their users.
	Mandatory bool
	// Until is when it is to stop being available. Zero leaves that to the server.
	Until time.Time
}

// SendFile is TS 24.282 10.2.4.2.1 or 10.2.5.2.3. It returns once the server has
// the whole file. What becomes of it comes as [FileReport] events.
func (c *Client) SendFile(ctx context.Context, f File) (*Offer, error) {
	set, err := c.address(f.Invitation, mcxml.OneToOneFD, mcxml.GroupFD)
	switch {
	case err != nil:
		return nil, err
	case c.options.Security.EndToEnd:
		return nil, errNotEndToEnd
	case f.Priority != mcdata.Normal && !f.MediaPlane:
		return nil, errors.New("only a file on the media plane can have a priority")
	}
	o := &Offer{client: c, From: c.options.User, to: f.To, Group: f.Group, Key: tlv.Key{Conversation: uuid.New(), Message: uuid.New()}, Mandatory: f.Mandatory}
	if o.File, err = f.describe(); err != nil {
		return nil, fmt.Errorf("read the file: %w", err)
	}
	signalling := tlv.FDSignalling{Time: time.Now(), Key: o.Key, WantCompleted: true, Mandatory: f.Mandatory, File: o.File.String()}
	if f.MediaPlane {
		return o, c.stream(ctx, f, &o.File, set, signalling)
	}
	storage, err := c.ask(ctx, mcxml.Info{RequestType: mcxml.DiscoveryRequest, CallingGroup: f.Group}, nil, &c.discovery)
	if err != nil {
		return nil, err
	}
	upload := mcxml.Info{RequestType: set.Info.RequestType, RequestURI: f.Group, CallingUser: c.options.User}
	if o.URL, err = c.storage().Upload(ctx, string(storage.Info.ControllerPSI), upload, f.Content, o.File.Size); err != nil {
		return nil, refusalOf(err)
	}
	signalling.Payloads = []tlv.Payload{tlv.NewFileURL(o.URL)}
	return o, c.sendFD(ctx, set, signalling)
}

func (f File) describe() (file tlv.File, err error) {
	file = tlv.File{Name: f.Name, Type: cmp.Or(f.Type, "application/octet-stream"), HasSize: true, Created: time.Now(), AvailableUntil: f.Until}
	if f.Content == nil {
		return file, errors.New("there is no content")
	}
	hash := sha1.New()
	if _, err = f.Content.Seek(0, io.SeekStart); err == nil {
		file.Size, err = io.Copy(hash, f.Content)
	}
	if err == nil {
		_, err = f.Content.Seek(0, io.SeekStart)
	}
	file.Hashes = []tlv.Hash{{Algorithm: hashName, Value: hash.Sum(nil)}}
	return file, err
}

func (c *Client) stream(ctx context.Context, f File, file *tlv.File, set bodies.Set, signalling tlv.FDSignalling) error {
	encoded, err := signalling.Encode()
	if err != nil {
		return err
	}
	set.Signalling = [][]byte{encoded}
	s, content := c.newSession(mcdata.ServiceFD, f.Invitation), &progress{Reader: f.Content}
	s.remaining = func() int64 { return file.Size - content.read.Load() }
	if _, err := s.open(ctx, communication.FileMedia(sdp.SendOnly, file), set); err != nil {
		return err
	}
	c.emit(s.event(Opened))
	if err = s.leg.SendFile(ctx, content, file.Size); err != nil {
		s.leg.Fail()
		return fmt.Errorf("send the file: %w", refusalOf(err))
	}
	s.Close()
	return nil
}

type progress struct {
	io.Reader
	read atomic.Int64
}

func (p *progress) Read(b []byte) (int, error) {
	n, err := p.Reader.Read(b)
	p.read.Add(int64(n))
	return n, err
}

func (c *Client) storage() mediastore.Client {
	return mediastore.Client{Token: c.options.Token, Trusted: c.isServer, TLS: c.mediaTLS()}
}

func (c *Client) sendFD(ctx context.Context, set bodies.Set, content mcnet.Encoder) error {
	m, err := mcnet.NewFD(*set.Info, content)
	if err != nil {
		return err
	}
	m.Targets = set.Targets
	return c.send(ctx, m)
}

// question is a request that the server answers with one of its own.
type question struct {
	turn   turn
	answer chan *mcnet.Message
}

func newQuestion() question { return question{newTurn(), make(chan *mcnet.Message, 1)} }

func (q *question) answered(m *mcnet.Message) {
	select {
	case q.answer <- m:
	default:
	}
}

func (c *Client) ask(ctx context.Context, info mcxml.Info, content mcnet.Encoder, q *question) (*mcnet.Message, error) {
	if err := q.turn.take(ctx); err != nil {
		return nil, err
	}
	defer q.turn.release()
	if len(q.answer) > 0 { // to a question that was given up
		<-q.answer
	}
	if err := c.sendFD(ctx, bodies.Set{Info: &info}, content); err != nil {
		return nil, err
	}
	select {
	case m := <-q.answer:
		return m, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-c.ctx.Done():
		return nil, c.ctx.Err()
	}
}

// Deferred lists the files that the user has put off and can still download (TS 24.282 11.3.2).
func (c *Client) Deferred(ctx context.Context) (offers []*Offer, err error) {
	m, err := c.ask(ctx, mcxml.Info{}, tlv.DeferredRequest{}, &c.deferred)
	if err != nil {
		return nil, err
	}
	for i, signalling := range m.FD.Deferred.Signalling {
		info := &mcxml.Info{CallingUser: signalling.Sender}
		if i < len(m.FD.Deferred.Groups) {
			info.CallingGroup = m.FD.Deferred.Groups[i]
		}
		offers = append(offers, c.offerOf(info, signalling))
	}
	return offers, nil
}

// fileEvents is TS 24.282 10.2.1.2, 12.2.1.2, 12.4.4 and the client's part of 13.2 over HTTP.
func (c *Client) fileEvents(m *mcnet.Message) []Event {
	e := Event{From: m.Info.CallingUser, Group: m.Info.CallingGroup, Key: m.FD.Key}
	switch fd := m.FD; {
	case m.Info.RequestType == mcxml.DiscoveryResponse:
		c.discovery.answered(m)
	case fd.Type == tlv.TypeDeferredListResponse:
		c.deferred.answered(m)
	case fd.Type == tlv.TypeFDSignalling:
		if e.Offer = c.offerOf(m.Info, fd.Signalling); e.Offer.URL != "" {
			e.Kind, e.Application = FileOffer, fd.Signalling.Application
		}
	case fd.Type == tlv.TypeFDNotification:
		e.Kind, e.Download = FileReport, fd.Notification.Type
	case fd.Type == tlv.TypeFDNetworkNotification:
		e.Kind, e.Reason = FileGone, fd.Network.Type.String()
	case fd.Type == tlv.TypeFDHTTPTermination:
		e.Kind, e.Termination = FileRelease, fd.Termination
	}
	if e.Kind == "" {
		return nil
	}
	return []Event{e}
}
