package bench

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"sync"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testbed"
)

// The load shares its cores with what it measures, so it does without a SIP
// stack. It reads only what iwfd and Kamailio write: full header names, in their
// usual case, each on one line.

const bufferSize = 256 << 10

// render writes a request for TCP. Its Call-ID, tag and branch all hold id.
func render(req sipnet.Request, id string, from net.Addr) []byte {
	b := fmt.Appendf(nil, "%s %s SIP/2.0\r\nVia: SIP/2.0/TCP %s;branch=z9hG4bK-%s\r\nMax-Forwards: 70\r\n", req.Method, req.URI, from, id)
	b = fmt.Appendf(b, "From: <%s>;tag=%s\r\nTo: <%s>\r\nCall-ID: %[2]s@bench\r\nCSeq: 1 %[4]s\r\n", req.From.URI, id, req.URI, req.Method)
	for _, h := range req.Headers {
		b = fmt.Appendf(b, "%s: %s\r\n", h.Name, h.Value)
	}
	return fmt.Appendf(b, "Content-Type: %s\r\nContent-Length: %d\r\n\r\n%s", req.ContentType, len(req.Body), req.Body)
}

// reader cuts a stream into messages. Its fields hold the last one.
type reader struct {
	*bufio.Reader
	start, echo, body []byte // echo is the headers that a response repeats
}

func newReader(conn net.Conn) *reader { return &reader{Reader: bufio.NewReaderSize(conn, bufferSize)} }

func (r *reader) next() error {
	r.start, r.echo, r.body = r.start[:0], r.echo[:0], r.body[:0]
	for length := 0; ; {
		line, err := r.ReadSlice('\n')
		name, value, _ := bytes.Cut(line, []byte(":"))
		switch blank := len(line) <= len("\r\n"); {
		case err != nil:
			return err
		case blank && len(r.start) == 0: // a keep-alive
		case blank:
			r.body = append(r.body, make([]byte, length)...)
			_, err = io.ReadFull(r, r.body)
			return err
		case len(r.start) == 0:
			r.start = append(r.start, line...)
		}
		switch string(name) {
		case "Via", "From", "To", "Call-ID", "CSeq":
			r.echo = append(r.echo, line...)
		case "Content-Length":
			if length, err = strconv.Atoi(string(bytes.TrimSpace(value))); err != nil || length < 0 || length > bufferSize {
				return fmt.Errorf("a bad Content-Length: %q", value)
			}
		}
	}
}

// numberAfter returns the decimal number that follows a mark.
func numberAfter(text []byte, mark string) (n int, ok bool) {
	_, rest, _ := bytes.Cut(text, []byte(mark))
	for ; len(rest) > 0 && rest[0] >= '0' && rest[0] <= '9'; rest = rest[1:] {
		n, ok = n*10+int(rest[0]-'0'), true
	}
	return n, ok
}

// sink is the far end of a relay or a gateway. It answers every request, and
// counts the texts that it accepts by their serial numbers.
type sink struct {
	port     uint16
	listener net.Listener
	status   func(body []byte) string // nil accepts all

	mu                sync.Mutex
	seen              map[int]bool
	distinct, repeats int64
}

const accepted = "200 OK"

func startSink(status func(body []byte) string) (s *sink, err error) {
	s = &sink{status: status, seen: map[int]bool{}}
	if s.port, err = testbed.FreePort(); err != nil {
		return nil, err
	}
	if s.listener, err = net.Listen("tcp", testbed.HostPort(s.port)); err != nil {
		return nil, err
	}
	go func() {
		for {
			conn, err := s.listener.Accept()
			if err != nil {
				return
			}
			go s.serve(conn) // until the measured process ends
		}
	}()
	return s, nil
}

func (s *sink) serve(conn net.Conn) {
	defer conn.Close()
	in, out := newReader(conn), bufio.NewWriterSize(conn, bufferSize)
	for in.next() == nil {
		status := accepted
		if s.status != nil {
			status = s.status(in.body)
		}
		if serial, ok := numberAfter(in.body, serialMark); ok && status == accepted {
			s.note(serial)
		}
		fmt.Fprintf(out, "SIP/2.0 %s\r\n%sContent-Length: 0\r\n\r\n", status, in.echo)
		if in.Buffered() == 0 && out.Flush() != nil {
			return
		}
	}
}

func (s *sink) note(serial int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.seen[serial] {
		s.repeats++
	} else {
		s.seen[serial] = true
		s.distinct++
	}
}

// has reports whether so many texts have arrived, and fails if any came twice.
func (s *sink) has(texts int64) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.repeats > 0 || s.distinct > texts {
		return false, errors.New("more texts arrived than were sent")
	}
	return s.distinct == texts, nil
}
