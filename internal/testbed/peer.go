package testbed

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// PeerOptions describe a [Peer].
type PeerOptions struct {
	Port    uint16         // for TCP and UDP
	Gateway sipnet.Address // where NOTIFY requests go
	// Screen, if set, sees every request but OPTIONS. It may hold it up, and
	// refuses it by returning a status.
	Screen func(context.Context, *mcnet.Request) int
	// Take, if set, gets each MESSAGE that is accepted.
	Take func(*mcnet.Request)
}

// Peer is an MCData system that keeps nothing on disk. It affiliates anyone to
// any group, and accepts every message but a group's from a stranger to it.
type Peer struct {
	*sipnet.Endpoint
	options  PeerOptions
	notified atomic.Int64

	mu         sync.Mutex
	affiliated map[affiliation.Topic]bool
	dialogs    map[string]uint32 // the last CSeq of each, by Call-ID
}

// StartPeer starts a peer that knows of no affiliation.
func StartPeer(options PeerOptions) (*Peer, error) {
	var endpoint *sipnet.Endpoint
	var err error
	// A child that is being started may hold the sockets of the port's last owner for a moment.
	_ = Await(context.Background(), Patience, "the port", func() bool { // err tells why not
		endpoint, err = sipnet.Listen(sipnet.Options{
			Listen: []sipnet.Address{At(sipnet.TCP, options.Port), At(sipnet.UDP, options.Port)}, Log: slog.New(slog.DiscardHandler),
		})
		return !errors.Is(err, syscall.EADDRINUSE)
	})
	if err != nil {
		return nil, err
	}
	p := &Peer{Endpoint: endpoint, options: options, affiliated: map[affiliation.Topic]bool{}, dialogs: map[string]uint32{}}
	endpoint.Serve(p.serve)
	return p, nil
}

// Notified returns how many NOTIFY requests the gateway has accepted.
func (p *Peer) Notified() int { return int(p.notified.Load()) }

// Affiliations lists those in force, in no order.
func (p *Peer) Affiliations() (all []affiliation.Topic) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for topic := range p.affiliated {
		all = append(all, topic)
	}
	return all
}

// Affiliated reports whether a user is affiliated to a group.
func (p *Peer) Affiliated(group, user mcdata.ID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.affiliated[affiliation.Topic{Group: group, User: user}]
}

func (p *Peer) serve(ctx context.Context, in *sipnet.Incoming) sipnet.Response {
	req, err := mcnet.Parse(in)
	if err != nil {
		return mcnet.RefusalOf(err).Response(PeerDomain)
	}
	if p.options.Screen != nil {
		if status := p.options.Screen(ctx, req); status != 0 {
			return sipnet.Response{Status: status}
		}
	}
	group, user := req.Info.RequestURI, req.Info.CallingUser
	switch {
	case req.Method == "PUBLISH":
		return p.publish(req)
	case req.Method == "SUBSCRIBE":
		return p.subscribe(ctx, req)
	case req.Target == PeerCF && req.Info.RequestType == mcxml.GroupSDS && !p.Affiliated(group, user):
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNotAffiliated).Response(PeerDomain)
	case req.Method == "MESSAGE" && p.options.Take != nil:
		p.options.Take(req)
	}
	return sipnet.Response{Status: mcnet.OK}
}

func (p *Peer) publish(req *mcnet.Request) sipnet.Response {
	// Copies, so that a large fleet's requests are not all kept in memory.
	topic := affiliation.Topic{
		Group: mcdata.ID(strings.Clone(string(req.Info.RequestURI))), User: mcdata.ID(strings.Clone(string(req.Info.CallingUser))),
	}
	expires, _ := req.Headers.Expires()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.affiliated[topic] = true; expires == 0 {
		delete(p.affiliated, topic)
	}
	return sipnet.Response{Status: mcnet.OK, Headers: sipnet.Headers{affiliation.Expires(expires)}}
}

func (p *Peer) subscribe(ctx context.Context, req *mcnet.Request) sipnet.Response {
	dialog := sipnet.AcceptDialog(req.Request, sipnet.NewTag())
	p.mu.Lock()
	defer p.mu.Unlock()
	last, known := p.dialogs[req.CallID]
	if !known && req.To.Tag != "" {
		return sipnet.Response{Status: mcnet.NoSuchDialog}
	}
	dialog.CSeq = last
	notify := dialog.Next("NOTIFY")
	p.dialogs[strings.Clone(req.CallID)] = dialog.CSeq
	notify.Headers = append(presenceHeaders(), sipnet.Header{Name: "Subscription-State", Value: "active"})
	group, user := req.Info.RequestURI, req.Info.CallingUser
	notify.ContentType, notify.Body = bodies.TypePresence, presence(group, user, p.affiliated[affiliation.Topic{Group: group, User: user}])
	return sipnet.Response{Status: mcnet.OK, ToTag: dialog.Local.Tag, Headers: presenceHeaders(), After: func() {
		if res, err := p.Do(ctx, p.options.Gateway, notify); err == nil && res.Status == mcnet.OK {
			p.notified.Add(1)
		}
	}}
}

func presenceHeaders() sipnet.Headers {
	return sipnet.Headers{
		affiliation.Expires(affiliation.Forever), {Name: "Event", Value: affiliation.Event},
		{Name: "P-Asserted-Service", Value: string(mcdata.ServiceMCData)}, {Name: "Contact", Value: "<sip:mc@127.0.0.1>"},
	}
}

func presence(group, user mcdata.ID, affiliated bool) []byte {
	tuple := mcxml.Tuple{ID: string(user)}
	if affiliated {
		tuple.Affiliations = []mcxml.Affiliation{{Client: mcdata.DeriveClientID(user)}}
	}
	return mcxml.Presence{Entity: group, Tuples: []mcxml.Tuple{tuple}}.Encode()
}
