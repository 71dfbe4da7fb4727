package brewnet

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/coder/websocket"
	"github.com/icholy/digest"
)

const (
	loginWithin = 10 * time.Second
	maxHeader   = 8 << 10
)

// Endpoint is a core, as both ends know it.
type Endpoint struct {
	URL                *url.URL // from ParseURL
	Username, Password string
	TLS                *tls.Config // for wss; a client may leave it nil
}

// ParseURL reads a core's address, and fills in the usual port and path.
func ParseURL(text string) (*url.URL, error) {
	const advice = `write "ws://host:port", or "wss://host:port" for TLS`
	u, err := url.Parse(text)
	switch {
	case err != nil, u.Scheme != "ws" && u.Scheme != "wss", u.Host == "", u.RawQuery != "", u.Fragment != "":
		return nil, errors.New(advice)
	case u.User != nil:
		return nil, errors.New("give the user name and password in their own keys")
	case u.Port() == "":
		u.Host = net.JoinHostPort(u.Hostname(), map[string]string{"ws": "80", "wss": "443"}[u.Scheme])
	}
	if _, err := strconv.ParseUint(u.Port(), 10, 16); err != nil {
		return nil, errors.New("the port must be at most 65535")
	}
	if u.Path == "" || u.Path == "/" {
		u.Path = "/brew/"
	}
	return u, nil
}

// Dial logs in to a core as a base station does. It follows no redirect and
// uses no proxy, so it talks to that one address only.
func Dial(ctx context.Context, e Endpoint) (*Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, loginWithin)
	defer cancel()
	transport := &http.Transport{TLSClientConfig: e.TLS, MaxResponseHeaderBytes: maxHeader}
	defer transport.CloseIdleConnections()
	client := func(t http.RoundTripper) *http.Client {
		return &http.Client{Transport: t, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	}
	header := http.Header{"User-Agent": {"iwfd"}, "X-Brew-Mode": {"Basestation"}}
	session, err := logIn(ctx, client(&digest.Transport{Username: e.Username, Password: e.Password, Transport: transport}), *e.URL, header)
	if err != nil {
		return nil, fmt.Errorf("cannot log in to %s: %w", e.URL.Host, err)
	}
	options := &websocket.DialOptions{HTTPClient: client(transport), HTTPHeader: header, Subprotocols: []string{subprotocol}}
	ws, _, err := websocket.Dial(ctx, session, options) //nolint:bodyclose // the library closes it
	if err != nil {
		if quoted, ok := errors.AsType[*url.Error](err); ok {
			err = quoted.Err // without the session's secret path
		}
		return nil, fmt.Errorf("cannot open a WebSocket to %s: %w", e.URL.Host, err)
	}
	return newConn(ws, e.URL.Host), nil
}

// logIn returns the URL of a session.
func logIn(ctx context.Context, client *http.Client, u url.URL, header http.Header) (string, error) {
	u.Scheme = strings.Replace(u.Scheme, "ws", "http", 1)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, u.String(), nil)
	if err != nil {
		return "", err
	}
	request.Header = header.Clone()
	response, err := client.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	switch code := response.StatusCode; code {
	case http.StatusOK:
	case http.StatusUnauthorized, http.StatusForbidden:
		return "", fmt.Errorf("HTTP status %d; check the user name and password", code)
	default:
		return "", fmt.Errorf("HTTP status %d; check the address", code)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, maxHeader))
	if err != nil {
		return "", err
	}
	path, err := url.ParseRequestURI(strings.TrimSpace(string(body)))
	if err != nil || path.Scheme != "" {
		return "", errors.New("the answer is not a session's path; check that this is a Brew core")
	}
	u.Path, u.RawPath, u.RawQuery = path.Path, path.RawPath, path.RawQuery
	return u.String(), nil
}
