package sipnet

import (
	"container/list"
	"context"
	"log/slog"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/emiago/sipgo/sip"
)

// maxAnswered is how many answers are kept for retransmitted requests.
const maxAnswered = 32768

// silent is sipgo's logger. Its errors come back to us, and its lines can hold content.
var silent = slog.New(slog.DiscardHandler)

// flow is a way to the far end: a connection, or a socket and an address.
type flow struct {
	stream *stream
	socket *net.UDPConn
	to     netip.AddrPort
}

func (f flow) send(octets []byte) error {
	if f.stream != nil {
		return f.stream.send(octets)
	}
	_, err := f.socket.WriteToUDPAddrPort(octets, f.to)
	return err
}

// lost is closed when nothing more can be heard on the flow.
func (f flow) lost() <-chan struct{} {
	if f.stream == nil {
		return nil
	}
	return f.stream.ended
}

// outline is all that sipgo's state machines need to know of a request. They
// decide when to send and we supply the octets, so a waiting transaction holds no
// parsed message and a retransmission is not encoded again.
func (f flow) outline(method string) *sip.Request {
	req := &sip.Request{Method: sip.RequestMethod(method)}
	req.SetTransport("UDP")
	if f.stream != nil {
		req.SetTransport("TCP")
	}
	return req
}

// borrowed is the rest of sip.Connection, for a socket that sipgo must not close.
type borrowed struct{}

func (borrowed) LocalAddr() net.Addr    { return nil }
func (borrowed) Ref(int) int            { return 1 }
func (borrowed) TryClose() (int, error) { return 1, nil }
func (borrowed) Close() error           { return nil }

// transactionKey matches a request to its transaction (RFC 3261 17.2.3). Call-ID
// and CSeq stand in for senders whose branches are not unique, and the source
// keeps one peer out of another's transactions.
type transactionKey struct {
	source Address
	via    via
	callID string
	cseq   uint32
	method string
}

func (in *Incoming) key(method string) transactionKey {
	key := transactionKey{in.Source, in.via, in.CallID, in.CSeq, method}
	key.via.rport = false
	if in.Source.Transport == UDP {
		key.source.Port = 0 // a NAT may change it between retransmissions
	}
	return key
}

// serverTransaction absorbs retransmissions and ACK. Only INVITE and requests over
// UDP need one: any other transaction ends with its response.
type serverTransaction struct {
	borrowed
	machine       *sip.ServerTx
	flow          flow
	trying, final []byte
	answered      *list.Element
	cancel        context.CancelCauseFunc // of an INVITE's handler
}

// WriteMsg sends the response that the state machine calls for.
func (t *serverTransaction) WriteMsg(msg sip.Message) error {
	if res, ok := msg.(*sip.Response); ok && res.IsProvisional() {
		return t.flow.send(t.trying)
	}
	return t.flow.send(t.final)
}

// receive takes a retransmission or an ACK.
func (t *serverTransaction) receive(method string) {
	_ = t.machine.Receive(&sip.Request{Method: sip.RequestMethod(method)}) // the key has matched the method
}

type serverTransactions struct {
	mu       sync.Mutex
	byKey    map[transactionKey]*serverTransaction
	answered list.List // of *serverTransaction, oldest first
	limit    int
}

func (ts *serverTransactions) find(key transactionKey) *serverTransaction {
	ts.mu.Lock()
	defer ts.mu.Unlock()
	return ts.byKey[key]
}

func (ts *serverTransactions) begin(in *Incoming) *serverTransaction {
	key := in.key(in.Method)
	t := &serverTransaction{flow: in.flow}
	if in.Method == "INVITE" {
		in.ctx, t.cancel = context.WithCancelCause(in.ctx)
		t.trying = in.appendResponse(nil, &Response{Status: sip.StatusTrying})
	}
	t.machine = sip.NewServerTx("", in.flow.outline(in.Method), t, silent)
	t.machine.OnTerminate(func(string, error) {
		ts.mu.Lock()
		defer ts.mu.Unlock()
		if ts.byKey[key] == t {
			delete(ts.byKey, key)
		}
		if t.answered != nil {
			ts.answered.Remove(t.answered)
		}
	})
	_ = t.machine.Init() // cannot fail
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.byKey[key] = t
	return t
}

// answer sends the final response and keeps it, at the cost of the oldest if need be.
func (ts *serverTransactions) answer(t *serverTransaction, status int, octets []byte) error {
	var oldest *serverTransaction
	ts.mu.Lock()
	select {
	case <-t.machine.Done():
	default:
		t.answered = ts.answered.PushBack(t)
	}
	if ts.answered.Len() > ts.limit {
		oldest, _ = ts.answered.Remove(ts.answered.Front()).(*serverTransaction)
	}
	ts.mu.Unlock()
	if oldest != nil {
		oldest.machine.Terminate()
	}
	if t.cancel != nil {
		t.cancel(nil)
	}
	t.final = octets
	return t.machine.Respond(&sip.Response{StatusCode: status})
}

func (ts *serverTransactions) terminate() {
	ts.mu.Lock()
	all := slices.Collect(maps.Values(ts.byKey))
	ts.mu.Unlock()
	for _, t := range all {
		t.machine.Terminate()
	}
}
