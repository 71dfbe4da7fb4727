package store

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"
)

// retryEvery is how often owed writes are tried when no transaction brings a commit.
const retryEvery = time.Second

// sortAbove is the size from which a batch is written in the order of its keys.
const sortAbove = 4096

// write is the one writer. It uses no timer to gather a batch, as bbolt's Batch
// does: what arrives during one commit is the next batch.
func (s *Store) write() {
	defer close(s.stopped)
	tick := time.NewTicker(retryEvery)
	defer tick.Stop()
	for closed := false; !closed; {
		idle := false
		select {
		case <-s.wake:
			runtime.Gosched() // lets handlers that are ready to run join this batch
		case <-tick.C:
			idle = true
		}
		var batch []*Tx
		var writes []write
		s.View(func() {
			batch, s.waiting, closed = s.waiting, nil, s.closed
			if idle || closed || slices.ContainsFunc(batch, func(tx *Tx) bool { return len(tx.writes) > 0 }) {
				writes = s.takeOwed()
			}
		})
		s.commit(writes, batch)
	}
}

func (s *Store) takeOwed() []write {
	if reading, due := s.clock.checkpoint(); due {
		s.owed[slot{&metaBucket, clockKey}] = encode(reading)
	}
	writes := make([]write, 0, len(s.owed))
	for at, value := range s.owed {
		writes = append(writes, write{at, value})
	}
	clear(s.owed)
	return writes
}

func (s *Store) commit(owed []write, batch []*Tx) {
	writes := slices.Clone(owed)
	for _, tx := range batch {
		writes = append(writes, tx.writes...)
	}
	var err error
	if len(writes) > 0 {
		err = guarded(func() error { return s.db.Update(func(tx *bolt.Tx) error { return apply(tx, writes) }) })
		s.commits.Add(1)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if len(writes) > 0 {
		s.noteHealth(err)
	}
	if err != nil {
		// Later transactions have seen the failed ones' changes, so they fall with them.
		batch, s.waiting = append(batch, s.waiting...), nil
		s.fail(owed, batch)
	}
	for _, tx := range batch {
		if tx.err == nil {
			run(tx.then)
		}
		close(tx.done)
	}
}

// fail undoes the promises in a batch, and owes the rest to the disk.
func (s *Store) fail(owed []write, batch []*Tx) {
	for _, tx := range slices.Backward(batch) {
		if !tx.kept {
			tx.err = s.trouble
			tx.rollBack()
		}
	}
	for _, tx := range batch {
		if tx.kept {
			owed = append(owed, tx.writes...)
			for _, set := range tx.changes { // an earlier promise's undoing may have erased it
				set(true)
			}
		}
	}
	for _, w := range owed {
		s.owed[w.slot] = w.value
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

func apply(tx *bolt.Tx, writes []write) error {
	// bbolt splits no page before the commit, so many keys out of order cost their number squared.
	if len(writes) > sortAbove {
		slices.SortStableFunc(writes, func(a, b write) int { return strings.Compare(a.key, b.key) })
	}
	open := map[*bucket]*bolt.Bucket{}
	for _, w := range writes {
		b, err := w.bucket.in(tx, open)
		switch {
		case err != nil:
		case w.value == nil:
			err = b.Delete([]byte(w.key))
		default:
			err = b.Put([]byte(w.key), w.value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
