package communication

import (
	"context"
	"sync"

	"github.com/iwfd/iwfd/internal/mcnet"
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

// Wait returns why the communication was released, once all its work has stopped.
func (b *Bridge) Wait() error {
	<-b.ctx.Done()
	b.mu.Lock()
	b.stopTimer() // and whoever is about to add work has done so
	b.mu.Unlock()
	b.work.Wait()
	return context.Cause(b.ctx)
}
