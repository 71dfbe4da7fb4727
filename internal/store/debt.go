package store

import "slices"

// largeDebt is the number of owed writes above which a failing disk is tried only
// every retryEvery, since each try handles them all under the lock.
const largeDebt = 4096

// debt is the changes that stand in memory and are not on disk yet. However long
// the disk fails, it stays about as large as the tables.
type debt map[slot]write

// add forgets a log's record that has come and gone without reaching the disk.
func (d debt) add(w write) {
	if w.fresh = w.fresh || d[w.slot].fresh; w.fresh && w.value == nil {
		delete(d, w.slot)
	} else {
		d[w.slot] = w
	}
}

// take empties the debt. It leaves out what a later deletion from a packed bucket covers.
func (d debt) take() []write {
	writes, through := make([]write, 0, len(d)), map[*bucket]Seq{}
	for _, w := range d {
		if writes = append(writes, w); w.bucket.packed && w.value == nil {
			through[w.bucket] = max(through[w.bucket], w.seq)
		}
	}
	clear(d)
	return slices.DeleteFunc(writes, func(w write) bool { return w.seq < through[w.bucket] })
}
