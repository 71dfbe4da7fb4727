// Package mcnet joins MCData servers over SIP. It is what the interworking
// function and the embedded server have in common below their procedures.
//
// A [Node] accepts requests only from the addresses of its peers, tells them
// apart ([Parse]), hands them to its owner and turns the owner's error into an
// answer ([Refusal]). In the other direction it keeps each message on disk until
// the peer has answered it.
//
// No answer, 408, 480, 486, 491, 500 and 502 to 504 are temporary: the request is
// repeated with the same bodies until it expires. Every other refusal is
// permanent. A peer may have several addresses, which are watched with OPTIONS
// and used in their order. While none answers, only emergencies keep trying at
// full pace.
//
// The protection of a hop is one layer at this edge. A [Shield] is applied at each
// attempt, and removed before a request is parsed, so procedures and queues hold
// only clear bodies. A peer that uses TLS is known by its certificate alone.
//
// The media plane is one more transport. An SDS that is too large for signalling
// goes by INVITE and MSRP at each attempt, and one that comes that way
// ([Node.AcceptSDS]) reaches the owner as the MESSAGE that it would have been.
//
// A node's state is guarded by the store's lock.
package mcnet

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/security/endtoend"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
)

// Role is one of the two functions of an MCData server.
type Role uint8

// The roles.
const (
	Participating Role = iota
	Controlling
)

// Identity is how an MCData server is addressed.
type Identity struct{ ParticipatingPSI, ControllingPSI mcdata.ID }

// PSI returns the public service identity of a role.
func (id Identity) PSI(role Role) mcdata.ID {
	if role == Controlling {
		return id.ControllingPSI
	}
	return id.ParticipatingPSI
}

// Settings are what a reload may change.
type Settings struct {
	Domain string
	Identity
	Peers  []Peer
	Limits outbox.Limits
	Security
}

// Options connect a node to its owner.
type Options struct {
	Name    string // tells its tables from those of another node in the store
	Store   *store.Store
	Journal *journal.Journal
	Log     *slog.Logger
	Listen  []sipnet.Address
	// MediaListen is [MediaOptions.Listen].
	MediaListen []sipnet.Address
	// Clients says whether an address that is no peer's may talk to the node. Nil admits none.
	Clients func(netip.Addr) bool
	// Methods are those that Handle takes, for the Allow header. Those of sessions are added.
	Methods []string

	// Handle answers a request. Its error is answered as [RefusalOf] says.
	Handle func(context.Context, *Request) (sipnet.Response, error)
	// Prepare runs under the store's lock before each attempt. It may set o.Hop.
	// An error counts as the attempt's outcome, and [ErrWait] as none.
	Prepare func(o *Outgoing) error
	// ClientShield, if set, sees each request's headers and Peers while its body is
	// still protected. It says whether the sender is a client, and if so sets r.Shield.
	ClientShield func(ctx context.Context, r *Request) (isClient bool, err error)
	// Seal, if set, may change a copy of an SDS before each attempt. It runs without
	// the store's lock. An error counts as the attempt's outcome.
	Seal func(ctx context.Context, o *Outgoing) error
	// Finished gets the outcome of a request that succeeded (nil), was refused
	// for good or expired. It may ask for a refused one to be tried again.
	Finished func(tx *store.Tx, o *Outgoing, outcome error) (again bool)
	// Recovered is told, under the store's lock, of a peer that answers again after a silence.
	Recovered func(peer string)
}

// Node is one MCData server's end of its links to others.
type Node struct {
	options  Options
	endpoint *sipnet.Endpoint
	media    *Media
	outbox   *outbox.Outbox[Outgoing]
	view     atomic.Pointer[view]
	ctx      context.Context
	cancel   context.CancelFunc
	loops    sync.WaitGroup
	attempts sync.WaitGroup
	spare    chan func() // read by idle goroutines, at most as many as were ever under way at once
	wake     chan struct{}

	routes map[string]*route // by peer, and ClientQueue

	aside              sync.Mutex
	lastAside          map[endtoend.Parties]chan struct{} // guarded by aside
	certificateTrouble string
}

// drainTimeout is how long Close waits for the answers to requests under way.
const drainTimeout = 3 * time.Second

// Open binds the node's listeners and reads its queues. Configure and Start follow.
func Open(options Options) (n *Node, err error) {
	n = &Node{options: options, spare: make(chan func()), wake: make(chan struct{}, 1), routes: map[string]*route{ClientQueue: {}}}
	n.lastAside = map[endtoend.Parties]chan struct{}{}
	n.view.Store(&view{})
	n.outbox, err = outbox.Open(outbox.Options[Outgoing]{
		Store: options.Store, Journal: options.Journal, Log: options.Log, Name: options.Name + ".outbox",
		Ready: func(string) { n.signal() }, Expired: n.expired,
	})
	if err != nil {
		return nil, err
	}
	methods := options.Methods
	if methods == nil {
		methods = []string{"OPTIONS", "MESSAGE", "PUBLISH", "SUBSCRIBE", "NOTIFY"}
	}
	n.endpoint, err = sipnet.Listen(sipnet.Options{
		Listen: options.Listen, Trusted: n.admits, TLS: n.tlsSettings, Urgent: Urgent, Log: options.Log,
		Methods: slices.Concat(methods, session.Methods()), Extensions: []string{session.Extension},
	})
	if err != nil {
		return nil, err
	}
	n.media, err = OpenMedia(MediaOptions{
		Listen: options.MediaListen, Beside: n.endpoint.Addresses(), Trusted: n.admits, TLS: n.mediaTLS, Log: options.Log,
	})
	if err != nil {
		n.endpoint.Close()
		return nil, err
	}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	return n, nil
}

// Start begins to answer and send requests.
func (n *Node) Start() {
	n.endpoint.Serve(n.serve)
	n.options.Store.View(n.outbox.Start)
	n.signal()
	n.loops.Go(n.pump)
	n.loops.Go(n.watch)
}

// Close lets requests under way finish, in both directions, and closes the sockets.
func (n *Node) Close() {
	n.options.Store.View(n.outbox.Stop)
	giveUp := time.AfterFunc(drainTimeout, n.cancel)
	defer giveUp.Stop()
	n.attempts.Wait()
	n.media.Close()
	n.endpoint.Close()
	n.cancel()
	n.loops.Wait()
}

// Endpoint returns the node's sockets.
func (n *Node) Endpoint() *sipnet.Endpoint { return n.endpoint }

// Settings returns those in force. It needs no lock.
func (n *Node) Settings() *Settings { return &n.view.Load().Settings }

func (n *Node) admits(source netip.Addr) bool {
	return len(n.view.Load().peersAt(source)) > 0 || n.options.Clients != nil && n.options.Clients(source)
}

func (n *Node) serve(ctx context.Context, in *sipnet.Incoming) (res sipnet.Response) {
	if in.To.Tag != "" || in.Method == "BYE" {
		if res, inDialog := n.media.Sessions.Serve(ctx, in); inDialog {
			return res
		}
	}
	v := n.view.Load()
	r, err := n.receive(ctx, v, in)
	defer r.moveOn()
	defer r.Shield.ProtectResponse(&res)
	switch {
	case len(r.Peers) == 0 && !n.admits(in.SourceIP()): // on a connection from before a reload
		err = Because(Forbidden, "not a configured peer")
	case err == nil:
		res, err = n.options.Handle(ctx, r)
	default:
		r.Kind = Kind(r.Method) // for the journal; the bodies were not understood
	}
	if err == nil {
		return res
	}
	refusal := RefusalOf(err)
	step := r.Step(journal.Refused, r.Via(), refusal.Error())
	if r.Kind == "" {
		step.What = printable(r.Method)
	}
	n.options.Journal.Note(step)
	if r.Kind == Alert || r.Kind == "MESSAGE" && Urgent(in.Body) { // even one that could not be read
		n.options.Log.Error("an emergency notification was refused", "from", step.From, "to", step.To, "reason", step.Detail)
	}
	res = refusal.Response(v.Domain)
	res.Overloaded = errors.Is(err, outbox.ErrFull)
	return res
}

// Commit runs a request's procedure as one transaction, in the order in which
// the requests arrived, and returns when it is on disk. An alert keeps that order
// only among alerts.
func (n *Node) Commit(r *Request, procedure func(*store.Tx) error) error {
	var commit store.Commit
	submit := func() { commit = n.options.Store.Submit(procedure) }
	if r.Kind == Alert {
		r.Ahead(submit)
	} else {
		r.InOrder(submit)
	}
	r.moveOn()
	return commit.Wait()
}

func (n *Node) signal() {
	select {
	case n.wake <- struct{}{}:
	default:
	}
}
