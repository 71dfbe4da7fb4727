package sipnet

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"math/rand/v2"
)

// Limits on a message, in octets.
const (
	maxMessage  = 65535
	maxHead     = 16 << 10
	maxDatagram = 65507 // what fits in IPv4
)

// Errors that callers may want to tell apart.
var (
	// ErrInvalid marks a message that is malformed, so that retrying is useless.
	ErrInvalid = errors.New("invalid SIP message")
	// ErrTooLarge marks a message beyond the size limits. Retrying is useless.
	ErrTooLarge = errors.New("SIP message too large")
	// ErrNoTLS refuses what needs TLS and would not get it.
	ErrNoTLS = errors.New("TLS is needed but not available")
	// ErrTimeout means that no final response came within 32 s.
	ErrTimeout = errors.New("no SIP response in time")
	// ErrCancelled is the cause with which CANCEL ends the context of an INVITE's handler.
	ErrCancelled = errors.New("SIP request cancelled by its sender")
	// ErrClosed means that the endpoint has been closed.
	ErrClosed = errors.New("SIP endpoint closed")
)

// Party is the From or To of a message.
type Party struct{ URI, Tag string }

// Request is a SIP request.
//
// A received message has every line in Headers. On sending, any Via, From, To,
// Call-ID, CSeq, Content-Type and Content-Length there is ignored in favour of
// the fields, so that a received message can be passed on.
type Request struct {
	Method, URI string
	From, To    Party
	CallID      string
	CSeq        uint32
	Headers     Headers
	ContentType string
	Body        []byte
}

// Response is a final SIP response. Headers works as in Request.
type Response struct {
	Status      int
	Reason      string // the usual phrase if empty
	ToTag       string // made up if empty; a tag in the request wins
	Headers     Headers
	ContentType string
	Body        []byte

	// Overloaded marks a refusal for lack of room. A connection that draws them in a
	// flood has some of its MESSAGE requests refused unread, which costs far less.
	Overloaded bool
	// After runs once the response has been written, or has been lost with its
	// connection. The request counts against Options.MaxRequests until it returns.
	After func()
	// Acknowledged, on a 2xx to INVITE, is told once whether the ACK came within
	// 32 s. It runs in a goroutine of its own.
	Acknowledged func(bool)
}

// NewTag returns a random tag (RFC 3261 19.3).
func NewTag() string { return hexID(rand.Uint64()) }

func newCallID() string { return NewTag() + NewTag() }

func hexID(n uint64) string {
	var raw [8]byte
	var text [16]byte
	binary.BigEndian.PutUint64(raw[:], n)
	hex.Encode(text[:], raw[:])
	return string(text[:])
}

// reasons are from RFC 3261 21, RFC 3903, 4028, 6086 and 6665.
var reasons = map[int]string{
	100: "Trying", 200: "OK", 202: "Accepted", 301: "Moved Permanently", 302: "Moved Temporarily",
	400: "Bad Request", 401: "Unauthorized", 403: "Forbidden", 404: "Not Found",
	405: "Method Not Allowed", 406: "Not Acceptable", 407: "Proxy Authentication Required",
	408: "Request Timeout", 410: "Gone", 412: "Conditional Request Failed",
	413: "Request Entity Too Large", 415: "Unsupported Media Type", 416: "Unsupported URI Scheme",
	420: "Bad Extension", 422: "Session Interval Too Small", 423: "Interval Too Brief", 480: "Temporarily Unavailable",
	481: "Call/Transaction Does Not Exist", 482: "Loop Detected", 483: "Too Many Hops",
	486: "Busy Here", 487: "Request Terminated", 488: "Not Acceptable Here", 489: "Bad Event",
	469: "Bad Info Package", 491: "Request Pending", 606: "Not Acceptable",
	500: "Server Internal Error", 501: "Not Implemented", 502: "Bad Gateway",
	503: "Service Unavailable", 504: "Server Time-out", 505: "Version Not Supported",
	513: "Message Too Large", 600: "Busy Everywhere", 603: "Decline", 604: "Does Not Exist Anywhere",
}

var classReasons = [...]string{1: "Provisional", "Success", "Redirection", "Request Failure", "Server Failure", "Global Failure"}

func reasonFor(status int) string {
	if reason, ok := reasons[status]; ok {
		return reason
	}
	return classReasons[status/100]
}
