package store

// fifoBlock is how many elements are allocated together.
const fifoBlock = 512

// fifo is a queue that grows without copying, which would hold the store's lock for milliseconds.
type fifo[E any] struct {
	blocks [][]E
	size   int
}

func (q *fifo[E]) push(e E) {
	if n := len(q.blocks); n == 0 || len(q.blocks[n-1]) == cap(q.blocks[n-1]) {
		q.blocks = append(q.blocks, make([]E, 0, fifoBlock))
	}
	last := &q.blocks[len(q.blocks)-1]
	*last = append(*last, e)
	q.size++
}

// dropLast takes back the latest push, if it matches.
func (q *fifo[E]) dropLast(match func(E) bool) {
	if q.size == 0 {
		return
	}
	n := len(q.blocks) - 1
	if last := q.blocks[n]; match(last[len(last)-1]) {
		if q.blocks[n], q.size = last[:len(last)-1], q.size-1; len(last) == 1 {
			q.blocks = q.blocks[:n]
		}
	}
}

func (q *fifo[E]) first() E { return q.blocks[0][0] }

func (q *fifo[E]) pop() E {
	e := q.first()
	if q.blocks[0] = q.blocks[0][1:]; cap(q.blocks[0]) == 0 {
		q.blocks[0], q.blocks = nil, q.blocks[1:]
	}
	q.size--
	return e
}
