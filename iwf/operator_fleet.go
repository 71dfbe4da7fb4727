package iwf

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
)

// Radio is a configured radio's identities.
type Radio struct {
	Network        string
	Number         lmr.ID
	ID             mcdata.ID
	Name           string // empty if it has none
	EmergencyGroup mcdata.ID
}

func (r radio) name() string {
	if r.settings == nil {
		return ""
	}
	return r.settings.Name
}

func (r radio) public() Radio {
	return Radio{r.Network, r.Number, r.id, r.name(), r.settings.EmergencyGroup}
}

// Radios lists the radios whose numbers are in a range, by network and number. It takes no lock.
func (g *Gateway) Radios(numbers Range) iter.Seq[Radio] {
	d := g.directory.Load()
	return func(yield func(Radio) bool) {
		for _, name := range slices.Sorted(maps.Keys(d.networks)) {
			for _, s := range d.networks[name].spans {
				for number := max(s.First, numbers.First); number <= min(s.Last, numbers.Last); number++ {
					if r, _ := d.radioAt(unit{Network: name, Number: number}); !yield(r.public()) {
						return
					}
				}
			}
		}
	}
}

// RadiosCalled returns the radio with an MCData ID, or each network's with a number. It takes no lock.
func (g *Gateway) RadiosCalled(name string) (radios []Radio) {
	d := g.directory.Load()
	if r, ok := d.radio(mcdata.ID(name)); ok {
		return []Radio{r.public()}
	}
	if number, err := strconv.ParseUint(name, 10, 24); err == nil {
		for _, network := range slices.Sorted(maps.Keys(d.networks)) {
			if r, ok := d.radioAt(unit{Network: network, Number: lmr.ID(number)}); ok {
				radios = append(radios, r.public())
			}
		}
	}
	return radios
}

// RadioState is what the gateway knows of a radio just now.
type RadioState struct {
	// Groups are those that it should be in, in order.
	Groups []Membership
	// Position is its last fix, with its age, or nil.
	Position  *lmr.Position
	Emergency bool
}

// Membership is how far a radio's affiliation to a group has come.
type Membership struct {
	Group mcdata.ID
	State affiliation.State
}

// StateOf returns the state of a radio that [Gateway.Radios] listed.
func (g *Gateway) StateOf(of Radio) (state RadioState) {
	r, ok := g.directory.Load().radioAt(unit{Network: of.Network, Number: of.Number})
	if !ok {
		return state
	}
	g.env.Store.View(func() {
		for _, group := range g.groupsOf(r) {
			state.Groups = append(state.Groups, Membership{group, g.stateOf(r.id, group)})
		}
		if f, ok := g.fixes.Get(r.unit); ok {
			f.Position.Age = g.env.Store.Now().Sub(f.At).Round(time.Millisecond)
			state.Position = &f.Position
		}
		state.Emergency = g.alerts.Count(caller{Unit: r.unit}) > 0
	})
	slices.SortFunc(state.Groups, func(a, b Membership) int { return cmp.Compare(a.Group, b.Group) })
	return state
}

// GroupState is a configured group and its members.
type GroupState struct {
	ID         mcdata.ID
	Home       bool // in the gateway
	Talkgroups []Talkgroup
	// Radios should be affiliated, and Affiliated of them are.
	Radios, Affiliated int
	// Users counts the affiliated MCData users, which are known only if Home is set.
	Users int
}

// Groups lists the groups by ID.
func (g *Gateway) Groups() iter.Seq[GroupState] {
	d := g.directory.Load()
	return func(yield func(GroupState) bool) {
		for _, id := range slices.Sorted(maps.Keys(d.groups)) {
			state := GroupState{ID: id, Home: d.groups[id].home, Talkgroups: slices.Clone(d.groups[id].Talkgroups)}
			g.env.Store.Walk(func(pause func()) { g.countMembers(d, &state, pause) })
			if !yield(state) {
				return
			}
		}
	}
}

func (g *Gateway) countMembers(d *directory, state *GroupState, pause func()) {
	counted := map[unit]bool{}
	count := func(u unit) {
		if r, ok := d.radioAt(u); ok && !counted[u] {
			counted[u] = true
			if state.Radios++; g.stateOf(r.id, state.ID) == affiliation.Affiliated {
				state.Affiliated++
			}
		}
		pause()
	}
	for _, t := range state.Talkgroups {
		for number := range numbersIn(t.Radios) {
			count(unit{Network: t.Network, Number: number})
		}
	}
	for u := range g.attached.In(state.ID) {
		count(u)
	}
	for user := range g.controlling.Affiliated(state.ID) {
		if _, isRadio := d.radio(user); !isRadio {
			state.Users++
		}
		pause()
	}
}
