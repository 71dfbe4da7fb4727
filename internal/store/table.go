package store

import (
	"iter"
	"maps"
)

// Grouped is a stored map whose keys have two parts, and which can list the
// rows that share the first. Like every table it is used only under the store's
// lock, and a value must not be changed through a slice or pointer in it.
type Grouped[G, K comparable, V any] struct {
	bucket bucket
	groups map[G]map[K]V
	size   int
}

type groupedKey[G, K comparable] struct {
	_     struct{} `cbor:",toarray"`
	Group G
	Key   K
}

// OpenGrouped reads the table of that name.
func OpenGrouped[G, K comparable, V any](s *Store, name string) (*Grouped[G, K, V], error) {
	t := &Grouped[G, K, V]{bucket: bucket{name: name}, groups: map[G]map[K]V{}}
	return t, load(s, &t.bucket, func(raw []byte, value V) error {
		var key groupedKey[G, K]
		err := decoding.Unmarshal(raw, &key)
		t.set(key.Group, key.Key, value, true)
		return err
	})
}

// Get returns one row.
func (t *Grouped[G, K, V]) Get(group G, key K) (V, bool) {
	value, ok := t.groups[group][key]
	return value, ok
}

// In lists the rows of one group, in no order. Rows may be deleted meanwhile.
func (t *Grouped[G, K, V]) In(group G) iter.Seq2[K, V] { return maps.All(t.groups[group]) }

// Count returns the number of rows in one group.
func (t *Grouped[G, K, V]) Count(group G) int { return len(t.groups[group]) }

// Len returns the number of rows in all groups.
func (t *Grouped[G, K, V]) Len() int { return t.size }

// Groups lists the groups that have rows, in no order.
func (t *Grouped[G, K, V]) Groups() iter.Seq[G] { return maps.Keys(t.groups) }

// Put adds or replaces a row.
func (t *Grouped[G, K, V]) Put(tx *Tx, group G, key K, value V) {
	t.change(tx, group, key, value, encodeIn(tx.batch, &value))
}

// Delete removes a row, if it is there.
func (t *Grouped[G, K, V]) Delete(tx *Tx, group G, key K) {
	if old, ok := t.Get(group, key); ok {
		t.change(tx, group, key, old, nil)
	}
}

func (t *Grouped[G, K, V]) change(tx *Tx, group G, key K, value V, raw []byte) {
	old, had := t.Get(group, key)
	tx.change(func(made bool) {
		if made {
			t.set(group, key, value, raw != nil)
		} else {
			t.set(group, key, old, had)
		}
	})
	tx.put(write{slot: slot{bucket: &t.bucket, key: string(encode(groupedKey[G, K]{Group: group, Key: key}))}, value: raw})
}

func (t *Grouped[G, K, V]) set(group G, key K, value V, present bool) {
	rows := t.groups[group]
	before := len(rows)
	defer func() { t.size += len(t.groups[group]) - before }()
	switch {
	case !present:
		if delete(rows, key); len(rows) == 0 {
			delete(t.groups, group)
		}
	case rows == nil:
		t.groups[group] = map[K]V{key: value}
	default:
		rows[key] = value
	}
}

// Table is a stored map: a [Grouped] with one group.
type Table[K comparable, V any] struct{ rows *Grouped[bool, K, V] }

// OpenTable reads the table of that name.
func OpenTable[K comparable, V any](s *Store, name string) (Table[K, V], error) {
	rows, err := OpenGrouped[bool, K, V](s, name)
	return Table[K, V]{rows}, err
}

// Get returns one row.
func (t Table[K, V]) Get(key K) (V, bool) { return t.rows.Get(true, key) }

// All lists the rows, in no order. Rows may be deleted meanwhile.
func (t Table[K, V]) All() iter.Seq2[K, V] { return t.rows.In(true) }

// Len returns the number of rows.
func (t Table[K, V]) Len() int { return t.rows.Count(true) }

// Put adds or replaces a row.
func (t Table[K, V]) Put(tx *Tx, key K, value V) { t.rows.Put(tx, true, key, value) }

// Delete removes a row, if it is there.
func (t Table[K, V]) Delete(tx *Tx, key K) { t.rows.Delete(tx, true, key) }
