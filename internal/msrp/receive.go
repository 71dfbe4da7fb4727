package msrp

import (
	"errors"
	"slices"
	"strings"
)

const (
	// maxInHand is how many of a session's messages may be arriving or unanswered.
	maxInHand = 64
	// maxSkipped is the most of a refused chunk that is read past to save the connection.
	maxSkipped = 16 << 20
)

var errChunkTooLarge = errors.New("MSRP chunk too large")

// readFrame deals with one frame. An error ends the connection.
func (c *conn) readFrame() error {
	h, err := c.parser.head()
	if err != nil {
		return err
	}
	s := c.endpoint.find(sessionIn(h.to))
	switch {
	case h.method == "" || h.method == "REPORT": // neither is answered
		if s != nil && s.isOn(c) {
			s.touch()
			s.answered(h)
		}
	case h.method != "SEND":
		c.respond(h, UnknownMethod)
	case s == nil:
		c.respond(h, NoSession)
	default:
		if status := s.admit(c, h); status != OK {
			c.respond(h, status)
		} else if err := s.readChunk(c, h); err != nil {
			return err
		}
	}
	return c.skipBody()
}

func (c *conn) skipBody() error {
	for skipped := 0; c.parser.flag == 0; {
		piece, err := c.parser.piece()
		if err != nil {
			return err
		}
		if skipped += len(piece); skipped > maxSkipped {
			return errChunkTooLarge
		}
	}
	return nil
}

// respond answers the previous hop, unless Failure-Report says not to (RFC 4975 7.2).
func (c *conn) respond(request *head, status Status) {
	if strings.EqualFold(request.failureReport, "no") || status == OK && strings.EqualFold(request.failureReport, "partial") {
		return
	}
	to, _, _ := strings.Cut(request.from, " ")
	from, _, _ := strings.Cut(request.to, " ")
	c.post(&head{id: request.id, status: status, to: to, from: from})
}

// readChunk feeds a SEND to its message. A refusal goes out before the chunk has ended,
// so that the sender can break it off.
func (s *Session) readChunk(c *conn, h *head) error {
	s.touch()
	piece, err := c.parser.piece()
	if err != nil {
		return err
	}
	m, status := s.messageFor(h, len(piece) == 0)
	if m == nil {
		c.respond(h, status)
		return nil
	}
	for status == OK && len(piece) > 0 {
		s.touch()
		if status = m.fill(piece); status == OK {
			if piece, err = c.parser.piece(); err != nil {
				return err
			}
		}
	}
	if status == OK {
		status = m.endChunk(h, c.parser.flag)
	} else {
		m.fail(status)
	}
	if status != OK || c.parser.flag != flagMore {
		s.locked(func() { delete(s.arriving, h.messageID) })
	}
	if status != 0 {
		c.respond(h, status)
	}
	return nil
}

// messageFor finds or begins a chunk's message, and judges the chunk. With no
// message, the status is the whole answer.
func (s *Session) messageFor(h *head, empty bool) (*Message, Status) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := s.arriving[h.messageID]
	r, ok := parseRange(h.byteRange)
	switch {
	case m == nil && empty && (r.start <= 1 || !ok): // binds, or keeps alive
		return nil, OK
	case !ok || !isIdent(h.messageID):
		return m, BadRequest
	case r.total > s.options.MaxSize:
		return m, Stop
	case m != nil:
		return m, m.resume(r)
	case r.start != 1: // the rest of a refused message, or out of order
		return nil, Stop
	case !accepts(s.options.Accept, h.contentType):
		return nil, UnsupportedType
	case len(s.inbox) == maxInHand || !take(s.inHand):
		return nil, Stop
	}
	m = newMessage(s, h, r.total)
	s.arriving[h.messageID] = m
	s.inbox <- m
	return m, OK
}

// accepts always allows the multipart types that every endpoint must (RFC 4975 7.3.1).
func accepts(accepted []string, contentType string) bool {
	mediaType, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	mediaType = strings.TrimSpace(mediaType)
	kind, _, ok := strings.Cut(mediaType, "/")
	return ok && (accepted == nil || mediaType == "multipart/mixed" || mediaType == "multipart/alternative" ||
		slices.ContainsFunc(accepted, func(a string) bool {
			return a == "*" || strings.EqualFold(a, kind+"/*") || strings.EqualFold(a, mediaType)
		}))
}
