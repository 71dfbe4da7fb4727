package msrp

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// Status is a response code (RFC 4975 10). As an error it is the peer's refusal.
type Status int

// The response codes.
const (
	OK              Status = 200
	BadRequest      Status = 400
	Forbidden       Status = 403
	Timeout         Status = 408
	Stop            Status = 413 // also for a message that cannot be stored
	UnsupportedType Status = 415
	NoSession       Status = 481
	UnknownMethod   Status = 501
	BoundElsewhere  Status = 506
)

var comments = map[Status]string{
	OK: "OK", BadRequest: "Bad Request", Forbidden: "Forbidden", Timeout: "Timeout", Stop: "Stop Sending",
	UnsupportedType: "Unsupported Media Type", NoSession: "No Such Session", UnknownMethod: "Unknown Method",
	BoundElsewhere: "Session Already Bound",
}

func (s Status) Error() string { return "MSRP " + s.line() }

func (s Status) line() string { return strconv.Itoa(int(s)) + " " + cmp.Or(comments[s], "Failure") }

// The continuation flags.
const (
	flagLast  = '$'
	flagMore  = '+'
	flagAbort = '#'
)

const (
	endMark = "-------"
	// unknown stands for the asterisk in a Byte-Range.
	unknown = -1
)

// head is a request or response up to its body. Header values are as on the wire.
type head struct {
	id     string // of the transaction
	method string // empty in a response
	status Status // of a response

	to, from      string
	messageID     string
	byteRange     string
	successReport string
	failureReport string
	report        string // the Status header
	contentType   string
}

// field is a header that we know.
type field struct {
	name  string
	value *string
}

// fields are in the order of sending: the paths first and Content-Type last (RFC 4975 9).
func (h *head) fields() [8]field {
	return [...]field{
		{"To-Path", &h.to}, {"From-Path", &h.from}, {"Message-ID", &h.messageID}, {"Byte-Range", &h.byteRange},
		{"Success-Report", &h.successReport}, {"Failure-Report", &h.failureReport}, {"Status", &h.report},
		{"Content-Type", &h.contentType},
	}
}

// appendFrame writes a whole frame. It has a body if it has a content type.
func (h *head) appendFrame(b, body []byte, flag byte) []byte {
	what := h.method
	if what == "" {
		what = h.status.line()
	}
	b = fmt.Appendf(b, "MSRP %s %s\r\n", h.id, what)
	for _, f := range h.fields() {
		if *f.value != "" {
			b = fmt.Appendf(b, "%s: %s\r\n", f.name, *f.value)
		}
	}
	if h.contentType != "" {
		b = append(append(append(b, "\r\n"...), body...), "\r\n"...)
	}
	return fmt.Appendf(b, "%s%s%c\r\n", endMark, h.id, flag)
}

// byteRange counts from 1 and includes its end.
type byteRange struct{ start, end, total int64 }

// parseRange takes an absent header for the start of a message of unknown size.
func parseRange(value string) (r byteRange, ok bool) {
	start, rest, _ := strings.Cut(cmp.Or(value, "1-*/*"), "-")
	end, total, _ := strings.Cut(rest, "/")
	ok = true
	number := func(text string) int64 {
		if text == "*" {
			return unknown
		}
		n, err := strconv.ParseUint(text, 10, 62)
		ok = ok && err == nil
		return int64(n)
	}
	r = byteRange{number(start), number(end), number(total)}
	return r, ok && r.start >= 1
}

func (r byteRange) String() string {
	text := func(n int64) string {
		if n == unknown {
			return "*"
		}
		return strconv.FormatInt(n, 10)
	}
	return text(r.start) + "-" + text(r.end) + "/" + text(r.total)
}

// parseStatus reads a three-digit code, or gives 0.
func parseStatus(text string) Status {
	code, _, _ := strings.Cut(text, " ")
	if n, err := strconv.ParseUint(code, 10, 16); err == nil && len(code) == 3 && n >= 100 {
		return Status(n)
	}
	return 0
}

// isIdent is wider than RFC 4975 9, since some peers use UUIDs or short counters.
func isIdent(s string) bool { return s != "" && len(s) <= 64 && isVisible(s) }

// isText reports whether s can stand in a header without ending it.
func isText(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' && r != '\t' })
}
