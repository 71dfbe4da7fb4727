package sipnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	defaultMaxRequests    = 1024
	defaultMaxConnections = 256
	urgentReserve         = 256
	warningInterval       = 10 * time.Second
)

// Options configure an Endpoint.
type Options struct {
	// Listen needs at least one address. 0.0.0.0 covers IPv4 only, and :: IPv6 only.
	Listen []Address
	// Trusted says who may talk to us; nil trusts all. It must cover UDP next hops,
	// or their responses are dropped. It is called concurrently and must be quick.
	Trusted func(netip.Addr) bool
	// TLS is needed for tls:// listeners and next hops. It is called for each
	// handshake, concurrently, and must be quick.
	TLS func() TLSSettings
	// Urgent picks the requests that may use a reserve of 256 beyond MaxRequests. It
	// is asked only under overload, concurrently, and must be quick.
	Urgent func(body []byte) bool
	// MaxRequests limits the requests being handled at once. The default is 1024.
	MaxRequests int
	// MaxConnections limits TCP and TLS connections, except for 16 more that Do may open.
	// The default is 256.
	MaxConnections int
	// Methods go in Allow. The default is OPTIONS, MESSAGE, PUBLISH, SUBSCRIBE, NOTIFY.
	Methods []string
	// Extensions are the option tags that a request may Require.
	Extensions []string
	// Log gets each kind of warning at most once in 10 s, and never a message's
	// content. The default is slog.Default.
	Log *slog.Logger
}

type timeouts struct {
	message   time.Duration // for a peer to finish a message it has started
	write     time.Duration // for a peer to accept one write
	dial      time.Duration // to resolve a name, and to connect to one address
	t1        time.Duration // the round trip that INVITE's timers assume
	ringing   time.Duration // for a final response to INVITE
	handshake time.Duration // for a TLS handshake
	upgrade   time.Duration // for a UDP next hop to accept a connection
	silence   time.Duration // after a request, before a mute connection is replaced
	route     time.Duration // to remember a next hop's address and its refusal of TCP
	listener  time.Duration // of unbroken errors, before a listener counts as failed
	drain     time.Duration // for handlers to finish at Close
	linger    time.Duration // for each later step of closing
}

var defaultTimeouts = timeouts{
	message: 10 * time.Second, write: 10 * time.Second, dial: 5 * time.Second, upgrade: 2 * time.Second,
	silence: 32 * time.Second, route: time.Minute, listener: time.Minute, drain: 3 * time.Second, linger: time.Second,
	handshake: 5 * time.Second, t1: 500 * time.Millisecond, ringing: 3 * time.Minute,
}

// Endpoint is a SIP user agent's set of sockets. It is safe for concurrent use.
type Endpoint struct {
	options   Options
	timeouts  timeouts
	born      time.Time
	listeners []*listener
	failed    chan error
	ctx       context.Context // ends when Close stops waiting for handlers
	cancel    context.CancelFunc
	closeOnce sync.Once
	warnings  sync.Map // text to *rate.Sometimes

	workers        workers
	arrivals       arrivals
	urgentArrivals arrivals
	transactions   serverTransactions
	calls          sync.Map // callKey to *call
	unacknowledged sync.Map // ackKey to a channel that the ACK closes
	handshakes     struct{ trusted, strangers atomic.Int32 }

	mu      sync.Mutex
	streams map[*stream]struct{}
	pool    map[target]*stream // those fit for new requests
	dials   map[target]*dial
	routes  map[Address]*route
	senders map[netip.Addr]*listener // UDP sockets where we have no UDP listener
}

// Listen binds every address, or none.
func Listen(o Options) (*Endpoint, error) {
	if len(o.Listen) == 0 {
		return nil, errors.New("no SIP address to listen on")
	}
	if o.MaxRequests < 0 || o.MaxConnections < 0 {
		return nil, errors.New("limits on SIP requests and connections cannot be negative")
	}
	if slices.ContainsFunc(o.Methods, func(method string) bool { return !isToken(method) }) {
		return nil, fmt.Errorf("bad SIP method among %q", o.Methods)
	}
	o.MaxRequests = cmp.Or(o.MaxRequests, defaultMaxRequests)
	o.MaxConnections = cmp.Or(o.MaxConnections, defaultMaxConnections)
	o.Log = cmp.Or(o.Log, slog.Default())
	if len(o.Methods) == 0 {
		o.Methods = []string{"OPTIONS", "MESSAGE", "PUBLISH", "SUBSCRIBE", "NOTIFY"}
	}
	e := &Endpoint{
		options: o, timeouts: defaultTimeouts, born: time.Now(), failed: make(chan error, 1),
		workers:      workers{next: make(chan *Incoming)},
		transactions: serverTransactions{byKey: map[transactionKey]*serverTransaction{}, limit: maxAnswered},
		streams:      map[*stream]struct{}{}, pool: map[target]*stream{}, dials: map[target]*dial{},
		routes: map[Address]*route{}, senders: map[netip.Addr]*listener{},
	}
	e.ctx, e.cancel = context.WithCancel(context.Background())
	for _, a := range o.Listen {
		l, err := e.listen(a)
		if err != nil {
			e.Close()
			return nil, fmt.Errorf("listen on %s: %w", a, err)
		}
		e.listeners = append(e.listeners, l)
	}
	return e, nil
}

// Addresses returns the addresses as bound, in the order of Options.Listen.
func (e *Endpoint) Addresses() []Address {
	addresses := make([]Address, len(e.listeners))
	for i, l := range e.listeners {
		addresses[i] = addressOf(l.transport, l.at)
	}
	return addresses
}

// Serve starts reading and returns. Call it once, and before Do, whose responses
// may come to a listener.
func (e *Endpoint) Serve(handler Handler) {
	if handler == nil || !e.workers.handler.CompareAndSwap(nil, &handler) {
		panic("sipnet: Serve must be called once, with a handler")
	}
	for _, l := range e.listeners {
		go e.run(l)
	}
}

// Failed delivers an error if a listener dies, or does nothing but fail for a
// minute. It is never closed.
func (e *Endpoint) Failed() <-chan error { return e.failed }

// Close answers new requests with 503 while those in hand get 3 s to finish. Then
// it cancels their context and every Do, sends what is left and closes all
// sockets. It takes at most 5 s, and may be repeated.
func (e *Endpoint) Close() { e.closeOnce.Do(e.close) }

func (e *Endpoint) close() {
	idle := e.workers.stop()
	awaitFor(idle, e.timeouts.drain)
	e.cancel()
	awaitFor(idle, e.timeouts.linger)

	e.mu.Lock()
	streams := slices.Collect(maps.Keys(e.streams))
	listeners := slices.AppendSeq(slices.Clone(e.listeners), maps.Values(e.senders))
	e.mu.Unlock()
	for _, l := range listeners {
		l.close()
	}
	ctx, cancel := context.WithTimeout(context.Background(), e.timeouts.linger)
	defer cancel()
	for _, s := range streams {
		_ = s.flush(ctx) // a peer that does not read loses its answers
		s.close()
	}
	e.transactions.terminate()
}

func awaitFor(done <-chan struct{}, limit time.Duration) {
	select {
	case <-done:
	case <-time.After(limit):
	}
}

// warn logs something that a peer can cause at will, so not every time.
func (e *Endpoint) warn(text string, attrs ...any) {
	e.sometimes(text, func() { e.options.Log.Warn(text, attrs...) })
}

func (e *Endpoint) sometimes(kind string, log func()) {
	limiter, ok := e.warnings.Load(kind)
	if !ok {
		limiter, _ = e.warnings.LoadOrStore(kind, &rate.Sometimes{Interval: warningInterval})
	}
	limiter.(*rate.Sometimes).Do(log)
}

// survive, deferred, keeps a panic over one message from ending the process.
func (e *Endpoint) survive(during string) {
	if p := recover(); p != nil {
		e.sometimes(during, func() {
			e.options.Log.Error("panic while "+during, "panic", p, "stack", string(debug.Stack()))
		})
	}
}
