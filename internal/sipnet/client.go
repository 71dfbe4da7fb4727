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
	machine *sip.ClientTx
	flow    flow
	method  string
	branch  string
	octets  []byte
	final   chan Response
}

// WriteMsg sends the request whenever the state machine calls for it.
func (c *call) WriteMsg(sip.Message) error { return c.flow.send(c.octets) }

// Do sends req to nextHop, whatever its URI and Route say, and returns the final
// response, whatever its status. It fills in an empty From tag, To, Call-ID, CSeq
// and Max-Forwards. INVITE, ACK and CANCEL are refused.
//
// A request of more than 1300 octets for a UDP hop goes over TCP to the same port.
// If that cannot be reached within 2 s, UDP is used for up to a minute. An accepted
// connection is used if nextHop is its Source.
//
// ErrInvalid, ErrTooLarge and ErrNoTLS mean that nothing was sent and never will
// be. After any other error the request may or may not have arrived.
func (e *Endpoint) Do(ctx context.Context, nextHop Address, req Request) (Response, error) {
	res, err := e.do(ctx, nextHop, &req)
	if err != nil {
		if e.ctx.Err() != nil {
			err = ErrClosed
		}
		return Response{}, fmt.Errorf("send to %s: %w", nextHop, err)
	}
	return res, nil
}

func (e *Endpoint) do(ctx context.Context, hop Address, req *Request) (Response, error) {
	if err := errors.Join(hop.usable(), req.complete()); err != nil {
		return Response{}, err
	}
	if err := errors.Join(ctx.Err(), e.ctx.Err()); err != nil {
		return Response{}, err
	}
	if len(req.Body) > maxMessage {
		return Response{}, fmt.Errorf("%w: a body of %d octets", ErrTooLarge, len(req.Body))
	}
	c := &call{method: req.Method, branch: sip.RFC3261BranchMagicCookie + NewTag(), final: make(chan Response, 1)}
	prepare := e.prepareTCP
	if hop.Transport == UDP {
		prepare = e.prepareUDP
	}
	if err := prepare(ctx, c, hop, req); err != nil {
		return Response{}, err
	}
	if err := c.flow.checkSize(c.octets, req.Body); err != nil {
		return Response{}, err
	}
	return e.transact(ctx, c)
}

// prepareTCP gives c its flow and octets, or leaves it as it was.
func (e *Endpoint) prepareTCP(ctx context.Context, c *call, hop Address, req *Request) error {
	s, err := e.connect(ctx, Address{TCP, hop.Host, hop.Port})
	if err != nil {
		return err
	}
	c.flow, c.octets = flow{stream: s}, req.encode(s.viaPrefix, c.branch)
	return nil
}

func (e *Endpoint) prepareUDP(ctx context.Context, c *call, hop Address, req *Request) error {
	r, err := e.route(ctx, hop)
	if err != nil {
		return err
	}
	l, err := e.udpSocket(r)
	if err != nil {
		return err
	}
	c.flow = flow{socket: l.udp, to: r.remote}
	c.octets = req.encode(version+"/UDP "+sentBy(r.local, l.at.Port()), c.branch)
	if len(c.octets) <= maxSmallRequest || r.noTCP.Load() && len(c.octets) <= maxDatagram {
		return nil
	}
	// A firewall that drops the attempt is treated like a host that refuses it.
	brief, cancel := context.WithTimeout(ctx, e.timeouts.upgrade)
	defer cancel()
	if e.prepareTCP(brief, c, hop, req) != nil && ctx.Err() == nil {
		r.noTCP.Store(true)
	}
	return ctx.Err()
}

func (e *Endpoint) transact(ctx context.Context, c *call) (Response, error) {
	var lost <-chan struct{}
	if s := c.flow.stream; s != nil {
		s.busy.Add(1)
		defer s.busy.Add(-1)
		if err := s.awaitRoom(ctx, requestBacklog); err != nil {
			return Response{}, err
		}
		s.awaited.CompareAndSwap(0, e.now())
		lost = s.ended
	}
	c.machine = sip.NewClientTx("", c.flow.outline(c.method), c, silent)
	e.calls.Store(c.branch, c)
	defer e.calls.Delete(c.branch)
	defer c.machine.Terminate()
	err := c.machine.Init()
	for err == nil {
		select {
		case res := <-c.final:
			return res, nil
		case <-c.machine.Responses(): // provisional
		case <-c.machine.Done():
			if err = c.machine.Err(); !errors.Is(err, sip.ErrTransactionTransport) {
				err = ErrTimeout
			}
		case <-lost:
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
func (e *Endpoint) receiveResponse(m *message, source Address) {
	res, ok := m.response()
	if !ok {
		e.warn("dropping a malformed SIP response", "remote", source)
		return
	}
	found, _ := e.calls.Load(m.topVia().branch)
	c, ok := found.(*call)
	if _, method := m.cseq(); !ok || method != c.method {
		return
	}
	if res.Status >= sip.StatusOK {
		select {
		case c.final <- res:
		default:
		}
	} else if c.flow.stream == nil {
		c.machine.Receive(&sip.Response{StatusCode: res.Status}) // slows retransmission down
	}
}
