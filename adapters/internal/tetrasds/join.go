package tetrasds

import (
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
)

const (
	maxJoining = 128 // messages of at most 255 parts each
	joinWithin = 5 * time.Minute
)

var errTooManyJoining = errors.New("too many concatenated messages are unfinished")

// joiner collects concatenated SDS, whose parts mean nothing alone.
type joiner struct {
	mu      sync.Mutex
	pending map[series]*collection
}

type series struct {
	from, to lmr.ID
	number   uint16
	total    uint8
}

type collection struct {
	began time.Time
	parts map[uint8]tetra.SDS // by number, with only their piece as Data
}

// add takes a part. With the last one missing it returns them all, and their content.
func (j *joiner) add(m lmr.Message, s tetra.SDS) ([]tetra.SDS, tetra.PDU, error) {
	part, piece, err := tetra.ParseConcatenated(s.Data)
	if err != nil {
		return nil, tetra.PDU{}, err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	maps.DeleteFunc(j.pending, func(_ series, c *collection) bool { return time.Since(c.began) > joinWithin })
	key := series{m.From, m.To.ID, part.Series, part.Total}
	c := j.pending[key]
	if c == nil {
		if len(j.pending) >= maxJoining {
			return nil, tetra.PDU{}, errTooManyJoining
		}
		if j.pending == nil {
			j.pending = map[series]*collection{}
		}
		c = &collection{began: time.Now(), parts: map[uint8]tetra.SDS{}}
		j.pending[key] = c
	}
	s.Data = piece
	if c.parts[part.Number] = s; len(c.parts) < int(part.Total) {
		return nil, tetra.PDU{}, nil
	}
	delete(j.pending, key)
	var parts []tetra.SDS
	var whole tetra.PDU
	for n := range part.Total {
		next := c.parts[n+1]
		parts = append(parts, next)
		whole = tetra.PDU{Octets: append(whole.Octets, next.Data.Octets...), Spare: next.Data.Spare}
	}
	return parts, whole, nil
}
