package sipnet

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"net/textproto"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

// patience bounds every wait. Only a failing test uses it up.
const patience = 20 * time.Second

func same[T any](t testing.TB, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("-want +got:\n%s", diff)
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func take[T any](t testing.TB, from <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return v
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

func overBoth(t *testing.T, test func(*testing.T, Transport)) {
	for _, transport := range []Transport{UDP, TCP} {
		t.Run(string(transport), func(t *testing.T) { test(t, transport) })
	}
}

func loopback(transport Transport) Address { return Address{transport, "127.0.0.1", 0} }

// rig is an endpoint with a record of what it handled and logged.
type rig struct {
	*Endpoint
	t       testing.TB
	handled chan *Incoming

	logMu sync.Mutex
	log   bytes.Buffer
}

func (r *rig) Write(p []byte) (int, error) {
	r.logMu.Lock()
	defer r.logMu.Unlock()
	return r.log.Write(p)
}

func (r *rig) logged() string {
	r.logMu.Lock()
	defer r.logMu.Unlock()
	return r.log.String()
}

// start serves handler, or 200 if it is nil, by default on both transports.
func start(t testing.TB, o Options, handler Handler, adjust ...func(*Endpoint)) *rig {
	t.Helper()
	r := &rig{t: t, handled: make(chan *Incoming, 4096)}
	if o.Listen == nil {
		o.Listen = []Address{loopback(TCP), loopback(UDP)}
	}
	o.Log = slog.New(slog.NewTextHandler(r, nil))
	var err error
	r.Endpoint, err = Listen(o)
	check(t, err)
	t.Cleanup(r.Close)
	r.timeouts.upgrade = patience
	for _, f := range adjust {
		f(r.Endpoint)
	}
	r.Serve(func(ctx context.Context, in *Incoming) Response {
		select {
		case r.handled <- in:
		default:
		}
		if handler == nil {
			return Response{Status: 200}
		}
		return handler(ctx, in)
	})
	return r
}

// gated returns a handler that answers 200 once open has been called.
func gated() (handler Handler, open func()) {
	gate := make(chan struct{})
	return func(ctx context.Context, _ *Incoming) Response {
		select {
		case <-gate:
		case <-ctx.Done():
		}
		return Response{Status: 200}
	}, func() { close(gate) }
}

func (r *rig) address(transport Transport) Address {
	for _, a := range r.Addresses() {
		if a.Transport == transport {
			return a
		}
	}
	r.t.Fatalf("no %s listener", transport)
	return Address{}
}

func (r *rig) connections() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.streams)
}

func (r *rig) remembered() int {
	r.transactions.mu.Lock()
	defer r.transactions.mu.Unlock()
	return len(r.transactions.byKey)
}

// peer is a far end that shares no code with the package.
type peer struct {
	t    testing.TB
	conn net.Conn
	in   *bufio.Reader
	from net.Addr // of the last datagram, if conn is a listening UDP socket
}

func newPeer(t testing.TB, conn net.Conn) *peer {
	t.Cleanup(func() { conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	p := &peer{t: t, conn: conn}
	p.in = bufio.NewReaderSize(p, 1<<16)
	return p
}

func (p *peer) Read(b []byte) (n int, err error) {
	if udp, ok := p.conn.(*net.UDPConn); ok && udp.RemoteAddr() == nil {
		n, p.from, err = udp.ReadFrom(b)
		return n, err
	}
	return p.conn.Read(b)
}

func (r *rig) call(transport Transport) *peer { return r.callFrom(transport, "127.0.0.1") }

func (r *rig) callFrom(transport Transport, ip string) *peer {
	r.t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(ip)}}
	if transport == UDP {
		dialer.LocalAddr = &net.UDPAddr{IP: net.ParseIP(ip)}
	}
	conn, err := dialer.Dial(string(transport), r.address(transport).hostPort())
	check(r.t, err)
	return newPeer(r.t, conn)
}

// farEnd listens on a transport. The function waits for the peer to be called.
func farEnd(t testing.TB, transport Transport) (Address, func() *peer) {
	l, err := bind(transport, netip.MustParseAddrPort("127.0.0.1:0"))
	check(t, err)
	t.Cleanup(l.close)
	return addressOf(transport, l.at), func() *peer {
		if transport == UDP {
			return newPeer(t, l.udp)
		}
		check(t, l.tcp.SetDeadline(time.Now().Add(patience)))
		conn, err := l.tcp.Accept()
		check(t, err)
		return newPeer(t, conn)
	}
}

func (p *peer) send(raw string) {
	p.t.Helper()
	var err error
	if p.from != nil {
		_, err = p.conn.(*net.UDPConn).WriteTo([]byte(raw), p.from)
	} else {
		_, err = io.WriteString(p.conn, raw)
	}
	check(p.t, err)
}

type heard struct {
	first string
	textproto.MIMEHeader
	body string
}

func (p *peer) read() heard {
	p.t.Helper()
	text := textproto.NewReader(p.in)
	first, err := text.ReadLine()
	check(p.t, err)
	header, err := text.ReadMIMEHeader()
	check(p.t, err)
	n, err := strconv.Atoi(header.Get("Content-Length"))
	check(p.t, err)
	body := make([]byte, n)
	_, err = io.ReadFull(p.in, body)
	check(p.t, err)
	return heard{first, header, string(body)}
}

// expect reads the next response that is not a 100.
func (p *peer) expect(status int) heard {
	p.t.Helper()
	h := p.read()
	for status != 100 && strings.HasPrefix(h.first, "SIP/2.0 100 ") {
		h = p.read()
	}
	if !strings.HasPrefix(h.first, fmt.Sprintf("SIP/2.0 %d ", status)) {
		p.t.Fatalf("got %q for %q, want %d", h.first, h.Get("Call-ID"), status)
	}
	return h
}

func (p *peer) ask(raw string, status int) heard {
	p.t.Helper()
	p.send(raw)
	return p.expect(status)
}

// sync shows that all sent so far has been read, and that no answer is waiting.
func (p *peer) sync() {
	p.t.Helper()
	same(p.t, p.ask(rawRequest("OPTIONS", "sync", ""), 200).Get("Call-ID"), "sync")
}

func (p *peer) expectClosed() {
	p.t.Helper()
	if c, err := p.in.ReadByte(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		p.t.Fatalf("connection still open: read %q, %v", c, err)
	}
}

func (p *peer) answer(req heard, status string, extra ...string) {
	p.t.Helper()
	p.send(lines(append([]string{"SIP/2.0 " + status, "Via: " + req.Get("Via"), "From: " + req.Get("From"),
		"To: " + req.Get("To") + ";tag=far", "Call-ID: " + req.Get("Call-ID"), "CSeq: " + req.Get("CSeq"),
		"Content-Length: 0"}, extra...)...))
}

func lines(head ...string) string { return strings.Join(head, "\r\n") + "\r\n\r\n" }

// rawRequest uses id as Call-ID and branch.
func rawRequest(method, id, body string, extra ...string) string {
	return lines(append([]string{method + " sip:b@example.org SIP/2.0",
		"Via: SIP/2.0/UDP 127.0.0.1:9;branch=z9hG4bK" + id + ";rport",
		"From: <sip:a@example.org>;tag=1", "To: <sip:b@example.org>", "Call-ID: " + id, "CSeq: 1 " + method,
		"Content-Length: " + strconv.Itoa(len(body))}, extra...)...) + body
}

func rawMessage(id string, extra ...string) string {
	return rawRequest("MESSAGE", id, "hello", extra...)
}

func text(size int) Request {
	return Request{
		Method: "MESSAGE", URI: "sip:b@example.org", From: Party{URI: "sip:a@example.org"},
		ContentType: "text/plain", Body: make([]byte, size),
	}
}

type outcome struct {
	Response
	err error
}

func (r *rig) begin(hop Address, req Request) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		res, err := r.Do(r.t.Context(), hop, req)
		done <- outcome{res, err}
	}()
	return done
}

func (r *rig) finish(done <-chan outcome, status int) Response {
	r.t.Helper()
	o := take(r.t, done)
	check(r.t, o.err)
	same(r.t, o.Status, status)
	return o.Response
}

func (r *rig) deliver(hop Address, req Request) Response {
	r.t.Helper()
	return r.finish(r.begin(hop, req), 200)
}
