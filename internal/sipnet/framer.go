package sipnet

import (
	"bufio"
	"errors"
	"io"
	"net"
	"time"
)

// maxSkipped is the largest oversize body that is read past to save a connection.
const maxSkipped = 1 << 20

// errUnframed comes with a faulty message whose end cannot be found.
var errUnframed = errors.New("cannot find the end of a message")

// framer cuts a stream into messages (RFC 3261 18.3).
type framer struct {
	source timedReader
	in     *bufio.Reader
	head   []byte
	spare  message // memory for the next
	ping   func()  // called for each empty-line keep-alive (RFC 5626 4.4.1)
}

// timedReader limits the time for one message. Most arrive in a single read, so
// the deadline is set only when a second is needed.
type timedReader struct {
	conn           net.Conn
	limit          time.Duration
	started, armed bool
}

func (r *timedReader) Read(p []byte) (int, error) {
	if r.started != r.armed {
		var deadline time.Time
		if r.armed = r.started; r.armed {
			deadline = time.Now().Add(r.limit)
		}
		if err := r.conn.SetReadDeadline(deadline); err != nil {
			return 0, err
		}
	}
	return r.conn.Read(p)
}

// finish ends the time limit, so that the next message has its own.
func (r *timedReader) finish() {
	if r.armed {
		_ = r.conn.SetReadDeadline(time.Time{}) // a dead connection fails the next read
	}
	r.started, r.armed = false, false
}

func newFramer(conn net.Conn, limit time.Duration, ping func()) *framer {
	f := &framer{source: timedReader{conn: conn, limit: limit}, ping: ping}
	f.in = bufio.NewReaderSize(&f.source, maxHead)
	return f
}

// next returns the next message. Any error ends the stream.
func (f *framer) next() (message, error) {
	if err := f.skipPadding(); err != nil {
		return message{}, err
	}
	f.source.started = true
	defer f.source.finish()

	if err := f.readHead(); errors.Is(err, bufio.ErrBufferFull) {
		m := parseHead(f.head, message{})
		m.fault = faultTooLarge
		return m, errUnframed
	} else if err != nil {
		return message{}, err
	}
	m, spare := parseHead(f.head, f.spare), f.spare.body
	f.spare = message{}
	var err error
	switch n, ok := m.contentLength(); {
	case !ok || n < 0:
		m.fault, err = faultLength, errUnframed
	case n > maxSkipped:
		m.fault, err = faultTooLarge, errUnframed
	case len(f.head)+int(n) > maxMessage:
		m.fault = faultTooLarge
		_, err = f.in.Discard(int(n))
	case n > 0:
		m.body = resized(spare, int(n))
		_, err = io.ReadFull(f.in, m.body)
	}
	return m, err
}

// reuse takes back the memory of a refused message. A flood then leaves little for
// the garbage collector, whose work is what delays an alert.
func (f *framer) reuse(m *message) { f.spare = *m }

// skipPadding waits, for as long as it takes, until a message starts.
func (f *framer) skipPadding() error {
	for lines := 0; ; {
		switch c, err := f.in.ReadByte(); {
		case err != nil:
			return err
		case c == '\n':
			if lines++; lines%2 == 0 {
				f.ping()
			}
		case c != '\r' && c != 0:
			return f.in.UnreadByte()
		}
	}
}

// readHead reads up to the empty line, or fails with bufio.ErrBufferFull.
func (f *framer) readHead() error {
	f.head = f.head[:0]
	for {
		line, err := f.in.ReadSlice('\n')
		if err != nil {
			return err
		}
		if len(f.head)+len(line) > maxHead {
			return bufio.ErrBufferFull
		}
		f.head = append(f.head, line...)
		if len(line) == 1 || string(line) == "\r\n" {
			return nil
		}
	}
}
