package store

import (
	"bytes"
	"errors"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/iwfd/iwfd/internal/testenv"
)

var quiet = slog.New(slog.DiscardHandler)

// fixture is a store with one table of each kind.
type fixture struct {
	*Store
	t      testing.TB
	path   string
	table  Table[string, int]
	recent *Recent[string, int]
}

func open(t testing.TB) *fixture {
	f := &fixture{t: t, path: filepath.Join(t.TempDir(), "state.db")}
	f.open()
	t.Cleanup(func() { f.Close() })
	return f
}

func (f *fixture) open() {
	var err error
	f.Store, err = Open(f.path, quiet)
	testenv.Must(f.t, err)
	f.table, err = OpenTable[string, int](f.Store, "table")
	testenv.Must(f.t, err)
	f.recent, err = OpenRecent[string, int](f.Store, "recent", 100)
	testenv.Must(f.t, err)
}

func (f *fixture) reopen() {
	testenv.Must(f.t, f.Close())
	f.open()
}

func (f *fixture) put(key string, value int) error {
	return f.Update(func(tx *Tx) error {
		f.table.Put(tx, key, value)
		return nil
	})
}

func (f *fixture) expect(want map[string]int) {
	f.t.Helper()
	f.View(func() {
		if got := maps.Collect(f.table.All()); !maps.Equal(got, want) {
			f.t.Errorf("the table holds %v, want %v", got, want)
		}
	})
}

func (f *fixture) recalls(key string) (ok bool) {
	f.View(func() { _, ok = f.recent.Get(key) })
	return ok
}

func TestRandomTransactionsMatchAModelAcrossRestarts(t *testing.T) {
	f, model, random := open(t), map[string]int{}, rand.New(rand.NewPCG(3, 4))
	refused := errors.New("refused")
	for round := range 300 {
		next, refuse := maps.Clone(model), random.IntN(4) == 0
		f.Submit(func(tx *Tx) error {
			for range 1 + random.IntN(4) {
				if key := string(rune('a' + random.IntN(8))); random.IntN(3) == 0 {
					f.table.Delete(tx, key)
					delete(next, key)
				} else {
					f.table.Put(tx, key, round)
					next[key] = round
				}
			}
			if refuse {
				return refused
			}
			model = next
			return nil
		})
		if round%50 == 49 {
			f.reopen()
		}
		f.expect(model)
	}
}

func TestPanickingTransactionLeavesNothing(t *testing.T) {
	f := open(t)
	func() {
		defer func() { _ = recover() }()
		f.Record(func(tx *Tx) {
			f.table.Put(tx, "a", 1)
			panic("bug")
		})
	}()
	testenv.Must(t, f.put("b", 2))
	f.expect(map[string]int{"b": 2})
}

func TestTransactionsThatWaitShareOneCommit(t *testing.T) {
	f := open(t)
	testenv.Must(t, f.put("first", 0))
	before := f.Commits()
	held, err := f.db.Begin(true) // stands for a slow fsync
	testenv.Must(t, err)
	var last Commit
	for i := range 100 {
		last = f.Record(func(tx *Tx) { f.table.Put(tx, "n", i) })
	}
	testenv.Must(t, errors.Join(held.Rollback(), last.Wait()))
	if n := f.Commits() - before; n > 2 {
		t.Errorf("100 transactions took %d commits", n)
	}
}

func TestFailingDiskRefusesPromisesAndKeepsFacts(t *testing.T) {
	f := open(t)
	testenv.Must(t, f.put("before", 1))
	mend := testenv.BreakDisk(t, f, f.path)
	promised, announced := f.put("promise", 2), false
	kept := f.Record(func(tx *Tx) {
		f.table.Put(tx, "fact", 3)
		tx.Then(func() { announced = true })
	}).Wait()
	trouble := f.Trouble()
	mend()
	if !errors.Is(promised, ErrDisk) || kept != nil || !announced || trouble == nil {
		t.Errorf("promise: %v; fact: %v, announced %v; trouble: %v", promised, kept, announced, trouble)
	}
	f.expect(map[string]int{"before": 1, "fact": 3})

	testenv.Must(t, errors.Join(f.put("after", 4), f.Trouble()))
	f.reopen()
	f.expect(map[string]int{"before": 1, "fact": 3, "after": 4})
}

func TestUndoingAPromiseSparesALaterFact(t *testing.T) {
	f := open(t)
	testenv.Must(t, f.put("before", 1))
	defer testenv.BreakDisk(t, f, f.path)()
	held, err := f.db.Begin(true) // so that both fail together
	testenv.Must(t, err)
	promise := f.Submit(func(tx *Tx) error { f.table.Put(tx, "k", 1); return nil })
	fact := f.Record(func(tx *Tx) { f.table.Put(tx, "k", 2) })
	testenv.Must(t, errors.Join(held.Rollback(), fact.Wait()))
	if promise.Wait() == nil {
		t.Error("the promise was kept without a disk")
	}
	f.expect(map[string]int{"before": 1, "k": 2})
}

func TestRecentForgetsByAgeAndByNumber(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := open(t)
		f.Record(func(tx *Tx) {
			f.recent.Put(tx, "brief", 1, time.Minute)
			f.recent.Put(tx, "long", 2, time.Hour)
			f.recent.Put(tx, "deleted", 3, time.Hour)
			f.recent.Delete(tx, "deleted")
		})
		time.Sleep(6 * time.Minute)
		f.reopen()
		if f.recalls("brief") || !f.recalls("long") || f.recalls("deleted") {
			t.Errorf("recalls brief %v, long %v, deleted %v", f.recalls("brief"), f.recalls("long"), f.recalls("deleted"))
		}
		for i := range 1000 {
			f.Record(func(tx *Tx) { f.recent.Put(tx, "flood", i, time.Hour) })
		}
		f.reopen()
		f.Record(func(tx *Tx) { f.recent.Put(tx, "newest", 0, time.Hour) })
		if f.recalls("long") || !f.recalls("flood") || len(f.recent.rows) != 2 {
			t.Errorf("after a flood it holds %v", f.recent.rows)
		}
	})
}

func TestRefusedPutsPushNoRowOut(t *testing.T) {
	f := open(t)
	f.Record(func(tx *Tx) { f.recent.Put(tx, "kept", 1, time.Hour) })
	for range 2 * f.recent.limit {
		f.Submit(func(tx *Tx) error { f.recent.Put(tx, "refused", 2, time.Hour); return errors.New("full") })
	}
	if !f.recalls("kept") || f.recalls("refused") {
		t.Errorf("it holds %v", f.recent.rows)
	}
}

func TestFIFOMatchesASlice(t *testing.T) {
	var q fifo[int]
	var model []int
	random := rand.New(rand.NewPCG(5, 6))
	for n := range 40 * fifoBlock {
		switch draining, choice := n/(4*fifoBlock)%2 == 1, random.IntN(8); {
		case choice < 2 || choice < 6 && !draining:
			q.push(n)
			model = append(model, n)
		case choice == 7:
			q.dropLast(func(int) bool { return true })
			model = model[:max(len(model)-1, 0)]
		case len(model) > 0:
			if got := q.pop(); got != model[0] {
				t.Fatalf("step %d gave %d, want %d", n, got, model[0])
			}
			model = model[1:]
		}
		if q.size != len(model) {
			t.Fatalf("after step %d it holds %d, want %d", n, q.size, len(model))
		}
	}
}

func TestOwedWritesOutliveTheMemoryOfTheirBatch(t *testing.T) {
	f, want := open(t), map[string]int{}
	mend := testenv.BreakDisk(t, f, f.path)
	for i := range 10 {
		key := strings.Repeat("k", i+1)
		want[key] = 1000 + i
		testenv.Must(t, f.Record(func(tx *Tx) { f.table.Put(tx, key, 1000+i) }).Wait())
	}
	mend()
	f.reopen()
	f.expect(want)
}

func TestPackedRecordsKeepTheirNumbersAcrossRestarts(t *testing.T) {
	f, random := open(t), rand.New(rand.NewPCG(1, 2))
	for round := range 30 {
		for i := range random.IntN(150) {
			f.Submit(func(tx *Tx) error {
				f.recent.Put(tx, strings.Repeat("k", random.IntN(60)), round*1000+i, time.Hour)
				if random.IntN(10) == 0 {
					return errors.New("refused") // leaves a gap in the numbers
				}
				return nil
			})
		}
		testenv.Must(t, f.Check())
		before := maps.Clone(f.recent.rows)
		f.reopen()
		for key, row := range before {
			if got := f.recent.rows[key]; got != row {
				t.Fatalf("round %d: %q was %v, and is %v", round, key, row, got)
			}
		}
		if stored := f.recent.puts.size; stored > 2*f.recent.limit {
			t.Fatalf("round %d: %d records are stored for a limit of %d", round, stored, f.recent.limit)
		}
	}
}

func TestFileStopsGrowingUnderSteadyLoad(t *testing.T) {
	f := open(t)
	used := func() (size int64) {
		for i := range 100 {
			testenv.Must(t, f.Record(func(tx *Tx) {
				for j := range 50 {
					f.recent.Put(tx, strings.Repeat("k", 100+j), i, time.Hour)
				}
			}).Wait())
		}
		testenv.Must(t, f.db.View(func(tx *bolt.Tx) error { size = tx.Size(); return nil }))
		return size
	}
	if warm, later := used(), used(); later > warm+warm/4 {
		t.Errorf("the file grew from %d to %d octets", warm, later)
	}
}

func TestClockCountsDowntimeOnlyBetweenBelievableDates(t *testing.T) {
	const stopped = Time(1000 * time.Hour)
	for name, c := range map[string]struct {
		wall time.Time
		want time.Duration
	}{
		"an ordinary restart":      {time.Now().Add(-time.Hour), time.Hour},
		"the last run was in 1970": {time.Unix(60, 0), 0},
		"the clock has gone back":  {time.Now().Add(time.Hour), 0},
	} {
		clock := resume(reading{stopped, c.wall.Round(0)})
		if got := clock.now().Sub(stopped); (got - c.want).Abs() > time.Minute {
			t.Errorf("%s: %v passed, want %v", name, got, c.want)
		}
	}
}

func TestClockDoesNotRecordAStaleDate(t *testing.T) {
	for offset, believed := range map[time.Duration]bool{-time.Hour: true, time.Hour: false} {
		c := resume(reading{1, time.Now().Add(offset)})
		if r, due := c.checkpoint(); !due || r.Wall.IsZero() == believed {
			t.Errorf("after a run that ended at %v from now, it records %v (%v)", offset, r.Wall, due)
		}
	}
}

func TestUnusableFilesAreNamedAndLeftAlone(t *testing.T) {
	f := open(t)
	for i := range 20 {
		testenv.Must(t, f.put(strings.Repeat("k", 1000+i), i))
	}
	if _, err := Open(f.path, quiet); !errors.Is(err, ErrLocked) {
		t.Errorf("a second Open gave %v", err)
	}
	var whole bytes.Buffer
	_, err := f.WriteTo(&whole)
	testenv.Must(t, err)
	other := func(name, format string) []byte {
		path := filepath.Join(t.TempDir(), "other.db")
		db, err := bolt.Open(path, 0o600, nil)
		testenv.Must(t, err)
		testenv.Must(t, errors.Join(db.Update(func(tx *bolt.Tx) error {
			return apply(tx, []write{{slot: slot{bucket: &bucket{name: name}, key: formatKey}, value: []byte(format)}})
		}), db.Close()))
		return must(os.ReadFile(path))
	}
	pages := 2 * os.Getpagesize()
	scrambled := append(bytes.Clone(whole.Bytes()[:pages]), bytes.Repeat([]byte{0xA5}, whole.Len()-pages)...)

	for want, content := range map[string][]byte{
		"is empty":                   {},
		"is cut off":                 whole.Bytes()[:whole.Len()/2],
		"is damaged":                 scrambled,
		"is not an iwfd store":       bytes.Repeat([]byte("some text\n"), 9000),
		"another program's database": other("theirs", "1"),
		"has format 99":              other(metaBucket.name, "99"),
	} {
		path := filepath.Join(t.TempDir(), "state.db")
		testenv.Must(t, os.WriteFile(path, content, 0o600))
		if _, err := Open(path, quiet); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if !bytes.Equal(must(os.ReadFile(path)), content) {
			t.Errorf("the file that %s was changed", want)
		}
	}
}

func BenchmarkGroupCommit(b *testing.B) {
	f := open(b)
	var writers sync.WaitGroup
	for range 64 {
		writers.Go(func() {
			for i := range b.N / 64 {
				testenv.Must(b, f.Record(func(tx *Tx) { f.recent.Put(tx, "key", i, time.Hour) }).Wait())
			}
		})
	}
	writers.Wait()
}
