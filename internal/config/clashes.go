package config

import (
	"cmp"
	"slices"
	"sort"

	"github.com/iwfd/iwfd/internal/config/source"
)

// claim says who uses a number or an identity.
type claim struct {
	at     source.Place
	what   string    // such as "a talkgroup"
	radios *radioSet // if they are radios
	order  int       // a clash is the later claim's mistake
}

// span is a claim to the values from first to last.
type span[T cmp.Ordered] struct {
	first, last T
	claim
}

// spans finds clashes between ranges without expanding them.
type spans[T cmp.Ordered] []span[T]

// settle sorts the spans, and gives clash the first shared value of those that overlap.
func (s *spans[T]) settle(clash func(shared T, earlier, later claim)) {
	slices.SortFunc(*s, func(a, b span[T]) int { return cmp.Or(cmp.Compare(a.first, b.first), a.order-b.order) })
	kept := (*s)[:0]
	for _, next := range *s {
		if len(kept) > 0 {
			reach := kept[len(kept)-1]
			if next.first <= reach.last && reach.order < next.order {
				clash(next.first, reach.claim, next.claim)
			} else if next.first <= reach.last {
				clash(next.first, next.claim, reach.claim)
			}
			if next.last <= reach.last {
				continue // so that both ends are in order
			}
		}
		kept = append(kept, next)
	}
	*s = kept
}

// within returns the settled spans that have any value from first to last.
func (s spans[T]) within(first, last T) spans[T] {
	s = s[sort.Search(len(s), func(i int) bool { return s[i].last >= first }):]
	return s[:sort.Search(len(s), func(i int) bool { return s[i].first > last })]
}

// against gives clash the values that settled spans share with later ones.
func (s spans[T]) against(later spans[T], clash func(shared T, earlier, later claim)) {
	for _, l := range later {
		for _, e := range s.within(l.first, l.last) {
			clash(max(e.first, l.first), e.claim, l.claim)
		}
	}
}

// taken remembers where each value of some kind was first used.
type taken[K comparable] map[K]source.Place

// take reports a value that was used before.
func (t taken[K]) take(r *source.Report, value K, at source.Place, advice string) {
	if at.Spoilt {
		return
	}
	if first, used := t[value]; used {
		r.Errorf(at, "%#v is already used on %s; %s", value, first.From(at), advice)
		return
	}
	t[value] = at
}

// scoped is the values of a table that is read in both directions, each used
// either on one network or, with no network named, on all.
type scoped[K comparable] map[K][]scopedUse

type scopedUse struct {
	network label
	at      source.Place
}

func (s scoped[K]) take(r *source.Report, value K, network label, at source.Place) {
	for _, use := range s[value] {
		if use.network == network || use.network == "" || network == "" {
			r.Errorf(at, "this value is already used on %s; use each once, or give both rows different networks", use.at.From(at))
			return
		}
	}
	if !at.Spoilt {
		s[value] = append(s[value], scopedUse{network, at})
	}
}
