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
	packed     bool // see pack
}

// load decodes every record of a bucket, in key order.
func load[V any](s *Store, b *bucket, each func(key []byte, value V) error) error {
	return scan(s, b, func(key, raw []byte) error {
		var value V
		if err := decoding.Unmarshal(raw, &value); err != nil {
			return err
		}
		return each(key, value)
	})
}

func scan(s *Store, b *bucket, each func(key, raw []byte) error) error {
	err := s.db.View(func(tx *bolt.Tx) error {
		if records := tx.Bucket([]byte(b.name)); records != nil {
			return records.ForEach(each)
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("store %s: table %q %w: %w", s.db.Path(), b.name, errDamaged, err)
	}
	return nil
}

var (
	encoding = must(cbor.EncOptions{Time: cbor.TimeRFC3339NanoUTC}.UserBufferEncMode())
	// A field that this release does not know would be lost at the next write.
	decoding = must(cbor.DecOptions{
		UTF8: cbor.UTF8DecodeInvalid, ExtraReturnErrors: cbor.ExtraDecErrorUnknownField,
	}.DecMode())
)

// encode fails only for a type that CBOR cannot hold, which is a programming error.
func encode[V any](value V) []byte { return must(encoding.Marshal(value)) }

// Encoded is a value as it is stored. It is small, has no pointers for the
// collector to follow, and can be made before the store's lock is taken.
type Encoded[V any] []byte

// Encode returns a value's stored form.
func Encode[V any](value V) Encoded[V] { return encode(value) }

// Decode fails only if the file was damaged.
func (e Encoded[V]) Decode() (value V, err error) {
	err = decoding.Unmarshal(e, &value)
	return value, err
}

func must[V any](value V, err error) V {
	if err != nil {
		panic(err)
	}
	return value
}
