package msrp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
)

const (
	maxHead    = 8 << 10
	readBuffer = 32 << 10
)

var errFraming = errors.New("bad MSRP framing")

// parser cuts a stream into frames (RFC 4975 9) without holding a whole body.
type parser struct {
	in *bufio.Reader
	// end is the current frame's end line up to its flag, with the line break before it.
	end []byte
	// flag is 0 while some of the current frame is unread.
	flag byte
}

func newParser(r io.Reader) *parser { return &parser{in: bufio.NewReaderSize(r, readBuffer)} }

// head reads a frame up to its body. Of a repeated header the first counts.
func (p *parser) head() (*head, error) {
	room := maxHead
	line, err := p.line(&room)
	if err != nil {
		return nil, err
	}
	rest, isMSRP := strings.CutPrefix(line, "MSRP ")
	h := &head{}
	h.id, rest, _ = strings.Cut(rest, " ")
	if h.status = parseStatus(rest); h.status == 0 {
		h.method = rest
	}
	if !isMSRP || !isIdent(h.id) || h.status == 0 && !isIdent(h.method) {
		return nil, fmt.Errorf("%w: start line", errFraming)
	}
	p.end, p.flag = append(append(p.end[:0], "\r\n"+endMark...), h.id...), 0
	for {
		if line, err = p.line(&room); err != nil {
			return nil, err
		}
		if flag, ends := strings.CutPrefix(line, endMark+h.id); ends && len(flag) == 1 && isFlag(flag[0]) {
			p.flag = flag[0]
			break
		}
		if line == "" {
			if err := p.skipEmptyBody(); err != nil {
				return nil, err
			}
			break
		}
		if !h.set(line) {
			return nil, fmt.Errorf("%w: header line", errFraming)
		}
	}
	if h.to == "" || h.from == "" {
		return nil, fmt.Errorf("%w: a path is missing", errFraming)
	}
	return h, nil
}

func (h *head) set(line string) bool {
	name, value, ok := strings.Cut(line, ":")
	for _, f := range h.fields() {
		if *f.value == "" && strings.EqualFold(name, f.name) {
			*f.value = strings.TrimSpace(value)
		}
	}
	return ok
}

func (p *parser) line(room *int) (string, error) {
	var line []byte
	for !bytes.HasSuffix(line, []byte("\n")) {
		if *room--; *room < 0 {
			return "", fmt.Errorf("%w: more than %d octets of headers", errFraming, maxHead)
		}
		c, err := p.in.ReadByte()
		if err != nil {
			return "", err
		}
		line = append(line, c)
	}
	text, ok := strings.CutSuffix(string(line), "\r\n")
	if !ok || !isText(text) {
		return "", fmt.Errorf("%w: control character", errFraming)
	}
	return text, nil
}

// skipEmptyBody allows for senders that put the end line straight after the empty one.
func (p *parser) skipEmptyBody() error {
	end := p.end[len("\r\n"):]
	next, err := p.in.Peek(len(end) + len("$\r\n"))
	if err == nil && bytes.HasPrefix(next, end) {
		p.finish(next[len(end):], len(next))
	}
	return err
}

// finish consumes an end line of the given size if tail is a flag and a line break.
func (p *parser) finish(tail []byte, size int) bool {
	if isFlag(tail[0]) && tail[1] == '\r' && tail[2] == '\n' {
		p.flag = tail[0]
		_, _ = p.in.Discard(size) // it has been peeked
	}
	return p.flag != 0
}

// piece returns the next octets of the body, which last until the next call. After
// the last of them it returns none, and has set flag.
func (p *parser) piece() ([]byte, error) {
	if p.flag != 0 {
		return nil, nil
	}
	size := len(p.end) + len("$\r\n")
	if _, err := p.in.Peek(size); err != nil {
		return nil, err
	}
	data, _ := p.in.Peek(p.in.Buffered())
	n := bytes.Index(data, p.end)
	switch {
	case n < 0:
		n = len(data) - len(p.end) + 1 // the rest may begin the end line
	case n == 0 && p.finish(data[len(p.end):], size):
		return nil, nil
	case n == 0:
		n = len(p.end) // only looked like it
	}
	_, _ = p.in.Discard(n) // it has been peeked
	return data[:n], nil
}

func isFlag(c byte) bool { return c == flagLast || c == flagMore || c == flagAbort }
