package communication

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/session"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// outcome is how the invitation of a user has ended.
type outcome struct {
	stored bool
	err    error
}

// Invitee is a user to invite.
type Invitee struct {
	User mcdata.ID
	// Clients returns at least one. It is called without any lock, and may wait.
	Clients func() []Party
}

// Invite calls users, each at all the clients given (9.2.4.4.3, 10.2.5.4.3, 20.4.1).
// It does not block.
func (b *Bridge) Invite(users ...Invitee) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx.Err() != nil {
		return
	}
	for _, invitee := range users {
		m, info := b.add(invitee.User), *b.terms.Bodies.Info
		info.RequestURI, info.CallingGroup, info.ClientID = m.User, b.terms.Group, ""
		b.standing.announce(&info, mcdata.Normal)
		set := b.terms.Bodies
		set.Info, set.Location, m.knows = &info, b.standing.Location, b.standing.Priority
		headers := sipnet.Headers{b.terms.ResourcePriorities.Header(m.knows), {Name: "Referred-By", Value: "<" + string(b.terms.ReferredBy) + ">"}}
		b.ringing++
		b.work.Go(func() {
			defer b.leave(m)
			leg, err := b.ring(m, invitee.Clients(), set, headers)
			stored := err != nil && b.terms.Refused != nil && b.terms.Refused(m.User, err)
			if b.rang(outcome{stored, err}); err == nil {
				b.run(m, leg)
			}
		})
	}
}

// ring returns the leg of the first client to answer.
func (b *Bridge) ring(m *Member, clients []Party, set bodies.Set, headers sipnet.Headers) (first *Leg, err error) {
	ctx, cancel := context.WithCancel(m.ctx)
	defer cancel()
	var mu sync.Mutex
	var calls sync.WaitGroup
	for _, client := range clients {
		calls.Go(func() {
			leg, failure := client.Invite(ctx, b.terms.Outbound, set, headers, b.handler(m))
			mu.Lock()
			defer mu.Unlock()
			switch {
			case failure != nil && (err == nil || mcnet.Warns(failure, mcdata.WarnDeferred)):
				err = failure
			case failure != nil:
			case first != nil:
				leg.End(session.Reason(mcnet.OK, "answered at another client"))
			default:
				first = leg
				cancel()
			}
		})
	}
	if calls.Wait(); first != nil {
		return first, nil
	}
	return nil, err
}

func (b *Bridge) rang(o outcome) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ringing--; o.err == nil || o.stored || b.ringing == 0 {
		select {
		case b.outcome <- o:
		default:
		}
	}
}

// Answer invites the users, and answers the caller's INVITE once one of them has
// answered. The correction is as in [Terms.Prioritise].
func (b *Bridge) Answer(ctx context.Context, r *mcnet.Request, caller Party, correction *mcxml.Info, users []Invitee) (res sipnet.Response, err error) {
	defer func() {
		if err != nil || res.Status != mcnet.OK {
			b.Release("the communication was not established")
		}
	}()
	return caller.Accept(ctx, r, b.terms.Inbound, b.handler(b.caller), func(ctx context.Context, leg *Leg) (sipnet.Response, error) {
		b.Invite(users...)
		var o outcome
		select {
		case o = <-b.outcome:
		case <-ctx.Done():
		case <-b.ctx.Done():
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		if err := cmp.Or(ctx.Err(), b.caller.ctx.Err()); err != nil {
			return sipnet.Response{}, mcnet.Because(mcnet.Unavailable, "the communication was released")
		}
		if o.err != nil && !o.stored {
			return sipnet.Response{}, passedOn(o.err)
		}
		if err := leg.Open(); err != nil {
			return sipnet.Response{}, err
		}
		b.caller.Leg, b.answered = leg, true
		res := b.grant(b.caller, r.Info, correction)
		if o.stored {
			res.Headers = append(res.Headers, leg.warning(mcdata.WarnStoredForLater))
		}
		b.allow()
		b.work.Go(func() {
			defer b.leave(b.caller)
			b.run(b.caller, leg)
		})
		return res, nil
	})
}

// passedOn returns what the caller is told of an invitation that failed. Answers
// that ask for another attempt in another form are the leg's own business.
func passedOn(err error) error {
	r, refused := errors.AsType[*mcnet.Refusal](err)
	if !refused || r.Warning == 0 && !slices.Contains([]int{403, 404, 480, 486, 488, 600, 603}, r.Status) {
		return mcnet.Because(mcnet.Unavailable, "the invited user cannot be reached")
	}
	return &mcnet.Refusal{Status: r.Status, Warning: r.Warning, Reason: "the invited user has refused"}
}
