package config

import (
	"cmp"
	"maps"
	"slices"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/internal/config/strict"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
	"github.com/iwfd/iwfd/lmr/tetra"
)

const (
	technologyTETRA lmr.Technology = "tetra"
	technologyP25   lmr.Technology = "p25"

	maxP25Talkgroup = 0xFFFF

	aTalkgroup = "a talkgroup"
)

// network is a radio network and the numbers that are in use on it.
type network struct {
	name       label
	technology lmr.Technology
	firstLink  source.Place
	radios     spans[lmr.ID]
	others     spans[lmr.ID] // talkgroups and aliases
	listed     []iwf.Range   // the radios of each talkgroup
	domains    map[domain]bool
}

// reach is the radios that use a group.
type reach struct {
	networks map[label]bool  // from which status comes
	domains  map[domain]bool // of all of them
}

func newReach() *reach { return &reach{map[label]bool{}, map[domain]bool{}} }

func newNetwork(name label) *network { return &network{name: name, domains: map[domain]bool{}} }

func (b *builder) joinNetwork(l link) *network {
	n := cmp.Or(b.networks[l.Network], newNetwork(l.Network))
	if l.Network == "" {
		b.networksUnsure = true
	} else {
		b.networks[l.Network] = n
	}
	switch technology := l.capabilities.Technology; {
	case n.technology == "":
		n.technology, n.firstLink = technology, l.Start()
	case technology != "" && technology != n.technology:
		b.Errorf(l.At("network"), "this link is %s, but network %q is %s by the link on line %d; give it a network of its own",
			technology, n.name, n.technology, n.firstLink.Line)
	}
	return n
}

// network returns the network of that name. One that has no link is reported, and stands alone.
func (b *builder) network(name label, at source.Place) *network {
	if n := b.networks[name]; n != nil {
		return n
	}
	advice := "add a [[link]] for it"
	if len(b.networks) > 0 && b.Count() < maxSearches {
		advice = source.Choose(string(name), sortedKeys(b.networks))
	}
	if !b.networksUnsure {
		b.Errorf(at, "network %q has no link; %s", name, advice)
	}
	return newNetwork(name)
}

func (b *builder) eachNetwork(yield func(*network) bool) {
	for _, name := range slices.Sorted(maps.Keys(b.networks)) {
		if !yield(b.networks[name]) {
			return
		}
	}
}

// checkUnit checks the number of a radio, or one that radios address like a radio.
func (b *builder) checkUnit(id lmr.ID, n *network, at source.Place) {
	if n.technology == technologyP25 && id >= p25.FixedNetwork {
		b.Errorf(at, "%d is reserved on the P25 network %q; write at most %d", id, n.name, p25.FixedNetwork-1)
	}
}

// claimNumber gives a number to something that is not a radio.
func (b *builder) claimNumber(all *spans[lmr.ID], id number, at source.Place, what string) {
	if id != 0 {
		*all = append(*all, span[lmr.ID]{lmr.ID(id), lmr.ID(id), b.claim(at, what)})
	}
}

func (b *builder) sharedNumber(n *network) func(lmr.ID, claim, claim) {
	return func(id lmr.ID, earlier, later claim) {
		b.Errorf(later.at, "%d is already the number of %s on network %q, on %s; give each number one use",
			id, earlier.what, n.name, earlier.at.From(later.at))
	}
}

// sharedWithRadio only warns of a P25 talkgroup, whose number is not a unit's.
func (b *builder) sharedWithRadio(n *network) func(lmr.ID, claim, claim) {
	return func(id lmr.ID, radio, other claim) {
		if n.technology != technologyP25 || other.what != aTalkgroup {
			b.sharedNumber(n)(id, radio, other)
			return
		}
		b.Warnf(other.at, "%d is also the number of a radio on network %q, on %s; radios' texts and statuses to that number go to the talkgroup",
			id, n.name, radio.at.From(other.at))
	}
}

func (b *builder) settleRadios() {
	for n := range b.eachNetwork {
		n.radios.settle(b.sharedNumber(n))
	}
}

// checkNumbers follows the last claim.
func (b *builder) checkNumbers() {
	b.userNumbers.settle(func(id lmr.ID, earlier, later claim) {
		b.Errorf(later.at, "%d is already the number of the user on %s; give each their own", id, earlier.at.From(later.at))
	})
	for n := range b.eachNetwork {
		clash := b.sharedNumber(n)
		n.others.settle(clash)
		n.radios.against(n.others, b.sharedWithRadio(n))
		n.radios.against(b.userNumbers, clash)
		b.userNumbers.against(n.others, clash)
		for _, user := range b.userNumbers.within(p25.FixedNetwork, lmr.MaxID) {
			b.checkUnit(user.first, n, user.at)
		}
		if len(n.radios) == 0 && !b.radiosUnsure {
			b.Warnf(n.firstLink, "network %q has no radios; add a [[radios]] table for it", n.name)
		}
		b.checkAffiliations(n)
	}
	for _, l := range b.links {
		if n := b.networks[l.Network]; n != nil && l.open != nil {
			b.checkOwnNumber(l, n)
		}
	}
}

// checkOwnNumber only warns of a default, so that a file that never names it runs.
func (b *builder) checkOwnNumber(l link, n *network) {
	for _, key := range []string{"issi", "number"} {
		value := strict.Field(l.options, key)
		if !value.CanUint() {
			continue
		}
		id, at, tell := lmr.ID(value.Uint()), l.At(key), b.Warnf
		if l.Has(key) {
			tell = b.Errorf
		}
		for _, s := range slices.Concat(n.radios.within(id, id), n.others.within(id, id), b.userNumbers.within(id, id)) {
			tell(at, "the link's own number, %d, is also that of %s on %s; set %s to a free one", id, s.what, s.at.From(at), key)
		}
	}
}

// unconfigured returns the first number of r that is no radio, or 0.
func (n *network) unconfigured(r iwf.Range) lmr.ID {
	next := r.First
	for _, s := range n.radios.within(r.First, r.Last) {
		if s.first > next {
			break
		}
		next = s.last + 1
	}
	if next > r.Last {
		return 0
	}
	return next
}

// checkAffiliations sweeps over the numbers at which a talkgroup's radios start or end.
func (b *builder) checkAffiliations(n *network) {
	steps := map[lmr.ID]int{}
	for _, r := range n.listed {
		steps[r.First]++
		steps[r.Last+1]--
	}
	edges, groups, told := slices.Sorted(maps.Keys(steps)), 0, map[*radiosTable]bool{}
	for i := 0; i+1 < len(edges); i++ {
		groups += steps[edges[i]]
		for _, s := range n.radios.within(edges[i], edges[i+1]-1) {
			if t := s.radios.table; t.MaxAffiliations > 0 && groups > t.MaxAffiliations && !told[t] {
				told[t] = true
				b.Errorf(t.At("max_affiliations"), "radio %d is listed in %d groups but may be in only %d; raise the limit, or list it in fewer",
					max(s.first, edges[i]), groups, t.MaxAffiliations)
			}
		}
	}
}

// checkStatus refuses what TETRA keeps for emergencies, reports and
// acknowledgements (EN 300 392-2 14.8.34). P25 reserves no value.
func (b *builder) checkStatus(value uint16, n *network, at source.Place, advice string) (ok bool) {
	s := tetra.Status(value)
	if n.technology == technologyTETRA && (s < tetra.StatusFirstUser || s == tetra.StatusAck || s == tetra.StatusNack) {
		b.Errorf(at, "status %d (0x%04X) is reserved on the TETRA network %q, like 0xFE00, 0xFE01 and all below 0x8000; %s", value, value, n.name, advice)
		return false
	}
	return true
}
