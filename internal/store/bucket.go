package store

import (
	"fmt"

	"github.com/fxamacker/cbor/v2"
	bolt "go.etcd.io/bbolt"
)

// bucket is the part of the file that holds one table.
type bucket struct {
	name       string
	appendOnly bool // keys only grow, so pages can be filled
}

func (b *bucket) in(tx *bolt.Tx, open map[*bucket]*bolt.Bucket) (*bolt.Bucket, error) {
	if found := open[b]; found != nil {
		return found, nil
	}
	found, err := tx.CreateBucketIfNotExists([]byte(b.name))
	if err == nil && b.appendOnly {
		found.FillPercent = 0.95
	}
	open[b] = found
	return found, err
}

// load decodes every record of a bucket, in key order.
func load[V any](s *Store, b *bucket, each func(key []byte, value V) error) error {
	err := s.db.View(func(tx *bolt.Tx) error {
		records := tx.Bucket([]byte(b.name))
		if records == nil {
			return nil
		}
		return records.ForEach(func(key, raw []byte) error {
			var value V
			if err := decoding.Unmarshal(raw, &value); err != nil {
				return err
			}
			return each(key, value)
		})
	})
	if err != nil {
		return fmt.Errorf("store %s: table %q %w: %w", s.db.Path(), b.name, errDamaged, err)
	}
	return nil
}

var (
	encoding = must(cbor.EncOptions{Time: cbor.TimeRFC3339NanoUTC}.EncMode())
	// A field that this release does not know would be lost at the next write.
	decoding = must(cbor.DecOptions{
		UTF8: cbor.UTF8DecodeInvalid, ExtraReturnErrors: cbor.ExtraDecErrorUnknownField,
	}.DecMode())
)

// encode fails only for a type that CBOR cannot hold, which is a programming error.
func encode[V any](value V) []byte { return must(encoding.Marshal(value)) }

func must[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}
