package linktest

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
)

// Patience is how long a test waits for what should happen at once.
const Patience = 20 * time.Second

// Context returns a context that ends with the test or after [Patience].
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Host is a gateway that records what a link tells it, and sends at once what
// the link offers.
type Host struct {
	Received radiosim.Journal[lmr.Message] // what Receive accepted
	Refused  radiosim.Journal[lmr.Message] // what it failed

	t       testing.TB
	changes radiosim.Journal[bool]
	offers  sync.WaitGroup

	mu      sync.Mutex
	link    lmr.Link
	up      bool
	gate    func(lmr.Message) error
	plan    lmr.Plan
	storage map[lmr.ID][]byte
}

// NewHost returns a host whose plan holds [User], [Talkgroup] and [Protocol].
func NewHost(t testing.TB) *Host {
	return &Host{t: t, storage: map[lmr.ID][]byte{},
		plan: lmr.Plan{Users: []lmr.ID{User}, Talkgroups: []lmr.ID{Talkgroup}, Protocols: []uint8{Protocol}}}
}

// Start starts link and closes it when the test ends. To test a restart, close
// one link and start another on the same host.
func (h *Host) Start(link lmr.Link) {
	h.t.Helper()
	h.mu.Lock()
	h.link, h.up = link, false
	h.mu.Unlock()
	if err := link.Start(h); err != nil {
		h.t.Fatalf("Start: %v", err)
	}
	h.t.Cleanup(func() {
		if err := link.Close(); err != nil {
			h.t.Errorf("Close: %v", err)
		}
		h.offers.Wait()
	})
}

// Gate has Receive call gate first, which may block or fail it. Nil removes it.
func (h *Host) Gate(gate func(lmr.Message) error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.gate = gate
}

// SetPlan changes the numbers in use.
func (h *Host) SetPlan(plan lmr.Plan) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.plan = plan
}

// AwaitState waits until the link's last word is up, or down.
func (h *Host) AwaitState(up bool) {
	h.t.Helper()
	for ctx := Context(h.t); ; {
		h.mu.Lock()
		reached := h.up == up
		h.mu.Unlock()
		if reached {
			return
		}
		if _, err := h.changes.Take(ctx, func(bool) bool { return true }); err != nil {
			h.t.Fatalf("the link never reported up = %v", up)
		}
	}
}

// Await takes the oldest received message with a body of type B.
func Await[B lmr.Body](h *Host) (lmr.Message, B) {
	h.t.Helper()
	m, err := h.Received.Take(Context(h.t), Is[B])
	body, _ := m.Body.(B)
	if err != nil {
		h.t.Fatalf("the gateway received no %T, only %+v", body, h.Received.All())
	}
	return m, body
}

// Is reports whether the body of m is of type B.
func Is[B lmr.Body](m lmr.Message) bool {
	_, ok := m.Body.(B)
	return ok
}

// Receive implements [lmr.Host].
func (h *Host) Receive(m lmr.Message) error {
	h.mu.Lock()
	gate := h.gate
	h.mu.Unlock()
	if gate != nil {
		if err := gate(m); err != nil {
			h.Refused.Add(m)
			return err
		}
	}
	h.Received.Add(m)
	return nil
}

// SetState implements [lmr.Host].
func (h *Host) SetState(up bool, reason string) {
	if !up && reason == "" {
		h.t.Error("the link went down without a reason")
	}
	h.mu.Lock()
	h.up = up
	h.mu.Unlock()
	h.changes.Add(up)
}

// Offer implements [lmr.Host].
func (h *Host) Offer(m lmr.Message) {
	h.mu.Lock()
	link := h.link
	h.mu.Unlock()
	h.offers.Go(func() { _ = link.Send(h.t.Context(), m) }) // an offer is tried once
}

// Plan implements [lmr.Host].
func (h *Host) Plan() lmr.Plan {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.plan
}

// Remember implements [lmr.Host].
func (h *Host) Remember(radio lmr.ID, state []byte) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if state == nil {
		delete(h.storage, radio)
	} else {
		h.storage[radio] = slices.Clone(state)
	}
	return nil
}

// Recall implements [lmr.Host].
func (h *Host) Recall() map[lmr.ID][]byte {
	h.mu.Lock()
	defer h.mu.Unlock()
	return maps.Clone(h.storage)
}

// Log implements [lmr.Host].
func (h *Host) Log() *slog.Logger {
	return slog.New(slog.NewTextHandler(h.t.Output(), &slog.HandlerOptions{Level: slog.LevelDebug}))
}
