package sipnet

import (
	"bytes"
	"hash/maphash"
	"net/netip"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
)

var (
	retryAfter = Headers{{"Retry-After", "1"}}
	tagSeed    = maphash.MakeSeed()
)

// receive takes each message in order of arrival, and must not block. It reports
// whether it has refused the message, and keeps nothing of it.
func (e *Endpoint) receive(m *message, source Address, f flow) (refused bool) {
	switch {
	case m.isResponse():
		e.receiveResponse(m, source, f)
	case m.isRequest():
		return e.receiveRequest(m, source, f)
	case m.startLine != "":
		e.warn("dropping data that is not SIP", "remote", source)
	}
	return false
}

func (e *Endpoint) receiveRequest(m *message, source Address, f flow) (refused bool) {
	req, bad := m.request()
	in := &Incoming{Request: req, Source: source, ctx: e.ctx, via: m.topVia(), flow: f}
	if f.stream != nil {
		in.Chain = f.stream.chain
	}
	if in.via.host == "" && bad == nil {
		bad = malformed("Missing or Bad Via")
	}
	if f.stream == nil && in.via.host != "" && !in.via.rport {
		in.flow.to = netip.AddrPortFrom(f.to.Addr(), in.via.port) // RFC 3261 18.2.2
	}
	switch {
	case in.Method == "ACK": // is never answered
		e.receiveACK(in)
	case bad != nil:
		e.warn("refusing a malformed SIP request", "remote", source, "fault", bad.text)
		in.answerStatelessly(Response{Status: bad.status, Reason: bad.text})
	case f.stream != nil && f.stream.dialled() && !e.welcomes(in):
		in.answerStatelessly(Response{Status: sip.StatusForbidden})
	case in.Method == "CANCEL":
		if t := e.transactions.find(in.key("INVITE")); t != nil {
			in.answerStatelessly(Response{Status: sip.StatusOK})
			t.cancel(ErrCancelled)
		} else {
			in.answerStatelessly(Response{Status: sip.StatusCallTransactionDoesNotExists})
		}
	default:
		return e.dispatch(in)
	}
	return false
}

// dispatch gives a sound request to a handler, unless it is a repeat or is ours to answer.
func (e *Endpoint) dispatch(in *Incoming) (refused bool) {
	stateful := in.flow.stream == nil || in.Method == "INVITE"
	if stateful {
		if t := e.transactions.find(in.key(in.Method)); t != nil {
			t.receive(in.Method)
			return false
		}
	}
	urgent := e.options.Urgent != nil && e.options.Urgent(in.Body)
	if res := e.admit(in, urgent); res.Status != 0 {
		in.answerStatelessly(res)
		return true
	}
	e.begin(new(*in), stateful, urgent) // a copy, so that a refusal allocates none
	return false
}

func (e *Endpoint) begin(in *Incoming, stateful, urgent bool) {
	if stateful {
		in.transaction = e.transactions.begin(in)
	}
	if s := in.flow.stream; s != nil {
		s.busy.Add(1)
		s.handlers.Add(1)
	}
	e.arrivals.join(&in.turn, in.Source)
	if urgent {
		e.urgentArrivals.join(&in.urgentTurn, in.Source)
	}
	e.assign(in)
}

// admit takes a place among the requests in hand, or returns the answer to give instead.
func (e *Endpoint) admit(in *Incoming, urgent bool) Response {
	unsupported := slices.DeleteFunc(in.Headers.List("Require"), func(tag string) bool {
		return slices.ContainsFunc(e.options.Extensions, func(known string) bool { return strings.EqualFold(known, tag) })
	})
	switch {
	case !e.workers.open():
		return Response{Status: sip.StatusServiceUnavailable, Headers: retryAfter}
	case len(unsupported) > 0:
		return Response{Status: sip.StatusBadExtension, Headers: Headers{{"Unsupported", strings.Join(unsupported, ", ")}}}
	case in.Method == string(sip.OPTIONS):
		return Response{Status: sip.StatusOK, Headers: Headers{{"Allow", strings.Join(e.options.Methods, ", ")}}}
	case !urgent && in.Method == string(sip.MESSAGE) && in.flow.stream != nil && in.flow.stream.strain.flooded(e.now(), in.flow.stream.busy.Load()):
		const text = "refusing SIP messages: a flood has met a full queue"
		e.sometimes(text, func() { e.options.Log.Warn(text, "remote", in.Source) }) // warn would allocate each time
		return Response{Status: sip.StatusInternalServerError, Headers: retryAfter}
	case e.workers.take(e.options.MaxRequests), urgent && e.workers.take(e.options.MaxRequests+urgentReserve):
		return Response{}
	case e.workers.stopped.Load(): // since the first case was tried
		return Response{Status: sip.StatusServiceUnavailable, Headers: retryAfter}
	}
	e.warn("refusing SIP requests: too many in hand", "remote", in.Source, "limit", e.options.MaxRequests)
	return Response{Status: sip.StatusInternalServerError, Headers: retryAfter}
}

// answerStatelessly gives a retransmission the same tag, as RFC 3261 8.2.7 demands.
// If the answer is lost the sender repeats the request or times out.
func (in *Incoming) answerStatelessly(res Response) {
	res.ToTag = in.tag()
	_ = in.flow.send(in.appendResponse(make([]byte, 0, 512), &res))
}

// tag is the same for a request, its repeats and its CANCEL (RFC 3261 9.2).
func (in *Incoming) tag() string { return hexID(maphash.Comparable(tagSeed, in.key(""))) }

// handle runs the handler and sends its response, which it encodes in buffer.
func (e *Endpoint) handle(in *Incoming, buffer []byte) {
	defer e.workers.running.Done()
	res := e.runHandler(in)
	octets, err := in.encodeFinal(buffer, &res)
	if err != nil {
		e.warn("answering 500 in place of a SIP response that cannot be sent", "method", in.Method, "error", err)
		go e.tellAcknowledged(res.Acknowledged, false)
		res = Response{Status: sip.StatusInternalServerError, ToTag: NewTag()}
		octets = in.appendResponse(buffer, &res)
	}
	if res.After == nil {
		e.workers.release() // first, so that whoever hears the answer finds room
	}
	if in.transaction != nil {
		octets = bytes.Clone(octets)
		if in.Method == "INVITE" && res.Status < 300 {
			e.expectACK(in, res, octets)
		}
		err = e.transactions.answer(in.transaction, res.Status, octets)
	} else {
		err = in.flow.send(octets)
	}
	if s := in.flow.stream; s != nil {
		if res.Overloaded {
			s.strain.add(e.now())
		}
		if err == nil && res.After != nil {
			err = s.flush(e.ctx)
		}
		s.used.Store(e.now())
		s.busy.Add(-1)
		s.handlers.Done()
	}
	if err != nil {
		e.warn("a SIP response was lost", "remote", in.Source, "error", err)
	}
	if res.After != nil {
		defer e.workers.release()
		defer e.survive("following up a SIP response")
		res.After()
	}
}

func (e *Endpoint) runHandler(in *Incoming) (res Response) {
	defer in.leaveQueues()
	defer e.survive("handling a SIP request")
	res.Status = sip.StatusInternalServerError // stands if the handler panics
	return (*e.workers.handler.Load())(in.ctx, in)
}

func (in *Incoming) encodeFinal(buffer []byte, res *Response) ([]byte, error) {
	if err := res.check(); err != nil {
		return nil, err
	}
	if res.ToTag == "" && in.Method == "INVITE" {
		res.ToTag = in.tag()
	} else if res.ToTag == "" {
		res.ToTag = NewTag()
	}
	octets := in.appendResponse(buffer, res)
	return octets, in.flow.checkSize(octets, res.Body)
}
