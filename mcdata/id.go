package mcdata

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"
)

// MaxIDLength is the length of the longest [ID], in octets.
const MaxIDLength = 512

// ID is an MCData user ID, group ID or public service identity: a URI in the
// form that [ParseID] gives it, so that == compares identities. The zero value
// means none.
type ID string

// ParseID checks a URI and gives it its one spelling (RFC 3261 19.1.4).
//
// Scheme and host become lower case. The user part keeps its case, and loses
// needless escapes. Surrounding white space and angle brackets are dropped, as
// are the parameters and headers that follow a host. Control characters,
// spaces, double quotes and inner angle brackets are refused.
func ParseID(s string) (ID, error) {
	s = strings.TrimSpace(s)
	if len(s) > 1 && s[0] == '<' && s[len(s)-1] == '>' {
		s = s[1 : len(s)-1]
	}
	if len(s) > MaxIDLength {
		return "", errLongID
	}
	if plainSIP(s) {
		return ID(strings.Clone(s)), nil // s is often part of a whole message
	}
	uri, err := normalise(s)
	if err != nil {
		return "", fmt.Errorf("identity %q: %w", s, err)
	}
	if len(uri) > MaxIDLength {
		return "", errLongID
	}
	return ID(uri), nil
}

var errLongID = fmt.Errorf("identity is longer than %d octets", MaxIDLength)

// UnmarshalText is [ParseID], except that empty text gives the zero ID.
func (id *ID) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		*id = ""
		return nil
	}
	parsed, err := ParseID(string(text))
	if err == nil {
		*id = parsed
	}
	return err
}

// User returns the user part, with its escapes. For a URI that has no host,
// such as a tel URI, that is all that follows the scheme.
func (id ID) User() string {
	scheme, rest, _ := strings.Cut(string(id), ":")
	return splitURI(scheme, rest).user
}

// Domain returns the host without its port, or "" if the URI has none. An IPv6
// address keeps its brackets.
func (id ID) Domain() string {
	scheme, rest, _ := strings.Cut(string(id), ":")
	host, _ := cutPort(splitURI(scheme, rest).host)
	return host
}

// uriParts is what follows a scheme. Without the parts that are absent it reads
// slashes user "@" host path.
type uriParts struct {
	slashes, user, host, path string
	hasUser, hasHost          bool
}

func splitURI(scheme, rest string) uriParts {
	var u uriParts
	sip := scheme == "sip" || scheme == "sips"
	if after, ok := strings.CutPrefix(rest, "//"); ok && !sip {
		u.slashes, rest = "//", after
		if i := strings.IndexAny(rest, "/?"); i >= 0 {
			rest, u.path = rest[:i], rest[i:]
		}
	}
	if u.user, u.host, u.hasUser = strings.Cut(rest, "@"); !u.hasUser {
		if !sip && u.slashes == "" {
			return uriParts{user: rest, hasUser: true}
		}
		u.user, u.host = "", rest
	}
	u.hasHost = true
	if i := strings.IndexAny(u.host, ";?"); i >= 0 {
		u.host = u.host[:i]
	}
	return u
}

// plainSIP recognises most identities quickly: sip:user@host, already normal.
func plainSIP(s string) bool {
	rest, isSIP := strings.CutPrefix(s, "sip:")
	user, host, _ := strings.Cut(rest, "@")
	for i := range len(host) {
		if c := host[i]; (c < 'a' || c > 'z') && (c < '0' || c > '9') && c != '.' && c != '-' {
			return false
		}
	}
	return isSIP && user != "" && host != "" && consistsOf(user, "-._+")
}

func normalise(s string) (string, error) {
	if strings.ContainsFunc(s, forbidden) {
		return "", errors.New("has a space, quote, angle bracket or unprintable character")
	}
	scheme, rest, ok := strings.Cut(s, ":")
	if !ok || scheme == "" || !isLetter(scheme[0]) || !consistsOf(scheme, "+-.") {
		return "", errors.New(`does not begin with a scheme such as "sip:"`)
	}
	scheme = strings.ToLower(scheme)
	u := splitURI(scheme, rest)
	if u.hasUser && u.user == "" {
		return "", errors.New("has an empty user part")
	}
	if u.hasHost && !validHost(u.host) {
		return "", errors.New("has no valid host and port")
	}
	uri := append(make([]byte, 0, 64), scheme...)
	uri = append(append(uri, ':'), u.slashes...)
	uri, userOK := appendEscaped(uri, u.user)
	if u.hasUser && u.hasHost {
		uri = append(uri, '@')
	}
	uri, pathOK := appendEscaped(append(uri, strings.ToLower(u.host)...), u.path)
	if !userOK || !pathOK {
		return "", errors.New("has a % without two hexadecimal digits")
	}
	return string(uri), nil
}

func forbidden(r rune) bool {
	return r == ' ' || r == '"' || r == '<' || r == '>' || r == utf8.RuneError || !unicode.IsPrint(r)
}

// appendEscaped appends s with unreserved characters unescaped, the characters
// that a URI may not hold escaped, and escapes in upper case.
func appendEscaped(dst []byte, s string) (_ []byte, ok bool) {
	const hex = "0123456789ABCDEF"
	for i := 0; i < len(s); i++ {
		c := s[i]
		escape := strings.IndexByte("#[]\\^`{|}", c) >= 0
		if c == '%' {
			if i+3 > len(s) {
				return nil, false
			}
			n, err := strconv.ParseUint(s[i+1:i+3], 16, 8)
			if err != nil {
				return nil, false
			}
			c, i = byte(n), i+2
			escape = !isOneOf(c, "-_.!~*'()")
		}
		if escape {
			dst = append(dst, '%', hex[c>>4], hex[c&15])
		} else {
			dst = append(dst, c)
		}
	}
	return dst, true
}

// cutPort splits "host:port" before the colon.
func cutPort(s string) (host, port string) {
	if i := strings.LastIndexByte(s, ':'); i > strings.LastIndexByte(s, ']') {
		return s[:i], s[i:]
	}
	return s, ""
}

// validHost reports whether s is a name or an address, with or without a port.
func validHost(s string) bool {
	host, port := cutPort(s)
	if port != "" {
		if _, err := strconv.ParseUint(port[1:], 10, 16); err != nil {
			return false
		}
	}
	if len(host) > 2 && host[0] == '[' && host[len(host)-1] == ']' {
		addr, err := netip.ParseAddr(host[1 : len(host)-1])
		return err == nil && addr.Is6() && addr.Zone() == ""
	}
	return host != "" && consistsOf(host, "-._")
}

func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }

// isOneOf reports whether c is an ASCII letter, a digit or one of the marks.
func isOneOf(c byte, marks string) bool {
	return isLetter(c) || '0' <= c && c <= '9' || strings.IndexByte(marks, c) >= 0
}

func consistsOf(s, marks string) bool {
	for i := range len(s) {
		if !isOneOf(s[i], marks) {
			return false
		}
	}
	return true
}

// ClientID tells the clients of one user apart. It should be a UUID URN, but
// those of other systems are compared and passed on as they came.
type ClientID string

// DeriveClientID returns the client ID of a user who has exactly one client,
// such as a radio: the version 5 UUID of the ID in the URL name space
// (RFC 9562 5.5). Peers store it, so the derivation must never change.
func DeriveClientID(user ID) ClientID {
	return ClientID(uuid.NewSHA1(uuid.NameSpaceURL, []byte(user)).URN())
}
