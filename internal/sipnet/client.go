package sipnet

import (
	"context"
	"errors"
	"fmt"

	"github.com/emiago/sipgo/sip"
)

// maxSmallRequest is the most that goes over UDP while TCP is to be had (RFC 3261 18.1.1).
const maxSmallRequest = 1300

// call is a client transaction in progress.
type call struct {
	borrowed
	machine   *sip.ClientTx
	flow      flow
	method    string
	branch    string
	via       string // up to its parameters
	octets    []byte
	final     chan Response
	responses chan Response // of an INVITE, in place of machine and final
}

// callKey tells a CANCEL from the INVITE whose branch it shares.
type callKey struct{ branch, method string }

func newBranch() string { return sip.RFC3261BranchMagicCookie + NewTag() }

// WriteMsg sends the request whenever the state machine calls for it.
func (c *call) WriteMsg(sip.Message) error { return c.flow.send(c.octets) }

// Do sends req to nextHop, whatever its URI and Route say, and returns the final
// response, whatever its status. It fills in an empty From tag, To, Call-ID, CSeq
// and Max-Forwards. ACK and CANCEL are refused: see the package comment on INVITE.
//
// A request of more than 1300 octets for a UDP hop goes over TCP to the same port.
// If that cannot be reached within 2 s, UDP is used for up to a minute. An accepted
// connection is used if nextHop is its Source.
//
// ErrInvalid, ErrTooLarge and ErrNoTLS mean that nothing was sent and never will
// be. After any other error the request may or may not have arrived.
func (e *Endpoint) Do(ctx context.Context, nextHop Address, req Request) (Response, error) {
	return e.DoExpecting(ctx, nextHop, Expect{}, req)
}

// DoExpecting is Do with a TLS hop that must prove what is expected of it. Unless
// expect is zero, the request goes only over a connection that we opened, and a
// hop in clear text gives ErrNoTLS.
func (e *Endpoint) DoExpecting(ctx context.Context, nextHop Address, expect Expect, req Request) (Response, error) {
	res, err := e.do(ctx, target{nextHop, expect}, &req)
	if err != nil {
		if e.ctx.Err() != nil {
			err = ErrClosed
		}
		return Response{}, fmt.Errorf("send to %s: %w", nextHop, err)
	}
	return res, nil
}

func (e *Endpoint) do(ctx context.Context, hop target, req *Request) (Response, error) {
	if err := errors.Join(e.usable(hop), req.complete(hop.Transport)); err != nil {
		return Response{}, err
	}
	if err := errors.Join(ctx.Err(), e.ctx.Err()); err != nil {
		return Response{}, err
	}
	if len(req.Body) > maxMessage {
		return Response{}, fmt.Errorf("%w: a body of %d octets", ErrTooLarge, len(req.Body))
	}
	c := &call{method: req.Method, branch: newBranch(), final: make(chan Response, 1)}
	prepare := e.prepareStream
	if hop.Transport == UDP {
		prepare = e.prepareUDP
	}
	if err := prepare(ctx, c, hop, req); err != nil {
		return Response{}, err
	}
	if err := c.flow.checkSize(c.octets, req.Body); err != nil {
		return Response{}, err
	}
	if req.Method == "INVITE" {
		return e.invite(ctx, c, hop, req)
	}
	return e.transact(ctx, c)
}

// prepareStream gives c its flow and octets, or leaves it as it was.
func (e *Endpoint) prepareStream(ctx context.Context, c *call, hop target, req *Request) error {
	s, err := e.connect(ctx, hop)
	if err != nil {
		return err
	}
	c.flow, c.via, c.octets = flow{stream: s}, s.viaPrefix, req.encode(s.viaPrefix, c.branch)
	return nil
}

func (e *Endpoint) prepareUDP(ctx context.Context, c *call, hop target, req *Request) error {
	r, err := e.route(ctx, hop.Address)
	if err != nil {
		return err
	}
	l, err := e.udpSocket(r)
	if err != nil {
		return err
	}
	c.flow = flow{socket: l.udp, to: r.remote}
	c.via = version + "/UDP " + sentBy(r.local, l.at.Port())
	c.octets = req.encode(c.via, c.branch)
	if len(c.octets) <= maxSmallRequest || r.noTCP.Load() && len(c.octets) <= maxDatagram {
		return nil
	}
	// A firewall that drops the attempt is treated like a host that refuses it.
	brief, cancel := context.WithTimeout(ctx, e.timeouts.upgrade)
	defer cancel()
	hop.Transport = TCP
	if e.prepareStream(brief, c, hop, req) != nil && ctx.Err() == nil {
		r.noTCP.Store(true)
	}
	return ctx.Err()
}

// enter waits until c's flow has room, and lets responses find c until leave is called.
func (e *Endpoint) enter(ctx context.Context, c *call) (leave func(), err error) {
	s, key := c.flow.stream, callKey{c.branch, c.method}
	if s != nil {
		s.busy.Add(1)
		if err := s.awaitRoom(ctx, requestBacklog); err != nil {
			s.busy.Add(-1)
			return nil, err
		}
		s.awaited.CompareAndSwap(0, e.now())
	}
	e.calls.Store(key, c)
	return func() {
		e.calls.Delete(key)
		if s != nil {
			s.busy.Add(-1)
		}
	}, nil
}

func (e *Endpoint) transact(ctx context.Context, c *call) (Response, error) {
	c.machine = sip.NewClientTx("", c.flow.outline(c.method), c, silent)
	defer c.machine.Terminate()
	leave, err := e.enter(ctx, c)
	if err != nil {
		return Response{}, err
	}
	defer leave()
	err = c.machine.Init()
	for err == nil {
		select {
		case res := <-c.final:
			return res, nil
		case <-c.machine.Responses(): // provisional
		case <-c.machine.Done():
			if err = c.machine.Err(); !errors.Is(err, sip.ErrTransactionTransport) {
				err = ErrTimeout
			}
		case <-c.flow.lost():
			err = errConnectionLost
		case <-ctx.Done():
			err = ctx.Err()
		case <-e.ctx.Done():
			err = ErrClosed
		}
	}
	select {
	case res := <-c.final: // a peer may answer and close at once
		return res, nil
	default:
		return Response{}, err
	}
}

// receiveResponse matches a response to its call (RFC 3261 17.1.3), or drops it.
func (e *Endpoint) receiveResponse(m *message, source Address, f flow) {
	res, ok := m.response()
	if !ok {
		e.warn("dropping a malformed SIP response", "remote", source)
		return
	}
	_, method := m.cseq()
	found, _ := e.calls.Load(callKey{m.topVia().branch, method})
	c, ok := found.(*call)
	if !ok {
		return
	}
	if s := c.flow.stream; s != nil && s.remote.Transport == TLS && f.stream != s {
		return // only the peer that proved itself may answer
	}
	switch {
	case c.responses != nil:
		if res.Status >= sip.StatusOK || len(c.responses) == 0 { // one provisional says all that many do
			select {
			case c.responses <- res:
			default:
			}
		}
	case res.Status >= sip.StatusOK:
		select {
		case c.final <- res:
		default:
		}
	case c.flow.stream == nil:
		c.machine.Receive(&sip.Response{StatusCode: res.Status}) // slows retransmission down
	}
}
