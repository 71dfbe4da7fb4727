package store

import (
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/testenv"
)

func TestLargeRecordsLeaveNoLargeSheet(t *testing.T) {
	b, record := newBatch(), make([]byte, 50_000)
	for range 200 {
		encodeIn(b, &record)
	}
	if kept := b.finish().sheet.Cap(); kept > 2*sheetSize {
		t.Errorf("%d octets are kept", kept)
	}
}

func TestRowDeletedWhileTheDiskFailsStaysDeleted(t *testing.T) {
	f := open(t)
	mend := testenv.BreakDisk(t, f, f.path)
	testenv.Must(t, f.Record(func(tx *Tx) {
		for range f.recent.limit/8 - 1 { // so that the deletion ends the first range to be discarded
			f.recent.Put(tx, "deleted", 1, time.Hour)
		}
		f.recent.Delete(tx, "deleted")
	}).Wait())
	testenv.Must(t, f.Record(func(tx *Tx) {
		for i := range f.recent.limit {
			f.recent.Put(tx, "later", i, time.Hour)
		}
	}).Wait())
	mend()
	if f.reopen(); f.recalls("deleted") || !f.recalls("later") {
		t.Errorf("it holds %v", f.recent.rows)
	}
}
