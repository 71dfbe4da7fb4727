package store

import (
	"errors"
	"slices"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/internal/testenv"
)

func TestDebtStaysAsSmallAsTheTables(t *testing.T) {
	f := open(t)
	var stored []int
	log, err := OpenLog(f.Store, "log", func(Seq, int) {})
	testenv.Must(t, err)
	testenv.Must(t, f.Update(func(tx *Tx) error { log.Append(tx, 0); return nil }))
	mend := testenv.BreakDisk(t, f, f.path)
	for round := range 20 {
		testenv.Must(t, f.Record(func(tx *Tx) {
			for n := 50*round + 1; n <= 50*round+50; n++ {
				f.recent.Put(tx, strconv.Itoa(n), n, time.Hour)
				log.Delete(tx, log.Append(tx, n)-1)
			}
		}).Wait())
	}
	f.View(func() {
		if len(f.owed) > 2*f.recent.limit {
			t.Errorf("%d writes are owed for %d rows", len(f.owed), f.recent.limit)
		}
	})
	mend()
	f.reopen()
	_, err = OpenLog(f.Store, "log", func(_ Seq, n int) { stored = append(stored, n) })
	if err != nil || !slices.Equal(stored, []int{1000}) || !f.recalls("901") || !f.recalls("1000") || f.recalls("800") {
		t.Errorf("the log holds %v (%v), and the table %v", stored, err, f.recent.rows)
	}
}

func TestLargeDebtIsTriedOnceASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, want := open(t), map[string]int{"late fact": 1, "promise": 3}
		mend := testenv.BreakDisk(t, f, f.path)
		testenv.Must(t, f.Record(func(tx *Tx) {
			for n := range largeDebt + 1 {
				f.table.Put(tx, strconv.Itoa(n), n)
				want[strconv.Itoa(n)] = n
			}
		}).Wait())
		tries := f.Commits()
		testenv.Must(t, f.Record(func(tx *Tx) { f.table.Put(tx, "late fact", 1) }).Wait())
		if err := f.put("refused", 2); !errors.Is(err, ErrDisk) || f.Commits() != tries {
			t.Errorf("a promise gave %v, after %d more tries", err, f.Commits()-tries)
		}
		mend()
		time.Sleep(2 * retryEvery)
		testenv.Must(t, f.put("promise", 3))
		f.reopen()
		f.expect(want)
	})
}
