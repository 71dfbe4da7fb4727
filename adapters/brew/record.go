package brew

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/iwfd/iwfd/lmr"
)

// refs is a set of references.
type refs [32]byte

// askRead notes whether a reference asks for a read report, and reports a change.
func (r *register) askRead(id lmr.ID, ref lmr.Ref, asked bool) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	set := r.reads[id]
	if set.has(ref) == asked {
		return false
	}
	set[ref/8] ^= 1 << (ref % 8)
	if r.reads[id] = set; set == (refs{}) {
		delete(r.reads, id)
	}
	return true
}

func (r *register) readAsked(id lmr.ID, ref lmr.Ref) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.reads[id].has(ref)
}

func (s refs) has(ref lmr.Ref) bool { return s[ref/8]>>(ref%8)&1 != 0 }

// noteTold takes in news at the moment that it is told. The rest of the register
// runs ahead of that, and its losses must not be stored before the gateway has them.
func (r *register) noteTold(n news) {
	r.mu.Lock()
	defer r.mu.Unlock()
	id, group := n.message.From, n.message.To.ID
	if r.told[id] == nil {
		r.told[id] = map[lmr.ID]bool{}
	}
	switch n.message.Body {
	case lmr.Presence{Registered: false}:
		delete(r.told, id)
	case lmr.Attachment{Attached: true}:
		r.told[id][group] = true
	case lmr.Attachment{Attached: false}:
		delete(r.told[id], group)
	}
}

// A record is one of these octets, then refs, then four octets for each talkgroup.
const recordAbsent, recordRegistered = 'a', 'r'

// record returns what to remember of a radio, or nil for nothing.
func (r *register) record(id lmr.ID) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	groups, reads := r.told[id], r.reads[id]
	if groups == nil {
		if reads == (refs{}) {
			return nil
		}
		return append([]byte{recordAbsent}, reads[:]...)
	}
	record := append([]byte{recordRegistered}, reads[:]...)
	for _, group := range slices.Sorted(maps.Keys(groups)) {
		record = binary.BigEndian.AppendUint32(record, uint32(group))
	}
	return record
}

// restore takes the remembered radios as those of a cell that has just gone away.
func (r *register) restore(records map[lmr.ID][]byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	const head = 1 + len(refs{})
	for id, record := range records {
		if len(record) < head || (record[0] != recordAbsent && record[0] != recordRegistered) {
			continue // left by another type of link with this name
		}
		if reads := refs(record[1:]); reads != (refs{}) {
			r.reads[id] = reads
		}
		if record[0] == recordRegistered {
			r.radios[id] = &radio{groups: map[lmr.ID]bool{}}
			for rest := record[head:]; len(rest) >= 4; rest = rest[4:] {
				r.attach(id, lmr.ID(binary.BigEndian.Uint32(rest)))
			}
			r.told[id] = maps.Clone(r.radios[id].groups)
			r.move(id, nil)
		}
	}
}
