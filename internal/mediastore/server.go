package mediastore

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"mime"
	"mime/multipart"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

const (
	folder         = "/files"
	typeFile       = "application/octet-stream"
	maxConnections = 64
	maxHeaders     = 16 << 10
	maxInfo        = 16 << 10
	patience       = 30 * time.Second
	linger         = 5 * time.Second // for a client to notice a refusal, and stop sending
)

// Policy says who may do what. It is called concurrently, without the store's lock.
type Policy interface {
	// Admits says which addresses may connect.
	Admits(netip.Addr) bool
	// Bearer returns the user of a valid access token.
	Bearer(token string) (mcdata.ID, error)
	// MayUpload returns the largest file that the calling user may store for the
	// request type and group, or why there is none.
	MayUpload(mcxml.Info) (limit int64, err error)
	// MayDownload is asked about users other than the file's owner.
	MayDownload(mcdata.ID, ID) bool
}

// Server serves a storage over HTTP.
type Server struct {
	storage *Storage
	policy  Policy
	log     *slog.Logger
	scheme  string
	gate    gate
	http    http.Server
}

// Listen binds an address, for TLS if secure is not nil. Start follows.
func (s *Storage) Listen(at netip.AddrPort, secure *tls.Config, policy Policy, log *slog.Logger) (*Server, error) {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(at))
	if err != nil {
		return nil, fmt.Errorf("media storage: %w", err)
	}
	h := &Server{storage: s, policy: policy, log: log, scheme: "http", gate: gate{TCPListener: listener, admits: policy.Admits}}
	if secure != nil {
		h.scheme = "https"
	}
	routes := http.NewServeMux()
	routes.HandleFunc("POST "+folder, h.authenticated(h.upload))
	routes.HandleFunc("GET "+folder+"/{id}", h.authenticated(h.download))
	h.http = http.Server{
		Handler: routes, TLSConfig: secure, ConnState: h.gate.observe, MaxHeaderBytes: maxHeaders, ReadTimeout: patience, WriteTimeout: patience,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}
	return h, nil
}

// Start begins to answer.
func (h *Server) Start() {
	var listener net.Listener = &h.gate
	if h.http.TLSConfig != nil {
		listener = tls.NewListener(listener, h.http.TLSConfig)
	}
	go func() {
		if err := h.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			h.log.Error("the media storage function has stopped", "reason", err)
		}
	}()
}

// Close cuts off the transfers under way.
func (h *Server) Close() { _ = errors.Join(h.http.Close(), h.gate.Close()) }

// URL returns the function's absolute URI at a "host:port", or else at the listener's address.
func (h *Server) URL(host string) string {
	return (&url.URL{Scheme: h.scheme, Host: cmp.Or(host, h.gate.Addr().String()), Path: folder}).String()
}

// IDIn returns the ID that a file's URL ends in, or "". Any host will do, for a
// server has many names.
func IDIn(fileURL string) ID {
	u, err := url.Parse(fileURL)
	if err != nil || !strings.HasPrefix(u.Path, folder+"/") {
		return ""
	}
	return ID(u.Path[len(folder)+1:])
}

// gate closes the connections of strangers, and those beyond the limit.
type gate struct {
	*net.TCPListener
	admits func(netip.Addr) bool
	open   atomic.Int32
}

func (g *gate) Accept() (net.Conn, error) {
	for {
		conn, err := g.AcceptTCP()
		if err != nil {
			return nil, err
		}
		if g.open.Load() < maxConnections && g.admits(conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()) {
			g.open.Add(1)
			return conn, nil
		}
		_ = conn.Close()
	}
}

func (g *gate) observe(_ net.Conn, state http.ConnState) {
	if state == http.StateClosed {
		g.open.Add(-1)
	}
}

// Refusal is an HTTP answer other than success.
type Refusal struct {
	Status int
	Reason string
}

func (r *Refusal) Error() string { return fmt.Sprintf("refused with HTTP %d: %q", r.Status, r.Reason) }

func (h *Server) authenticated(serve func(http.ResponseWriter, *http.Request, mcdata.ID) *Refusal) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		user, err := h.policy.Bearer(strings.TrimSpace(token))
		if err != nil || !strings.EqualFold(scheme, "Bearer") {
			w.Header().Set("WWW-Authenticate", "Bearer")
			refuse(w, r, &Refusal{http.StatusUnauthorized, "a valid access token is needed"})
		} else if refusal := serve(w, r, user); refusal != nil {
			refuse(w, r, refusal)
		}
	}
}

// refuse answers, and then reads on for a while. Closing with an upload unread would
// send a reset, and the client would see that in place of the answer.
func refuse(w http.ResponseWriter, r *http.Request, refusal *Refusal) {
	c, header := http.NewResponseController(w), w.Header()
	_ = c.EnableFullDuplex() // which HTTP/1 always can
	header.Set("Connection", "close")
	header.Set("Content-Type", "text/plain; charset=utf-8")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Content-Length", strconv.Itoa(len(refusal.Reason)+1))
	w.WriteHeader(refusal.Status)
	_, err := io.WriteString(w, refusal.Reason+"\n")
	if errors.Join(err, c.Flush(), c.SetReadDeadline(time.Now().Add(linger))) == nil {
		_, _ = io.Copy(io.Discard, r.Body) // until the client hangs up
	}
}

// upload is 10.2.2.2.
func (h *Server) upload(w http.ResponseWriter, r *http.Request, user mcdata.ID) *Refusal {
	info, file, err := openUpload(r.Header.Get("Content-Type"), paced{r.Body, w})
	if err != nil {
		return &Refusal{http.StatusBadRequest, err.Error()}
	}
	if info.CallingUser != user {
		return &Refusal{http.StatusForbidden, "the calling user is not the access token's"}
	}
	limit, err := h.policy.MayUpload(info)
	if err != nil {
		return &Refusal{http.StatusForbidden, err.Error()}
	}
	if typeOf(file) == "message/external-body" {
		return &Refusal{http.StatusNotImplemented, "there is no message store to fetch a file from"}
	}
	id := NewID()
	if announced, _ := strconv.ParseInt(file.Header.Get("Content-Length"), 10, 64); announced > limit {
		err = ErrTooLarge
	} else {
		err = h.storage.Put(id, user, file, limit)
	}
	allow(w)
	switch {
	case errors.Is(err, ErrTooLarge):
		return &Refusal{http.StatusRequestEntityTooLarge, fmt.Sprintf("the file may have at most %d octets", limit)}
	case errors.Is(err, errUserFull):
		return &Refusal{http.StatusInsufficientStorage, err.Error()}
	case errors.Is(err, ErrFull):
		h.log.Warn("a file was not stored", "user", user, "reason", err)
		return &Refusal{http.StatusInsufficientStorage, ErrFull.Error()}
	case err != nil:
		return &Refusal{http.StatusBadRequest, "the file was cut off"}
	}
	w.Header().Set("Location", h.URL(r.Host)+"/"+string(id))
	w.WriteHeader(http.StatusCreated)
	return nil
}

// openUpload reads as far as the file's first octet.
func openUpload(contentType string, body io.Reader) (info mcxml.Info, file *multipart.Part, err error) {
	_, params, _ := mime.ParseMediaType(contentType) // without a boundary no part is found
	head := &io.LimitedReader{R: body, N: 2 * maxInfo}
	parts := multipart.NewReader(head, params["boundary"])
	first, err := parts.NextRawPart()
	if err != nil || typeOf(first) != bodies.TypeInfo {
		return info, nil, errors.New("an upload is multipart/mixed, and begins with mcdata-info")
	}
	document, err := io.ReadAll(first)
	if err == nil {
		info, err = mcxml.DecodeInfo(document)
	}
	if err != nil {
		return info, nil, fmt.Errorf("mcdata-info: %w", err)
	}
	if file, err = parts.NextRawPart(); err != nil {
		return info, nil, errors.New("no file follows mcdata-info")
	}
	head.N = 1<<63 - 1 // the file has a limit of its own
	return info, file, nil
}

func typeOf(part *multipart.Part) string {
	mediaType, _, _ := mime.ParseMediaType(part.Header.Get("Content-Type"))
	return mediaType
}

// download is 10.2.3.2.
func (h *Server) download(w http.ResponseWriter, r *http.Request, user mcdata.ID) *Refusal {
	id := ID(r.PathValue("id"))
	file, err := h.storage.Read(id)
	if err != nil {
		return &Refusal{http.StatusNotFound, "no such file"}
	}
	defer file.Close()
	var f File
	if h.storage.store.View(func() { f, _ = h.storage.Stat(id) }); f.Owner != user && !h.policy.MayDownload(user, id) {
		return &Refusal{http.StatusForbidden, "the file was not sent to this user"}
	}
	w.Header().Set("Content-Type", typeFile)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	http.ServeContent(w, r, "", time.Time{}, struct {
		io.Reader
		io.Seeker
	}{paced{file, w}, file})
	return nil
}

// paced lets a transfer take any time, as long as it moves.
type paced struct {
	io.Reader
	w http.ResponseWriter
}

func (p paced) Read(b []byte) (int, error) {
	allow(p.w)
	return p.Reader.Read(b)
}

func allow(w http.ResponseWriter) {
	c, until := http.NewResponseController(w), time.Now().Add(patience)
	_ = errors.Join(c.SetReadDeadline(until), c.SetWriteDeadline(until)) // a closed connection fails the transfer itself
}
