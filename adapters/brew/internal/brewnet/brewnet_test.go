package brewnet

import (
	"bufio"
	"context"
	"crypto/md5"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func listen(t *testing.T) *Server {
	e := Endpoint{URL: must(ParseURL("ws://127.0.0.1:0")), Username: "100200", Password: "secret"}
	s := must(Listen(e, func(ctx context.Context, c *Conn) { _ = c.Serve(ctx, Handler{}) }, func(string, ...any) {}))
	t.Cleanup(func() { s.Close() })
	return s
}

// get is the open base stations' HTTP: a new connection, and one read.
func get(s *Server, path, headers string) string {
	conn := must(net.Dial("tcp", s.Addr().String()))
	defer conn.Close()
	must(fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: core\r\nUser-Agent: cell\r\n%s\r\n", path, headers))
	response := make([]byte, 4096)
	return string(response[:must(conn.Read(response))])
}

func proof(s *Server, password string, qop bool) string {
	hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
	nonce := regexp.MustCompile(`(?s)^HTTP/1.1 401.*realm="brew", qop="auth", nonce="(\w+)"`).FindStringSubmatch(get(s, "/brew/", ""))[1]
	middle, more := nonce, ""
	if qop {
		middle, more = nonce+":00000001:abc:auth", `, qop=auth, nc=00000001, cnonce="abc"`
	}
	return fmt.Sprintf("Authorization: Digest username=\"100200\", realm=\"brew\", nonce=\"%s\", uri=\"/brew/\", response=\"%s\"%s\r\n",
		nonce, hash(hash("100200", "brew", password), middle, hash("GET", "/brew/")), more)
}

func wantStatus(t *testing.T, response, status string) {
	t.Helper()
	if !strings.HasPrefix(response, "HTTP/1.1 "+status) {
		t.Fatalf("got %q, want status %s", response, status)
	}
}

func TestLogin(t *testing.T) {
	const upgrade = "Connection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\n" +
		"Sec-WebSocket-Protocol: brew\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
	s := listen(t)
	wantStatus(t, get(s, "/brew/guess", upgrade), "404")
	for _, qop := range []bool{true, false} {
		authorisation := proof(s, "secret", qop)
		response := get(s, "/brew/", authorisation)
		wantStatus(t, response, "200")
		wantStatus(t, get(s, "/brew/", authorisation), "401") // a nonce serves once
		_, path, _ := strings.Cut(response, "\r\n\r\n")
		response = get(s, path, upgrade)
		if wantStatus(t, response, "101"); !strings.Contains(response, "Protocol: brew\r\n") {
			t.Errorf("no subprotocol in %q", response)
		}
		wantStatus(t, get(s, path, upgrade), "404") // and so does a path
	}
}

func TestWrongPasswordsAreSlowed(t *testing.T) {
	s := listen(t)
	wantStatus(t, get(s, "/brew/", proof(s, "wrong", true)), "403")
	for range 20 * maxFailures {
		if strings.HasPrefix(get(s, "/brew/", proof(s, "wrong", true)), "HTTP/1.1 429") {
			return
		}
	}
	t.Error("never told to wait")
}

func TestCloseWaitsForAFailedHandshakesWarning(t *testing.T) {
	var warned atomic.Bool
	warning := make(chan struct{})
	s := must(Listen(Endpoint{URL: must(ParseURL("wss://127.0.0.1:0")), TLS: &tls.Config{}}, nil, func(string, ...any) {
		close(warning)
		time.Sleep(50 * time.Millisecond) // a slow log
		warned.Store(true)
	}))
	must(net.Dial("tcp", s.Addr().String())).Close()
	<-warning
	if s.Close(); !warned.Load() {
		t.Error("a connection outlived Close")
	}
}

func TestTableIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := newTable[int, int](3, time.Minute)
		for _, key := range []int{1, 2, 1, 3, 4} {
			table.put(key, key)
		}
		_, oldest := table.take(2)
		_, renewed := table.take(1)
		time.Sleep(time.Minute)
		if _, stale := table.take(4); oldest || !renewed || stale || len(table.entries) != 1 {
			t.Errorf("kept the oldest %t, the renewed %t, the stale %t, and %v", oldest, renewed, stale, table.entries)
		}
	})
}

// hijacker is one end of a pipe as an HTTP response.
type hijacker struct {
	http.ResponseWriter
	conn net.Conn
}

func (hijacker) Header() http.Header { return http.Header{} }
func (hijacker) WriteHeader(int)     {}
func (h hijacker) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return h.conn, bufio.NewReadWriter(bufio.NewReader(h.conn), bufio.NewWriter(h.conn)), nil
}

func TestSilentStationIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		go func() { _, _ = io.Copy(io.Discard, far) }()
		request := must(http.NewRequest(http.MethodGet, "/", nil))
		request.Header = http.Header{
			"Connection": {"Upgrade"}, "Upgrade": {"websocket"}, "Sec-Websocket-Version": {"13"}, "Sec-Websocket-Key": {"AAAAAAAAAAAAAAAAAAAAAA=="},
		}
		began := time.Now()
		err := newConn(must(websocket.Accept(hijacker{conn: near}, request, nil)), "cell").Serve(t.Context(), Handler{})
		if time.Since(began) != 30*time.Second || !strings.Contains(err.Error(), "ping") {
			t.Errorf("ended after %v with %v", time.Since(began), err)
		}
	})
}
