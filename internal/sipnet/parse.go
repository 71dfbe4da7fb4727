package sipnet

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"github.com/emiago/sipgo/sip"
)

const version = "SIP/2.0"

// parser leaves every header as text. sipgo's typed headers rewrite quoted
// parameters, miss tags written with spaces, and fail a message for one bad Contact.
var parser = sip.NewParser(sip.WithHeadersParsers(nil))

// fault is what is wrong with a received message. Its text is fixed, so it can
// go in a reason phrase or a log without disclosing anything.
type fault struct {
	status int
	text   string
}

func (f *fault) Error() string { return f.text }

func (f *fault) Unwrap() error {
	if f.status == sip.StatusRequestEntityTooLarge {
		return ErrTooLarge
	}
	return ErrInvalid
}

func malformed(text string) *fault { return &fault{sip.StatusBadRequest, text} }

var (
	faultTooLarge = &fault{sip.StatusRequestEntityTooLarge, reasons[sip.StatusRequestEntityTooLarge]}
	faultSyntax   = malformed("Bad Syntax")
	faultLength   = malformed("Bad Content-Length")
)

// message is a received request or response. One with a fault still has as many
// headers as could be read, so that it can be answered.
type message struct {
	startLine string
	headers   Headers
	text      []byte // the memory of startLine and headers, if they are plain
	body      []byte
	fault     *fault
}

// parseHead reads the start line and headers. It keeps no reference to head, and may
// take over the memory of spare, none of whose strings may be in use any more.
func parseHead(head []byte, spare message) message {
	text := resized(spare.text, len(head))
	copy(text, head)
	if m, ok := plainHead(unsafe.String(unsafe.SliceData(text), len(text)), spare.headers); ok {
		m.text = text
		return m
	}
	line, rest, _ := bytes.Cut(head, []byte("\n"))
	m := message{startLine: string(bytes.TrimSuffix(line, []byte("\r")))}
	var err error
	m.headers, err = parseHeaders(head)
	if err != nil || bytes.IndexByte(head, 0) >= 0 || bytes.Count(head, []byte("\n")) != bytes.Count(head, []byte("\r\n")) {
		m.fault = faultSyntax
		m.headers, _ = parseHeaders(salvage(rest)) // failing that, the answer has no headers
	}
	return m
}

// resized returns n octets, which are spare's if that wastes little.
func resized(spare []byte, n int) []byte {
	if n > cap(spare) || n < cap(spare)/2 {
		return make([]byte, n)
	}
	return spare[:n]
}

// plainHead splits a head with no folded or odd line, as nearly all are. It makes
// far fewer allocations than sipgo, which decides how fast a flood is refused.
func plainHead(head string, spare Headers) (m message, ok bool) {
	lines := strings.Count(head, "\n")
	if !strings.HasSuffix(head, "\r\n\r\n") || lines != strings.Count(head, "\r") || strings.IndexByte(head, 0) >= 0 {
		return m, false
	}
	if m.headers = spare[:0]; cap(spare) < lines-2 {
		m.headers = make(Headers, 0, lines-2)
	}
	for line := range strings.Lines(head[:len(head)-len("\r\n")]) {
		line, whole := strings.CutSuffix(line, "\r\n")
		switch name, value, found := strings.Cut(line, ":"); {
		case !whole || line == "":
			return m, false
		case m.startLine == "":
			m.startLine = line
		case found && isToken(name):
			m.headers = append(m.headers, Header{name, strings.TrimSpace(value)})
		default:
			return m, false
		}
	}
	m.headers = slices.Clip(m.headers) // or two who append to them would share the room left in spare
	_, rest, _ := strings.Cut(m.startLine, " ")
	uri, _, _ := strings.Cut(rest, " ")
	return m, m.isResponse() || plainURI(uri) || sip.ParseUri(uri, new(sip.Uri)) == nil
}

func plainURI(uri string) bool {
	rest, isSIP := strings.CutPrefix(uri, "sip:")
	user, host, _ := strings.Cut(rest, "@")
	return isSIP && madeOf(user, "-._+") && madeOf(host, "-.")
}

func parseHeaders(head []byte) (Headers, error) {
	msg, _, err := parser.ParseHeaders(head, false)
	if err != nil {
		return nil, err
	}
	var lines []sip.Header
	switch msg := msg.(type) {
	case *sip.Request:
		lines = msg.Headers()
	case *sip.Response:
		lines = msg.Headers()
	}
	headers := make(Headers, len(lines))
	for i, h := range lines {
		if headers[i] = (Header{h.Name(), h.Value()}); !isToken(h.Name()) {
			return nil, errors.New("bad header name")
		}
	}
	return headers, nil
}

// salvage puts the sound header lines of a damaged message under a sound start line.
func salvage(lines []byte) []byte {
	head := []byte(version + " 400 Damaged\r\n")
	for line := range strings.Lines(string(lines)) {
		line, whole := strings.CutSuffix(line, "\n")
		line = strings.TrimSuffix(line, "\r")
		name, _, found := strings.Cut(line, ":")
		if whole && found && isToken(strings.TrimRight(name, " \t")) && isLine(line) {
			head = appendAll(head, line, "\r\n")
		}
	}
	return append(head, "\r\n"...)
}

// contentLength gives -1 if the header is absent, and false if it is unusable.
func (m *message) contentLength() (int64, bool) {
	value, count := m.headers.only("Content-Length")
	if count == 0 {
		return -1, true
	}
	n, err := strconv.ParseUint(value, 10, 62)
	return int64(n), err == nil && count == 1
}

// parseDatagram reads a message whose end is known (RFC 3261 18.3). It keeps no
// reference to data.
func parseDatagram(data []byte) message {
	data = bytes.TrimLeft(data, "\r\n")
	end := len(data)
	if i := bytes.Index(data, []byte("\r\n\r\n")); i >= 0 {
		end = i + len("\r\n\r\n")
	}
	m, body := parseHead(data[:min(end, maxHead)], message{}), data[end:]
	switch n, ok := m.contentLength(); {
	case end > maxHead || len(data) > maxMessage:
		m.fault = faultTooLarge
	case !ok || n > int64(len(body)):
		m.fault = faultLength
	case n > 0:
		m.body = bytes.Clone(body[:n])
	case n < 0 && len(body) > 0:
		m.body = bytes.Clone(body)
	}
	return m
}

// ParseRequest reads a whole request, such as a message/sip body.
func ParseRequest(data []byte) (Request, error) {
	// The line break that ends a body part belongs to the MIME boundary, which
	// often leaves a request without a body short of its empty line.
	if !bytes.Contains(data, []byte("\r\n\r\n")) {
		data = append(bytes.Clone(bytes.TrimSuffix(data, []byte("\r\n"))), "\r\n\r\n"...)
	}
	m := parseDatagram(data)
	req, bad := m.request()
	if bad != nil {
		return Request{}, fmt.Errorf("%w: %s", bad.Unwrap(), bad.text)
	}
	return req, nil
}

func (m *message) isResponse() bool { return hasPrefixFold(m.startLine, "SIP/") }

// isRequest tells a request, however damaged, from noise that deserves no answer.
func (m *message) isRequest() bool {
	line := strings.TrimSpace(m.startLine)
	return !m.isResponse() && hasPrefixFold(line[strings.LastIndexByte(line, ' ')+1:], "SIP/")
}

// request checks what RFC 3261 8.1.1 demands, except Via, which a message/sip
// body can do without, and Max-Forwards, which only matters to a proxy. The
// method and headers are set even when there is a fault.
func (m *message) request() (Request, *fault) {
	req := Request{Headers: m.headers, ContentType: m.headers.Get("Content-Type"), Body: m.body}
	var rest, protocol string
	req.Method, rest, _ = strings.Cut(m.startLine, " ")
	req.URI, protocol, _ = strings.Cut(rest, " ")
	switch {
	case m.fault != nil:
		return req, m.fault
	case !isToken(req.Method) || !isURI(req.URI):
		return req, malformed("Bad Request Line")
	case !strings.EqualFold(protocol, version):
		return req, &fault{sip.StatusVersionNotSupported, reasons[sip.StatusVersionNotSupported]}
	}
	var ok bool
	if req.From, ok = m.party("From"); !ok {
		return req, malformed("Missing or Bad From")
	}
	if req.To, ok = m.party("To"); !ok {
		return req, malformed("Missing or Bad To")
	}
	var count int
	if req.CallID, count = m.headers.only("Call-ID"); count != 1 || !isWord(req.CallID, "") {
		return req, malformed("Missing or Bad Call-ID")
	}
	var method string
	if req.CSeq, method = m.cseq(); method != req.Method {
		return req, malformed("Missing or Bad CSeq")
	}
	return req, nil
}

// response gives false for a response that must be discarded. One with a damaged
// line is kept, since losing a 2xx would have the request sent twice.
func (m *message) response() (Response, bool) {
	_, rest, _ := strings.Cut(m.startLine, " ")
	code, reason, _ := strings.Cut(rest, " ")
	status, _ := strconv.Atoi(code)
	to, _ := m.party("To")
	return Response{
		Status: status, Reason: reason, ToTag: to.Tag,
		Headers: m.headers, ContentType: m.headers.Get("Content-Type"), Body: m.body,
	}, (m.fault == nil || m.fault == faultSyntax) && status >= 100 && status <= 699
}

func (m *message) party(name string) (Party, bool) {
	value, count := m.headers.only(name)
	uri, params := ParseNameAddr(value)
	tag, _ := params.Get("tag")
	p := Party{uri, tag}
	return p, count == 1 && p.valid()
}

func (p Party) valid() bool { return isURI(p.URI) && (p.Tag == "" || isTag(p.Tag)) }

// cseq gives no method if the header is unusable.
func (m *message) cseq() (number uint32, method string) {
	value, count := m.headers.only("CSeq")
	space := strings.IndexAny(value, " \t")
	if count != 1 || space < 0 {
		return 0, ""
	}
	n, err := strconv.ParseUint(value[:space], 10, 32)
	if err != nil {
		return 0, ""
	}
	return uint32(n), strings.TrimSpace(value[space:])
}

// via is the topmost Via of a message.
type via struct {
	host   string // "" if the header is missing or unusable
	port   uint16
	branch string
	rport  bool // answer to the source port (RFC 3581)
}

// topVia allows the white space of RFC 3261 25.1, as in "SIP / 2.0 / UDP h : 5060".
func (m *message) topVia() via {
	sent, params := ParseParams(m.headers.Get("Via"))
	sent = strings.TrimSpace(sent[strings.LastIndexByte(sent, '/')+1:])
	space := strings.IndexAny(sent, " \t")
	if space < 0 {
		return via{}
	}
	host, port, hasPort := cutPort(sent[space:])
	v := via{host: unbracket(strings.TrimSpace(host)), port: defaultPort}
	if hasPort {
		n, err := strconv.ParseUint(strings.TrimSpace(port), 10, 16)
		if err != nil {
			return via{}
		}
		v.port = uint16(n)
	}
	v.branch, _ = params.Get("branch")
	_, v.rport = params.Get("rport")
	return v
}

func hasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix)
}
