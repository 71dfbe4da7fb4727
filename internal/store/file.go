package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// Format is the version of the file's layout that this release writes.
const Format = 1

// FileName is the name of the store in state_dir.
const FileName = "iwfd.db"

const (
	formatKey = "format"
	clockKey  = "clock"
	lockWait  = time.Second
)

var metaBucket = bucket{name: "iwfd"}

// ErrLocked means that another process has the file open.
var ErrLocked = errors.New("is in use by another process; is iwfd already running?")

var (
	errDamaged = errors.New("is damaged; restore a backup, or move the file away to start empty")
	errForeign = errors.New("is another program's database; choose another state_dir")
	errNewer   = errors.New("run the newer iwfd that wrote it")
)

// Unusable reports whether err is about a file that no further try will open.
func Unusable(err error) bool {
	return errors.Is(err, errDamaged) || errors.Is(err, errForeign) || errors.Is(err, errNewer)
}

func openFile(path string) (*bolt.DB, reading, error) {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(path); err != nil {
			return nil, reading{}, err
		}
	}
	last, err := inspect(path)
	if err != nil {
		return nil, last, err
	}
	db, err := bolt.Open(path, 0o600, &bolt.Options{
		Timeout:         lockWait,
		NoFreelistSync:  true, // commits stay fast after a long queue has drained
		FreelistType:    bolt.FreelistMapType,
		InitialMmapSize: 256 << 20, // growing the map would wait for a backup to end
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		err = ErrLocked
	}
	return db, last, err
}

// create gives the file its name only when it is whole, so that an empty file
// is always damage and never a first start.
func create(path string) error {
	draft := path + ".new"
	if err := os.Remove(draft); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	db, err := bolt.Open(draft, 0o600, &bolt.Options{Timeout: lockWait})
	if err != nil {
		return err
	}
	err = db.Update(func(tx *bolt.Tx) error {
		return apply(tx, []write{{slot: slot{bucket: &metaBucket, key: formatKey}, value: []byte(strconv.Itoa(Format))}})
	})
	if err = errors.Join(err, db.Close()); err != nil {
		return err
	}
	return install(draft, path)
}

// install renames a finished file and makes the new name durable.
func install(draft, path string) error {
	if err := os.Rename(draft, path); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// inspect reads the whole file without writing. bbolt meets damage with a panic
// or a memory fault, and opening for writing would do so where none can be caught.
func inspect(path string) (last reading, err error) {
	info, err := os.Stat(path)
	if err != nil {
		return last, err
	}
	if info.Size() == 0 {
		return last, fmt.Errorf("%w (it is empty)", errDamaged)
	}
	err = guarded(func() error {
		db, err := bolt.Open(path, 0, &bolt.Options{ReadOnly: true, Timeout: lockWait})
		switch {
		case errors.Is(err, bolterrors.ErrTimeout):
			return ErrLocked
		case errors.Is(err, fs.ErrPermission):
			return err
		case err != nil:
			return fmt.Errorf("is not an iwfd store, or %w (%w)", errDamaged, err)
		}
		defer db.Close()
		return db.View(func(tx *bolt.Tx) error {
			if tx.Size() > info.Size() {
				return fmt.Errorf("%w (it is cut off at %d of %d octets)", errDamaged, info.Size(), tx.Size())
			}
			if last, err = readMeta(tx); err != nil {
				return err
			}
			return tx.ForEach(func(_ []byte, b *bolt.Bucket) error {
				return b.ForEach(func(_, _ []byte) error { return nil })
			})
		})
	})
	return last, err
}

func readMeta(tx *bolt.Tx) (last reading, err error) {
	meta := tx.Bucket([]byte(metaBucket.name))
	if meta == nil {
		return last, errForeign
	}
	format, err := strconv.Atoi(string(meta.Get([]byte(formatKey))))
	if err != nil {
		return last, fmt.Errorf("%w (it has no format version)", errDamaged)
	}
	if format > Format {
		return last, fmt.Errorf("has format %d, and this release knows only format %d; %w", format, Format, errNewer)
	}
	if raw := meta.Get([]byte(clockKey)); raw != nil {
		err = decoding.Unmarshal(raw, &last)
	}
	return last, err
}

// guarded turns bbolt's panics and memory faults into errors.
func guarded(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w (%v)", errDamaged, cause)
		}
	}()
	return use()
}
