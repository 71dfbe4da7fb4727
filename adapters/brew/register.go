package brew

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/iwfd/iwfd/adapters/brew/internal/brewnet"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra/brewmsg"
)

const (
	maxRadios = 100_000
	maxGroups = 256 // of one radio
)

var (
	errTooManyRadios = errors.New("too many radios are registered")
	errTooManyGroups = errors.New("the radio has too many talkgroups")
)

// register knows the cells, which radios are in them, and their talkgroups.
type register struct {
	grace time.Duration

	mu        sync.Mutex
	connected []*brewnet.Conn
	radios    map[lmr.ID]*radio
	members   map[lmr.ID]map[lmr.ID]*radio // by talkgroup
	doubted   map[lmr.ID]time.Time         // when what a cell has not confirmed of a radio ends
	told      map[lmr.ID]map[lmr.ID]bool   // the radios and talkgroups that the gateway may know of
	reads     map[lmr.ID]refs              // the references last sent with a request for a read report
}

type radio struct {
	cell   *brewnet.Conn   // nil while its cell is away
	groups map[lmr.ID]bool // true once its present cell has confirmed it
}

func newRegister(grace time.Duration) *register {
	return &register{
		grace: grace, radios: map[lmr.ID]*radio{}, members: map[lmr.ID]map[lmr.ID]*radio{},
		doubted: map[lmr.ID]time.Time{}, told: map[lmr.ID]map[lmr.ID]bool{}, reads: map[lmr.ID]refs{},
	}
}

// connect returns the number of cells, as disconnect does.
func (r *register) connect(cell *brewnet.Conn) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.connected = append(r.connected, cell)
	return len(r.connected)
}

func (r *register) disconnect(cell *brewnet.Conn) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.connected = slices.DeleteFunc(r.connected, func(c *brewnet.Conn) bool { return c == cell })
	for id, radio := range r.radios {
		if radio.cell == cell {
			r.move(id, nil)
		}
	}
	return len(r.connected)
}

// move puts a radio in another cell or in none, and starts its grace.
func (r *register) move(id lmr.ID, cell *brewnet.Conn) {
	radio := r.radios[id]
	radio.cell, r.doubted[id] = cell, time.Now().Add(r.grace)
	for group := range radio.groups {
		radio.groups[group] = false
	}
}

// apply takes a cell's word on a radio. Saying anything twice does no harm.
func (r *register) apply(cell *brewnet.Conn, m brewmsg.Subscriber) ([]news, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	id := lmr.ID(m.ISSI)
	known := r.radios[id]
	var told []news
	if m.Event == brewmsg.Deregister || m.Event == brewmsg.Deaffiliate {
		if known != nil && known.cell != nil && known.cell != cell {
			return nil, nil // the old cell notices that the radio has moved on
		}
		if m.Event == brewmsg.Deregister {
			return []news{r.leave(id)}, nil
		}
		for _, group := range m.Groups {
			told = append(told, r.detach(id, lmr.ID(group)))
		}
		return told, nil
	}
	switch { // an attachment implies a registration
	case known == nil && len(r.radios) >= maxRadios:
		return nil, errTooManyRadios
	case known == nil:
		r.radios[id] = &radio{cell: cell, groups: map[lmr.ID]bool{}}
		told = append(told, presence(id, true, gained))
	case known.cell != cell:
		r.move(id, cell)
		told = append(told, presence(id, true, unchanged))
	case m.Event != brewmsg.Affiliate: // it is reachable again, so what waits for it can go
		told = append(told, presence(id, true, unchanged))
	}
	for _, ssi := range m.Groups {
		group, effect := lmr.ID(ssi), unchanged
		if _, had := r.radios[id].groups[group]; !had {
			if effect = gained; len(r.radios[id].groups) >= maxGroups {
				return told, errTooManyGroups
			}
		}
		r.attach(id, group)
		told = append(told, attachment(id, group, true, effect))
	}
	return told, nil
}

func (r *register) attach(id, group lmr.ID) {
	if r.members[group] == nil {
		r.members[group] = map[lmr.ID]*radio{}
	}
	r.members[group][id], r.radios[id].groups[group] = r.radios[id], true
}

func (r *register) detach(id, group lmr.ID) news {
	radio := r.members[group][id]
	if radio == nil {
		return attachment(id, group, false, unchanged)
	}
	delete(radio.groups, group)
	if delete(r.members[group], id); len(r.members[group]) == 0 {
		delete(r.members, group)
	}
	return attachment(id, group, false, lost)
}

func (r *register) leave(id lmr.ID) news {
	radio := r.radios[id]
	if radio == nil {
		return presence(id, false, unchanged)
	}
	for group := range radio.groups {
		r.detach(id, group)
	}
	delete(r.radios, id)
	delete(r.doubted, id)
	return presence(id, false, lost)
}

// expire ends the registrations and attachments whose grace is over.
func (r *register) expire() []news {
	r.mu.Lock()
	defer r.mu.Unlock()
	var told []news
	for id, until := range r.doubted {
		if time.Now().Before(until) {
			continue
		}
		delete(r.doubted, id)
		if r.radios[id].cell == nil {
			told = append(told, r.leave(id))
			continue
		}
		for group, confirmed := range r.radios[id].groups {
			if !confirmed {
				told = append(told, r.detach(id, group))
			}
		}
	}
	return told
}

func (r *register) cells() []*brewnet.Conn {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.connected)
}

// find returns a radio's cell, which is nil for a registered radio while that is away.
func (r *register) find(id lmr.ID) (cell *brewnet.Conn, registered bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if radio := r.radios[id]; radio != nil {
		return radio.cell, true
	}
	return nil, false
}

// membersOf returns a talkgroup's radios with their cells.
func (r *register) membersOf(group lmr.ID) map[lmr.ID]*brewnet.Conn {
	r.mu.Lock()
	defer r.mu.Unlock()
	cells := make(map[lmr.ID]*brewnet.Conn, len(r.members[group]))
	for id, radio := range r.members[group] {
		cells[id] = radio.cell
	}
	return cells
}

// groupCells returns the cells of a talkgroup's members, or all if no
// connected cell has any.
func (r *register) groupCells(group lmr.ID) []*brewnet.Conn {
	cells := map[*brewnet.Conn]bool{}
	for _, cell := range r.membersOf(group) {
		if cell != nil {
			cells[cell] = true
		}
	}
	if len(cells) == 0 {
		return r.cells()
	}
	return slices.Collect(maps.Keys(cells))
}
