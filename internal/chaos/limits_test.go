package chaos

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/iwfd/iwfd/adapters/brew/brewsim"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testbed"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

// dial opens a connection and begins a request with a body of so many octets.
func (s *site) dial(length int, headers string) net.Conn {
	conn, err := net.Dial("tcp", testbed.HostPort(s.Port))
	testenv.Must(s.t, err)
	s.t.Cleanup(func() { conn.Close() })
	testenv.Must(s.t, conn.SetDeadline(time.Now().Add(testbed.Patience)))
	fmt.Fprintf(conn, "OPTIONS sip:gateway SIP/2.0\r\nVia: SIP/2.0/TCP %s;branch=z9hG4bK%s\r\nFrom: <sip:a@b>;tag=1\r\nTo: <sip:gateway>\r\n"+
		"Call-ID: %[2]s\r\nCSeq: 1 OPTIONS\r\nContent-Type: text/plain\r\nContent-Length: %d\r\n%s\r\n", conn.LocalAddr(), sipnet.NewTag(), length, headers)
	return conn
}

func (s *site) answered(conn net.Conn, status int) {
	s.t.Helper()
	if line, err := bufio.NewReader(conn).ReadString('\n'); !strings.HasPrefix(line, fmt.Sprint("SIP/2.0 ", status)) {
		s.t.Fatalf("the answer is %q, %v; want %d", line, err, status)
	}
}

// closed waits until the gateway has closed a connection.
func (s *site) closed(conn net.Conn) {
	s.t.Helper()
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		s.t.Fatal("the connection stayed open")
	}
}

func TestSIPMessageSize(t *testing.T) {
	s := newSite(t, "")
	for length, status := range map[int]int{65_000: mcnet.OK, 65_536: mcnet.TooLarge} {
		conn := s.dial(length, "")
		_, err := conn.Write(make([]byte, length))
		testenv.Must(t, err)
		s.answered(conn, status)
	}
	for range 50 { // the refusal does not wait for the body, and no room is set aside for it
		s.answered(s.dial(1<<30, ""), mcnet.TooLarge)
	}
	s.answered(s.dial(0, strings.Repeat("Subject: "+strings.Repeat("x", 1000)+"\r\n", 17)), mcnet.TooLarge)
	s.works()
}

func TestMIMEPartsAndXMLDepth(t *testing.T) {
	s := newSite(t, "")
	withParts := func(parts int) sipnet.Request {
		req := textFrom(0)
		delimiter, _, _ := bytes.Cut(req.Body, []byte("\r\n"))
		req.Body = append(bytes.Repeat(fmt.Appendf(nil, "%s\r\nContent-Type: text/plain\r\n\r\nx\r\n", delimiter), parts-3), req.Body...)
		return req
	}
	withDepth := func(depth int) sipnet.Request {
		req, nest := textFrom(0), strings.Repeat("<x>", depth-1)+strings.Repeat("</x>", depth-1)
		req.Body = bytes.Replace(req.Body, []byte("</mcdatainfo>"), []byte(nest+"</mcdatainfo>"), 1)
		return req
	}
	s.expect(mcnet.OK, withParts(256))
	s.expect(mcnet.TooLarge, withParts(257))
	s.expect(mcnet.OK, withDepth(32))
	s.expect(mcnet.BadRequest, withDepth(33))
	parts, depth := withParts(700), withDepth(9000)
	many(500, func() {
		s.expect(mcnet.TooLarge, parts)
		s.expect(mcnet.BadRequest, depth)
	})
	s.works()
}

func TestConnections(t *testing.T) {
	const limit, surplus = 256, 500
	s := newSite(t, "")
	var conns []net.Conn
	for range limit + surplus {
		conn := s.dial(0, "")
		s.answered(conn, mcnet.OK)
		conns = append(conns, conn)
	}
	for _, conn := range conns[:surplus-limit] { // the longest idle made way
		s.closed(conn)
	}
	s.await("the surplus to close", func() bool {
		open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.PID()))
		return err == nil && len(open) < limit+32
	})
	s.works()
}

func TestSlowSenders(t *testing.T) {
	s := newSite(t, "")
	var conns []net.Conn
	for range 200 {
		conn := s.dial(65_000, "")
		_, err := conn.Write(make([]byte, 64_000))
		testenv.Must(t, err)
		conns = append(conns, conn)
	}
	s.works()
	for _, conn := range conns {
		s.closed(conn)
	}
}

func TestSubscriptions(t *testing.T) {
	const group, kept = "sip:all@" + testbed.GatewayDomain, 8
	s := newSite(t, fmt.Sprintf("[[group]]\nid = %q\ndomains = %q\n", group, testbed.PeerDomain))
	subscribe := testbed.Affiliation("SUBSCRIBE", group, user(0))
	many(1000, func() { s.expect(mcnet.OK, subscribe) })
	var refreshes []sipnet.Request
	for range kept + 1 {
		req := subscribe
		req.CallID, req.From.Tag, req.CSeq = sipnet.NewTag(), sipnet.NewTag(), 1
		req.To = sipnet.Party{URI: req.URI, Tag: s.expect(mcnet.OK, req).ToTag}
		req.CSeq++
		refreshes = append(refreshes, req)
	}
	s.expect(mcnet.NoSuchDialog, refreshes[0])
	for _, req := range refreshes[1:] {
		s.expect(mcnet.OK, req)
	}
	s.works()
}

func TestHalfJoinedTexts(t *testing.T) {
	const perRadio, inAll, first = 8, 1000, 3000
	fleet := radiosim.New(radiosim.Config{AnyRadio: true})
	defer fleet.Close()
	var refusals radiosim.Journal[lmr.Message]
	fleet.Observe(func(e radiosim.Event) {
		if report, ok := e.Message.Body.(lmr.Report); ok && e.Kind == radiosim.Heard && report.Outcome == lmr.Deferred {
			refusals.Add(e.Message)
		}
	})
	core, err := brewsim.StartCore(fleet, brewsim.Config{URL: "ws://127.0.0.1:0", Username: "100", Password: "test"})
	testenv.Must(t, err)
	defer core.Close()
	s := newSite(t, fmt.Sprintf("[[link]]\nname = 'cells'\nnetwork = 'hills'\ntype = 'tetra-brew'\nconnect = %q\nusername = '100'\npassword = 'test'\n"+
		"[[radios]]\nnetwork = 'hills'\nids = '3000-3999'\n", core.URL()))
	say := func(radio lmr.ID, series, part int) {
		m := lmr.Message{
			To: lmr.Address{ID: firstNumber}, Ref: lmr.Ref(2*series + part), Numbered: true, Want: lmr.ReportReceived,
			Part: lmr.Part{Series: uint16(series), Number: uint8(part), Total: 2}, Body: lmr.Text{Text: strings.Repeat("x", partSize)},
		}
		s.await("the link", func() bool { return fleet.Radio(radio).Say(t.Context(), m) == nil })
	}

	for n := range inAll {
		if say(first+lmr.ID(n/perRadio), n%perRadio, 1); n == perRadio-1 {
			say(first, perRadio, 1)
		}
	}
	say(3999, 0, 1)
	s.await("two refusals", func() bool { return len(refusals.All()) >= 2 })
	var got []string
	for _, m := range refusals.All() {
		got = append(got, fmt.Sprint(m.To, " #", m.Ref))
	}
	if want := []string{"3000 #17", "3999 #1"}; !slices.Equal(got, want) {
		t.Errorf("%v were refused, want %v", got, want)
	}
	say(first, 0, 2)
	s.await("a text that was begun in time", func() bool { return s.peer.texts.Load() == 1 })
	s.works()
}

func TestFloodingRadio(t *testing.T) {
	s := newSite(t, "")
	var taken, refused int64
	testenv.Must(t, s.air.Ask("talk 20000 2001-2001 7000-7000 256", &taken, &refused))
	if taken != 600 {
		t.Errorf("%d texts were taken and %d refused", taken, refused)
	}
	testenv.Must(t, s.air.Ask("talk 1 2002-2002 7000-7000 1", &taken, &refused))
	s.await("the texts that were taken", func() bool { return s.peer.texts.Load() == 601 })
	s.works() // with the flooder's own alarm
}

func TestFloodingUser(t *testing.T) {
	const limit = 300
	s := newSite(t, fmt.Sprintf("[delivery]\nmax_per_user = %d\n", limit))
	var taken atomic.Int64
	many(3000, func() {
		switch res := s.do(textFrom(1)); {
		case res.Status == mcnet.OK:
			taken.Add(1)
		case res.Status != 500 || res.Headers.RetryAfter() == 0:
			t.Errorf("the refusal is %d with Retry-After %v", res.Status, res.Headers.RetryAfter())
		}
	})
	if taken.Load() != limit {
		t.Errorf("%d texts were taken", taken.Load())
	}
	s.await("the texts that were taken", func() bool { return s.transmitted() == limit })
	s.works() // with the flooder's own alert
}

// The preferred address first takes connections and says nothing, then works, then is gone.
func TestFailover(t *testing.T) {
	port := freePort(t)
	mute, err := net.Listen("tcp", testbed.HostPort(port))
	testenv.Must(t, err)
	defer mute.Close()
	s := newSite(t, "", testbed.At(sipnet.TCP, port))
	logged := func(event string) {
		s.await(event, func() bool { return strings.Contains(s.Log(), event) })
	}
	var sent, taken, refused int64
	reach := func(peer *counter, others int64) {
		testenv.Must(t, s.air.Ask("talk 20 2001-2020 7000-7000 4", &taken, &refused))
		sent += 20
		s.await("the texts", func() bool { return peer.texts.Load()+others >= sent })
	}

	logged("peer is not answering") // with no traffic, so by OPTIONS
	reach(s.peer, 0)

	testenv.Must(t, mute.Close())
	preferred := s.startPeer(port)
	logged("peer is answering again")
	reach(preferred, 20)

	preferred.Close()
	reach(s.peer, 20)
	s.works()
	// The last answer before the preferred address closed may have been lost.
	if first, second := preferred.texts.Load(), s.peer.texts.Load(); first != 20 || second > 41 {
		t.Errorf("the addresses got %d and %d texts, want 20 and 40", first, second)
	}
}
