package sipnet

import (
	"cmp"
	"time"
)

// t2 is the longest pause between retransmissions, in units of T1.
const t2 = 8

// ackKey matches an ACK to the 2xx that it answers. Its branch is new, and it may
// come by another way than the INVITE did, but not a less safe one.
type ackKey struct {
	callID, fromTag, toTag string
	cseq                   uint32
	secure                 bool
}

func (in *Incoming) ackKey(toTag string) ackKey {
	return ackKey{in.CallID, in.From.Tag, cmp.Or(in.To.Tag, toTag), in.CSeq, in.Source.Transport == TLS}
}

// receiveACK ends the retransmission of a final response.
func (e *Endpoint) receiveACK(in *Incoming) {
	if acked, ok := e.unacknowledged.LoadAndDelete(in.ackKey("")); ok {
		close(acked.(chan struct{}))
	} else if t := e.transactions.find(in.key("INVITE")); t != nil {
		t.receive(in.Method)
	}
}

// expectACK repeats a 2xx to INVITE on any transport, since a later hop may be UDP
// (RFC 3261 13.3.1.4). It is called before the first is sent.
func (e *Endpoint) expectACK(in *Incoming, res Response, octets []byte) {
	key, acked := in.ackKey(res.ToTag), make(chan struct{})
	e.unacknowledged.Store(key, acked)
	repeat := func() bool {
		defer e.unacknowledged.CompareAndDelete(key, acked)
		giveUp := time.After(transactionLife * e.timeouts.t1)
		for pause := e.timeouts.t1; ; pause = min(2*pause, t2*e.timeouts.t1) {
			select {
			case <-acked:
				return true
			case <-time.After(pause):
				_ = in.flow.send(octets) // the ACK may still come by another connection
			case <-giveUp:
				return false
			case <-e.ctx.Done():
				return false
			}
		}
	}
	go func() { e.tellAcknowledged(res.Acknowledged, repeat()) }()
}

func (e *Endpoint) tellAcknowledged(tell func(bool), acknowledged bool) {
	defer e.survive("following up an ACK")
	if tell != nil {
		tell(acknowledged)
	}
}
