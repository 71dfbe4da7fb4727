package communication

import (
	"context"
	"errors"
	"slices"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
)

// Member is a user in a communication, from the invitation on.
type Member struct {
	User mcdata.ID
	// Leg is set once the user has joined.
	*Leg
	ctx    context.Context
	cancel context.CancelCauseFunc
	joined chan struct{}
	inbox  chan parcel

	stale       chan struct{}
	knows       mcdata.Priority // the bridge's lock guards these three
	asking      bool
	missedAlert bool
}

// Context ends when the member leaves.
func (m *Member) Context() context.Context { return m.ctx }

// Remove ends one member's part (13.2.2.2.4.4). It does not block.
func (m *Member) Remove(why string) { m.cancel(reason(why)) }

// Joined reports whether Leg is set.
func (m *Member) Joined() bool {
	select {
	case <-m.joined:
		return true
	default:
		return false
	}
}

// add needs b.mu.
func (b *Bridge) add(user mcdata.ID) *Member {
	m := &Member{User: user, joined: make(chan struct{}), inbox: make(chan parcel, maxWaiting), stale: make(chan struct{}, 1)}
	m.ctx, m.cancel = context.WithCancelCause(b.ctx)
	b.members = append(slices.Clip(b.members), m)
	return m
}

// run lasts for as long as a member takes part.
func (b *Bridge) run(m *Member, leg *Leg) {
	if m != b.caller {
		m.Leg = leg
	}
	close(m.joined)
	context.AfterFunc(leg.Context(), func() { m.cancel(nil) })
	context.AfterFunc(m.ctx, func() {
		if why, given := errors.AsType[reason](context.Cause(m.ctx)); given {
			leg.End(session.Reason(mcnet.Unavailable, string(why)))
		} else {
			leg.End()
		}
	})
	go b.keepInformed(m)
	b.terms.Carry(b, m)
}

// leave applies the release policy of 13.2.2.2.4.1 and 13.2.2.2.4.2.
func (b *Bridge) leave(m *Member) {
	m.cancel(nil)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.members = slices.DeleteFunc(slices.Clone(b.members), func(other *Member) bool { return other == m })
	if len(b.members) < b.terms.Least && (b.answered || m.Joined()) { // otherwise the caller has a refusal to hear
		b.Release("nobody else is left")
	}
}

// handler answers the requests within a member's dialog.
func (b *Bridge) handler(m *Member) Handler {
	return func(ctx context.Context, leg *Leg, r *mcnet.Request) (sipnet.Response, error) {
		select {
		case <-m.joined:
		case <-ctx.Done():
		}
		switch {
		case !m.Joined() || leg != m.Leg:
			return sipnet.Response{}, mcnet.Because(mcnet.NoSuchDialog, "the user has not joined at this client")
		case r.Method == "INFO":
			return b.releaseRequest(m, r)
		default:
			return b.reprioritise(ctx, m, r)
		}
	}
}
