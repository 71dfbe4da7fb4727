package msrp

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/iwfd/iwfd/internal/testenv"
)

var loopback = netip.MustParseAddrPort("127.0.0.1:0")

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("-want +got:\n%s", diff)
	}
}

func fails(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func endpoint(t *testing.T, o Options) *Endpoint {
	o.Listen, o.Log = loopback, testenv.Log(t)
	e, err := Listen(o)
	testenv.Must(t, err)
	t.Cleanup(e.Close)
	return e
}

func session(t *testing.T, e *Endpoint, o SessionOptions) *Session {
	s, err := e.NewSession(o)
	testenv.Must(t, err)
	t.Cleanup(s.Close)
	return s
}

// join opens the active end first, as when the answerer connects.
func join(t *testing.T, active, passive *Session, config *tls.Config) {
	testenv.Must(t, active.Open(Remote{Path: []string{passive.URI().String()}, Connect: true, TLS: config}))
	testenv.Must(t, passive.Open(Remote{Path: []string{active.URI().String()}}))
}

func pair(t *testing.T, o SessionOptions) (active, passive *Session) {
	e := endpoint(t, Options{})
	active, passive = session(t, e, o), session(t, e, o)
	join(t, active, passive, nil)
	return active, passive
}

func send(t *testing.T, s *Session, m Outgoing) <-chan error {
	done := make(chan error, 1)
	if m.ContentType == "" {
		m.ContentType = "text/plain"
	}
	go func() { done <- s.Send(t.Context(), m) }()
	return done
}

func receive(t *testing.T, s *Session) *Message {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	m, err := s.Receive(ctx)
	testenv.Must(t, err)
	return m
}

func noise(size int64) io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), size) }

func TestBothWaysOverTCPAndTLS(t *testing.T) {
	ca := testenv.NewAuthority(t)
	config := &tls.Config{
		Certificates: []tls.Certificate{*ca.Issue("127.0.0.1")}, RootCAs: ca.Roots, ClientCAs: ca.Roots, ClientAuth: tls.VerifyClientCertIfGiven,
	}
	e := endpoint(t, Options{ListenTLS: loopback, TLS: func() *tls.Config { return config }})
	mutual := SessionOptions{Secure: true, Verify: func(chain []*x509.Certificate) bool { return len(chain) == 2 }}
	for _, o := range []SessionOptions{{}, mutual} {
		a, b := session(t, e, o), session(t, e, o)
		join(t, a, b, config)
		for i, size := range []int64{1, chunkSize - 1, chunkSize, chunkSize + 1, 5 * chunkSize, 1 << 20} {
			done := send(t, a, Outgoing{Body: noise(size), Size: size * int64(i%2)})
			m := receive(t, b)
			got, err := io.ReadAll(m)
			want, _ := io.ReadAll(noise(size))
			same(t, err == nil && bytes.Equal(got, want), true)
			m.Answer(OK)
			fails(t, <-done, nil)
			a, b = b, a
		}
		a.Close()
		_, err := b.Receive(t.Context())
		fails(t, err, ErrLost)
	}
	anonymous := session(t, e, mutual)
	join(t, anonymous, session(t, e, mutual), &tls.Config{RootCAs: ca.Roots})
	fails(t, anonymous.Ready(t.Context()), Forbidden)

	wary := session(t, e, SessionOptions{Secure: true, Verify: func([]*x509.Certificate) bool { return false }})
	join(t, wary, session(t, e, mutual), config)
	fails(t, wary.Ready(t.Context()), ErrDenied)

	plain, secure := session(t, e, SessionOptions{}), session(t, e, SessionOptions{Secure: true})
	u := secure.URI()
	u.Secure, u.Port = false, e.Address(false).Port()
	testenv.Must(t, plain.Open(Remote{Path: []string{u.String()}, Connect: true}))
	fails(t, plain.Ready(t.Context()), Forbidden)
}

// repeated is endless, and far quicker than noise under the race detector.
type repeated struct {
	block []byte
	at    int
}

func (r *repeated) Read(p []byte) (int, error) {
	n := copy(p, r.block[r.at:])
	r.at = (r.at + n) % len(r.block)
	return n, nil
}

// The message is sent back as it arrives, which also shows that a relay cannot block itself.
func TestLargeMessageInFlatMemory(t *testing.T) {
	const size = 100 << 20
	a, b := pair(t, SessionOptions{MaxSize: size})
	block, _ := io.ReadAll(noise(65537))
	want, got := crc32.NewIEEE(), crc32.NewIEEE()
	sent := send(t, a, Outgoing{Body: io.TeeReader(io.LimitReader(&repeated{block: block}, size), want), Size: size})
	there := receive(t, b)
	echoed := send(t, b, Outgoing{Body: there, Size: there.Size})
	back := receive(t, a)
	for range 10 {
		_, err := io.CopyN(got, back, size/10)
		testenv.Must(t, err)
		var stats runtime.MemStats
		runtime.GC()
		if runtime.ReadMemStats(&stats); stats.HeapAlloc > 8<<20 {
			t.Fatalf("%d octets of heap in use", stats.HeapAlloc)
		}
	}
	back.Answer(OK)
	fails(t, <-echoed, nil)
	there.Answer(OK)
	fails(t, <-sent, nil)
	same(t, got.Sum32(), want.Sum32())
}

func TestLongMessagesTakeTurnsAndShortOnesPass(t *testing.T) {
	a, b := pair(t, SessionOptions{})
	rest, feed := io.Pipe()
	first := send(t, a, Outgoing{Body: io.MultiReader(noise(2*chunkSize), rest)})
	arrived := []*Message{receive(t, b)}
	begun, begin := io.Pipe()
	second := send(t, a, Outgoing{Body: io.MultiReader(begun, noise(8*chunkSize))})
	_, err := io.Copy(begin, noise(chunkSize+1)) // which returns once its first chunk is ready to go
	testenv.Must(t, errors.Join(err, begin.Close()))
	short := send(t, a, Outgoing{Body: noise(9), Size: 9})
	arrived = append(arrived, receive(t, b))
	same(t, arrived[1].Size, 9)
	feed.Close()
	for i, done := range []<-chan error{first, short, second} {
		if i == len(arrived) {
			arrived = append(arrived, receive(t, b))
		}
		_, err := io.ReadAll(arrived[i])
		arrived[i].Answer(OK)
		fails(t, errors.Join(err, <-done), nil)
	}
}

func TestFailedMessagesLeaveTheSessionUsable(t *testing.T) {
	a, b := pair(t, SessionOptions{Accept: []string{"text/*"}, MaxSize: 4 * chunkSize})
	fails(t, <-send(t, a, Outgoing{Body: noise(0)}), ErrEmpty)
	fails(t, <-send(t, a, Outgoing{Body: noise(9), ContentType: "image/png"}), UnsupportedType)
	fails(t, <-send(t, a, Outgoing{Body: noise(1 << 20), Size: 1 << 20}), Stop)
	for _, c := range []struct {
		body           io.Reader
		answer         Status
		sender, reader error
	}{
		{noise(1 << 20), OK, Stop, Stop},
		{io.MultiReader(noise(2*chunkSize), iotest.ErrReader(io.ErrNoProgress)), OK, io.ErrNoProgress, ErrAborted},
		{noise(9), Forbidden, Forbidden, nil},
		{noise(9), OK, nil, nil},
	} {
		done, m := send(t, a, Outgoing{Body: c.body}), receive(t, b)
		_, err := io.ReadAll(m)
		fails(t, err, c.reader)
		m.Answer(c.answer)
		fails(t, <-done, c.sender)
	}
	done := send(t, a, Outgoing{Body: noise(4 * chunkSize)})
	receive(t, b).Answer(Forbidden) // while it arrives
	if err := <-done; !errors.Is(err, Forbidden) && !errors.Is(err, Stop) {
		t.Fatal(err)
	}
	done = send(t, a, Outgoing{Body: noise(9)})
	receive(t, b).Answer(OK) // without reading it
	fails(t, <-done, Stop)
}

// raw is a peer that writes its frames by hand.
type raw struct {
	t *testing.T
	net.Conn
	*parser
}

const rawURI = "msrp://127.0.0.1:9/raw;tcp"

func dial(t *testing.T, e *Endpoint) *raw {
	c, err := net.Dial("tcp", e.Address(false).String())
	testenv.Must(t, err)
	t.Cleanup(func() { c.Close() })
	testenv.Must(t, c.SetDeadline(time.Now().Add(patience)))
	return &raw{t, c, newParser(c)}
}

func awaiting(t *testing.T, e *Endpoint, o SessionOptions) *Session {
	s := session(t, e, o)
	testenv.Must(t, s.Open(Remote{Path: []string{rawURI}}))
	return s
}

func chunk(s *Session, id, byteRange, body string, extra ...string) string {
	return fmt.Sprintf("MSRP tid1 SEND\r\nTo-Path: %s\r\nFrom-Path: %s\r\nMessage-ID: %s\r\nByte-Range: %s\r\n%sContent-Type: a/b\r\n\r\n%s\r\n-------tid1%s\r\n",
		s.URI(), rawURI, id, byteRange, strings.Join(extra, ""), body[:len(body)-1], body[len(body)-1:])
}

func (r *raw) ask(frame string) *head {
	r.t.Helper()
	_, err := io.WriteString(r, frame)
	testenv.Must(r.t, err)
	h, err := r.head()
	testenv.Must(r.t, err)
	return h
}

func (r *raw) expectClosed() {
	_, err := r.head()
	fails(r.t, err, io.EOF)
}

func TestHandWrittenPeer(t *testing.T) {
	e := endpoint(t, Options{})
	s, other, p := awaiting(t, e, SessionOptions{}), awaiting(t, e, SessionOptions{}), dial(t, e)
	bind := chunk(s, "bind", "1-0/0", "$")
	for _, c := range []struct {
		frame string
		want  Status
	}{
		{strings.Replace(bind, s.URI().Session, "guess", 1), NoSession},
		{strings.Replace(bind, "/raw", "/other", 1), NoSession},
		{strings.Replace(bind, "SEND", "AUTH", 1), UnknownMethod},
		{chunk(awaiting(t, e, SessionOptions{Allow: func(netip.Addr) bool { return false }}), "bind", "1-0/0", "$"), Forbidden},
		{bind, OK},
		{chunk(other, "bind", "1-0/0", "$"), OK},
		{chunk(other, "m001", "0-1/2", "ab$"), BadRequest},
		{chunk(other, "m002", "3-4/4", "ab$"), Stop},
		{chunk(other, "m003", "1-2/3", "ab$"), BadRequest},
		{chunk(other, "m004", "1-2/1", "ab$"), BadRequest},
		{chunk(s, "m005", "1-2/4", "ab+", "Success-Report: yes\r\n"), OK},
	} {
		same(t, p.ask(c.frame).status, c.want)
	}
	same(t, dial(t, e).ask(bind).status, BoundElsewhere)

	// Neither of these is answered before the request that follows them.
	held := chunk(s, "m006", "1-1/1", "x$", "Failure-Report: no\r\n") + chunk(s, "m005", "3-*/4", "cd$")
	same(t, p.ask(held+strings.ReplaceAll(bind, "tid1", "tid2")).id, "tid2")
	for _, want := range []string{"abcd", "x"} {
		m := receive(t, s)
		body, _ := io.ReadAll(m)
		same(t, string(body), want)
		m.Answer(OK)
	}
	h := p.ask("")
	same(t, []string{h.id, h.status.line(), h.to, h.from}, []string{"tid1", "200 OK", rawURI, s.URI().String()})
	h = p.ask("")
	same(t, []string{h.method, h.messageID, h.byteRange, h.report}, []string{"REPORT", "m005", "1-4/4", "000 200 OK"})

	for i := range maxInHand + 1 {
		same(t, p.ask(chunk(s, fmt.Sprint("many", i), "1-1/2", "x+")).status == OK, i < maxInHand)
	}

	failed := send(t, other, Outgoing{Body: strings.NewReader("x")})
	h = p.ask("")
	for p.flag == 0 {
		_, err := p.piece()
		testenv.Must(t, err)
	}
	report := head{id: "tid3", method: "REPORT", to: h.from, from: h.to, messageID: h.messageID, byteRange: h.byteRange, report: "000 415 No"}
	_, err := p.Write(append(report.appendFrame(nil, nil, flagLast), "bad framing\r\n"...))
	testenv.Must(t, err)
	fails(t, <-failed, UnsupportedType)
	p.expectClosed()
	_, err = io.ReadAll(receive(t, s))
	fails(t, err, ErrLost)
	p.Close()
}

func TestLimitsOnPeers(t *testing.T) {
	e := endpoint(t, Options{MaxSessions: 1, MaxConnections: 1})
	s, p := awaiting(t, e, SessionOptions{}), dial(t, e)
	same(t, p.ask(chunk(s, "bind", "1-0/0", "$")).status, OK)
	dial(t, e).expectClosed()
	_, err := e.NewSession(SessionOptions{})
	fails(t, err, ErrTooMany)

	closed := endpoint(t, Options{Trusted: func(netip.Addr) bool { return false }})
	dial(t, closed).expectClosed()
	out := session(t, closed, SessionOptions{})
	testenv.Must(t, out.Open(Remote{Path: []string{s.URI().String()}, Connect: true}))
	fails(t, out.Ready(t.Context()), ErrDenied)
}

func TestTimers(t *testing.T) {
	const bind = "MSRP tid1 SEND\r\nTo-Path: %s\r\nFrom-Path: " + rawURI + "\r\n-------tid1$\r\n"
	for name, c := range map[string]struct {
		script string
		send   bool
		after  time.Duration
		want   error
	}{
		"never bound":      {"", false, patience, ErrTimeout},
		"idle":             {bind, false, longestIdle, ErrIdle},
		"stalled in frame": {bind + "MSRP", false, patience, ErrLost},
		"never answered":   {bind, true, patience, ErrTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				e, err := Listen(Options{Log: testenv.Log(t)})
				testenv.Must(t, err)
				defer time.Sleep(2 * linger)
				defer e.Close()
				e.options.Listen = loopback
				s, start := awaiting(t, e, SessionOptions{}), time.Now()
				near, far := net.Pipe()
				e.accept(piped{near}, false)
				go func() { _, _ = io.Copy(io.Discard, far) }()
				_, err = io.WriteString(far, strings.Replace(c.script, "%s", s.URI().String(), 1))
				testenv.Must(t, err)
				if c.send {
					err = <-send(t, s, Outgoing{Body: noise(1)})
				} else {
					_, err = s.Receive(t.Context())
				}
				fails(t, err, c.want)
				same(t, time.Since(start), c.after)
			})
		})
	}
}

type piped struct{ net.Conn }

func (piped) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(loopback) }
