package journal

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/store"
)

// chunkSteps keeps records well within a page. Larger ones need runs of free
// pages, which other tables break up, and the file then grows without end.
const chunkSteps = 10

// chunk is some steps of one flush. They stay encoded in memory, since few are ever read.
type chunk struct {
	Written store.Time
	Count   int
	Rows    store.Encoded[[]row]
	seq     store.Seq
}

// row is a [Step] as it is stored.
type row struct {
	_                           struct{} `cbor:",toarray"`
	At                          int64    // Unix nanoseconds
	Message                     []byte
	Event                       Event
	What, From, To, Via, Detail string
}

func chunksOf(steps []Step) (chunks []chunk) {
	rows := make([]row, 0, chunkSteps)
	for some := range slices.Chunk(steps, chunkSteps) {
		rows = rows[:0]
		for i := range some {
			s := &some[i]
			rows = append(rows, row{
				At: s.At.UnixNano(), Message: s.Message[:], Event: s.Event, What: s.What, From: s.From, To: s.To, Via: s.Via, Detail: s.Detail,
			})
		}
		chunks = append(chunks, chunk{Count: len(rows), Rows: store.Encode(rows)})
	}
	return chunks
}

func (r row) step() Step {
	message, _ := uuid.FromBytes(r.Message) // if damaged, it names none
	return Step{At: time.Unix(0, r.At), Message: message, Event: r.Event, What: r.What, From: r.From, To: r.To, Via: r.Via, Detail: r.Detail}
}
