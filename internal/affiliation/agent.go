// Package affiliation holds both ends of the affiliation protocol between
// MCData servers (TS 24.282 8.3, TS 29.582 8.3).
//
// An [Agent] is the participating function's end. Its owner says who wants which
// group; the agent publishes that to the group's controlling function, subscribes
// to the result, and keeps both alive. It publishes again at half the granted
// time, after a restart, when a peer that was silent answers again, and when a
// 481, a terminated subscription or warning 120 shows that the peer has forgotten.
// All of it is paced per peer, and a user with a message waiting goes first.
//
// A [Notifier] is the other end of a subscription.
//
// All state is guarded by the store's lock.
package affiliation

import (
	"context"
	"fmt"
	"iter"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
)

const (
	// A refused affiliation is tried again after a rest that grows fourfold each time.
	firstRest   = 2 * time.Second
	longestRest = 15 * time.Minute
	maxFailures = 8 // worth counting
	// horizon is the longest time worth a timer: any restart publishes anew.
	horizon = 365 * 24 * time.Hour
	// maxMends is how often one message that meets warning 120 leads to a new affiliation.
	maxMends = 3
)

// Options connect an agent to its owner.
type Options struct {
	Name  string // tells its table from another agent's
	Store *store.Store
	Node  *mcnet.Node
	Log   *slog.Logger
	// Changed, if set, is told of each change of state.
	Changed func(tx *store.Tx, group, user mcdata.ID)
}

// Agent affiliates users to the groups of peers.
type Agent struct {
	options Options
	records *store.Grouped[mcdata.ID, mcdata.ID, *record] // by group, then user
	dialogs map[string]*record                            // by Call-ID
	peers   map[string]*worker
	started bool
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// record is one user's affiliation to one group. Its exported fields are stored.
type record struct {
	Clients []mcdata.ClientID `cbor:"1,keyasint"`
	State   State             `cbor:"2,keyasint"`
	Dialog  packedDialog      `cbor:"3,keyasint,omitzero"`

	group, user mcdata.ID
	pid         string // of the last PUBLISH
	refusal     *mcnet.Refusal
	timer       *store.Timer
	due         store.Time // of the timer
	failures    uint8
	epoch       uint16 // the worker's, when the subscription was last granted
	place       place
	busy        bool // a round is under way
}

// Open reads the stored affiliations.
func Open(options Options) (*Agent, error) {
	records, err := store.OpenGrouped[mcdata.ID, mcdata.ID, *record](options.Store, options.Name+".affiliations")
	a := &Agent{options: options, records: records, dialogs: map[string]*record{}, peers: map[string]*worker{}}
	a.ctx, a.cancel = context.WithCancel(context.Background())
	for group := range records.Groups() {
		for user, r := range records.In(group) {
			if r.group, r.user = group, user; r.Dialog.exists() {
				a.dialogs[r.Dialog.callID()] = r
			}
		}
	}
	return a, err
}

// Start publishes every affiliation anew, since a peer may have changed
// meanwhile. The node must have started.
func (a *Agent) Start() {
	a.options.Store.View(func() {
		a.started = true
		a.renew(func(*mcnet.Peer) bool { return true })
	})
}

// Close stops publishing. The affiliations stay, at both ends.
func (a *Agent) Close() {
	a.options.Store.View(func() { a.started = false })
	a.cancel()
	a.running.Wait()
}

// Join affiliates the user's clients to a group, in place of those before.
func (a *Agent) Join(tx *store.Tx, group, user mcdata.ID, clients ...mcdata.ClientID) {
	r, known := a.records.Get(group, user)
	if !known {
		r = &record{State: Deaffiliated, group: group, user: user}
	}
	if !slices.Equal(r.Clients, clients) {
		before := r.Clients
		tx.Undo(func() { r.Clients = before })
		r.Clients = clients
		a.apply(tx, r, lost)
	}
	a.apply(tx, r, joined)
}

// Imply notes that an emergency alert is on its way which affiliates the user
// (TS 29.582 8.3.2.12). It makes nothing wait.
func (a *Agent) Imply(tx *store.Tx, group, user mcdata.ID, client mcdata.ClientID) {
	if _, known := a.records.Get(group, user); known {
		a.Join(tx, group, user, client)
		return
	}
	a.records.Put(tx, group, user, &record{Clients: []mcdata.ClientID{client}, State: Implicit, group: group, user: user})
}

// Leave ends a user's affiliation to a group.
func (a *Agent) Leave(tx *store.Tx, group, user mcdata.ID) {
	if r, known := a.records.Get(group, user); known {
		a.apply(tx, r, left)
	}
}

// Status returns the state of an affiliation and its clients.
func (a *Agent) Status(group, user mcdata.ID) (State, []mcdata.ClientID) {
	if r, known := a.records.Get(group, user); known {
		return r.State, r.Clients
	}
	return Deaffiliated, nil
}

// Pending returns about how many affiliations wait to be published or are under way.
func (a *Agent) Pending() (n int) {
	for _, w := range a.peers {
		n += len(w.queues[back]) + len(w.queues[front]) + w.underWay
	}
	return n
}

// All lists each group and user with an affiliation in any state.
func (a *Agent) All() iter.Seq2[mcdata.ID, mcdata.ID] {
	return func(yield func(group, user mcdata.ID) bool) {
		for group := range a.records.Groups() {
			for user := range a.records.In(group) {
				if !yield(group, user) {
					return
				}
			}
		}
	}
}

// Prepare is for [mcnet.Options.Prepare]: a group SDS waits for its sender's
// affiliation, and fails with it.
func (a *Agent) Prepare(o *mcnet.Outgoing) error {
	r, known := a.records.Get(o.Group, o.From)
	switch {
	case !known || o.Kind != mcnet.SDS:
		return nil
	case r.State == Deaffiliated && r.refusal != nil:
		return mcnet.Because(r.refusal.Status, "affiliation refused: "+r.refusal.Error())
	case r.State != Affiliating && r.State != Implicit:
		return nil
	case r.State == Affiliating && !r.busy:
		a.enqueue(r, front)
	}
	return fmt.Errorf("%w for affiliation", mcnet.ErrWait)
}

// Finished is for [mcnet.Options.Finished]. It completes or cancels an implicit
// affiliation, and asks for another try once it has mended a forgotten one.
func (a *Agent) Finished(tx *store.Tx, o *mcnet.Outgoing, outcome error) (again bool) {
	r, known := a.records.Get(o.Group, o.From)
	switch {
	case !known:
	case mcnet.Warns(outcome, mcdata.WarnNotAffiliated) && o.Refusals < maxMends && r.State != Deaffiliating:
		a.apply(tx, r, lost)
		a.enqueue(r, front)
		return true
	case o.Kind == mcnet.Alert && outcome == nil:
		a.apply(tx, r, alertAccepted)
	case o.Kind == mcnet.Alert:
		a.apply(tx, r, alertRefused)
	}
	return false
}

// Recovered is for [mcnet.Options.Recovered]: a peer that was silent may have restarted.
func (a *Agent) Recovered(peer string) {
	if w := a.peers[peer]; w != nil {
		w.forgotten = true
		a.renewIfForgotten(w)
	}
}

// renew queues every affiliation to the chosen peers.
func (a *Agent) renew(chosen func(*mcnet.Peer) bool) {
	for group := range a.records.Groups() {
		if peer := a.options.Node.PeerFor(group); peer != nil && chosen(peer) {
			for _, r := range a.records.In(group) {
				if r.State != Implicit {
					a.enqueue(r, back)
				}
			}
		}
	}
}

// apply moves a record by an event, and does what its new state calls for.
func (a *Agent) apply(tx *store.Tx, r *record, e event) {
	next, ok := transitions[r.State][e]
	if !ok {
		return
	}
	peer := a.options.Node.PeerFor(r.group)
	if next == Deaffiliating && peer == nil {
		next = forgotten // there is nobody left to tell
	}
	before := r.State
	tx.Undo(func() { r.State = before }) // the table takes back only the pointer
	if r.State = next; next == forgotten {
		a.forgetDialog(r)
		a.records.Delete(tx, r.group, r.user)
	} else {
		a.records.Put(tx, r.group, r.user, r)
	}
	switch {
	case next == Affiliating || next == Deaffiliating || e == alertAccepted: // an implicit affiliation may lapse
		a.enqueue(r, back)
	case next == Deaffiliated:
		a.rest(r)
	}
	if peer != nil && next != Affiliating {
		a.options.Node.Hurry(peer.Name, r.group, r.user)
	}
	if a.options.Changed != nil {
		a.options.Changed(tx, r.group, r.user)
	}
}

// rest tries again later, and later still each time.
func (a *Agent) rest(r *record) {
	a.renewIn(r, min(firstRest<<(2*r.failures), longestRest))
	r.failures = min(r.failures+1, maxFailures)
}

// renewIn queues the record after a time, unless that is arranged for sooner.
func (a *Agent) renewIn(r *record, wait time.Duration) {
	due := a.options.Store.Now().Add(wait)
	if wait > horizon || r.timer != nil && r.due <= due {
		return
	}
	r.stopTimer()
	r.due = due
	r.timer = a.options.Store.After(wait, func(*store.Tx) {
		r.timer = nil
		a.enqueue(r, back)
	})
}

func (r *record) stopTimer() {
	r.timer.Stop()
	r.timer = nil
}

// current reports whether a record is still in the table.
func (a *Agent) current(r *record) bool {
	now, _ := a.records.Get(r.group, r.user)
	return now == r
}
