package mediastore

import (
	"errors"
	"os"
	"sync"

	"github.com/iwfd/iwfd/mcdata"
)

const (
	maxFiles     = 10_000
	maxUserFiles = 1_000
)

// usage is an amount of room.
type usage struct {
	files  int
	octets int64
}

func (u usage) plus(more usage) usage { return usage{u.files + more.files, u.octets + more.octets} }

// ledger is the room that is taken, with that of files which are still arriving.
type ledger struct {
	mu     sync.Mutex
	all    usage
	owners map[mcdata.ID]usage
}

// add returns what is then taken, in all and by the owner.
func (l *ledger) add(owner mcdata.ID, more usage) (all, own usage) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.all, own = l.all.plus(more), l.owners[owner].plus(more)
	if l.owners[owner] = own; own == (usage{}) {
		delete(l.owners, owner)
	}
	return l.all, own
}

func (l *Limits) check(all, own usage) error {
	switch {
	case all.files > maxFiles || all.octets > l.Total:
		return ErrFull
	case own.files > maxUserFiles || own.octets > l.PerUser:
		return errUserFull
	default:
		return nil
	}
}

// CheckRoom returns an [ErrFull] unless one more file of a user's fits now.
func (s *Storage) CheckRoom(owner mcdata.ID, size int64) error {
	all, own := s.used.add(owner, usage{})
	return s.limits.Load().check(all.plus(usage{1, size}), own.plus(usage{1, size}))
}

// take counts room as taken even if there is none, for discard gives it all back.
func (s *Storage) take(owner mcdata.ID, more usage) error {
	return s.limits.Load().check(s.used.add(owner, more))
}

// meter counts a file against the limits as it is written.
type meter struct {
	storage     *Storage
	owner       mcdata.ID
	file        *os.File
	size, limit int64
}

func (m *meter) Write(p []byte) (int, error) {
	m.size += int64(len(p))
	switch err := m.storage.take(m.owner, usage{octets: int64(len(p))}); {
	case m.size > m.limit:
		return 0, ErrTooLarge
	case err != nil:
		return 0, err
	}
	n, err := m.file.Write(p)
	if err != nil {
		return n, errors.Join(ErrFull, err)
	}
	return n, nil
}
