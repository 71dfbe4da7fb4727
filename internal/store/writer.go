package store

import (
	"fmt"
	"runtime"
	"slices"
	"time"

	bolt "go.etcd.io/bbolt"
	"golang.org/x/sys/unix"
)

// retryEvery is how often owed writes are tried when no transaction brings a commit.
const retryEvery = time.Second

// A commit costs as much as several messages. So after a batch of busyBatch transactions
// or more, the next starts no sooner than intervalPerTx for each of them, up to longestInterval.
const (
	busyBatch       = 4
	intervalPerTx   = 250 * time.Microsecond
	longestInterval = 4 * time.Millisecond
)

// write is the one writer. What arrives during one commit is the next batch, so a
// lone transaction waits for no timer, as it does in bbolt's Batch.
func (s *Store) write() {
	defer close(s.stopped)
	tick := time.NewTicker(retryEvery)
	defer tick.Stop()
	for b, closed := newBatch(), false; !closed; {
		idle := false
		select {
		case <-s.wake:
			runtime.Gosched() // lets handlers that are ready to run join this batch
		case <-tick.C:
			idle = true
			s.unmap()
		}
		var owed []write
		s.View(func() {
			switch b, s.waiting, closed = s.waiting, b, s.closed; {
			case !idle && !closed && len(b.writes) == 0:
			case !idle && !closed && s.trouble != nil && len(s.owed) > largeDebt:
				s.fail(nil, b.txs)
				b = b.finish()
			default:
				owed = s.takeOwed()
			}
		})
		began, size := time.Now(), len(b.txs)
		if b = s.commit(owed, b); size >= busyBatch {
			time.Sleep(min(time.Duration(size)*intervalPerTx, longestInterval) - time.Since(began))
		}
	}
}

func (s *Store) takeOwed() []write {
	if reading, due := s.clock.checkpoint(); due {
		s.owed.add(write{slot: slot{bucket: &metaBucket, key: clockKey}, value: encode(reading)})
	}
	return s.owed.take()
}

// commit writes and finishes a batch, and returns an empty one.
func (s *Store) commit(owed []write, b *batch) *batch {
	writes := b.writes
	if slices.SortFunc(owed, byKey); len(owed) > 0 {
		writes = slices.Concat(owed, writes)
	}
	var err error
	if len(writes) > 0 {
		var id int
		err = guarded(func() error {
			return s.db.Update(func(tx *bolt.Tx) error { id = tx.ID(); return apply(tx, writes) })
		})
		if err != nil && s.shows(id) {
			unfresh(owed)
			unfresh(b.writes)
		}
		s.commits.Add(1)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if len(writes) > 0 {
		s.noteHealth(err)
	}
	if err == nil {
		return b.finish()
	}
	// Later transactions have seen the failed ones' changes, so they fall with them.
	s.fail(owed, slices.Concat(b.txs, s.waiting.txs))
	b = b.finish()
	s.waiting = s.waiting.finish()
	return b
}

// shows reports whether the file may hold a failed commit, as it does if only the last sync failed.
func (s *Store) shows(commit int) bool {
	var newest int
	err := guarded(func() error { return s.db.View(func(tx *bolt.Tx) error { newest = tx.ID(); return nil }) })
	return err != nil || newest >= commit
}

func unfresh(writes []write) {
	for i := range writes {
		writes[i].fresh = false
	}
}

// fail undoes the promises among some transactions, and owes the rest to the disk.
func (s *Store) fail(owed []write, txs []*Tx) {
	for _, tx := range slices.Backward(txs) {
		if !tx.kept {
			tx.err = s.trouble
			tx.rollBack()
		}
	}
	for _, w := range owed {
		s.owed.add(w)
	}
	for _, tx := range txs {
		if tx.kept {
			for _, w := range tx.writes() {
				w.value = slices.Clone(w.value) // the batch's memory is used again
				s.owed.add(w)
			}
			for _, set := range tx.changes() { // an earlier promise's undoing may have erased it
				set(true)
			}
		}
	}
}

func (s *Store) noteHealth(err error) {
	switch {
	case err == nil && s.trouble != nil:
		s.log.Info("the store can be written again")
	case err != nil && s.trouble == nil:
		s.log.Error("the store cannot be written: texts are refused and emergencies pass from memory; check the disk",
			"file", s.db.Path(), "error", err)
	}
	if s.trouble = nil; err != nil {
		s.trouble = fmt.Errorf("%w: %w", ErrDisk, err)
	}
}

// unmap drops the file's pages from the process, though not from the kernel's
// cache. Nothing is read from them after start-up but the pages being rewritten.
func (s *Store) unmap() {
	_ = s.db.View(func(tx *bolt.Tx) error { // only advice, so a failure is harmless
		_, _, errno := unix.Syscall(unix.SYS_MADVISE, s.db.Info().Data, uintptr(tx.Size()), unix.MADV_DONTNEED)
		return errno
	})
}
