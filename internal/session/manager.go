package session

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/iwfd/iwfd/internal/sipnet"
)

// Extension is the option tag of session timers.
const Extension = "timer"

// Methods returns those that sessions use.
func Methods() []string { return []string{"INVITE", "ACK", "CANCEL", "BYE", "UPDATE", "INFO"} }

const (
	defaultMaxSessions = 1024
	defaultInterval    = 30 * time.Minute
	urgentReserve      = 256
	// closeTimeout is how long Close waits for the answers to its BYEs.
	closeTimeout = 2 * time.Second
)

// Why a session could not start, or has ended.
var (
	ErrTooMany        = errors.New("too many sessions")
	ErrClosed         = errors.New("shutting down")
	ErrRefused        = errors.New("the session was not established")
	ErrEnded          = errors.New("the session was ended here")
	ErrExpired        = errors.New("the session was not refreshed")
	ErrUnacknowledged = errors.New("the session's answer was not acknowledged")
	ErrLost           = errors.New("the far end has lost the session")
)

// Released is the cause of a session that the far end ended.
type Released struct{ BYE sipnet.Request }

func (*Released) Error() string { return "the session was ended by the far end" }

// Options configure a Manager.
type Options struct {
	// MaxSessions limits dialogs, counting those being set up. The default is 1024.
	MaxSessions int
	// Interval is the session interval that we ask for, and the longest that we grant
	// unless the peer demands more. The default is 30 minutes, and the least 90 s.
	Interval time.Duration
}

// Leg is the owner's side of one dialog. Its functions are called concurrently.
type Leg struct {
	// Send runs one transaction, usually with [sipnet.Endpoint.DoExpecting]. It may
	// add headers and change the bodies, but not CSeq or the dialog's identifiers.
	Send func(context.Context, sipnet.Request) (sipnet.Response, error)
	// Contact is the whole header value, with any feature tags.
	Contact string
	// Admit says whether a request within the dialog comes from the right peer. Nil
	// admits whoever knows the dialog's identifiers.
	Admit func(*sipnet.Incoming) bool
	// Handle answers a re-INVITE or UPDATE that is more than a refresh, INFO, and any
	// other method but BYE. It must not wait for [Session.Do] on the same session,
	// which belongs in Response.After.
	Handle func(context.Context, *Session, *sipnet.Incoming) sipnet.Response
	// Refresh makes us the refresher when a caller leaves the choice to us.
	Refresh bool
	// Urgent lets the session use a reserve of 256 beyond Options.MaxSessions.
	Urgent bool
}

// key finds a dialog. Our tag is random, so it needs no more.
type key struct{ callID, localTag string }

// Manager holds the sessions of one endpoint. It is safe for concurrent use.
type Manager struct {
	options Options
	ctx     context.Context // of the BYEs
	cancel  context.CancelFunc
	live    sync.WaitGroup // sessions, until their BYE is answered

	mu       sync.Mutex
	sessions map[key]*Session
	closed   bool
}

// NewManager returns a manager with no sessions.
func NewManager(o Options) *Manager {
	o.MaxSessions = cmp.Or(o.MaxSessions, defaultMaxSessions)
	o.Interval = max(cmp.Or(o.Interval, defaultInterval), minInterval)
	m := &Manager{options: o, sessions: map[key]*Session{}}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	return m
}

// Len returns the number of sessions, counting those being set up.
func (m *Manager) Len() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.sessions)
}

// Close refuses new sessions, cancels those being set up and ends the rest with
// BYE. It takes at most 2 s, and may be repeated.
func (m *Manager) Close() {
	m.mu.Lock()
	m.closed = true
	all := slices.Collect(maps.Values(m.sessions))
	m.mu.Unlock()
	for _, s := range all {
		s.end(ErrClosed, withBYE)
	}
	giveUp := time.AfterFunc(closeTimeout, m.cancel)
	defer giveUp.Stop()
	go func() {
		m.live.Wait()
		m.cancel()
	}()
	<-m.ctx.Done()
}

func (m *Manager) open(leg Leg, d sipnet.Dialog, caller bool) (*Session, error) {
	limit := m.options.MaxSessions
	if leg.Urgent {
		limit += urgentReserve
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.closed:
		return nil, ErrClosed
	case len(m.sessions) >= limit:
		return nil, ErrTooMany
	}
	s := &Session{
		manager: m, leg: leg, key: key{d.CallID, d.Local.Tag}, caller: caller, dialog: d,
		settled: make(chan struct{}), turn: make(chan struct{}, 1),
		timer: timer{interval: m.options.Interval, least: minInterval},
	}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	m.sessions[s.key] = s
	m.live.Add(1)
	return s, nil
}

func (m *Manager) find(k key) *Session {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.sessions[k]
}

func (m *Manager) forget(s *Session) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.sessions, s.key)
}
