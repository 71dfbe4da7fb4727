package chaos

import (
	"regexp"
	"strconv"
	"sync"
	"time"
)

// recorder writes the history, and lets senders wait for their messages.
type recorder struct {
	started time.Time

	mu       sync.Mutex
	messages []Message
	events   []Event
	tickets  []*ticket
}

// ticket is a sender's view of one message.
type ticket struct {
	Message
	number         int
	gone, told     chan struct{} // closed when its last part arrives or it fails; when its sender is told
	isGone, isTold bool
}

// add numbers a message, whose text depends on that number.
func (r *recorder) add(m Message, text func(number int) string) *ticket {
	r.mu.Lock()
	defer r.mu.Unlock()
	m.Text = text(len(r.messages))
	t := &ticket{Message: m, number: len(r.messages), gone: make(chan struct{}), told: make(chan struct{})}
	r.messages, r.tickets = append(r.messages, m), append(r.tickets, t)
	return t
}

func (r *recorder) note(e Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e.At = time.Since(r.started); e.Fault != "" || e.Message >= len(r.tickets) {
		e.Message = Unknown
	}
	if r.events = append(r.events, e); e.Message == Unknown {
		return
	}
	t := r.tickets[e.Message]
	if !t.isGone && (e.Kind == Failed || e.Kind == Arrived && e.Part == e.Parts) {
		t.isGone = true
		close(t.gone)
	}
	if !t.isTold && (e.Kind == Failed || e.Kind == Delivered) {
		t.isTold = true
		close(t.told)
	}
}

// history returns what there is so far.
func (r *recorder) history() History {
	r.mu.Lock()
	defer r.mu.Unlock()
	return History{Messages: r.messages, Events: r.events}
}

// Every text repeats its number, so that each part of it can be told.
var numbered = regexp.MustCompile(`#(\d+);|^EMERGENCY caller(\d+)$`)

func numberIn(text string) int {
	if found := numbered.FindStringSubmatch(text); found != nil {
		if n, err := strconv.Atoi(found[1] + found[2]); err == nil {
			return n
		}
	}
	return Unknown
}
