package sipnet

import (
	"context"
	"crypto/x509"
	"net/netip"
)

// Handler answers one request. The context ends when Close stops waiting for it,
// not when the sender goes away. That of an INVITE also ends on CANCEL, with the
// cause ErrCancelled, and once it has been answered.
type Handler func(context.Context, *Incoming) Response

// Incoming is a received request. Its strings and body may be kept, but Headers
// must not be changed before the handler returns: the response is made from them.
type Incoming struct {
	Request
	Source Address // the far end of the socket, whatever Via claims
	// Chain is the far end's verified certificate chain, from its own to the root, as
	// of the handshake. It is nil if none was shown. It must not be changed.
	Chain []*x509.Certificate

	ctx         context.Context
	via         via
	flow        flow
	turn        turn
	urgentTurn  turn // in no queue unless Options.Urgent picks the request
	transaction *serverTransaction
}

// SourceIP returns the address that the request really came from.
func (in *Incoming) SourceIP() netip.Addr {
	ip, _ := netip.ParseAddr(in.Source.Host)
	return ip
}

// Ended returns a channel that is closed when the request's connection ends, or nil
// for UDP. Two requests have the same channel only if they have the same connection.
func (in *Incoming) Ended() <-chan struct{} {
	if in.flow.stream == nil {
		return nil
	}
	return in.flow.stream.ended
}

// InOrder runs f once every earlier request from the same connection or UDP source
// has been through its own InOrder or has returned from its handler. Later requests
// wait for f, so it should only take a place in some queue, not wait for a disk.
// A second call runs f at once.
func (in *Incoming) InOrder(f func()) {
	in.turn.wait()
	defer in.leaveQueues()
	f()
}

// Ahead is InOrder for a request that may overtake all but the urgent ones. One
// that Options.Urgent does not pick keeps its place.
func (in *Incoming) Ahead(f func()) {
	if in.urgentTurn.arrivals == nil {
		in.turn.wait()
	}
	in.urgentTurn.wait()
	defer in.leaveQueues()
	f()
}

func (in *Incoming) leaveQueues() {
	in.turn.leave()
	in.urgentTurn.leave()
}
