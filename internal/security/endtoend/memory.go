package endtoend

import (
	"errors"
	"time"

	"github.com/iwfd/iwfd/internal/security/keywork"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// So many are remembered of each kind of PCK, and of payloads. The oldest go first.
const (
	maxKeys     = 50_000
	maxPayloads = 200_000
)

type table[V any] interface {
	Get(name) (V, bool)
	Put(key name, value V, lasts time.Duration)
}

// InMemory returns an end that forgets everything when the process ends.
func InMemory() *End {
	return &End{
		current:  keywork.NewCache[sending, offered](maxKeys),
		received: keywork.NewCache[name, pck](maxKeys), sent: keywork.NewCache[name, pck](maxKeys),
		opened: keywork.NewCache[name, tlv.Key](maxPayloads),
	}
}

// InStore returns an end whose memory is in tables that start with the prefix. A
// row is on disk no later than any transaction that follows the call that made it.
// Its methods must be called without the store's lock.
func InStore(s *store.Store, prefix string) (*End, error) {
	e := &End{current: keywork.NewCache[sending, offered](maxKeys)}
	var errs [3]error
	e.received, errs[0] = openStored[pck](s, prefix+".pcks.received", maxKeys)
	e.sent, errs[1] = openStored[pck](s, prefix+".pcks.sent", maxKeys)
	e.opened, errs[2] = openStored[tlv.Key](s, prefix+".opened", maxPayloads)
	return e, errors.Join(errs[:]...)
}

type stored[V any] struct {
	store *store.Store
	rows  *store.Recent[name, V]
}

func openStored[V any](s *store.Store, table string, limit int) (stored[V], error) {
	rows, err := store.OpenRecent[name, V](s, table, limit)
	return stored[V]{s, rows}, err
}

func (t stored[V]) Get(key name) (value V, found bool) {
	t.store.View(func() { value, found = t.rows.Get(key) })
	return value, found
}

func (t stored[V]) Put(key name, value V, lasts time.Duration) {
	t.store.Record(func(tx *store.Tx) { t.rows.Put(tx, key, value, lasts) })
}
