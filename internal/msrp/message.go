package msrp

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"time"
)

// maxBuffered is how much of a message may wait for its reader.
const maxBuffered = 64 << 10

// Message is a message that is arriving or has arrived. Its owner must answer it.
type Message struct {
	ID          string
	ContentType string
	// Size is what the first chunk announced, or -1. A message of another size fails.
	Size int64

	session *Session
	first   *head
	filled  chan struct{} // wakes the owner
	drained chan struct{} // wakes the connection

	mu       sync.Mutex
	buffer   bytes.Buffer
	received int64
	total    int64
	end      error  // io.EOF once it is whole, or why it never will be
	last     *head  // the chunk that waits for Answer
	answer   Status // 0 until Answer
}

func newMessage(s *Session, h *head, total int64) *Message {
	return &Message{
		ID: h.messageID, ContentType: h.contentType, Size: total, session: s, first: h, total: total,
		filled: make(chan struct{}, 1), drained: make(chan struct{}, 1),
	}
}

// Receive returns the next message. Those that arrived before the session ended come
// before its error.
func (s *Session) Receive(ctx context.Context) (*Message, error) {
	select {
	case m := <-s.inbox:
		return m, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-s.ctx.Done():
	}
	select {
	case m := <-s.inbox:
		return m, nil
	default:
		return nil, context.Cause(s.ctx)
	}
}

// Read gives io.EOF only after the whole message. Otherwise it fails with ErrAborted,
// the [Status] that we refused the message with, or the cause of the session's end.
func (m *Message) Read(p []byte) (int, error) {
	for {
		over := context.Cause(m.session.ctx)
		m.mu.Lock()
		n, _ := m.buffer.Read(p) // an empty buffer is not the end
		err := cmp.Or(m.end, over)
		m.mu.Unlock()
		if n > 0 || len(p) == 0 {
			take(m.drained)
			return n, nil
		}
		if err != nil {
			return 0, err
		}
		select {
		case <-m.filled:
		case <-m.session.ctx.Done():
		}
	}
}

// Answer gives the verdict; only the first counts. OK answers the last chunk and sends
// any success report that was asked for. It becomes Stop unless the whole message has
// been read. A refusal may be given at any time: before the last chunk it goes as a
// failure report.
func (m *Message) Answer(status Status) {
	if status == OK {
		if _, err := m.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			status = Stop
		}
	} else if status < BadRequest || status > 999 {
		status = Stop
	}
	m.mu.Lock()
	if m.answer != 0 {
		m.mu.Unlock()
		return
	}
	last, arriving := m.last, m.end == nil
	if m.answer = status; status != OK {
		m.end, m.buffer = status, bytes.Buffer{}
	}
	m.mu.Unlock()
	take(m.drained)
	take(m.filled)
	s := m.session
	s.locked(func() {
		if s.arriving[m.ID] == m { // its next chunk, if one ever comes, is refused as out of order
			delete(s.arriving, m.ID)
		}
	})
	<-s.inHand
	if last != nil {
		s.conn.respond(last, status)
	}
	if status == OK && strings.EqualFold(m.first.successReport, "yes") {
		m.report(OK)
	} else if arriving && !strings.EqualFold(m.first.failureReport, "no") {
		m.report(status)
	}
}

func (m *Message) report(status Status) {
	m.mu.Lock()
	r := byteRange{1, m.received, m.total}
	m.mu.Unlock()
	m.session.conn.post(&head{
		id: newID(), method: "REPORT", to: m.first.from, from: m.session.uri.String(),
		messageID: m.ID, byteRange: r.String(), report: "000 " + status.line(),
	})
}

// resume judges the range of a later chunk.
func (m *Message) resume(r byteRange) Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case r.start != m.received+1:
		return Stop
	case m.total == unknown:
		m.total = r.total
	case r.total != unknown && r.total != m.total:
		return BadRequest
	}
	return OK
}

// fill adds to the body once there is room.
func (m *Message) fill(piece []byte) Status {
	for {
		if status := m.tryFill(piece); status != 0 {
			return status
		}
		select {
		case <-m.drained:
		case <-time.After(patience):
			return Stop
		case <-m.session.ctx.Done():
			return NoSession
		}
	}
}

func (m *Message) tryFill(piece []byte) Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	size := m.received + int64(len(piece))
	switch {
	case m.answer != 0:
		return m.answer
	case size > m.session.options.MaxSize:
		return Stop
	case m.total != unknown && size > m.total:
		return BadRequest
	case m.buffer.Len()+len(piece) > maxBuffered:
		return 0
	}
	m.buffer.Write(piece)
	m.received = size
	take(m.filled)
	return OK
}

// endChunk returns the chunk's answer, or 0 if that is left to the owner.
func (m *Message) endChunk(h *head, flag byte) Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	defer take(m.filled)
	switch {
	case m.answer != 0:
		return m.answer
	case flag == flagAbort:
		m.end = ErrAborted
	case flag == flagLast && m.total != unknown && m.total != m.received:
		m.end = BadRequest
		return BadRequest
	case flag == flagLast:
		m.end, m.last, m.total = io.EOF, h, m.received
		return 0
	}
	return OK
}

func (m *Message) fail(status Status) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.end = status
	take(m.filled)
}
