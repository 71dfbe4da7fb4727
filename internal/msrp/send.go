package msrp

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
)

const (
	chunkSize = 32 << 10
	// maxFixedChunk is the most that may be sent with its end announced (RFC 4975 7.1.1).
	maxFixedChunk = 2048
	// idSize is the length of our Message-IDs. A transaction ID is that of its
	// message and as much again, drawn after the body is fixed so that it cannot be in it.
	idSize = 16
)

// Outgoing is a message to send.
type Outgoing struct {
	ContentType string
	Body        io.Reader
	// Size is announced, and Body must then match it. Zero or less means unknown.
	Size int64
}

// transfer is a message on its way. The session's lock guards it.
type transfer struct {
	changed  chan struct{}
	last     string // the last chunk's transaction
	answered bool   // it got 200
	failure  error
}

func newID() string { return rand.Text()[:idSize] }

// Send sends one message, and may be called for several at once. An ended context
// is noticed between chunks, not while Body or the connection blocks. After an error
// other than a [Status] the peer may or may not have the message.
func (s *Session) Send(ctx context.Context, m Outgoing) error {
	if m.Body == nil || !strings.Contains(m.ContentType, "/") || !isText(m.ContentType) {
		return errors.New("an MSRP message needs a body and a sound content type")
	}
	if err := s.Ready(ctx); err != nil {
		return err
	}
	return s.send(ctx, m)
}

// KeepAlive sends an empty SEND (RFC 4975 7.1), which counts as traffic at both ends
// and is not passed to the peer's owner.
func (s *Session) KeepAlive(ctx context.Context) error {
	if err := s.Ready(ctx); err != nil {
		return err
	}
	return s.sendEmpty(ctx)
}

func (s *Session) sendEmpty(ctx context.Context) error {
	return s.send(ctx, Outgoing{Body: strings.NewReader("")})
}

func (s *Session) send(ctx context.Context, m Outgoing) error {
	h := &head{method: "SEND", to: s.path, from: s.uri.String(), messageID: newID(), contentType: m.ContentType}
	t := &transfer{changed: make(chan struct{}, 1)}
	s.locked(func() { s.transfers[h.messageID] = t })
	defer s.locked(func() { delete(s.transfers, h.messageID) })
	if err := s.stream(ctx, h, t, m); err != nil {
		return err
	}
	return s.await(ctx, t)
}

// stream writes the chunks without waiting for responses: TCP sets the pace.
func (s *Session) stream(ctx context.Context, h *head, t *transfer, m Outgoing) (err error) {
	body := bufio.NewReaderSize(m.Body, chunkSize+1)
	var sent int64
	var frame []byte
	for flag := byte(flagMore); flag == flagMore; {
		var chunk []byte
		chunk, flag, err = nextChunk(body, sent, m.Size)
		if err == nil && len(chunk) == 0 && m.ContentType != "" {
			err = ErrEmpty
		}
		if sent == 0 && flag == flagMore { // a peer that reads messages in order would wait for one behind the other
			select {
			case s.long <- struct{}{}:
				defer func() { <-s.long }()
			case <-ctx.Done():
			case <-s.ctx.Done():
			}
		}
		s.locked(func() {
			err = cmp.Or(t.failure, context.Cause(s.ctx), ctx.Err(), err)
			if h.id = h.messageID + newID(); flag == flagLast {
				t.last = h.id
			}
		})
		if err != nil && (sent == 0 || s.ctx.Err() != nil) {
			return err
		}
		if err != nil {
			chunk, flag = nil, flagAbort
		}
		r := byteRange{start: sent + 1, end: sent + int64(len(chunk)), total: unknown}
		sent = r.end
		if m.Size > 0 {
			r.total = m.Size
		} else if flag == flagLast {
			r.total = sent
		}
		if len(chunk) > maxFixedChunk || flag == flagAbort {
			r.end = unknown
		}
		h.byteRange = r.String()
		frame = h.appendFrame(frame[:0], chunk, flag)
		if err = cmp.Or(err, s.conn.write(frame)); err != nil {
			return err
		}
		s.touch()
	}
	return nil
}

// nextChunk looks one octet ahead, so that the last chunk is never empty.
func nextChunk(body *bufio.Reader, sent, size int64) (chunk []byte, flag byte, err error) {
	chunk, err = body.Peek(chunkSize + 1)
	have := sent + int64(len(chunk))
	switch last := errors.Is(err, io.EOF); {
	case err != nil && !last:
		return nil, 0, fmt.Errorf("read the message to send: %w", err)
	case size > 0 && (have > size || last && have < size):
		return nil, 0, fmt.Errorf("the message to send is not of the %d octets announced", size)
	case last:
		return chunk, flagLast, nil
	}
	_, _ = body.Discard(chunkSize) // it has been peeked
	return chunk[:chunkSize], flagMore, nil
}

// await waits for the last chunk's 200.
func (s *Session) await(ctx context.Context, t *transfer) (err error) {
	silence := time.NewTimer(patience)
	defer silence.Stop()
	for {
		select {
		case <-t.changed:
			silence.Reset(patience)
		case <-silence.C:
			err = ErrTimeout
		case <-ctx.Done():
			err = ctx.Err()
		case <-s.ctx.Done():
			err = context.Cause(s.ctx)
		}
		var done bool
		s.locked(func() { // a peer may answer and close at once
			done = t.failure == nil && t.answered
			err = cmp.Or(t.failure, err)
		})
		if done {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// answered takes in a response, or a REPORT. We ask for no success report, and a
// failure report is dropped once Send has finished with its message.
func (s *Session) answered(h *head) {
	messageID, status := h.id[:min(idSize, len(h.id))], h.status
	if report, known := strings.CutPrefix(h.report, "000 "); known && h.method == "REPORT" {
		messageID, status = h.messageID, parseStatus(report)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.transfers[messageID]
	switch {
	case t == nil || status == 0:
		return
	case status == OK:
		t.answered = t.answered || h.id == t.last
	case t.failure == nil:
		t.failure = status
	}
	take(t.changed)
}

func (s *Session) locked(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}
