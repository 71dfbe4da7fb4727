package msrp

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
)

const defaultPort = 2855

// URI names one end of a session, or a relay (RFC 4975 6).
type URI struct {
	Secure  bool // msrps
	Host    string
	Port    uint16
	Session string
}

// parseURI reads "msrp://host:port/session;tcp". Errors do not quote it, for the
// session ID is a secret.
func parseURI(text string) (URI, error) {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || u.Scheme != "msrp" && u.Scheme != "msrps" || !isVisible(text) {
		return URI{}, errors.New("not an MSRP URI")
	}
	session, params, _ := strings.Cut(strings.TrimPrefix(u.EscapedPath(), "/"), ";")
	if transport, _, _ := strings.Cut(params, ";"); !strings.EqualFold(transport, "tcp") {
		return URI{}, errors.New("an MSRP URI must end in ;tcp")
	}
	port := uint64(defaultPort)
	if u.Port() != "" {
		if port, err = strconv.ParseUint(u.Port(), 10, 16); err != nil {
			return URI{}, errors.New("bad port in an MSRP URI")
		}
	}
	return URI{u.Scheme == "msrps", u.Hostname(), uint16(port), session}, nil
}

func (u URI) String() string {
	scheme := "msrp"
	if u.Secure {
		scheme = "msrps"
	}
	return fmt.Sprintf("%s://%s/%s;tcp", scheme, u.hostPort(), u.Session)
}

func (u URI) hostPort() string { return net.JoinHostPort(u.Host, strconv.Itoa(int(u.Port))) }

// sessionIn returns the session ID of a path's last URI, or "". Hosts and ports are
// not compared, since address translation changes them.
func sessionIn(path string) string {
	u, _ := parseURI(path[strings.LastIndexByte(path, ' ')+1:])
	return u.Session
}

func isVisible(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r >= 0x7f })
}
