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

// Policy is what a service adds to the bridge. It is called concurrently.
type Policy struct {
	// Inbound and Outbound are our ends of the caller's leg and of the others.
	Inbound, Outbound Media
	// Least is the number of members below which the communication is released.
	Least int
	// Carry moves the media of a member who has joined, and who leaves when it returns.
	Carry func(*Bridge, *Member)
	// Refused, if set, is told of each user who does not join. It reports whether
	// the communication is stored for them, which counts as an answer.
	Refused func(user mcdata.ID, why error) (stored bool)
}

// Terms describe one communication.
type Terms struct {
	Policy
	Group mcdata.ID // empty if one-to-one
	// Bodies go in each outbound INVITE, and ReferredBy is the caller's SIP identity.
	Bodies             bodies.Set
	ReferredBy         mcdata.ID
	Standing           Standing
	ResourcePriorities ResourcePriorities
	Limits             Limits

	// Prioritise judges a member's re-INVITE, and calls [Bridge.SetStanding] if it
	// changes anything. A correction is what the member must be told besides.
	Prioritise func(context.Context, *Bridge, *Member, *mcnet.Request) (correction *mcxml.Info, err error)
	// MayRelease says whether a member is authorised to release the communication.
	MayRelease func(mcdata.ID) bool
}

// Bridge is one communication. It is safe for concurrent use.
type Bridge struct {
	terms  Terms
	ctx    context.Context
	cancel context.CancelCauseFunc
	work   sync.WaitGroup
	caller *Member
	// outcome gets the first user's success, or the last one's failure.
	outcome chan outcome

	mu       sync.Mutex
	members  []*Member
	ringing  int  // users invited who have not answered
	answered bool // the caller has had its 200
	standing Standing
	release
}

type outcome struct {
	stored bool
	err    error
}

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

// reason is the cause of a context that was ended with words for the BYE.
type reason string

func (r reason) Error() string { return string(r) }

// NewBridge returns a communication that holds only its caller. [Bridge.Answer] follows.
func NewBridge(terms Terms) *Bridge {
	b := &Bridge{terms: terms, standing: terms.Standing, outcome: make(chan outcome, 1)}
	b.ctx, b.cancel = context.WithCancelCause(context.Background())
	b.caller = b.add(terms.Bodies.Info.CallingUser)
	return b
}

// add needs b.mu.
func (b *Bridge) add(user mcdata.ID) *Member {
	m := &Member{User: user, joined: make(chan struct{}), inbox: make(chan parcel, maxWaiting), stale: make(chan struct{}, 1)}
	m.ctx, m.cancel = context.WithCancelCause(b.ctx)
	b.members = append(slices.Clip(b.members), m)
	return m
}

// Caller returns the member who began the communication.
func (b *Bridge) Caller() *Member { return b.caller }

// Members lists those who have joined or are being invited.
func (b *Bridge) Members() []*Member {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.members
}

// Release ends the communication, with a reason for each BYE (13.2.3.2.4). It does
// not block, and only the first counts.
func (b *Bridge) Release(why string) { b.cancel(reason(why)) }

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

// Wait returns why the communication was released, once all its work has stopped.
func (b *Bridge) Wait() error {
	<-b.ctx.Done()
	b.mu.Lock()
	b.stopTimer() // and whoever is about to add work has done so
	b.mu.Unlock()
	b.work.Wait()
	return context.Cause(b.ctx)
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

// Invitee is a user to invite.
type Invitee struct {
	User mcdata.ID
	// Clients returns at least one. It is called without any lock, and may wait.
	Clients func() []Party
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
