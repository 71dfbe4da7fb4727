package outbox

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
)

type fixture struct {
	*Outbox[string]
	t       *testing.T
	path    string
	store   *store.Store
	expired []string
}

// inBubble runs a test on a fake clock, with room for five messages of a minute.
func inBubble(t *testing.T, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{t: t, path: filepath.Join(t.TempDir(), "state.db")}
		f.open()
		defer f.close()
		test(f)
	})
}

func (f *fixture) open() {
	var err error
	f.store, err = store.Open(f.path, testenv.Log(f.t))
	testenv.Must(f.t, err)
	f.Outbox, err = Open(Options[string]{
		Store: f.store, Log: testenv.Log(f.t), Name: "test", Ready: func(string) {},
		Expired: func(_ *store.Tx, e *Entry[string], _ string) { f.expired = append(f.expired, e.Value) },
	})
	testenv.Must(f.t, err)
	f.SetLimits(Limits{ExpireAfter: time.Minute, MaxQueued: 5})
	f.store.View(f.Start)
}

func (f *fixture) close() {
	f.store.View(f.Stop)
	testenv.Must(f.t, f.store.Close())
}

// add queues messages named "sender recipient anything", in one transaction.
func (f *fixture) add(class Class, names ...string) error {
	return f.store.Update(func(tx *store.Tx) (err error) {
		for _, name := range names {
			who := strings.Fields(name)
			err = errors.Join(err, f.Add(tx, Label{Queue: "q", Class: class, From: who[0], To: who[1]}, name))
		}
		return err
	})
}

func (f *fixture) take() (e *Entry[string]) {
	synctest.Wait()
	f.store.View(func() { e = f.Take("q", Text, func(*Entry[string]) bool { return true }) })
	return e
}

func (f *fixture) finish(outcome func(*store.Tx, *Entry[string]), e *Entry[string]) {
	testenv.Must(f.t, f.store.Record(func(tx *store.Tx) { outcome(tx, e) }).Wait())
}

func (f *fixture) retry(tx *store.Tx, e *Entry[string]) { f.Retry(tx, e, 0, "busy") }

func (f *fixture) expectDrain(want ...string) {
	f.t.Helper()
	var got []string
	for e := f.take(); e != nil; e = f.take() {
		got = append(got, e.Value)
		f.finish(f.Done, e)
	}
	if !slices.Equal(got, want) {
		f.t.Errorf("sent %q, want %q", got, want)
	}
}

func TestClassesThenSendersThenRecipientsTakeTurns(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.SetLimits(Limits{ExpireAfter: time.Minute, MaxQueued: 99})
		testenv.Must(t, errors.Join(
			f.add(Text, "anna 1 first", "anna 1 second", "anna 2", "anna 3", "ben 4"),
			f.add(Report, "anna 1 report"), f.add(Emergency, "ben 1 alert")))
		f.expectDrain("ben 1 alert", "anna 1 report", "anna 1 first", "ben 4", "anna 2", "anna 3", "anna 1 second")
	})
}

func TestRestingLaneKeepsItsOrderAndDelaysNobody(t *testing.T) {
	inBubble(t, func(f *fixture) {
		testenv.Must(t, f.add(Text, "a 1 first", "a 1 second", "a 2"))
		f.finish(f.retry, f.take())
		f.expectDrain("a 2")
		time.Sleep(firstRest)
		f.finish(f.retry, f.take())
		time.Sleep(firstRest)
		f.expectDrain() // the second rest is longer
		f.store.View(func() { f.Hurry("q", "1") })
		f.expectDrain("a 1 first", "a 1 second")
	})
}

func TestParkedEntryMakesWayAndSurvivesARestart(t *testing.T) {
	inBubble(t, func(f *fixture) {
		testenv.Must(t, f.add(Text, "a 1 first", "a 1 second", "a 1 third"))
		f.finish(f.Park, f.take())
		f.finish(f.Done, f.take())
		f.close()
		f.open()
		parked, err := f.Idle(List(f.store, f.Summaries)[0].Seq)
		testenv.Must(t, err)
		f.finish(f.Resume, parked)
		f.expectDrain("a 1 first", "a 1 third")
	})
}

func TestLimitSparesEmergenciesAndWholeFanOuts(t *testing.T) {
	inBubble(t, func(f *fixture) {
		testenv.Must(t, f.add(Text, "a 1", "a 2", "a 3", "a 4", "a 5", "a 6"))
		if err := f.add(Text, "a 7"); !errors.Is(err, ErrFull) {
			t.Errorf("a full queue gave %v", err)
		}
		testenv.Must(t, f.add(Emergency, "a 8"))
		f.expectDrain("a 8", "a 1", "a 2", "a 3", "a 4", "a 5", "a 6")
		testenv.Must(t, f.add(Text, "a 9"))
	})
}

func TestExpiryWaitsForTheAttemptAndSparesEmergencies(t *testing.T) {
	inBubble(t, func(f *fixture) {
		testenv.Must(t, f.add(Text, "a 1 under way", "a 1 waiting"))
		underWay := f.take()
		testenv.Must(t, f.add(Emergency, "a 2"))
		time.Sleep(time.Hour)
		f.expectDrain("a 2")
		f.finish(f.retry, underWay)
		f.expectDrain()
		if want := []string{"a 1 waiting", "a 1 under way"}; !slices.Equal(f.expired, want) {
			t.Errorf("expired %q, want %q", f.expired, want)
		}
	})
}

func TestEntryThatWasNotStoredIsNeverSent(t *testing.T) {
	inBubble(t, func(f *fixture) {
		mend := testenv.BreakDisk(t, f.store, f.path)
		err := f.add(Text, "a 1", "a 2", "a 3", "a 4", "a 5")
		mend()
		if !errors.Is(err, store.ErrDisk) {
			t.Errorf("a failing disk gave %v", err)
		}
		testenv.Must(t, f.add(Text, "a 6"))
		f.expectDrain("a 6")
	})
}
