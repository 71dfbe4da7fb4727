package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
)

var errNoGateway = errors.New("this iwfd runs only the MCData server; its file has no [gateway] table")

func (d *Daemon) checkNetwork(name string) error {
	if names := d.networks(); name != "" && !slices.Contains(names, name) {
		return fmt.Errorf("there is no network %q; choose from %s", name, strings.Join(names, ", "))
	}
	return nil
}

// canonical spells a number or an MCData ID as the gateway does, and leaves anything
// else alone. An ID may lack its "sip:", as it does in iwfctl's tables.
func canonical(name string) string {
	if number, err := strconv.ParseUint(name, 10, 24); err == nil {
		return fmt.Sprint(number)
	}
	if id, err := mcdata.ParseID(name); err == nil {
		return string(id)
	}
	if id, err := mcdata.ParseID("sip:" + name); err == nil && strings.Contains(name, "@") {
		return string(id)
	}
	return name
}

// parseMatch reads a number or a range, and takes anything else as words to look for.
func parseMatch(match string) (numbers iwf.Range, words string) {
	from, to, isRange := strings.Cut(match, "-")
	if !isRange {
		to = from
	}
	first, bad := strconv.ParseUint(from, 10, 24)
	last, alsoBad := strconv.ParseUint(to, 10, 24)
	if bad != nil || alsoBad != nil {
		return iwf.Range{Last: lmr.MaxID}, strings.ToLower(match)
	}
	return iwf.Range{First: lmr.ID(first), Last: lmr.ID(last)}, ""
}

func (d *Daemon) radios(ctx context.Context, q control.RadioQuery) (control.Radios, error) {
	reply := control.Radios{Radios: []control.Radio{}}
	if d.Gateway == nil {
		return reply, errNoGateway
	}
	if err := d.checkNetwork(q.Network); err != nil {
		return reply, err
	}
	numbers, words := parseMatch(q.Match)
	group := mcdata.ID(canonical(q.Group))
	inGroup := func(m iwf.Membership) bool { return m.Group == group || m.Group.User() == q.Group }
	for r := range d.Gateway.Radios(numbers) {
		if ctx.Err() != nil {
			break
		}
		if q.Network != "" && r.Network != q.Network || !strings.Contains(strings.ToLower(r.Name+"\n"+string(r.ID)), words) {
			continue
		}
		state := d.Gateway.StateOf(r)
		if q.Located && state.Position == nil || q.Group != "" && !slices.ContainsFunc(state.Groups, inGroup) {
			continue
		}
		if reply.Truncated = len(reply.Radios) == q.Rows(); reply.Truncated {
			break
		}
		reply.Radios = append(reply.Radios, publicRadio(r, state))
	}
	return reply, ctx.Err()
}

func publicRadio(r iwf.Radio, state iwf.RadioState) control.Radio {
	public := control.Radio{
		Network: r.Network, Number: uint32(r.Number), Name: r.Name, MCDataID: string(r.ID),
		EmergencyGroup: string(r.EmergencyGroup), Emergency: state.Emergency, Groups: []control.Membership{},
	}
	for _, m := range state.Groups {
		if m.State == affiliation.Implicit || m.State == affiliation.Accepted {
			m.State = affiliation.Affiliating // the standard's one name for the three
		}
		public.Groups = append(public.Groups, control.Membership{Group: string(m.Group), State: string(m.State)})
	}
	if p := state.Position; p != nil {
		public.Position = &control.Position{Latitude: p.Latitude, Longitude: p.Longitude, At: time.Now().Add(-p.Age).Round(time.Second)}
	}
	return public
}

func (d *Daemon) groups(ctx context.Context, page control.Page) (control.Groups, error) {
	reply := control.Groups{Groups: []control.Group{}}
	if d.Gateway == nil {
		return reply, errNoGateway
	}
	for g := range d.Gateway.Groups() {
		if reply.Truncated = len(reply.Groups) == page.Rows(); reply.Truncated || ctx.Err() != nil {
			break
		}
		public := control.Group{MCDataID: string(g.ID), Talkgroups: []control.Talkgroup{}, Radios: g.Radios, RadiosAffiliated: g.Affiliated}
		if g.Home {
			public.UsersAffiliated = &g.Users
		} else if peer := d.Gateway.Node().PeerFor(g.ID); peer != nil {
			public.Peer = peer.Name
		}
		for _, t := range g.Talkgroups {
			public.Talkgroups = append(public.Talkgroups, control.Talkgroup{Network: t.Network, Number: uint32(t.ID)})
		}
		reply.Groups = append(reply.Groups, public)
	}
	return reply, ctx.Err()
}
