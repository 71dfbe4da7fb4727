package brewnet

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"
	"github.com/google/uuid"
	"github.com/icholy/digest"
	"golang.org/x/time/rate"
)

const (
	realm       = "brew"
	maxSecrets  = 4096 // nonces, session paths and sources of failed logins, each
	secretLife  = 2 * time.Minute
	maxArriving = 256 // connections that have not yet become a WebSocket
	maxStations = 256
	maxFailures = 10 // from one address, and then one a second
)

// Server takes base stations' connections.
type Server struct {
	endpoint Endpoint
	serve    func(context.Context, *Conn)
	warn     func(message string, args ...any)
	address  net.Addr
	http     *http.Server
	ctx      context.Context
	stop     context.CancelFunc

	// A station uses a new TCP connection for each step, so these belong to none.
	nonces, sessions *table[string, struct{}]
	failures         *table[string, *rate.Limiter]
	arriving         atomic.Int32

	mu       sync.Mutex
	stations int
	running  sync.WaitGroup
}

// Listen binds the endpoint's address. It calls serve, which must call
// [Conn.Serve], for each station that logs in, and warn for each that fails to.
func Listen(e Endpoint, serve func(context.Context, *Conn), warn func(message string, args ...any)) (*Server, error) {
	listener, err := net.Listen("tcp", e.URL.Host)
	if err != nil {
		return nil, err
	}
	if e.URL.Scheme == "wss" {
		listener = tls.NewListener(listener, e.TLS)
	}
	s := &Server{
		endpoint: e, serve: serve, warn: warn, address: listener.Addr(),
		nonces: newTable[string, struct{}](maxSecrets, secretLife), sessions: newTable[string, struct{}](maxSecrets, secretLife),
		failures: newTable[string, *rate.Limiter](maxSecrets, secretLife),
	}
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.http = &http.Server{
		Handler: http.HandlerFunc(s.handle), ConnState: s.count, MaxHeaderBytes: maxHeader,
		ReadTimeout: loginWithin, WriteTimeout: loginWithin, ErrorLog: log.New(complaints(warn), "", 0),
	}
	s.running.Go(func() {
		if err := s.http.Serve(listener); s.ctx.Err() == nil {
			warn("no more base stations can connect", "error", err)
		}
	})
	return s, nil
}

// complaints passes on net/http's log, which is where a failed TLS handshake shows.
type complaints func(message string, args ...any)

func (warn complaints) Write(line []byte) (int, error) {
	warn("a connection failed", "error", strings.TrimSpace(string(line)))
	return len(line), nil
}

// Addr returns the bound address.
func (s *Server) Addr() net.Addr { return s.address }

// Close ends every connection and waits for their calls of serve and warn.
func (s *Server) Close() error {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	err := s.http.Close()
	s.running.Wait()
	return err
}

func (s *Server) count(conn net.Conn, state http.ConnState) {
	switch state {
	case http.StateNew:
		s.running.Add(1) // net/http's Close does not wait for a connection
		if s.arriving.Add(1) > maxArriving {
			conn.Close()
		}
	case http.StateHijacked, http.StateClosed:
		s.arriving.Add(-1)
		s.running.Done()
	}
}

// answer writes a whole response at once, because some stations read only once.
func answer(w http.ResponseWriter, status int, body string) {
	w.Header().Set("Connection", "close")
	w.Header().Set("Content-Length", fmt.Sprint(len(body)))
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body) // a station that has gone will come again
}

func (s *Server) handle(w http.ResponseWriter, r *http.Request) {
	base := strings.TrimSuffix(s.endpoint.URL.Path, "/")
	if r.Method != http.MethodGet {
		answer(w, http.StatusMethodNotAllowed, "")
	} else if strings.TrimSuffix(r.URL.Path, "/") == base {
		s.logIn(w, r, base)
	} else if _, ok := s.sessions.take(r.URL.Path); ok {
		s.upgrade(w, r)
	} else {
		answer(w, http.StatusNotFound, "")
	}
}

func (s *Server) logIn(w http.ResponseWriter, r *http.Request, base string) {
	proof, err := digest.ParseCredentials(r.Header.Get("Authorization"))
	fresh := false
	if err == nil {
		_, fresh = s.nonces.take(proof.Nonce)
	}
	if !fresh {
		nonce := rand.Text()
		s.nonces.put(nonce, struct{}{})
		w.Header().Set("WWW-Authenticate", fmt.Sprintf(`Digest realm="%s", qop="auth", nonce="%s", opaque="%s"`, realm, nonce, realm))
		answer(w, http.StatusUnauthorized, "")
		return
	}
	switch tries := s.triesLeft(r.RemoteAddr); {
	case tries.Tokens() < 1:
		answer(w, http.StatusTooManyRequests, "")
	case !s.proves(proof, r.RequestURI):
		tries.Reserve()
		s.warn("a base station's login was refused; check its user name and password", "from", r.RemoteAddr)
		answer(w, http.StatusForbidden, "")
	default:
		path := base + "/" + uuid.NewString()
		s.sessions.put(path, struct{}{})
		answer(w, http.StatusOK, path)
	}
}

func (s *Server) triesLeft(remote string) *rate.Limiter {
	source, _, _ := net.SplitHostPort(remote) // net/http wrote it
	s.mu.Lock()
	defer s.mu.Unlock()
	tries, known := s.failures.take(source)
	if !known {
		tries = rate.NewLimiter(1, maxFailures)
	}
	s.failures.put(source, tries)
	return tries
}

func (s *Server) proves(proof *digest.Credentials, uri string) bool {
	challenge := &digest.Challenge{Realm: realm, Nonce: proof.Nonce}
	if proof.QOP != "" {
		challenge.QOP = []string{"auth"}
	}
	want, err := digest.Digest(challenge, digest.Options{
		Method: http.MethodGet, URI: uri, Count: proof.Nc, Cnonce: proof.Cnonce,
		Username: s.endpoint.Username, Password: s.endpoint.Password,
	})
	return err == nil && subtle.ConstantTimeCompare([]byte(want.Response), []byte(proof.Response)) == 1
}

func (s *Server) upgrade(w http.ResponseWriter, r *http.Request) {
	if !s.admit() {
		s.warn("a base station was turned away, because too many are connected", "from", r.RemoteAddr)
		answer(w, http.StatusServiceUnavailable, "")
		return
	}
	defer s.release()
	ws, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{subprotocol}})
	if err != nil {
		s.warn("a base station logged in but opened no WebSocket", "from", r.RemoteAddr, "error", err)
		return
	}
	s.serve(s.ctx, newConn(ws, r.RemoteAddr))
}

func (s *Server) admit() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil || s.stations >= maxStations {
		return false
	}
	s.stations++
	s.running.Add(1)
	return true
}

func (s *Server) release() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stations--
	s.running.Done()
}
