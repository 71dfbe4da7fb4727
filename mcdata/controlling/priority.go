package controlling

import (
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
)

// Priority returns which of a group's in-progress states is set, if either. Call it
// under the store's lock.
func (f *Function) Priority(group mcdata.ID) mcdata.Priority {
	if _, set := f.emergencies.Get(group); set {
		return mcdata.Emergency
	}
	if _, set := f.perils.Get(group); set {
		return mcdata.ImminentPeril
	}
	return mcdata.Normal
}

// SetPriority sets one of a group's in-progress states and clears the other, for a
// user who is known to be authorised. It is kept even if the disk fails.
func (f *Function) SetPriority(tx *store.Tx, group, by mcdata.ID, p mcdata.Priority) {
	tx.Keep()
	f.emergencies.Delete(tx, group)
	f.perils.Delete(tx, group)
	switch p {
	case mcdata.Emergency:
		f.emergencies.Put(tx, group, by)
	case mcdata.ImminentPeril:
		f.perils.Put(tx, group, by)
	}
	f.changed(tx, group, by)
}

func (f *Function) changed(tx *store.Tx, group, user mcdata.ID) {
	if f.options.Changed != nil {
		f.options.Changed(tx, group, user)
	}
}
