package brew

import (
	"errors"
	"testing"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

var talkgroup = lmr.Address{ID: 9001, Kind: lmr.Group}

// await waits for a state of the link that nothing announces.
func (s *site) await(what string, reached func(*link) bool) {
	s.t.Helper()
	for ctx := linktest.Context(s.t); !reached(s.link.(*link)); time.Sleep(time.Millisecond) {
		if ctx.Err() != nil {
			s.t.Fatalf("never saw %s", what)
		}
	}
}

// settle waits until nothing is followed up any more.
func (s *site) settle() {
	s.t.Helper()
	s.await("the end of the follow-up", func(l *link) bool {
		l.followed.mu.Lock()
		defer l.followed.mu.Unlock()
		return len(l.followed.byUrgency[false])+len(l.followed.byUrgency[true]) == 0
	})
}

func TestAGroupSDSIsRepeatedOnlyWhereItIsMissing(t *testing.T) {
	s := newSite(t, func(o *Options) { o.Grace = 0 }) // for quick sweeps
	north, _ := s.cell(1, 9001)
	south, _ := s.cell(2, 9001)
	const first, second, last = "1000>9001 8202010141", "1000>9001 8202020141", "1000>9001 8202030141"

	south.refusals.Store(1)
	testenv.Must(t, s.send(talkgroup, 1, 0))
	s.settle()
	south.refusals.Store(1)
	north.say(sds(1, 9001, text)...)
	north.expect(first, "ack")
	s.settle()
	south.refusals.Store(maxTries)
	testenv.Must(t, s.send(talkgroup, 2, 0))
	s.settle()
	testenv.Must(t, s.send(talkgroup, 3, 0))

	north.expect(second, last)
	south.expect(first, first, "1>9001 "+text, "1>9001 "+text, second, second, second, last)
}

func TestACellThatIsAwayLosesNothing(t *testing.T) {
	s := newSite(t, func(o *Options) { o.Grace = time.Hour })
	north, _ := s.cell(1, 9001)
	_, drop := s.cell(2, 9001)
	drop()
	s.await("the cell go", func(l *link) bool { return len(l.register.cells()) == 1 })
	testenv.Must(t, errors.Join(s.send(talkgroup, 1, 0), s.send(talkgroup, 2, 0)))
	// The scheduler would drop a member's own copy if the radio counted as absent.
	if err := s.send(lmr.Address{ID: 2}, 9, 0); err == nil || errors.Is(err, lmr.ErrNotRegistered) || errors.Is(err, lmr.ErrDown) {
		t.Errorf("got %v, want a temporary failure", err)
	}
	south, _ := s.cell(2, 9001)
	s.settle()
	testenv.Must(t, s.send(talkgroup, 3, 0))
	for _, cell := range []*peer{north, south} {
		cell.expect("1000>9001 8202010141", "1000>9001 8202020141", "1000>9001 8202030141")
	}
}
