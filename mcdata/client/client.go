// Package client is an MCData client (TS 24.282) for labs, tests and scripts.
//
// [Connect] registers over TCP or TLS with an access token, and keeps the registration
// and the client's affiliations alive until [Client.Close]. If the connection
// is lost or the server no longer knows the client, a request registers it again
// and is repeated once. Nothing is stored. A request that the server refuses gives
// a [*Refusal].
//
// What arrives is passed to [Client.Events]. While 256 events are unread, messages
// are answered 480, so that the server keeps them.
//
// [Security] turns on SIP digest, the CSK and end-to-end protection. A message that
// the client cannot open is refused, and reported as [Trouble].
//
// The client accepts every [Session] that it is invited to, while a file comes as an
// [Offer] and waits for its caller. It opens all MSRP connections itself, and exchanges
// media and files only with the server's address and those of [Options.Media].
//
// IMS AKA is not supported. A Client is safe for concurrent use.
package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
)

const (
	maxUnread      = 256
	defaultExpires = 2 * time.Minute
	// closeTimeout is how long Close waits for reports to go, and for the subscription to end.
	closeTimeout = 2 * time.Second
)

// Reports says which disposition notifications a client sends by itself, of those
// that a sender asks for.
type Reports uint8

// The choices of Reports.
const (
	ReportNothing  Reports = iota // the caller uses [Client.Report]
	ReportDelivery                // DELIVERED on arrival
	ReportRead                    // and READ too, as if the user read everything at once
)

// Options say who a client is and where its server is.
type Options struct {
	// Server is the server or its SIP core, as "tcp://host:port", "host:port" or "tls://host:port".
	Server string
	User   mcdata.ID
	// Token returns the user's access token. It is called for each registration.
	Token func() (string, error)

	// The rest is optional.

	// PSI is that of the participating function. The default is sip:pf@ the user's domain.
	PSI mcdata.ID
	// Public is the client's SIP identity. The default is User.
	Public mcdata.ID
	// ID tells the user's clients apart. The default is a new one. Messages that
	// wait for a client wait for its ID.
	ID mcdata.ClientID
	// Expires is the registration time to ask for. The default is two minutes.
	Expires  time.Duration
	Reports  Reports
	Security Security
	// Media are further networks where the server may have its media and files, as behind a core.
	Media []netip.Prefix
	// Observe is told of each SIP request and answer, in either direction. It is
	// called concurrently and must be quick.
	Observe func(Trace)
}

// Client is a registered MCData client.
type Client struct {
	secrets
	options  Options
	server   sipnet.Address
	endpoint *sipnet.Endpoint
	media    *mcnet.Media
	contact  string
	ctx      context.Context
	cancel   context.CancelFunc
	closing  sync.Once
	upkeep   sync.WaitGroup
	reports  sync.WaitGroup
	restore  chan struct{} // asks for the affiliations to be published again

	registration turn // guards the next two
	callID       string
	cseq         uint32
	affiliation  affiliations

	discovery, deferred question

	mu       sync.Mutex
	events   chan Event
	stopping bool // no more events are taken
}

// Connect registers a client (TS 24.282 7.2.1). The context covers only that.
func Connect(ctx context.Context, options Options) (*Client, error) {
	if err := options.complete(); err != nil {
		return nil, err
	}
	c := &Client{
		options: options, events: make(chan Event, maxUnread), restore: make(chan struct{}, 1),
		registration: newTurn(), callID: sipnet.NewTag(), discovery: newQuestion(), deferred: newQuestion(),
		affiliation: affiliations{turn: newTurn(), changed: make(chan struct{}), closed: make(chan struct{})},
	}
	if err := c.loadSecrets(); err != nil {
		return nil, err
	}
	if err := c.listen(ctx); err != nil {
		return nil, err
	}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.endpoint.Serve(c.serve)
	granted, err := c.register(ctx, options.Expires)
	if err != nil {
		c.cancel()
		c.media.Close()
		c.endpoint.Close()
		return nil, fmt.Errorf("register %s: %w", options.User, err)
	}
	c.upkeep.Go(func() { c.keepAlive(granted) })
	return c, nil
}

func (o *Options) complete() (err error) {
	if o.Token == nil {
		return errors.New("a client needs an access token")
	}
	if o.User, err = mcdata.ParseID(string(o.User)); err != nil {
		return fmt.Errorf("user: %w", err)
	}
	o.PSI = cmp.Or(o.PSI, mcdata.ID("sip:pf@"+o.User.Domain()))
	o.Public = cmp.Or(o.Public, o.User)
	o.ID = cmp.Or(o.ID, mcdata.ClientID(uuid.New().URN()))
	o.Expires = max(cmp.Or(o.Expires, defaultExpires), time.Second)
	if !strings.Contains(o.Server, "://") {
		o.Server = "tcp://" + o.Server
	}
	return nil
}

// listen opens a port for the server alone, at the address that leads to it.
func (c *Client) listen(ctx context.Context) (err error) {
	if c.server, err = sipnet.ParseAddress(c.options.Server); err != nil {
		return fmt.Errorf("server: %w", err)
	}
	if err := c.expectTLS(); err != nil {
		return err
	}
	probe, err := new(net.Dialer).DialContext(ctx, "udp", net.JoinHostPort(c.server.Host, strconv.Itoa(int(c.server.Port)))) // sends nothing
	if err != nil {
		return fmt.Errorf("server: %w", err)
	}
	defer probe.Close()
	local, remote := addressOf(probe.LocalAddr()), addressOf(probe.RemoteAddr())
	c.server.Host = remote.String()
	silent := slog.New(slog.DiscardHandler)
	if c.media, err = mcnet.OpenMedia(mcnet.MediaOptions{Trusted: c.isServer, Log: silent}); err != nil {
		return err
	}
	c.endpoint, err = sipnet.Listen(sipnet.Options{
		Listen: []sipnet.Address{{Transport: c.server.Transport, Host: local.String()}},
		// Without a certificate, a client that uses TLS is reached only over its own connection.
		TLS:     func() sipnet.TLSSettings { return sipnet.TLSSettings{} },
		Trusted: func(source netip.Addr) bool { return source.Unmap() == remote },
		Methods: methods, Extensions: []string{session.Extension}, Log: silent,
	})
	if err == nil {
		c.contact = "<" + c.endpoint.Contact(c.server) + ">"
	}
	return err
}

func addressOf(a net.Addr) netip.Addr { return a.(*net.UDPAddr).AddrPort().Addr().Unmap() }

// User returns the client's user.
func (c *Client) User() mcdata.ID { return c.options.User }

// Events returns what arrives, in order. Close closes the channel.
func (c *Client) Events() <-chan Event { return c.events }

// Close sends the reports that are due, leaves all sessions, deregisters, which
// ends the client's affiliations, and closes the sockets. Only the first call does anything.
func (c *Client) Close() (err error) {
	c.closing.Do(func() {
		c.mu.Lock()
		c.stopping = true
		close(c.events)
		c.mu.Unlock()
		giveUp := time.AfterFunc(closeTimeout, c.cancel)
		c.reports.Wait()
		giveUp.Stop()
		c.cancel()
		c.upkeep.Wait()
		c.media.Close()

		ctx, cancel := context.WithTimeout(context.Background(), closeTimeout)
		defer cancel()
		c.unsubscribe(ctx)
		ctx, cancel = context.WithTimeout(context.Background(), upkeepTimeout)
		defer cancel()
		if _, err = c.register(ctx, 0); err != nil {
			err = fmt.Errorf("deregister %s: %w", c.options.User, err)
		}
		c.endpoint.Close()
		close(c.affiliation.closed)
	})
	return err
}

// turn is a lock that a context can stop waiting for.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

func (t turn) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t turn) release() { <-t }
