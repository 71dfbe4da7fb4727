package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/mediastore"
	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
)

// isServer reports whether media and files may be exchanged with an address.
func (c *Client) isServer(ip netip.Addr) bool {
	ip = ip.Unmap()
	return ip.String() == c.server.Host || slices.ContainsFunc(c.options.Media, func(network netip.Prefix) bool { return network.Contains(ip) })
}

// mediaTLS returns nil unless the signalling has TLS.
func (c *Client) mediaTLS() *tls.Config {
	if c.server.Transport != sipnet.TLS {
		return nil
	}
	return &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: c.expect.Roots, ServerName: c.expect.ServerName}
}

// party returns the server as the far end of a session.
func (c *Client) party(service mcdata.Service) communication.Party {
	contact, _ := sipnet.ParseNameAddr(c.contact)
	return communication.Party{Plane: c.media, Service: service, URI: c.options.PSI, Party: mcnet.Party{
		Own: c.options.Public, Contact: contact, Shield: c.shield.Load(), Allow: c.isServer, TLS: c.mediaTLS(),
		Admit: func(in *sipnet.Incoming) bool { return in.Source.Host == c.server.Host },
		Send: func(ctx context.Context, req sipnet.Request) (sipnet.Response, error) {
			if req.Headers.Get(preferredIdentity) == "" {
				req.Headers = append(slices.Clip(req.Headers), c.identity())
			}
			res, err := c.exchange(ctx, req, "")
			if _, refused := errors.AsType[*Refusal](err); refused {
				return res, nil
			}
			return res, err
		},
	}}
}

// sendOverMedia is TS 24.282 9.2.3.2.3.
func (c *Client) sendOverMedia(ctx context.Context, m *mcnet.Message) error {
	return c.persist(ctx, func() error {
		res, err := c.media.SendSDS(ctx, c.party(mcdata.ServiceSDS).Party, c.request("MESSAGE", m.Set, m.Kind.Headers(false)...), false)
		if err != nil {
			return err
		}
		return refusalOf(mcnet.RefusalIn(res))
	})
}

// acceptSDS is TS 24.282 9.2.3.2.4.
func (c *Client) acceptSDS(ctx context.Context, r *mcnet.Request) (sipnet.Response, error) {
	return c.media.AcceptSDS(ctx, r, c.party(mcdata.ServiceSDS).Party, false, mcnet.Receiver{Handle: func(sds *mcnet.Request) error {
		return c.take(sds.Message, nil)
	}})
}

// take passes on a message that has come over MSRP.
func (c *Client) take(m *mcnet.Message, in *Session) error {
	if err := c.open(c.ctx, m); err != nil {
		c.emit(Event{Kind: Trouble, Err: fmt.Errorf("a message on the media plane was refused with %w", err)})
		return err
	}
	after, err := c.received(m, in)
	if after != nil {
		after()
	}
	return err
}

// refusalOf gives a refusal by SIP, MSRP or HTTP the form that callers know.
func refusalOf(err error) error {
	if r, ok := errors.AsType[*mcnet.Refusal](err); ok {
		return &Refusal{r.Status, r.Warning, r.Reason}
	}
	if r, ok := errors.AsType[*mediastore.Refusal](err); ok {
		return &Refusal{Status: r.Status, Reason: "HTTP: " + oneLine(r.Reason)}
	}
	if status, ok := errors.AsType[msrp.Status](err); ok {
		return &Refusal{Status: int(status), Reason: status.Error()}
	}
	return err
}
