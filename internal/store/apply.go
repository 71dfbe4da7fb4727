package store

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	bolt "go.etcd.io/bbolt"
)

const (
	// sortAbove is the size from which a batch is written in the order of its keys.
	sortAbove = 4096
	// maxPack keeps a pack well within a page.
	maxPack = 900
)

// slot is the place of one record in the file. In a log it has a number, and else a key.
type slot struct {
	bucket *bucket
	key    string
	seq    Seq
}

// write puts a record, or deletes it if value is nil.
type write struct {
	slot
	value []byte
	fresh bool // the file has never held the record
}

func byKey(a, b write) int { return cmp.Or(strings.Compare(a.key, b.key), cmp.Compare(a.seq, b.seq)) }

// target is a bucket during one commit.
type target struct {
	*bolt.Bucket
	key []byte // bbolt copies it
	// pack is consecutive records that will share the key of the last, which saves
	// most puts. It suits a log that is only appended to and deleted oldest first:
	// deleting a record deletes every pack that ends with it or before it.
	pack   []byte
	packAt slot
}

// apply makes the writes of one commit.
func apply(tx *bolt.Tx, writes []write) error {
	// bbolt splits no page before the commit, so many keys out of order cost their number squared.
	if len(writes) > sortAbove {
		writes = slices.Clone(writes)
		slices.SortStableFunc(writes, byKey)
	}
	targets := map[*bucket]*target{}
	for _, w := range writes {
		t := targets[w.bucket]
		if t == nil {
			b, err := tx.CreateBucketIfNotExists([]byte(w.bucket.name))
			if err != nil {
				return err
			}
			if w.bucket.appendOnly {
				b.FillPercent = 0.95
			}
			t = &target{Bucket: b}
			targets[w.bucket] = t
		}
		if err := t.write(w); err != nil {
			return err
		}
	}
	for _, t := range targets {
		if err := t.putPack(); err != nil {
			return err
		}
	}
	return nil
}

func (t *target) keyOf(at slot) []byte {
	if t.key = append(t.key[:0], at.key...); at.seq != 0 {
		t.key = binary.BigEndian.AppendUint64(t.key, uint64(at.seq))
	}
	return t.key
}

func (t *target) write(w write) (err error) {
	switch {
	case w.value == nil && w.bucket.packed:
		return t.deleteThrough(w.seq)
	case w.value == nil:
		return t.Delete(t.keyOf(w.slot))
	case !w.bucket.packed:
		return t.Put(t.keyOf(w.slot), w.value)
	case t.pack != nil && (w.seq != t.packAt.seq+1 || len(t.pack)+len(w.value) > maxPack):
		err = t.putPack()
	}
	if t.pack == nil {
		t.pack = make([]byte, 0, maxPack)
	}
	t.pack, t.packAt = append(t.pack, w.value...), w.slot
	return err
}

func (t *target) putPack() error {
	pack := t.pack
	if t.pack = nil; pack == nil {
		return nil
	}
	return t.Put(t.keyOf(t.packAt), pack)
}

func (t *target) deleteThrough(last Seq) error {
	if err := t.putPack(); err != nil { // or it would outlive a later record that overrules it
		return err
	}
	for c := t.Cursor(); ; {
		if key, _ := c.First(); key == nil || seqOf(key) > last {
			return nil
		}
		if err := c.Delete(); err != nil {
			return err
		}
	}
}
