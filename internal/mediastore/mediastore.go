// Package mediastore is the media storage function of TS 24.282 10.2.2 and 10.2.3:
// files on disk, their HTTP server, and its client.
//
// A file is known by a random ID, which is also its name on disk and the end of its
// URL. The name that its sender gave it never comes here. Files are streamed, and
// synced before anyone is told that they are stored. A new file is deleted after
// [Limits.Unclaimed] unless the owner of the storage claims it, and then stays
// until it is removed. What a crash has left behind is deleted at start-up.
//
// Every HTTP request needs a bearer token. These answers are given:
//
//	201  stored, with its URL in Location
//	400  not multipart/mixed with mcdata-info and then the file, or cut off
//	401  no valid token
//	403  the policy refuses, or the calling user is not the token's
//	404  no such file
//	413  over the size limit
//	501  message/external-body: the server fetches nothing
//	507  no room, in all or for the user, or the disk fails
//
// Besides the [Limits], there are at most 10,000 files, 1,000 of one user, and 64
// connections. One that is silent for 30 s is closed.
//
// The index is guarded by the store's lock.
package mediastore

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
)

// Why a file was not stored, besides a failure to read it.
var (
	ErrTooLarge = errors.New("the file is too large")
	ErrFull     = errors.New("the media storage has no room")
	errUserFull = fmt.Errorf("%w for more of this user's files", ErrFull)
)

// ID names a file.
type ID string

// NewID returns one that cannot be guessed.
func NewID() ID { return ID(rand.Text()) }

// File is what is known of a stored file.
type File struct {
	Owner mcdata.ID
	Size  int64
	Until store.Time `cbor:",omitempty"` // zero once claimed
}

// Limits are what a reload may change.
type Limits struct {
	Total, PerUser int64 // octets of all files, and of one owner's
	Unclaimed      time.Duration
}

// Storage is a folder of files.
type Storage struct {
	dir    string
	store  *store.Store
	files  store.Table[ID, File]
	timers map[ID]*store.Timer // nil once closed
	limits atomic.Pointer[Limits]
	used   ledger
}

// Open reads the index, and makes it agree with the folder, which must be the
// storage's alone. The folder is made when it is first needed.
func Open(db *store.Store, name, dir string) (s *Storage, err error) {
	s = &Storage{dir: dir, store: db, timers: map[ID]*store.Timer{}, used: ledger{owners: map[mcdata.ID]usage{}}}
	s.Configure(Limits{})
	if s.files, err = store.OpenTable[ID, File](db, name); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("media storage: %w", err)
	}
	db.Record(func(tx *store.Tx) {
		for _, entry := range entries {
			if _, known := s.files.Get(ID(entry.Name())); !known {
				_ = os.Remove(s.path(ID(entry.Name()))) // the next start tries again
			}
		}
		for id, f := range s.files.All() {
			s.used.add(f.Owner, usage{1, f.Size})
			if _, err := os.Stat(s.path(id)); errors.Is(err, os.ErrNotExist) { // as after restoring a backup
				s.Remove(tx, id)
			} else if f.Until != 0 {
				s.expire(id, f.Until)
			}
		}
	})
	return s, nil
}

// Configure puts limits in force for new files.
func (s *Storage) Configure(limits Limits) { s.limits.Store(&limits) }

// Close stops the timers. Call it without the store's lock.
func (s *Storage) Close() {
	s.store.View(func() {
		for _, timer := range s.timers {
			timer.Stop()
		}
		s.timers = nil
	})
}

func (s *Storage) path(id ID) string { return filepath.Join(s.dir, string(id)) }

// Stat looks a file up. Call it under the store's lock.
func (s *Storage) Stat(id ID) (File, bool) { return s.files.Get(id) }

// Put stores content of at most limit octets under an ID from [NewID], or nothing.
// Call it without the store's lock.
func (s *Storage) Put(id ID, owner mcdata.ID, content io.Reader, limit int64) (err error) {
	if err := os.MkdirAll(s.dir, 0o700); err != nil {
		return errors.Join(ErrFull, err)
	}
	file, err := os.OpenFile(s.path(id), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return errors.Join(ErrFull, err)
	}
	w := &meter{storage: s, owner: owner, file: file, limit: limit}
	defer func() {
		if _ = file.Close(); err != nil { // Sync has told of any failure
			s.discard(id, File{Owner: owner, Size: w.size})
		}
	}()
	if err := s.take(owner, usage{files: 1}); err != nil {
		return err
	}
	if _, err := io.Copy(w, content); err != nil {
		return err
	}
	if err := errors.Join(file.Sync(), syncDir(s.dir)); err != nil {
		return errors.Join(ErrFull, err)
	}
	err = s.store.Update(func(tx *store.Tx) error {
		f := File{Owner: owner, Size: w.size, Until: tx.Now().Add(s.limits.Load().Unclaimed)}
		s.files.Put(tx, id, f)
		tx.Then(func() { s.expire(id, f.Until) })
		return nil
	})
	if err != nil {
		return errors.Join(ErrFull, err)
	}
	return nil
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

// Read opens a file. Call it without the store's lock.
func (s *Storage) Read(id ID) (*os.File, error) {
	var known bool
	if s.store.View(func() { _, known = s.files.Get(id) }); !known {
		return nil, os.ErrNotExist
	}
	return os.Open(s.path(id))
}

// Claim keeps a file until [Storage.Remove].
func (s *Storage) Claim(tx *store.Tx, id ID) {
	if f, known := s.files.Get(id); known {
		f.Until = 0
		s.files.Put(tx, id, f)
	}
}

// Remove deletes a file, if it is there, and cuts off those who are reading it.
func (s *Storage) Remove(tx *store.Tx, id ID) {
	if f, known := s.files.Get(id); known {
		s.files.Delete(tx, id)
		tx.Then(func() {
			s.timers[id].Stop()
			delete(s.timers, id)
			go s.discard(id, f) // freeing a large file must not hold the lock
		})
	}
}

// discard truncates too, or a slow reader would keep space that is counted as free.
func (s *Storage) discard(id ID, f File) {
	_ = errors.Join(os.Truncate(s.path(id), 0), os.Remove(s.path(id))) // the next start tries again
	s.used.add(f.Owner, usage{-1, -f.Size})
}

func (s *Storage) expire(id ID, at store.Time) {
	if s.timers == nil {
		return
	}
	s.timers[id] = s.store.After(at.Sub(s.store.Now()), func(tx *store.Tx) {
		if f, _ := s.files.Get(id); f.Until != 0 && s.timers != nil {
			s.Remove(tx, id)
		}
		delete(s.timers, id)
	})
}
