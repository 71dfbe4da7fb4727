package control

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"time"
)

// Handler answers one kind of request.
type Handler struct {
	path  string
	serve http.HandlerFunc
}

// Listener serves the socket.
type Listener struct {
	path   string
	server *http.Server
	served chan struct{}
}

// Listen serves requests at path until Close. It replaces a stale socket.
func Listen(path string, log *slog.Logger, handlers ...Handler) (*Listener, error) {
	socket, err := listen(path)
	if err != nil {
		return nil, fmt.Errorf("control socket %s: %w", path, err)
	}
	mux, places := http.NewServeMux(), make(chan struct{}, maxRequests)
	for _, h := range handlers {
		mux.HandleFunc("POST "+h.path, func(w http.ResponseWriter, r *http.Request) {
			select {
			case places <- struct{}{}:
				defer func() { <-places }()
				h.serve(w, r)
			default:
				http.Error(w, fmt.Sprintf("iwfd is serving %d other requests; end some watches", maxRequests), http.StatusServiceUnavailable)
			}
		})
	}
	l := &Listener{path: path, served: make(chan struct{}), server: &http.Server{
		Handler: mux, ReadTimeout: stallAfter, MaxHeaderBytes: 4 << 10, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}}
	l.server.SetKeepAlivesEnabled(false)
	go func() {
		defer close(l.served)
		_ = l.server.Serve(socket) // it retries by itself until Close
	}()
	return l, nil
}

// Close hangs up on every client and removes the socket.
func (l *Listener) Close() {
	_ = os.Remove(l.path) // the next start replaces one that stays
	_ = l.server.Close()
	<-l.served
}

// Handle returns the handler that answers the call. An error's text goes to the operator.
func (c Call[Q, R]) Handle(answer func(context.Context, Q) (R, error)) Handler {
	return Stream[Q](c).Handle(func(ctx context.Context, request Q, w io.Writer) error {
		reply, err := answer(ctx, request)
		if err != nil {
			return err
		}
		return json.NewEncoder(w).Encode(reply)
	})
}

// Handle returns the handler that writes the stream. Its first Write, even of
// nothing, opens the stream, and an error after that breaks it off.
func (s Stream[Q]) Handle(write func(context.Context, Q, io.Writer) error) Handler {
	return Handler{s.path, func(w http.ResponseWriter, r *http.Request) {
		var request Q
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequest))
		if err == nil {
			err = json.Unmarshal(body, &request)
		}
		if err != nil {
			http.Error(w, "the request cannot be read: "+err.Error(), http.StatusBadRequest)
			return
		}
		out := &flusher{w: w, control: http.NewResponseController(w)}
		_ = out.control.SetReadDeadline(time.Time{}) // or it would end the context
		switch err := write(r.Context(), request, out); {
		case err == nil:
		case out.begun:
			panic(http.ErrAbortHandler)
		default:
			http.Error(w, err.Error(), http.StatusUnprocessableEntity)
		}
	}}
}

// flusher sends each Write at once, to a client that keeps reading.
type flusher struct {
	w       io.Writer
	control *http.ResponseController
	begun   bool
}

func (f *flusher) Write(p []byte) (n int, err error) {
	f.begun = true
	if err = f.control.SetWriteDeadline(time.Now().Add(stallAfter)); err == nil {
		n, err = f.w.Write(p)
	}
	if err == nil {
		err = f.control.Flush()
	}
	return n, err
}
