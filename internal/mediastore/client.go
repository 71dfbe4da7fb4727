package mediastore

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"mime/multipart"
	"net"
	"net/http"
	"net/netip"
	"net/textproto"
	"strconv"
	"strings"
	"syscall"

	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// Client is the media storage client.
type Client struct {
	// Token returns the user's access token.
	Token func() (string, error)
	// Trusted says which addresses may be given it. URLs come from other users, so
	// no other is connected to, and neither a redirection nor a proxy is followed.
	Trusted func(netip.Addr) bool
	// TLS, if set, verifies the server, and then clear text is refused.
	TLS *tls.Config
}

// Upload is 10.2.2.1. It returns the file's URL.
func (c Client) Upload(ctx context.Context, to string, info mcxml.Info, content io.Reader, size int64) (string, error) {
	var frame bytes.Buffer // which cannot fail to be written
	parts := multipart.NewWriter(&frame)
	first, _ := parts.CreatePart(textproto.MIMEHeader{"Content-Type": {bodies.TypeInfo}})
	_, _ = first.Write(info.Encode())
	_, _ = parts.CreatePart(textproto.MIMEHeader{"Content-Type": {typeFile}, "Content-Length": {strconv.FormatInt(size, 10)}})
	cut := frame.Len()
	_ = parts.Close()

	body := io.MultiReader(bytes.NewReader(frame.Bytes()[:cut]), content, bytes.NewReader(frame.Bytes()[cut:]))
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, to, body)
	if err != nil {
		return "", err
	}
	req.ContentLength = int64(frame.Len()) + size
	req.Header.Set("Content-Type", "multipart/mixed; boundary="+parts.Boundary())
	res, err := c.do(req, http.StatusCreated)
	if err != nil {
		return "", err
	}
	defer res.Body.Close()
	location, err := res.Location()
	if err != nil {
		return "", err
	}
	return location.String(), nil
}

// Download is 10.2.3.1. The caller closes the content.
func (c Client) Download(ctx context.Context, from string) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, from, nil)
	if err != nil {
		return nil, err
	}
	res, err := c.do(req, http.StatusOK)
	if err != nil {
		return nil, err
	}
	return res.Body, nil
}

func (c Client) do(req *http.Request, want int) (*http.Response, error) {
	if c.TLS != nil && req.URL.Scheme != "https" {
		return nil, fmt.Errorf("%q is not an https URL", req.URL.Redacted())
	}
	token, err := c.Token()
	if err != nil {
		return nil, fmt.Errorf("get an access token: %w", err)
	}
	req.Header.Set("Authorization", "Bearer "+token)
	dialer := net.Dialer{Timeout: patience, Control: func(_, address string, _ syscall.RawConn) error {
		if to, err := netip.ParseAddrPort(address); err != nil || !c.Trusted(to.Addr().Unmap()) {
			return fmt.Errorf("%s is not an address of the server", address)
		}
		return nil
	}}
	transport := http.Transport{DialContext: dialer.DialContext, TLSClientConfig: c.TLS, DisableKeepAlives: true, DisableCompression: true}
	res, err := transport.RoundTrip(req)
	if err != nil || res.StatusCode == want {
		return res, err
	}
	defer res.Body.Close()
	reason, _ := io.ReadAll(io.LimitReader(res.Body, 200)) // the status says enough
	return nil, &Refusal{res.StatusCode, strings.TrimSpace(string(reason))}
}
