package client

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// upkeepTimeout bounds one renewal of the registration and the affiliations, or their end.
const upkeepTimeout = 10 * time.Second

// register is TS 24.282 7.2.1. It returns the time granted.
func (c *Client) register(ctx context.Context, expires time.Duration) (granted time.Duration, err error) {
	if err := c.registration.take(ctx); err != nil {
		return 0, err
	}
	defer c.registration.release()
	info := mcxml.Info{ClientID: c.options.ID}
	if info.AccessToken, err = c.options.Token(); err != nil {
		return 0, fmt.Errorf("get an access token: %w", err)
	}
	contact, refs := c.contact, mcdata.ServiceMCData.ICSIRef()
	for _, service := range []mcdata.Service{mcdata.ServiceSDS, mcdata.ServiceFD, mcdata.ServiceIPConn} {
		contact, refs = contact+";+"+service.FeatureTag(), refs+","+service.ICSIRef()
	}
	contact += `;+g.3gpp.icsi-ref="` + refs + `"`
	res, err := c.authorise(ctx, func(other []bodies.Part) sipnet.Request {
		req := c.request("REGISTER", bodies.Set{Info: &info, Other: other},
			sipnet.Header{Name: "Contact", Value: contact}, affiliation.Expires(uint32(min(expires/time.Second, affiliation.Forever))))
		c.cseq++
		req.URI, req.To.URI, req.CallID, req.CSeq = c.registrar(), req.From.URI, c.callID, c.cseq
		return req
	})
	return c.granted(res, expires), err
}

// granted is RFC 3261 10.2.4.
func (c *Client) granted(res sipnet.Response, asked time.Duration) time.Duration {
	own, _ := sipnet.ParseNameAddr(c.contact)
	for _, contact := range res.Headers.List("Contact") {
		uri, params := sipnet.ParseNameAddr(contact)
		text, _ := params.Get("expires")
		if seconds, err := strconv.ParseUint(text, 10, 32); err == nil && uri == own {
			return time.Duration(seconds) * time.Second
		}
	}
	if seconds, ok := res.Headers.Expires(); ok {
		return time.Duration(seconds) * time.Second
	}
	return asked
}

// keepAlive registers again at half the granted time. It then publishes the
// affiliations too, since nothing tells whether the server had lost them.
func (c *Client) keepAlive(granted time.Duration) {
	halfOf := func(granted time.Duration) time.Duration { return max(granted, time.Second) / 2 }
	renew := time.NewTimer(halfOf(granted))
	defer renew.Stop()
	for failures := 0; ; {
		var due bool
		select {
		case <-renew.C:
			due = true
		case <-c.restore:
		case <-c.ctx.Done():
			return
		}
		ctx, cancel := context.WithTimeout(c.ctx, upkeepTimeout)
		var err error
		if due {
			granted, err = c.register(ctx, c.options.Expires)
			renew.Reset(halfOf(granted))
		}
		if err == nil {
			err = c.republish(ctx)
		}
		cancel()
		if err == nil {
			failures = 0
			continue
		}
		if failures++; failures == 1 {
			c.emit(Event{Kind: Trouble, Err: fmt.Errorf("renew the registration: %w", err)})
		}
		renew.Reset(min(outbox.Backoff(failures), halfOf(granted)))
	}
}
