package brew

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/iwfd/iwfd/adapters/brew/internal/brewnet"
	"github.com/iwfd/iwfd/lmr"
)

const (
	maxTries    = 3    // at one cell
	maxFollowed = 1024 // group SDS, and again urgent ones; further ones are offered once
)

// spread is one SDS on its way to the cells. Handing a group SDS back to the
// scheduler for one cell's sake would repeat it in the others and hold up the
// talkgroup's next emergency, so the link follows it up itself.
type spread struct {
	sds    brewnet.SDS
	urgent bool
	until  time.Time
	// members are the radios that may still lack it, each with its last known cell.
	members map[lmr.ID]*brewnet.Conn

	mu    sync.Mutex
	cells map[*brewnet.Conn]progress
}

// progress is how far a spread has come at one cell.
type progress struct {
	tries          int
	waiting, taken bool
}

func (l *link) newSpread(sds brewnet.SDS, urgent bool) *spread {
	return &spread{
		sds: sds, urgent: urgent, members: l.register.membersOf(lmr.ID(sds.To)), cells: map[*brewnet.Conn]progress{},
		until: time.Now().Add(l.options.Grace + maxTries*(l.options.AckWithin+sweepEvery)),
	}
}

func (s *spread) at(cell *brewnet.Conn) progress {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.cells[cell]
}

func (s *spread) set(cell *brewnet.Conn, p progress) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cells[cell] = p
}

// offer gives the SDS to each cell, and returns where their answers will appear.
func (l *link) offer(s *spread, cells ...*brewnet.Conn) <-chan error {
	answers := make(chan error, len(cells))
	for _, cell := range cells {
		tries := s.at(cell).tries + 1
		s.set(cell, progress{tries: tries, waiting: true})
		wait := cell.Begin(s.urgent, brewnet.NewSDS(s.sds.From, s.sds.To, s.sds.Data))
		go func() {
			ctx, cancel := context.WithTimeoutCause(l.ctx, l.options.AckWithin, errUnanswered)
			defer cancel()
			err := wait(ctx)
			s.set(cell, progress{tries: tries, taken: err == nil})
			answers <- err
		}()
	}
	return answers
}

// followed is the group SDS that some member's cell may lack, oldest first.
type followed struct {
	mu        sync.Mutex
	byUrgency map[bool][]*spread
}

func (f *followed) hasRoom(urgent bool) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.byUrgency[urgent]) < maxFollowed
}

func (f *followed) add(s *spread) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.byUrgency[s.urgent] = append(f.byUrgency[s.urgent], s)
}

// followUp repeats group SDS where they are missing, and forgets those that are done with.
func (l *link) followUp() {
	l.followed.mu.Lock()
	defer l.followed.mu.Unlock()
	// One view of a talkgroup serves all its messages, so that a cell that
	// returns meanwhile does not get the later ones first.
	views := map[lmr.ID]map[lmr.ID]*brewnet.Conn{}
	for urgent, spreads := range l.followed.byUrgency {
		l.followed.byUrgency[urgent] = slices.DeleteFunc(spreads, func(s *spread) bool {
			group := lmr.ID(s.sds.To)
			if views[group] == nil {
				views[group] = l.register.membersOf(group)
			}
			return l.advance(s, views[group])
		})
	}
}

// advance offers s again to each member's present cell that has not taken it,
// and reports whether nothing more can be done.
func (l *link) advance(s *spread, present map[lmr.ID]*brewnet.Conn) (done bool) {
	late := time.Now().After(s.until)
	done = true
	for radio, last := range s.members {
		cell, member := present[radio]
		switch p := s.at(cell); {
		case !member, p.taken, s.at(last).taken:
			delete(s.members, radio)
		case p.waiting, cell == nil && !late:
			done = false
		case p.tries < maxTries && !late:
			s.members[radio], done = cell, false
			l.offer(s, cell)
		}
	}
	if done && len(s.members) > 0 {
		warn := l.receiver.Warn
		if s.urgent {
			warn = l.host.Log().Error
		}
		warn("a cell never took a talkgroup's message; if its station drops group SDS, set fan_out",
			"talkgroup", s.sds.To, "radios", len(s.members), "urgent", s.urgent)
	}
	return done
}
