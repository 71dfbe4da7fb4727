package store

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// A backup is the file, this mark and the file's SHA-256, because bbolt itself
// has no checksum on records. bbolt ignores what follows its last page.
const backupMark = "iwfd backup sha256\n"

// Backup is [Store.WriteTo] with a checksum.
func (s *Store) Backup(w io.Writer) error {
	sum := sha256.New()
	if _, err := s.WriteTo(io.MultiWriter(w, sum)); err != nil {
		return err
	}
	_, err := w.Write(sum.Sum([]byte(backupMark)))
	return err
}

// Save copies a backup to path, which keeps what it had unless the copy is sound.
func Save(backup io.Reader, path string) error {
	draft, err := draftOf(backup, path, func(*os.File, int64) error { return nil })
	if err != nil {
		return err
	}
	defer os.Remove(draft)
	return install(draft, path)
}

// Restore makes a backup, or a plain copy of a closed store, the store at path.
// It fails with [ErrLocked] while that is open. The file that was there, damaged
// or not, is kept under the name returned.
func Restore(backup io.Reader, path string) (kept string, err error) {
	owner, err := os.Stat(filepath.Dir(path))
	if err != nil {
		return "", err
	}
	old, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return "", err
	default:
		defer old.Close()
		if syscall.Flock(int(old.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil { // the lock that bbolt takes
			return "", fmt.Errorf("store %s %w", path, ErrLocked)
		}
		if info, err := old.Stat(); err == nil && ownerOf(owner).Uid == 0 {
			owner = info // a directory of root's says nothing of who runs the service
		}
	}
	draft, err := draftOf(backup, path, func(f *os.File, size int64) error {
		if o := ownerOf(owner); int(o.Uid) != os.Geteuid() {
			if err := f.Chown(int(o.Uid), int(o.Gid)); err != nil {
				return err
			}
		}
		return f.Truncate(size) // the checksum would be wrong after the first commit
	})
	if err != nil {
		return "", err
	}
	defer os.Remove(draft)
	if old != nil {
		// A second name, so that there is no moment without a store.
		if kept, err = linkAside(path); err != nil {
			return "", err
		}
	}
	return kept, install(draft, path)
}

func ownerOf(info fs.FileInfo) *syscall.Stat_t { return info.Sys().(*syscall.Stat_t) }

func linkAside(path string) (name string, err error) {
	stem := path + ".before-" + time.Now().UTC().Format("20060102T150405Z")
	name = stem
	for n := 2; ; n++ {
		if err = os.Link(path, name); !errors.Is(err, fs.ErrExist) {
			return name, err
		}
		name = fmt.Sprintf("%s-%d", stem, n)
	}
}

// draftOf writes a backup beside path and verifies it there. Finish gets its size without the checksum.
func draftOf(backup io.Reader, path string, finish func(f *os.File, size int64) error) (name string, err error) {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".")
	if err != nil {
		return "", err
	}
	size, err := io.Copy(f, backup)
	if err == nil {
		size, err = verify(f, size)
	}
	if err == nil {
		err = finish(f, size)
	}
	if err = cmp.Or(err, f.Sync(), f.Close()); err != nil {
		return "", errors.Join(err, os.Remove(f.Name()))
	}
	return f.Name(), nil
}

var errBadBackup = errors.New("the file is no iwfd backup, or it is damaged or cut off")

func verify(f *os.File, size int64) (int64, error) {
	trailer := make([]byte, len(backupMark)+sha256.Size)
	if _, err := f.ReadAt(trailer, size-int64(len(trailer))); err == nil && bytes.HasPrefix(trailer, []byte(backupMark)) {
		size -= int64(len(trailer))
		sum := sha256.New()
		if _, err := io.Copy(sum, io.NewSectionReader(f, 0, size)); err != nil {
			return 0, err
		}
		if !bytes.Equal(trailer, sum.Sum([]byte(backupMark))) {
			return 0, fmt.Errorf("%w: its checksum is wrong", errBadBackup)
		}
	}
	switch _, err := inspect(f.Name()); {
	case errors.Is(err, errNewer):
		return 0, fmt.Errorf("the backup %w", err)
	case Unusable(err):
		return 0, errBadBackup
	default:
		return size, err
	}
}
