package store

import (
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

// target is a bucket during one commit.
type target struct {
	*bolt.Bucket
	// pack is consecutive records that will share the key of the last, which saves
	// most puts. It suits a log that is only appended to and deleted oldest first:
	// deleting the last record deletes them all, and deleting another does nothing.
	pack    []byte
	packKey string
}

// apply makes the writes of one commit.
func apply(tx *bolt.Tx, writes []write) error {
	// bbolt splits no page before the commit, so many keys out of order cost their number squared.
	if len(writes) > sortAbove {
		slices.SortStableFunc(writes, func(a, b write) int { return strings.Compare(a.key, b.key) })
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

func (t *target) write(w write) (err error) {
	switch {
	case w.value == nil:
		return t.Delete([]byte(w.key))
	case !w.bucket.packed:
		return t.Put([]byte(w.key), w.value)
	case t.pack != nil && (seqOf(w.key) != seqOf(t.packKey)+1 || len(t.pack)+len(w.value) > maxPack):
		err = t.putPack()
	}
	if t.pack == nil {
		t.pack = make([]byte, 0, maxPack)
	}
	t.pack, t.packKey = append(t.pack, w.value...), w.key
	return err
}

func (t *target) putPack() error {
	pack := t.pack
	if t.pack = nil; pack == nil {
		return nil
	}
	return t.Put([]byte(t.packKey), pack)
}
