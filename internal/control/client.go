package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"strings"
	"syscall"
)

// Socket is the path at which a client finds the daemon.
type Socket string

// ErrUnreachable is wrapped by every failure to get the daemon's answer.
var ErrUnreachable = errors.New("cannot reach iwfd")

// Do makes the call.
func (c Call[Q, R]) Do(ctx context.Context, socket Socket, request Q) (reply R, err error) {
	body, err := Stream[Q](c).Open(ctx, socket, request)
	if err != nil {
		return reply, err
	}
	defer body.Close()
	if err := json.NewDecoder(io.LimitReader(body, maxReply)).Decode(&reply); err != nil {
		return reply, socket.unreachable(err)
	}
	return reply, nil
}

// Open asks for the stream. Reading fails, rather than ends, if it is broken off.
func (s Stream[Q]) Open(ctx context.Context, socket Socket, request Q) (io.ReadCloser, error) {
	body, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}
	if len(body) > maxRequest {
		return nil, fmt.Errorf("the request is larger than %d KiB", maxRequest>>10)
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://iwfd"+s.path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	transport := http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return dial(ctx, string(socket))
	}}
	res, err := transport.RoundTrip(req)
	if err != nil {
		return nil, socket.unreachable(err)
	}
	if res.StatusCode == http.StatusOK {
		return res.Body, nil
	}
	defer res.Body.Close()
	if res.StatusCode == http.StatusNotFound {
		return nil, errors.New("the running iwfd does not know this command; restart it if it was upgraded")
	}
	reason, _ := io.ReadAll(io.LimitReader(res.Body, 1<<20)) // part of a reason is better than none
	return nil, errors.New(strings.TrimSpace(string(reason)))
}

func (s Socket) unreachable(err error) error {
	advice := err.Error()
	switch {
	case errors.Is(err, fs.ErrNotExist):
		advice = "there is no such socket; check that iwfd is running, or name its file with --config"
	case errors.Is(err, syscall.ECONNREFUSED):
		advice = "nothing is listening; check that iwfd is running"
	case errors.Is(err, fs.ErrPermission):
		advice = "permission denied; use sudo, or join the service's group, usually iwfd"
	case errors.Is(err, context.DeadlineExceeded):
		advice = "it did not answer in time"
	}
	return fmt.Errorf("%w at %s: %s", ErrUnreachable, s, advice)
}
