package store

import "time"

// Recent is a stored map that forgets: each row lasts for a given time, and the
// oldest go first when there are too many. On disk it is a [Log] of puts in which
// the newest wins, which costs far less than a tree of random keys.
type Recent[K comparable, V any] struct {
	store *Store
	log   *Log[recentRecord[K, V]]
	limit int
	rows  map[K]recentRow[V]
	puts  fifo[recentPut[K]]
	stale int // records pruned, and still in the file
}

type recentRecord[K comparable, V any] struct {
	_     struct{} `cbor:",toarray"`
	Key   K
	Value V
	Until Time
}

type recentRow[V any] struct {
	value V
	seq   Seq
	until Time
}

type recentPut[K comparable] struct {
	key   K
	seq   Seq
	until Time
}

const (
	// prunePerPut lets the table shrink after a burst without a timer or a long pause.
	prunePerPut = 4
	// discardEvery pruned records leave the file together.
	discardEvery = 256
)

// OpenRecent reads the table of that name. It remembers the last limit puts at most.
func OpenRecent[K comparable, V any](s *Store, name string, limit int) (t *Recent[K, V], err error) {
	t = &Recent[K, V]{store: s, limit: limit, rows: map[K]recentRow[V]{}}
	t.log, err = openLog(s, bucket{name: name, appendOnly: true, packed: true}, t.index)
	return t, err
}

// Get returns a row that has not lapsed.
func (t *Recent[K, V]) Get(key K) (value V, ok bool) {
	if row, found := t.rows[key]; found && row.until > t.store.Now() {
		return row.value, true
	}
	return value, false
}

// Put adds or replaces a row, which lasts for the given time.
func (t *Recent[K, V]) Put(tx *Tx, key K, value V, lasts time.Duration) {
	now := tx.Now()
	t.prune(now)
	old, had := t.rows[key]
	record := recentRecord[K, V]{Key: key, Value: value, Until: now.Add(lasts)}
	row := recentRow[V]{value, t.log.Append(tx, record), record.Until}
	t.puts.push(recentPut[K]{key, row.seq, row.until})
	tx.change(func(made bool) {
		if made {
			t.rows[key] = row
			return
		}
		t.puts.dropLast(func(p recentPut[K]) bool { return p.seq == row.seq }) // or refusals would push rows out
		if t.rows[key] = old; !had {
			delete(t.rows, key)
		}
	})
}

// Delete removes a row, if it is there.
func (t *Recent[K, V]) Delete(tx *Tx, key K) {
	if _, ok := t.Get(key); ok {
		var none V
		t.Put(tx, key, none, -time.Hour) // lapsed even for a clock that resumes behind
	}
}

func (t *Recent[K, V]) index(seq Seq, r recentRecord[K, V]) {
	t.rows[r.Key] = recentRow[V]{r.Value, seq, r.Until}
	t.puts.push(recentPut[K]{r.Key, seq, r.Until})
}

func (t *Recent[K, V]) prune(now Time) {
	for range prunePerPut {
		if t.puts.size == 0 || t.puts.size < t.limit && t.puts.first().until > now {
			return
		}
		oldest := t.puts.pop()
		if t.stale++; t.stale >= min(discardEvery, t.limit/8) {
			t.stale = 0
			t.store.owed.add(write{slot: t.log.slot(oldest.seq)}) // whatever becomes of the transaction
		}
		if t.rows[oldest.key].seq == oldest.seq {
			delete(t.rows, oldest.key)
		}
	}
}
