package client

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
)

// Refusal is a SIP answer of 300 or above, or its like from MSRP or HTTP.
type Refusal struct {
	Status  int
	Warning mcdata.Warning // zero if there was none of MCData's
	Reason  string         // the answer's own words, made printable
}

func (r *Refusal) Error() string {
	return "refused with " + (&mcnet.Refusal{Status: r.Status, Warning: r.Warning, Reason: r.Reason}).Error()
}

// Trace is one SIP request or answer.
type Trace struct {
	Sent    bool   // by the client
	Method  string // of the request
	What    string // what a MESSAGE carries, such as "SDS TEXT" or "DELIVERED"
	Status  int    // zero for a request
	Warning mcdata.Warning
}

// String returns the request or the answer on one line, without its direction.
func (t Trace) String() string {
	request := oneLine(strings.TrimSpace(t.Method + " " + t.What))
	switch {
	case t.Status == 0:
		return request
	case t.Warning == 0:
		return fmt.Sprintf("%d to %s", t.Status, request)
	default:
		return fmt.Sprintf("%d to %s (%v)", t.Status, request, t.Warning)
	}
}

func (c *Client) observe(t Trace) {
	if c.options.Observe != nil {
		c.options.Observe(t)
	}
}

// exchange sends one request.
func (c *Client) exchange(ctx context.Context, req sipnet.Request, what string) (sipnet.Response, error) {
	c.observe(Trace{Sent: true, Method: req.Method, What: what})
	res, err := c.shield.Load().Exchange(req, func(req sipnet.Request) (sipnet.Response, error) {
		return c.endpoint.DoExpecting(ctx, c.server, c.expect, req)
	})
	if err != nil {
		return res, err
	}
	answer := Trace{Method: req.Method, What: what, Status: res.Status}
	if r, refused := errors.AsType[*mcnet.Refusal](mcnet.RefusalIn(res)); refused {
		answer.Warning, err = r.Warning, refusalOf(r)
	}
	c.observe(answer)
	return res, err
}

// lost reports whether an error shows that the connection or the binding has gone.
func lost(err error) bool {
	if r, refused := errors.AsType[*Refusal](err); refused {
		return r.Warning == mcdata.WarnUserUnknown
	}
	return err != nil && mcnet.Temporary(err) && !errors.Is(err, sipnet.ErrTimeout)
}

// do sends the request that next makes, as persist says.
func (c *Client) do(ctx context.Context, what string, next func() sipnet.Request) (res sipnet.Response, err error) {
	err = c.persist(ctx, func() (err error) {
		res, err = c.exchange(ctx, next(), what)
		return err
	})
	return res, err
}

// persist makes an attempt. If the server has lost the client, it registers and makes another.
func (c *Client) persist(ctx context.Context, attempt func() error) error {
	if err := attempt(); !lost(err) || ctx.Err() != nil || c.ctx.Err() != nil {
		return err
	}
	if _, err := c.register(ctx, c.options.Expires); err != nil {
		return fmt.Errorf("register again: %w", err)
	}
	select {
	case c.restore <- struct{}{}:
	default:
	}
	return attempt()
}

const preferredIdentity = "P-Preferred-Identity"

func (c *Client) identity() sipnet.Header {
	return sipnet.Header{Name: preferredIdentity, Value: "<" + string(c.options.Public) + ">"}
}

// request returns one to the participating function.
func (c *Client) request(method string, set bodies.Set, headers ...sipnet.Header) sipnet.Request {
	req := sipnet.Request{Method: method, URI: string(c.options.PSI), From: sipnet.Party{URI: string(c.options.Public)}}
	req.Headers = append(sipnet.Headers{c.identity()}, headers...)
	req.ContentType, req.Body = set.Encode()
	return req
}
