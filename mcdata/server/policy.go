package server

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/accesstoken"
	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
)

const (
	// A user has at most so many clients and groups, whatever the options say.
	mostClients = 32
	mostGroups  = 256
	// The timers are those of TS 24.282 F.2.
	defaultTDC3    = 15 * time.Second
	defaultTDP1    = time.Minute
	resolveTimeout = 2 * time.Second
)

// policy is the options with their indexes. It is replaced, never changed.
type policy struct {
	options  Options
	verifier *accesstoken.Verifier
	core     []netip.Addr
	users    map[mcdata.ID]User
	groups   map[mcdata.ID]*controlling.Group
}

func newPolicy(o Options) (p *policy, err error) {
	o.MaxAuthorisations = min(cmp.Or(o.MaxAuthorisations, mostClients), mostClients)
	o.MaxAffiliations = min(cmp.Or(o.MaxAffiliations, mostGroups), mostGroups)
	o.ClientProtection = cmp.Or(o.ClientProtection, mcnet.Everything)
	o.Redeliver = cmp.Or(o.Redeliver, defaultTDP1)
	o.Sessions.TDC3 = cmp.Or(o.Sessions.TDC3, defaultTDC3)
	o.ResourcePriorities = cmp.Or(o.ResourcePriorities, communication.DefaultResourcePriorities)
	o.Files.MaxSize, o.Files.MaxTotal = cmp.Or(o.Files.MaxSize, 256<<20), cmp.Or(o.Files.MaxTotal, 1<<30)
	o.Files.Availability, o.Files.MaxAvailability = cmp.Or(o.Files.Availability, 24*time.Hour), cmp.Or(o.Files.MaxAvailability, 168*time.Hour)
	p = &policy{options: o, users: map[mcdata.ID]User{}, groups: map[mcdata.ID]*controlling.Group{}}
	for _, user := range o.Users {
		p.users[user.ID] = user
	}
	for _, group := range o.Groups {
		p.groups[group.ID] = &group
	}
	if o.Core != nil {
		ctx, cancel := context.WithTimeout(context.Background(), resolveTimeout)
		defer cancel()
		if p.core, err = net.DefaultResolver.LookupNetIP(ctx, "ip", o.Core.Host); err != nil {
			return nil, fmt.Errorf("find the core: %w", err)
		}
	}
	p.verifier, err = accesstoken.NewVerifier(o.Tokens.Secret, o.Tokens.PublicKey, o.Tokens.Issuer, o.Tokens.Audience)
	return p, err
}

// Group, Member, Profile and MaxOneToOne are the [controlling.Policy].

func (p *policy) Group(id mcdata.ID) *controlling.Group { return p.groups[id] }

func (p *policy) Member(group, user mcdata.ID) bool {
	g := p.groups[group]
	return g != nil && g.Lists(user)
}

func (p *policy) Profile(user mcdata.ID) controlling.Profile { return p.users[user].Profile }

func (p *policy) MaxOneToOne() int { return p.options.MaxOneToOne }

// claimsIn returns those of a valid access token of one of our users.
func (p *policy) claimsIn(token string) (accesstoken.Claims, error) {
	claims, err := p.verifier.Verify(token)
	if err == nil && claims.User.Domain() != p.options.Domain {
		err = fmt.Errorf("%s is not a user of %s", claims.User, p.options.Domain)
	}
	return claims, err
}

// homes reports whether a group is this server's to control, if it exists at all.
func (p *policy) homes(group mcdata.ID) bool {
	return p.groups[group] != nil || group.Domain() == p.options.Domain
}

// admits reports whether clients' requests may come from an address.
func (p *policy) admits(source netip.Addr) bool {
	source = source.Unmap()
	if p.options.Core != nil {
		return slices.ContainsFunc(p.core, func(core netip.Addr) bool { return core.Unmap() == source })
	}
	return p.hostsClients(source)
}

// hostsClients reports whether clients may be at an address, core or no core.
func (p *policy) hostsClients(source netip.Addr) bool {
	return slices.ContainsFunc(p.options.Clients, func(network netip.Prefix) bool { return network.Contains(source) })
}

// allows reports whether a binding could be made now.
func (p *policy) allows(b binding) bool {
	if b.User.Domain() != p.options.Domain || b.Origin.direct() != (p.options.Core == nil) {
		return false
	}
	if p.options.RequireCSK && b.CSK == (csk{}) || b.Origin.direct() && !p.carries(b.Origin.Socket) ||
		b.Origin.direct() && !b.Digested && (p.options.RequireDigest || p.users[b.User].Password != "") {
		return false
	}
	if b.CSK != (csk{}) && p.options.Keys == nil { // the node then looks for no protection
		return false
	}
	source, _ := netip.ParseAddr(b.Origin.Socket.Host)
	return !b.Origin.direct() || p.admits(source)
}

// carries reports whether a direct client may use a socket's transport.
func (p *policy) carries(socket sipnet.Address) bool {
	return !p.options.RequireTLS || socket.Transport == sipnet.TLS
}

// originOf returns what vouches for a client's request, or the zero origin if nothing does.
func (p *policy) originOf(r *mcnet.Request) origin {
	switch {
	case !p.admits(r.SourceIP()):
		return origin{}
	case p.options.Core == nil:
		return origin{Socket: r.Source, connection: r.Ended()}
	case r.Method == "REGISTER":
		public, _ := mcdata.ParseID(r.To.URI)
		return origin{Asserted: public}
	case r.Headers.Get("P-Asserted-Identity") != "": // a core does not vouch for From
		return origin{Asserted: r.Asserted}
	default:
		return origin{}
	}
}

// isPeers reports whether a request that no binding accounts for is a peer's.
func (p *policy) isPeers(r *mcnet.Request) bool {
	if !p.admits(r.SourceIP()) {
		return len(r.Peers) > 0
	}
	return p.originOf(r) != origin{} && slices.ContainsFunc(r.Peers, func(peer *mcnet.Peer) bool {
		return r.Asserted == peer.ControllingPSI || r.Asserted == peer.ParticipatingPSI
	})
}

func exceeds[N int | int64](size, limit N) bool { return limit > 0 && size > limit }

// permits reports whether a profile's list, which allows all if it is empty, allows a user.
func permits(list []mcdata.ID, user mcdata.ID) bool {
	return len(list) == 0 || slices.Contains(list, user)
}

// without returns a list less one value, and leaves the list, which may be stored, as it is.
func without[T comparable](list []T, value T) []T {
	return slices.DeleteFunc(slices.Clone(list), func(v T) bool { return v == value })
}

// with is the opposite of without.
func with[T comparable](list []T, value T) []T {
	if slices.Contains(list, value) {
		return list
	}
	return append(slices.Clip(list), value)
}
