// Package store keeps the gateway's state in memory and on disk at once.
//
// State lives in tables ([Table], [Grouped], [Recent], [Log]) that are read from
// one bbolt file at start-up and from memory ever after. One lock guards them
// all, and whatever else a caller chooses to touch only inside a transaction or
// [Store.View]. A transaction changes memory under that lock and leaves an
// ordered batch of puts and deletes, which one writer commits together with the
// batches that arrived meanwhile. Disk order is therefore memory order, and one
// fsync serves many messages.
//
// There are two kinds of transaction. [Store.Update] makes a promise: if the
// disk fails, its changes are undone and its caller gets the error, so nobody is
// told yes for something that is not stored. [Store.Record] notes a fact or an
// emergency: it stands in memory whatever the disk does, and is written as soon
// as the disk allows.
//
// Records are CBOR maps keyed by Go field names, unless their tags say otherwise,
// so renaming a stored field changes the format.
package store

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	bolt "go.etcd.io/bbolt"
)

// The reasons why a change was not stored.
var (
	ErrDisk   = errors.New("the store cannot be written")
	ErrClosed = errors.New("the store is closed")
)

// Store is an open state file.
type Store struct {
	db      *bolt.DB
	log     *slog.Logger
	clock   clock
	wake    chan struct{}
	stopped chan struct{}
	commits atomic.Uint64
	timers  timers

	mu      sync.Mutex
	waiting *batch
	owed    debt
	trouble error // of the last commit
	closed  bool
}

// Open opens the file at path, or creates it. A file that is damaged, foreign,
// newer than this release or in use is refused and left as it is.
func Open(path string, log *slog.Logger) (*Store, error) {
	db, last, err := openFile(path)
	if err != nil {
		return nil, fmt.Errorf("store %s: %w", path, err)
	}
	s := &Store{
		db: db, log: log, clock: resume(last),
		wake: make(chan struct{}, 1), stopped: make(chan struct{}), waiting: newBatch(), owed: debt{},
	}
	s.timers.alarm = time.AfterFunc(time.Hour, s.ring)
	s.timers.alarm.Stop()
	go s.write()
	return s, nil
}

// Close commits what is waiting and closes the file.
func (s *Store) Close() error {
	s.View(func() { s.closed = true })
	s.timers.alarm.Stop()
	s.signal()
	<-s.stopped
	return errors.Join(s.Trouble(), s.db.Close())
}

// View runs read under the lock. It may see changes that are not yet on disk.
func (s *Store) View(read func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	read()
}

// longestWalk is how long Walk holds the lock at a stretch.
const longestWalk = 500 * time.Microsecond

// Walk is View for a long reading. Between rows, read calls pause, which now and
// then lets others take the lock: each row is consistent, and the whole is not.
func (s *Store) Walk(read func(pause func())) {
	s.mu.Lock()
	defer s.mu.Unlock()
	since := time.Now()
	read(func() {
		if time.Since(since) > longestWalk {
			s.mu.Unlock()
			runtime.Gosched()
			s.mu.Lock()
			since = time.Now()
		}
	})
}

// Update runs change under the lock and waits until it, and every transaction
// before it, is on disk. If change or the disk fails, nothing of it remains.
func (s *Store) Update(change func(*Tx) error) error { return s.Submit(change).Wait() }

// Record is [Store.Submit] for a change that cannot be refused; see [Tx.Keep].
func (s *Store) Record(change func(*Tx)) Commit {
	return s.Submit(func(tx *Tx) error {
		tx.Keep()
		change(tx)
		return nil
	})
}

// Submit is [Store.Update] without the wait: the change has its place in the
// order when Submit returns.
func (s *Store) Submit(change func(*Tx) error) Commit {
	tx := &Tx{store: s}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		tx.err = ErrClosed
		return Commit{tx}
	}
	b := s.waiting
	tx.batch, tx.from = b, b.end()
	defer func() {
		if tx.to = b.end(); tx.done == nil { // refused, or panicking
			tx.rollBack()
			b.cut(tx.from)
			tx.batch = nil
		}
	}()
	if tx.err = change(tx); tx.err == nil {
		tx.done, b.txs = b.done, append(b.txs, tx)
		run(tx.early)
		s.signal()
	}
	return Commit{tx}
}

// Check returns once the lock has been free and the writer has finished what it
// had. It hangs as long as they do. A disk that refuses writes passes.
func (s *Store) Check() error { return s.Record(func(*Tx) {}).Wait() }

// Trouble returns why the last commit failed, or nil if it succeeded.
func (s *Store) Trouble() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.trouble
}

// Commits returns the number of commits since Open.
func (s *Store) Commits() uint64 { return s.commits.Load() }

// WriteTo writes a consistent copy of the file, while the store stays in use.
func (s *Store) WriteTo(w io.Writer) (n int64, err error) {
	err = s.db.View(func(tx *bolt.Tx) error {
		n, err = tx.WriteTo(w)
		return err
	})
	return n, err
}

func (s *Store) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}
