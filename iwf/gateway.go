// Package iwf is the interworking function of 3GPP TS 29.582: an MCData server
// whose users are radios.
//
// Towards MCData it plays two roles. As the participating function it serves
// each radio as a user: terminating.go takes what peers send, originating.go
// what radios send. As the controlling function, which is package controlling,
// it owns the groups in its own domain. Either role takes an SDS over the media
// plane too (media.go). Towards radios it knows only the model of package lmr,
// and decides from each network's capabilities.
//
// Whatever comes in, from either side, is handled in one transaction of the
// store, which holds the message, its queue entries, its duplicate guard and any
// change of state. Only then is it answered. Emergencies take the same path, but
// stand even if the disk fails and wait for nothing.
package iwf

import (
	"errors"
	"log/slog"
	"sync/atomic"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/security/endtoend"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr/scheduler"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
)

// maxRemembered is the size of each table that forgets: of messages, to tell
// repeats and match dispositions, and of radios' last writers and positions.
const maxRemembered = 200_000

// Environment is what a gateway runs in, and keeps until it is closed.
type Environment struct {
	Store   *store.Store
	Journal *journal.Journal
	Log     *slog.Logger
	Listen  []sipnet.Address
	// MediaListen is for MSRP. Empty is a free port at the address of Listen.
	MediaListen []sipnet.Address
}

// Gateway is a running interworking function.
type Gateway struct {
	env         Environment
	directory   atomic.Pointer[directory]
	node        *mcnet.Node
	air         *scheduler.Scheduler[delivery]
	agent       *affiliation.Agent
	controlling *controlling.Function
	end         *endtoend.End
	links       map[string]runningLink // touched by Configure alone

	// Guarded by the store's lock.
	seen      *store.Recent[mcnet.Digest, uuid.UUID] // duplicate guards, and the message of each
	origins   *store.Recent[uuid.UUID, origin]
	threads   *store.Recent[unit, thread]
	statuses  *store.Recent[unit, lastStatus]
	fixes     *store.Recent[unit, fix]
	announced *store.Recent[mcnet.Digest, announced]
	attached  *store.Grouped[mcdata.ID, unit, bool] // by group
	alerts    *store.Grouped[caller, mcdata.ID, alert]
	partials  store.Table[series, partial]
	following map[unit]bool // radios whose next fix has a timer
	flood     floodGuard
	closed    bool
}

// Open binds the gateway's SIP listeners and reads its state. [Gateway.Configure]
// and [Gateway.Start] follow.
func Open(env Environment) (*Gateway, error) {
	g := &Gateway{env: env, links: map[string]runningLink{}, following: map[unit]bool{}}
	g.directory.Store(&directory{Options: &Options{}})
	var err error
	g.node, err = mcnet.Open(mcnet.Options{
		Name: "iwf", Store: env.Store, Journal: env.Journal, Log: env.Log, Listen: env.Listen, MediaListen: env.MediaListen,
		Handle:    g.handle,
		Prepare:   func(o *mcnet.Outgoing) error { return g.agent.Prepare(o) },
		Seal:      g.seal,
		Finished:  g.finished,
		Recovered: func(peer string) { g.agent.Recovered(peer) },
	})
	if err != nil {
		return nil, err
	}
	if err := g.load(); err != nil {
		g.node.Close()
		return nil, err
	}
	return g, nil
}

func (g *Gateway) load() error {
	s := g.env.Store
	var errs [12]error
	g.air, errs[0] = scheduler.Open(scheduler.Options[delivery]{
		Store: s, Journal: g.env.Journal, Log: g.env.Log,
		Receive: g.receive, Plan: g.plan, Reported: g.reported, Failed: g.undelivered,
	})
	g.agent, errs[1] = affiliation.Open(affiliation.Options{Name: "iwf", Store: s, Node: g.node, Log: g.env.Log})
	g.controlling, errs[2] = controlling.Open(controlling.Options{
		Name: "iwf", Store: s, Journal: g.env.Journal, Node: g.node, Broadcast: g.broadcast,
		Audience: func(group mcdata.ID) bool { return len(g.directory.Load().talkgroupsOf(group)) > 0 },
		Deliver:  func(tx *store.Tx, m *mcnet.Message) error { return g.terminate(tx, m, nil) },
	})
	g.seen, errs[3] = store.OpenRecent[mcnet.Digest, uuid.UUID](s, "iwf.seen", maxRemembered)
	g.origins, errs[4] = store.OpenRecent[uuid.UUID, origin](s, "iwf.origins", maxRemembered)
	g.threads, errs[5] = store.OpenRecent[unit, thread](s, "iwf.threads", maxRemembered)
	g.statuses, errs[6] = store.OpenRecent[unit, lastStatus](s, "iwf.statuses", maxRemembered)
	g.fixes, errs[7] = store.OpenRecent[unit, fix](s, "iwf.fixes", maxRemembered)
	g.announced, errs[8] = store.OpenRecent[mcnet.Digest, announced](s, "iwf.announced", maxRemembered)
	g.attached, errs[9] = store.OpenGrouped[mcdata.ID, unit, bool](s, "iwf.attached")
	g.alerts, errs[10] = store.OpenGrouped[caller, mcdata.ID, alert](s, "iwf.alerts")
	g.partials, errs[11] = store.OpenTable[series, partial](s, "iwf.partials")
	var err error
	g.end, err = endtoend.InStore(s, "iwf")
	return errors.Join(errors.Join(errs[:]...), err)
}

// Start begins to serve peers and to send what is queued.
func (g *Gateway) Start() {
	g.node.Start()
	g.air.Start()
	g.agent.Start()
	g.env.Store.View(func() {
		for key, p := range g.partials.All() {
			g.giveUpLater(key, p.Since)
		}
	})
}

// Close lets what is under way finish, and closes the links and listeners. What
// is queued stays in the store.
func (g *Gateway) Close() {
	g.agent.Close()
	g.air.Close()
	g.node.Close()
	g.controlling.Close()
	g.env.Store.View(func() { g.closed = true })
}

// Node returns the gateway's end of its links to peers.
func (g *Gateway) Node() *mcnet.Node { return g.node }
