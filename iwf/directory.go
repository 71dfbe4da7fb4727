package iwf

import (
	"cmp"
	"iter"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
)

// directory is the options, indexed. It is replaced, never changed. Ranges of
// radios stay ranges, so its size does not depend on the fleet's.
type directory struct {
	*Options
	networks  map[string]*network
	links     map[string]*Link
	groups    map[mcdata.ID]*group
	users     map[mcdata.ID]*User
	named     map[string]*User // by name in lower case
	numbered  map[lmr.ID]*User
	literals  map[mcdata.ID]unit // radios whose identity holds no number
	templates []template
	sealing   bool // see Options.protects
}

type network struct {
	name       string
	can        lmr.Capabilities
	spans      []span                // in order
	talkgroups map[lmr.ID]*talkgroup // by number and by alias
	plan       lmr.Plan
}

type span struct {
	Range
	radios   *Radios
	identity string // a template or a literal
}

// template is an identity with a number in it, as used on one network.
type template struct{ before, after, network string }

type group struct {
	*Group
	home       bool
	talkgroups []*talkgroup
}

type talkgroup struct {
	*Talkgroup
	group   *group
	network *network
}

// unit is a radio as its network knows it, configured or not.
type unit struct {
	_       struct{} `cbor:",toarray"`
	Network string
	Number  lmr.ID
}

// radio is a configured unit.
type radio struct {
	unit
	id       mcdata.ID
	settings *Radios
	network  *network
}

func newDirectory(o *Options, capabilities map[string]lmr.Capabilities) *directory {
	d := &directory{
		sealing: o.protects(),
		Options: o, networks: map[string]*network{}, links: map[string]*Link{}, groups: map[mcdata.ID]*group{},
		users: map[mcdata.ID]*User{}, named: map[string]*User{}, numbered: map[lmr.ID]*User{}, literals: map[mcdata.ID]unit{},
	}
	for name, can := range capabilities {
		d.networks[name] = &network{name: name, can: can, talkgroups: map[lmr.ID]*talkgroup{}}
	}
	for i, l := range o.Links {
		d.links[l.Name] = &o.Links[i]
	}
	for i := range o.Radios {
		d.addRadios(&o.Radios[i])
	}
	for i := range o.Users {
		d.addUser(&o.Users[i])
	}
	for i := range o.Groups {
		d.addGroup(&o.Groups[i])
	}
	for _, n := range d.networks {
		slices.SortFunc(n.spans, func(a, b span) int { return cmp.Compare(a.First, b.First) })
		for _, a := range o.Applications {
			if n.is(a.Network) {
				n.plan.Protocols = append(n.plan.Protocols, a.Protocol)
			}
		}
	}
	return d
}

func (d *directory) addRadios(radios *Radios) {
	identity := cmp.Or(radios.MCDataID, "sip:"+NumberPlaceholder+"@"+d.Domain)
	before, after, isTemplate := strings.Cut(identity, NumberPlaceholder)
	if t := (template{before, after, radios.Network}); isTemplate && !slices.Contains(d.templates, t) {
		d.templates = append(d.templates, t)
	}
	n := d.networks[radios.Network]
	for _, numbers := range radios.IDs {
		if n.spans = append(n.spans, span{numbers, radios, identity}); !isTemplate {
			d.literals[mcdata.ID(identity)] = unit{Network: n.name, Number: numbers.First}
		}
	}
}

func (d *directory) addUser(u *User) {
	d.users[u.ID] = u
	d.named[strings.ToLower(d.nameOf(u.ID))] = u
	if u.LMRID != 0 {
		d.numbered[u.LMRID] = u
		for _, n := range d.networks {
			n.plan.Users = append(n.plan.Users, u.LMRID)
		}
	}
}

func (d *directory) addGroup(options *Group) {
	g := &group{Group: options, home: options.ID.Domain() == d.Domain}
	d.groups[g.ID] = g
	for i := range options.Talkgroups {
		t := &talkgroup{&options.Talkgroups[i], g, d.networks[options.Talkgroups[i].Network]}
		g.talkgroups = append(g.talkgroups, t)
		t.network.talkgroups[t.ID] = t
		t.network.plan.Talkgroups = append(t.network.plan.Talkgroups, t.ID)
		if t.Alias != 0 {
			t.network.talkgroups[t.Alias] = t
			t.network.plan.Users = append(t.network.plan.Users, t.Alias)
		}
	}
}

// is reports whether a setting for the named network, or for all, applies to n.
func (n *network) is(name string) bool { return name == "" || name == n.name }

// radioAt looks a radio up by its number.
func (d *directory) radioAt(u unit) (radio, bool) {
	n := d.networks[u.Network]
	if n == nil {
		return radio{}, false
	}
	i, _ := slices.BinarySearchFunc(n.spans, u.Number, func(s span, number lmr.ID) int { return cmp.Compare(s.Last, number) })
	if i == len(n.spans) || u.Number < n.spans[i].First {
		return radio{}, false
	}
	id := strings.Replace(n.spans[i].identity, NumberPlaceholder, strconv.Itoa(int(u.Number)), 1)
	return radio{unit{Network: n.name, Number: u.Number}, mcdata.ID(id), n.spans[i].radios, n}, true
}

// radio looks a radio up by its MCData ID.
func (d *directory) radio(id mcdata.ID) (radio, bool) {
	if u, ok := d.literals[id]; ok {
		return d.radioAt(u)
	}
	for _, t := range d.templates {
		rest, starts := strings.CutPrefix(string(id), t.before)
		digits, ends := strings.CutSuffix(rest, t.after)
		if !starts || !ends {
			continue
		}
		if number, err := strconv.ParseUint(digits, 10, 24); err == nil {
			if r, ok := d.radioAt(unit{Network: t.network, Number: lmr.ID(number)}); ok && r.id == id {
				return r, true
			}
		}
	}
	return radio{}, false
}

// nameOf returns what radios see of a user or a radio.
func (d *directory) nameOf(id mcdata.ID) string {
	if u := d.users[id]; u != nil && u.Name != "" {
		return u.Name
	}
	if r, ok := d.radio(id); ok {
		return cmp.Or(r.settings.Name, strconv.Itoa(int(r.Number)))
	}
	if name, err := url.PathUnescape(id.User()); err == nil && name != "" && strings.IndexFunc(name, notGraphic) < 0 {
		return name
	}
	return cmp.Or(id.User(), string(id))
}

// numberOf returns the number from which a user's messages go out on a network,
// or zero if they must go from the link's own.
func (d *directory) numberOf(id mcdata.ID, n *network) lmr.ID {
	if !n.can.OwnSource {
		return 0
	}
	if r, ok := d.radio(id); ok && r.network == n {
		return r.Number
	}
	if u := d.users[id]; u != nil {
		return u.LMRID
	}
	return 0
}

// talkgroupOf returns a group's talkgroup on a network, or nil.
func (d *directory) talkgroupOf(id mcdata.ID, n *network) *talkgroup {
	for _, t := range d.talkgroupsOf(id) {
		if t.network == n {
			return t
		}
	}
	return nil
}

func (d *directory) talkgroupsOf(id mcdata.ID) []*talkgroup {
	if g := d.groups[id]; g != nil {
		return g.talkgroups
	}
	return nil
}

// lists reports whether a radio is always affiliated.
func (t *talkgroup) lists(number lmr.ID) bool {
	return t != nil && slices.ContainsFunc(t.Radios, func(r Range) bool { return r.First <= number && number <= r.Last })
}

// numbersIn lists every number of the ranges.
func numbersIn(ranges []Range) iter.Seq[lmr.ID] {
	return func(yield func(lmr.ID) bool) {
		for _, r := range ranges {
			for number := r.First; number <= r.Last; number++ {
				if !yield(number) {
					return
				}
			}
		}
	}
}

// reaches reports whether a radio has any way of sending to a group.
func (d *directory) reaches(r radio, id mcdata.ID) bool {
	s := r.settings
	return d.talkgroupOf(id, r.network) != nil || id == s.EmergencyGroup || id == s.StatusGroup || id == s.LocationTo
}

// Group is part of [controlling.Policy].
func (d *directory) Group(id mcdata.ID) *controlling.Group {
	if g := d.groups[id]; g != nil && g.home {
		return &g.Group.Group
	}
	return nil
}

// Member is part of [controlling.Policy].
func (d *directory) Member(id, user mcdata.ID) bool {
	if r, ok := d.radio(user); ok && d.reaches(r, id) {
		return true
	}
	return d.groups[id].Lists(user)
}

// Profile is part of [controlling.Policy].
func (d *directory) Profile(user mcdata.ID) controlling.Profile {
	if u := d.users[user]; u != nil {
		return u.Profile
	}
	if r, ok := d.radio(user); ok {
		return r.settings.Profile
	}
	return controlling.Profile{}
}

// MaxOneToOne is part of [controlling.Policy].
func (d *directory) MaxOneToOne() int { return d.Options.MaxOneToOne }
