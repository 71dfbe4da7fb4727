package config

import (
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/mcdata"
)

// identities finds two holders of one identity, even where different templates
// spell it, as sip:1{id}@d does for radio 23 and sip:{id}@d for radio 123.
type identities struct {
	single   map[mcdata.ID]claim
	families map[family]*spans[digits]
	// shapes has a family for each form that is left when all digits are removed.
	shapes map[string]shape
}

// family is the identities that differ only in one whole run of digits.
type family struct{ before, after string }

type shape struct {
	run int // which run of digits holds the number
	at  source.Place
}

// digits is a run of digits behind its length, which makes it sort as a number.
type digits string

func digitsOf(run string) digits { return digits(string(rune(len(run))) + run) }

func (d digits) String() string { return string([]rune(d)[1:]) }

var digitRun = regexp.MustCompile(`[0-9]+`)

// claimID gives one identity to one holder.
func (b *builder) claimID(id mcdata.ID, c claim) {
	if first, used := b.ids.single[id]; used {
		b.sharedID(string(id), first, c)
	} else if id != "" {
		b.ids.single[id] = c
	}
}

// claimIDs gives a range of radios the identities that their template spells.
func (b *builder) claimIDs(t template, r iwf.Range, c claim) {
	before, after, numbered := strings.Cut(string(t), iwf.NumberPlaceholder)
	if !numbered {
		b.claimID(mcdata.ID(t), c)
		return
	}
	f := family{strings.TrimRight(before, "0123456789"), after}
	if b.ids.families[f] == nil {
		b.ids.families[f] = &spans[digits]{}
		b.checkShape(f, c.at)
	}
	lead, all := before[len(f.before):], b.ids.families[f]
	// Behind leading digits, only numbers of one length stay consecutive.
	for low := 1; low <= int(r.Last); low *= 10 {
		if first, last := max(low, int(r.First)), min(low*10-1, int(r.Last)); first <= last {
			*all = append(*all, span[digits]{digitsOf(lead + strconv.Itoa(first)), digitsOf(lead + strconv.Itoa(last)), c})
		}
	}
}

// checkShape refuses pairs such as sip:{id}.5@d and sip:7.{id}@d, which families cannot compare.
func (b *builder) checkShape(f family, at source.Place) {
	form, run := digitRun.ReplaceAllString(f.before+"0"+f.after, "0"), len(digitRun.FindAllString(f.before, -1))
	if other, seen := b.ids.shapes[form]; !seen {
		b.ids.shapes[form] = shape{run, at}
	} else if other.run != run {
		b.Errorf(at, "the mcdata_id of these radios and of those on %s could spell one identity; put {id} in the same place in both", other.at.From(at))
	}
}

// settleIDs follows the last claim.
func (b *builder) settleIDs() {
	byText := func(x, y family) int { return strings.Compare(x.before+" "+x.after, y.before+" "+y.after) }
	for _, f := range slices.SortedFunc(maps.Keys(b.ids.families), byText) {
		b.ids.families[f].settle(func(shared digits, earlier, later claim) {
			b.sharedID(f.before+shared.String()+f.after, earlier, later)
		})
	}
	for _, id := range slices.Sorted(maps.Keys(b.ids.single)) {
		if radios, found := b.ids.inFamily(id); found {
			b.sharedID(string(id), radios, b.ids.single[id])
		}
	}
}

func (b *builder) sharedID(id string, earlier, later claim) {
	advice := "give each its own"
	if x, y := earlier.radios, later.radios; x != nil && y != nil {
		if x.Network == y.Network && x.MCDataID == y.MCDataID && template(x.MCDataID).numbered() {
			return // the shared number is reported
		}
		advice = `give each its own, as with mcdata_id = "sip:north-{id}@` + string(b.gateway) + `"`
	}
	b.Errorf(later.at, "%s is already the identity of %s on %s; %s", id, earlier.what, earlier.at.From(later.at), advice)
}

func (ids *identities) inFamily(id mcdata.ID) (claim, bool) {
	for _, run := range digitRun.FindAllStringIndex(string(id), -1) {
		if all := ids.families[family{string(id[:run[0]]), string(id[run[1]:])}]; all != nil {
			value := digitsOf(string(id[run[0]:run[1]]))
			if found := all.within(value, value); len(found) > 0 {
				return found[0].claim, true
			}
		}
	}
	return claim{}, false
}

func (ids *identities) isRadio(id mcdata.ID) bool {
	_, found := ids.inFamily(id)
	return found || ids.single[id].radios != nil
}
