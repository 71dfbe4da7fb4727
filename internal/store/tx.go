package store

import "slices"

// Tx is one transaction. It is valid only in the function that it was given to.
type Tx struct {
	store   *Store
	writes  []write
	changes []func(made bool) // to memory; each can be made again or taken back
	early   []func()
	then    []func()
	kept    bool
	done    chan struct{} // nil unless the transaction was queued
	err     error
}

// slot is the place of one record in the file.
type slot struct {
	bucket *bucket
	key    string
}

// write puts a record, or deletes it if value is nil.
type write struct {
	slot
	value []byte
}

// Now is [Store.Now].
func (tx *Tx) Now() Time { return tx.store.Now() }

// Keep makes the transaction stand even if the disk fails: it then counts as
// committed, and its writes are repeated until they succeed.
func (tx *Tx) Keep() { tx.kept = true }

// Kept reports whether Keep was called.
func (tx *Tx) Kept() bool { return tx.kept }

// Undo registers how to take back a change made outside the tables.
func (tx *Tx) Undo(f func()) {
	add(&tx.changes, func(made bool) {
		if !made {
			f()
		}
	})
}

// Then runs f under the lock once the transaction is committed.
func (tx *Tx) Then(f func()) { add(&tx.then, f) }

// Early is Then for what must not wait for the disk. In a kept transaction f
// runs as soon as the transaction's function has returned.
func (tx *Tx) Early(f func()) {
	if !tx.kept {
		tx.Then(f)
		return
	}
	tx.early = append(tx.early, f)
}

func (tx *Tx) put(at slot, value []byte) { add(&tx.writes, write{at, value}) }

// add appends to a list that starts with room for what a message usually needs.
func add[E any](list *[]E, e E) {
	if *list == nil {
		*list = make([]E, 0, 4)
	}
	*list = append(*list, e)
}

// change makes a change to a table's memory, which can be taken back.
func (tx *Tx) change(set func(made bool)) {
	set(true)
	add(&tx.changes, set)
}

func (tx *Tx) rollBack() {
	for _, set := range slices.Backward(tx.changes) {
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
