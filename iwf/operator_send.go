package iwf

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
)

// operator is the sender of test texts, in queues and the journal.
const operator = "operator"

// TestText is a text from the operator. It goes from the link's own number, and no peer sees it.
type TestText struct {
	Message uuid.UUID
	// To is the number or the MCData ID of a radio or a talkgroup.
	To string
	// Network is needed only if To is on several.
	Network string
	Text    string
	// Report asks for a delivery report, where one can be had.
	Report bool
}

// TestRoute is where a test text is going.
type TestRoute struct {
	Network  string
	To       lmr.Address
	Reported bool // whether a report was asked for
}

// SendTest queues a test text like any other. The journal tells its fate.
func (g *Gateway) SendTest(test TestText) (TestRoute, error) {
	d := g.directory.Load()
	route, err := g.routeTest(d, test)
	if err != nil {
		return route, err
	}
	if test.Text == "" {
		return route, errors.New("the text is empty")
	}
	n := d.networks[route.Network]
	j := job{Network: n.name, To: route.To, Sender: operator, Message: test.Message, What: "test text"}
	if j.Bodies, err = split(test.Text, n, false); err != nil {
		return route, err
	}
	if test.Report && route.To.Kind == lmr.Individual {
		j.Want = lmr.ReportReceived & n.can.Reports
		route.Reported = j.Want != 0
	}
	step := journal.Step{Message: j.Message, Event: journal.Accepted, What: j.What, From: operator, To: j.To.String()}
	if g.env.Journal.KeepsText() {
		step.Detail = test.Text
	}
	return route, g.env.Store.Update(func(tx *store.Tx) error {
		g.env.Journal.NoteIn(tx, step)
		if route.To.Kind == lmr.Individual {
			return g.air.Add(tx, j)
		}
		t := n.talkgroups[route.To.ID]
		if !n.can.Group && !g.hasMembers(t) {
			return fmt.Errorf("no radio is in %v, and network %s can only send to each member", route.To, n.name)
		}
		return g.transmit(tx, j, t, "")
	})
}

func (g *Gateway) hasMembers(t *talkgroup) bool {
	for range g.members(t) {
		return true
	}
	return false
}

func (g *Gateway) routeTest(d *directory, test TestText) (TestRoute, error) {
	names := slices.Sorted(maps.Keys(d.networks))
	if test.Network != "" && d.networks[test.Network] == nil {
		return TestRoute{}, fmt.Errorf("there is no network %q; choose from %s", test.Network, strings.Join(names, ", "))
	}
	var routes []TestRoute
	for _, r := range g.RadiosCalled(test.To) {
		routes = append(routes, TestRoute{Network: r.Network, To: lmr.Address{ID: r.Number}})
	}
	number, err := strconv.ParseUint(test.To, 10, 24)
	for _, name := range names {
		t := d.talkgroupOf(mcdata.ID(test.To), d.networks[name])
		if err == nil {
			t = d.networks[name].talkgroups[lmr.ID(number)]
		}
		if t != nil {
			routes = append(routes, TestRoute{Network: name, To: lmr.Address{ID: t.ID, Kind: lmr.Group}})
		}
	}
	routes = slices.DeleteFunc(routes, func(r TestRoute) bool { return !d.networks[r.Network].is(test.Network) })
	switch len(routes) {
	case 0:
		return TestRoute{}, fmt.Errorf("%q is no configured radio or talkgroup", test.To)
	case 1:
		return routes[0], nil
	default:
		return TestRoute{}, fmt.Errorf("%s is on both %s and %s; name the network or use the MCData ID", test.To, routes[0].Network, routes[1].Network)
	}
}
