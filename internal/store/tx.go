package store

import "slices"

// Tx is one transaction. It is valid only in the function that it was given to.
type Tx struct {
	store    *Store
	batch    *batch
	from, to mark
	early    []func()
	now      Time
	kept     bool
	done     chan struct{} // nil unless the transaction was queued
	err      error
}

// Now is [Store.Now], except that it stands still during the transaction.
func (tx *Tx) Now() Time {
	if tx.now == 0 {
		tx.now = tx.store.Now()
	}
	return tx.now
}

// Keep makes the transaction stand even if the disk fails: it then counts as
// committed, and its writes are repeated until they succeed.
func (tx *Tx) Keep() { tx.kept = true }

// Kept reports whether Keep was called.
func (tx *Tx) Kept() bool { return tx.kept }

// Undo registers how to take back a change made outside the tables.
func (tx *Tx) Undo(f func()) {
	tx.batch.changes = append(tx.batch.changes, func(made bool) {
		if !made {
			f()
		}
	})
}

// Then runs f under the lock once the transaction is committed.
func (tx *Tx) Then(f func()) { tx.batch.then = append(tx.batch.then, f) }

// Early is Then for what must not wait for the disk. In a kept transaction f
// runs as soon as the transaction's function has returned.
func (tx *Tx) Early(f func()) {
	if !tx.kept {
		tx.Then(f)
		return
	}
	tx.early = append(tx.early, f)
}

func (tx *Tx) put(w write) { tx.batch.writes = append(tx.batch.writes, w) }

// change makes a change to a table's memory, which can be taken back.
func (tx *Tx) change(set func(made bool)) {
	set(true)
	tx.batch.changes = append(tx.batch.changes, set)
}

func (tx *Tx) writes() []write { return tx.batch.writes[tx.from.writes:tx.to.writes] }

func (tx *Tx) changes() []func(bool) { return tx.batch.changes[tx.from.changes:tx.to.changes] }

func (tx *Tx) rollBack() {
	for _, set := range slices.Backward(tx.changes()) {
		set(false)
	}
}

func run(functions []func()) {
	for _, f := range functions {
		f()
	}
}

// Commit is a submitted transaction.
type Commit struct{ tx *Tx }

// Wait returns nil once the transaction is committed, or else why it never will be.
func (c Commit) Wait() error {
	if c.tx.done != nil {
		<-c.tx.done
	}
	return c.tx.err
}
