package store

import (
	"encoding/binary"
	"errors"
)

// Seq numbers the records of a [Log] in the order of their arrival, from 1.
type Seq uint64

// Log is a table of numbered records whose owner keeps its own view of them in
// memory. Its keys are consecutive, so a batch touches few pages of the file.
type Log[V any] struct {
	bucket bucket
	last   Seq
	value  V // being encoded; here it needs no allocation
}

// OpenLog passes each stored record of the named table to each, oldest first.
func OpenLog[V any](s *Store, name string, each func(Seq, V)) (*Log[V], error) {
	return openLog(s, bucket{name: name, appendOnly: true}, each)
}

func openLog[V any](s *Store, b bucket, each func(Seq, V)) (*Log[V], error) {
	l := &Log[V]{bucket: b}
	var values []V
	return l, scan(s, &l.bucket, func(key, raw []byte) (err error) {
		if len(key) != 8 {
			return errors.New("a key is not a sequence number")
		}
		for values = values[:0]; err == nil && (len(raw) > 0 || len(values) == 0); { // several make a pack
			values = append(values, *new(V))
			raw, err = decoding.UnmarshalFirst(raw, &values[len(values)-1])
		}
		if err != nil {
			return err
		}
		l.last = seqOf(key)
		for i, value := range values {
			each(l.last-Seq(len(values)-1-i), value)
		}
		return nil
	})
}

func seqOf(key []byte) Seq { return Seq(binary.BigEndian.Uint64(key)) }

// Append adds a record and returns its number.
func (l *Log[V]) Append(tx *Tx, value V) Seq {
	l.last++
	l.put(tx, l.last, value, !l.bucket.packed) // a pack is deleted by range
	return l.last
}

// Replace writes a record anew.
func (l *Log[V]) Replace(tx *Tx, n Seq, value V) { l.put(tx, n, value, false) }

func (l *Log[V]) put(tx *Tx, n Seq, value V, fresh bool) {
	l.value = value
	tx.put(write{l.slot(n), encodeIn(tx.batch, &l.value), fresh})
}

// Delete removes a record.
func (l *Log[V]) Delete(tx *Tx, n Seq) { tx.put(write{slot: l.slot(n)}) }

func (l *Log[V]) slot(n Seq) slot { return slot{bucket: &l.bucket, seq: n} }
