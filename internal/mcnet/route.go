package mcnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
)

const (
	probeEvery   = 10 * time.Second
	probeTimeout = 4 * time.Second
	// longestHold bounds what a peer's Retry-After can ask for.
	longestHold = 5 * time.Minute
)

// route is how a peer's addresses are doing.
type route struct {
	hops      []hop
	failures  int       // in a row, of all addresses
	holdUntil time.Time // before which only emergencies are tried
	silent    bool      // no address has answered since they all failed
	sending   int       // attempts under way, emergencies aside
	urgent    int
}

type hop struct {
	address  sipnet.Address
	trouble  string // empty while it answers
	failed   time.Time
	answered bool // ever
}

func (r *route) use(addresses []sipnet.Address) {
	old := r.hops
	r.hops, r.holdUntil = nil, time.Time{}
	for _, address := range addresses {
		h := hop{address: address}
		if i := slices.IndexFunc(old, func(h hop) bool { return h.address == address }); i >= 0 {
			h = old[i]
		}
		r.hops = append(r.hops, h)
	}
}

// best returns the first address that answers, or else the one that failed longest ago.
func (r *route) best() hop {
	if i := slices.IndexFunc(r.hops, func(h hop) bool { return h.trouble == "" }); i >= 0 {
		return r.hops[i]
	}
	return slices.MinFunc(r.hops, func(a, b hop) int { return a.failed.Compare(b.failed) })
}

// Do sends one request to a peer's best address, and neither stores nor repeats it.
// Call it without the store's lock.
func (n *Node) Do(ctx context.Context, peer *Peer, req sipnet.Request) (sipnet.Response, error) {
	return n.doAt(ctx, peer, n.nextHop(peer), req)
}

// Contact returns the Contact header by which a peer reaches this node. Call it
// without the store's lock.
func (n *Node) Contact(peer *Peer) sipnet.Header {
	return sipnet.Header{Name: "Contact", Value: "<" + n.endpoint.Contact(n.nextHop(peer)) + ">"}
}

func (n *Node) nextHop(peer *Peer) sipnet.Address {
	next := peer.Addresses[0]
	n.options.Store.View(func() {
		if r := n.routes[peer.Name]; r != nil {
			next = r.best().address
		}
	})
	return next
}

func (n *Node) doAt(ctx context.Context, peer *Peer, hop sipnet.Address, req sipnet.Request) (sipnet.Response, error) {
	if peer.Route != "" && req.To.Tag == "" {
		req.Headers = append(sipnet.Headers{{Name: "Route", Value: "<" + peer.Route + ">"}}, req.Headers...)
	}
	return n.Shield(peer, mcdata.ID(req.From.URI)).Exchange(req, func(req sipnet.Request) (sipnet.Response, error) {
		return n.transact(ctx, peer, hop, req)
	})
}

func (n *Node) transact(ctx context.Context, peer *Peer, hop sipnet.Address, req sipnet.Request) (sipnet.Response, error) {
	res, err := n.endpoint.DoExpecting(ctx, hop, peer.expect(), req)
	abandoned := n.ctx.Err() != nil || errors.Is(ctx.Err(), context.Canceled) || errors.Is(err, sipnet.ErrClosed)
	if !abandoned && (err == nil || Temporary(err)) {
		n.options.Store.View(func() { n.observe(peer.Name, hop, req.Method, res, err) })
	}
	return res, err
}

// observe learns from the outcome of any request to an address.
func (n *Node) observe(peer string, address sipnet.Address, method string, res sipnet.Response, err error) {
	r := n.routes[peer]
	if r == nil {
		return
	}
	i := slices.IndexFunc(r.hops, func(h hop) bool { return h.address == address })
	if i < 0 {
		return
	}
	h := &r.hops[i]
	if err == nil && res.Status != Overloaded {
		n.answered(peer, r, h)
		return
	}
	// A server may answer only when its client has, so one late answer can make
	// us prefer another address, but does not show that the peer is away.
	spare := slices.ContainsFunc(r.hops, func(other hop) bool { return other.trouble == "" && other.address != address })
	if isTimeout(err) && method != "OPTIONS" && !spare {
		return
	}
	trouble := cmp.Or(err, RefusalIn(res)).Error()
	if h.trouble == "" {
		n.options.Log.Warn("peer is not answering", "peer", peer, "address", address, "reason", trouble)
	}
	h.trouble, h.failed = trouble, time.Now()
	if r.best().trouble != "" && h.failed.After(r.holdUntil) {
		r.failures++
		r.silent = r.silent || err != nil
		r.holdUntil = h.failed.Add(max(outbox.Backoff(r.failures), min(res.Headers.RetryAfter(), longestHold)))
	}
}

func isTimeout(err error) bool {
	return errors.Is(err, sipnet.ErrTimeout) || errors.Is(err, context.DeadlineExceeded)
}

func (n *Node) answered(peer string, r *route, h *hop) {
	if h.trouble != "" {
		n.options.Log.Info("peer is answering again", "peer", peer, "address", h.address)
	}
	h.trouble, h.answered = "", true
	if r.failures == 0 {
		return
	}
	wasSilent := r.silent
	r.failures, r.holdUntil, r.silent = 0, time.Time{}, false
	if n.signal(); wasSilent {
		n.outbox.HurryAll(peer)
		n.options.Recovered(peer)
	}
}

// watch probes every address, and looks up host names anew.
func (n *Node) watch() {
	tick := time.NewTicker(probeEvery)
	defer tick.Stop()
	// At first only a choice of address is worth a probe; traffic tells the rest.
	for least := 2; ; least = 1 {
		v := n.view.Load()
		var probes sync.WaitGroup
		for _, peer := range v.byName {
			for _, address := range peer.Addresses {
				if len(peer.Addresses) >= least {
					probes.Go(func() { n.probe(v, peer, address) })
				}
			}
		}
		probes.Wait()
		n.followCertificates(v)
		n.view.CompareAndSwap(v, n.Resolve(v.Settings).view)
		select {
		case <-tick.C:
		case <-n.ctx.Done():
			return
		}
	}
}

func (n *Node) probe(v *view, peer *Peer, address sipnet.Address) {
	ctx, cancel := context.WithTimeout(n.ctx, probeTimeout)
	defer cancel()
	_, _ = n.doAt(ctx, peer, address, sipnet.Request{ // doAt has noted the outcome
		Method: "OPTIONS", URI: string(peer.ParticipatingPSI), From: sipnet.Party{URI: string(v.ParticipatingPSI)},
	})
}

// PeerState is a peer as the operator sees it.
type PeerState struct {
	Name    string
	Address sipnet.Address // in use
	Known   bool           // whether any request has been answered or has failed yet
	Up      bool
	Trouble string // of the addresses that do not answer
}

// PeerStates lists the peers. Call it under the store's lock.
func (n *Node) PeerStates() (states []PeerState) {
	for _, p := range n.view.Load().Peers {
		r := n.routes[p.Name]
		var troubles []string
		for _, h := range r.hops {
			if h.trouble != "" {
				troubles = append(troubles, fmt.Sprintf("%v: %s", h.address, h.trouble))
			}
		}
		best := r.best()
		up := best.answered && best.trouble == ""
		states = append(states, PeerState{p.Name, best.address, up || best.trouble != "", up, strings.Join(troubles, "; ")})
	}
	return states
}
