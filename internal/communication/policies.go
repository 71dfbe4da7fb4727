package communication

import (
	"errors"
	"slices"

	"github.com/iwfd/iwfd/internal/ipconn"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/msrp"
	"github.com/iwfd/iwfd/mcdata"
)

// maxWaiting messages may wait for one member, who is removed at the next.
const maxWaiting = 64

// Tunnel is the policy of IP connectivity (TS 24.582 13): two members, each of
// whose packets go to the other.
func Tunnel() Policy {
	return Policy{Inbound: Media{IP: true}, Outbound: Media{IP: true}, Least: 2, Carry: func(b *Bridge, m *Member) {
		for _, other := range b.Members() {
			if other != m {
				select {
				case <-other.joined:
					ipconn.Relay(m.Packets, other.Packets, b.Count)
				case <-m.ctx.Done():
				}
			}
		}
	}}
}

// Router judges a member's message, and may change it. Of the other members it
// returns those who are to have it.
type Router func(from *Member, m *mcnet.Message, others []mcdata.ID) (to []mcdata.ID, err error)

// parcel is a message on its way to one member.
type parcel struct {
	message *mcnet.Message
	verdict chan<- msrp.Status
}

// Conversation is the policy of an SDS session (TS 24.582 6.3.2). A message is
// answered 200 once another member has taken it, or else as the last refused it. Members
// who are still being invited get it when they join, and a slow one holds up no other.
func Conversation(route Router) Policy {
	return Policy{Inbound: SDSMedia(), Outbound: SDSMedia(), Least: 2, Carry: func(b *Bridge, m *Member) {
		go m.deliver()
		for {
			message, answer, err := m.Receive()
			if err != nil {
				<-m.ctx.Done() // the leg ends by itself, with the right reason
				return
			}
			b.Count(int64(message.Size()))
			b.relay(m, message, route, answer)
		}
	}}
}

func (m *Member) deliver() {
	for {
		select {
		case p := <-m.inbox:
			err := m.Send(m.ctx, p.message)
			if refusal, refused := errors.AsType[msrp.Status](err); refused {
				p.verdict <- refusal
			} else if err == nil {
				p.verdict <- msrp.OK
			} else {
				p.verdict <- msrp.Timeout
			}
			if errors.Is(err, msrp.ErrTimeout) {
				m.Remove("transmission failed")
			}
		case <-m.ctx.Done():
			return
		}
	}
}

func (b *Bridge) relay(from *Member, message *mcnet.Message, route Router, answer func(msrp.Status)) {
	others := slices.DeleteFunc(slices.Clone(b.Members()), func(m *Member) bool { return m == from })
	users := make([]mcdata.ID, len(others))
	for i, m := range others {
		users[i] = m.User
	}
	users, err := route(from, message, users)
	if err != nil {
		answer(mcnet.RefusalOf(err).MSRPStatus())
		return
	}
	others = slices.DeleteFunc(others, func(m *Member) bool { return !slices.Contains(users, m.User) })
	verdicts := make(chan msrp.Status, len(others))
	for _, m := range others {
		verdict := make(chan msrp.Status, 1)
		select {
		case m.inbox <- parcel{message, verdict}:
		default:
			m.Remove("too many messages are waiting")
		}
		go func() { verdicts <- m.await(verdict) }()
	}
	go func() { // the next message must be read meanwhile, or two senders could block each other
		status := msrp.Timeout
		for i := 0; i < len(others) && status != msrp.OK; i++ {
			status = <-verdicts
		}
		answer(status)
	}()
}

// await returns a verdict that was given before the member left.
func (m *Member) await(verdict <-chan msrp.Status) msrp.Status {
	select {
	case status := <-verdict:
		return status
	case <-m.ctx.Done():
	}
	if len(verdict) == 0 {
		return msrp.Timeout
	}
	return <-verdict
}
