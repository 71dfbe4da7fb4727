package store

import "bytes"

const (
	// Records are encoded into sheets of sheetSize, and a new one is begun when less than sheetMargin is left.
	sheetSize   = 128 << 10
	sheetMargin = 2 << 10
	// largestReused is the most writes of a batch whose memory is kept for the next.
	largestReused = 4096
)

// batch is what the transactions of one commit have left. Two batches take turns,
// so that a message allocates none of this.
type batch struct {
	txs     []*Tx
	writes  []write
	changes []func(made bool) // to memory; each can be made again or taken back
	then    []func()
	sheet   *bytes.Buffer // holds the values of writes
	done    chan struct{}
}

// mark is a place in a batch. A transaction's own part lies between two.
type mark struct{ writes, changes, then int }

func newBatch() *batch { return &batch{sheet: new(bytes.Buffer), done: make(chan struct{})} }

func (b *batch) end() mark { return mark{len(b.writes), len(b.changes), len(b.then)} }

// cut forgets what follows a mark.
func (b *batch) cut(m mark) {
	clear(b.writes[m.writes:])
	clear(b.changes[m.changes:])
	clear(b.then[m.then:])
	b.writes, b.changes, b.then = b.writes[:m.writes], b.changes[:m.changes], b.then[:m.then]
}

// finish tells the transactions their outcome, and returns an empty batch.
func (b *batch) finish() *batch {
	for _, tx := range b.txs {
		if tx.err == nil {
			run(b.then[tx.from.then:tx.to.then])
		}
		tx.batch = nil
	}
	if close(b.done); max(len(b.writes), len(b.txs)) > largestReused {
		return newBatch()
	}
	b.cut(mark{})
	clear(b.txs)
	b.sheet.Reset()
	b.txs, b.done = b.txs[:0], make(chan struct{})
	return b
}

// encodeIn returns a value's stored form, which lasts until the batch is finished.
func encodeIn[V any](b *batch, value *V) []byte {
	if b.sheet.Available() < sheetMargin || b.sheet.Cap() > sheetSize { // or large records would double it without end
		b.sheet = bytes.NewBuffer(make([]byte, 0, sheetSize))
	}
	start := b.sheet.Len()
	record := must(b.sheet, encoding.MarshalToBuffer(value, b.sheet)).Bytes()
	return record[start:len(record):len(record)]
}
