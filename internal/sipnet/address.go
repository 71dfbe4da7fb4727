package sipnet

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
)

// Transport is the protocol under SIP, spelt as in an address.
type Transport string

// The transports.
const (
	UDP Transport = "udp"
	TCP Transport = "tcp"
	TLS Transport = "tls"
)

// Default ports (RFC 3261 19.1.2).
const (
	defaultPort    = 5060
	defaultTLSPort = 5061
)

// Address is a place to listen at or send to.
type Address struct {
	Transport Transport
	Host      string // an IP address without brackets, or a host name
	Port      uint16 // 0 lets a listener take any free port
}

// ParseAddress reads "tcp://host:port". The port defaults to 5060, or 5061 for
// TLS. The host is put in canonical form, so that equal addresses compare equal.
func ParseAddress(s string) (Address, error) {
	a, err := parseAddress(s)
	if err != nil {
		return Address{}, fmt.Errorf("SIP address %q: %w", s, err)
	}
	return a, nil
}

func parseAddress(s string) (Address, error) {
	scheme, rest, ok := strings.Cut(s, "://")
	a := Address{Transport: Transport(strings.ToLower(scheme)), Port: defaultPort}
	switch {
	case !ok || a.Transport != UDP && a.Transport != TCP && a.Transport != TLS:
		return a, errors.New("must start with udp://, tcp:// or tls://, as in tcp://192.0.2.1:5060")
	case strings.ContainsAny(rest, "@/;?#"):
		return a, errors.New("must hold only a host and a port")
	case !strings.HasPrefix(rest, "[") && strings.Count(rest, ":") > 1:
		return a, errors.New("an IPv6 address needs brackets, as in tcp://[2001:db8::1]:5060")
	case a.Transport == TLS:
		a.Port = defaultTLSPort
	}
	host, port, hasPort := cutPort(rest)
	if hasPort {
		n, err := strconv.ParseUint(port, 10, 16)
		if err != nil {
			return a, errors.New("the port must be a number from 0 to 65535")
		}
		a.Port = uint16(n)
	}
	switch ip, err := netip.ParseAddr(unbracket(host)); {
	case err == nil:
		a.Host = ip.Unmap().String()
	case host == "":
		return a, errors.New("the host is missing; to listen everywhere, use 0.0.0.0")
	case isHostName(host):
		a.Host = strings.ToLower(host)
	default:
		return a, fmt.Errorf("%q is neither an IP address nor a host name", host)
	}
	return a, nil
}

// UnmarshalText is ParseAddress for configuration files.
func (a *Address) UnmarshalText(text []byte) (err error) {
	*a, err = ParseAddress(string(text))
	return err
}

// String gives the form that ParseAddress reads.
func (a Address) String() string { return string(a.Transport) + "://" + a.hostPort() }

func (a Address) hostPort() string { return net.JoinHostPort(a.Host, strconv.Itoa(int(a.Port))) }

func addressOf(t Transport, at netip.AddrPort) Address {
	return Address{t, at.Addr().Unmap().String(), at.Port()}
}

// sentBy writes an address for Via or Contact, where a zone means nothing.
func sentBy(ip netip.Addr, port uint16) string {
	return netip.AddrPortFrom(ip.WithZone(""), port).String()
}

func cutPort(s string) (host, port string, found bool) {
	if i := strings.LastIndexByte(s, ':'); i > strings.LastIndexByte(s, ']') {
		return s[:i], s[i+1:], true
	}
	return s, "", false
}

func unbracket(host string) string {
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		return host[1 : len(host)-1]
	}
	return host
}

// isHostName refuses a last label of digits, which is a mistyped IPv4 address.
func isHostName(s string) bool {
	var label string
	for label = range strings.SplitSeq(strings.TrimSuffix(s, "."), ".") {
		if !madeOf(label, "-_") {
			return false
		}
	}
	return len(s) <= 253 && strings.Trim(label, digits) != ""
}
