package client

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// Message is a short data message to send.
type Message struct {
	// To is a user, or else Group a group.
	To, Group mcdata.ID
	// Payloads come from [tlv.NewText], [tlv.NewStatus], [tlv.NewLocation] and their kin.
	Payloads []tlv.Payload
	Want     tlv.DispositionRequest
	// Key gets new IDs in place of those that are zero. Sending the same key again
	// is a repeat, which a server does not deliver twice.
	Key         tlv.Key
	InReplyTo   uuid.UUID
	Application tlv.Application
	// MediaPlane sends it over MSRP. One that is too large for signalling goes there anyway.
	MediaPlane bool
}

// Send is TS 24.282 9.2.2.2.1 or 9.2.3.2.3. It returns the key that the message's
// dispositions will carry, even if it fails.
func (c *Client) Send(ctx context.Context, m Message) (tlv.Key, error) {
	sds, err := c.compose(ctx, &m)
	if err != nil {
		return m.Key, err
	}
	if !m.MediaPlane {
		err := c.send(ctx, sds)
		r, refused := errors.AsType[*Refusal](err)
		if !errors.Is(err, sipnet.ErrTooLarge) && (!refused || r.Warning != mcdata.WarnTooLargeForSignalling) {
			return m.Key, err
		}
	}
	return m.Key, c.sendOverMedia(ctx, sds)
}

// compose completes the message's key, and returns its bodies.
func (c *Client) compose(ctx context.Context, m *Message) (*mcnet.Message, error) {
	m.Key = tlv.Key{Conversation: cmp.Or(m.Key.Conversation, uuid.New()), Message: cmp.Or(m.Key.Message, uuid.New())}
	set, err := c.address(Invitation{To: m.To, Group: m.Group}, mcxml.OneToOneSDS, mcxml.GroupSDS)
	if err != nil {
		return nil, err
	}
	signalling := tlv.Signalling{Time: time.Now(), Key: m.Key, InReplyTo: m.InReplyTo, Application: m.Application, Want: m.Want}
	sds, err := mcnet.NewSDS(*set.Info, signalling, m.Payloads...)
	if err != nil {
		return nil, err
	}
	sds.Targets = set.Targets
	return sds, c.seal(ctx, sds, *m)
}

// Report sends a disposition notification about a received SDS (TS 24.282 12.2.1.1):
// in its session while that lasts, and otherwise by SIP.
func (c *Client) Report(ctx context.Context, sds Event, disposition tlv.Disposition) error {
	if sds.Kind != SDS {
		return errors.New("only an SDS can be reported on")
	}
	subject := mcnet.Subject{Key: sds.Key, Application: sds.Application, From: sds.From, To: c.options.User, Group: sds.Group}
	m, err := subject.Notification(disposition)
	if err != nil {
		return err
	}
	if sds.Session != nil && sds.Session.leg.Context().Err() == nil && sds.Session.leg.Send(ctx, m) == nil {
		return nil
	}
	return c.send(ctx, m)
}

// RaiseAlert sends an emergency alert to a group (TS 24.282 16.2.1.1), which
// affiliates the client to it. The position may be nil. A [Receipt] follows.
func (c *Client) RaiseAlert(ctx context.Context, group mcdata.ID, at *mcdata.Point) error {
	m := c.notification(group, mcxml.True)
	if at != nil {
		m.Location = mcxml.Location{Point: *at, Emergency: true}.Encode()
	}
	return c.send(ctx, m)
}

// CancelAlert ends an emergency alert (TS 24.282 16.2.1.2): the user's own, if
// the originator is empty.
func (c *Client) CancelAlert(ctx context.Context, group, originator mcdata.ID) error {
	m := c.notification(group, mcxml.False)
	if originator != c.options.User {
		m.Info.OriginatedBy = originator
	}
	return c.send(ctx, m)
}

func (c *Client) notification(group mcdata.ID, alert mcxml.Flag) *mcnet.Message {
	return &mcnet.Message{Kind: mcnet.Alert, Set: bodies.Set{Info: &mcxml.Info{RequestURI: group, Alert: alert, ClientID: c.options.ID}}}
}

// SendSecurityData sends an Interworking Security Data message (TS 29.582 17.3.1).
func (c *Client) SendSecurityData(ctx context.Context, to mcdata.ID, data tlv.InterSD) error {
	encoded, err := data.Encode()
	if err != nil {
		return err
	}
	return c.send(ctx, &mcnet.Message{Kind: mcnet.SecurityData, Set: bodies.Set{Targets: []mcdata.ID{to}, Interworking: encoded}})
}

func (c *Client) send(ctx context.Context, m *mcnet.Message) error {
	_, err := c.do(ctx, m.What(), func() sipnet.Request { return c.request("MESSAGE", m.Set, m.Kind.Headers(false)...) })
	return err
}
