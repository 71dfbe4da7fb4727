package communication

import (
	"context"
	"slices"
	"strings"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// ResourcePriorities are the Resource-Priority values of each priority (6.3.7.1.4).
type ResourcePriorities [mcdata.Emergency + 1]string

// DefaultResourcePriorities stand in for a service configuration. The standard has none.
var DefaultResourcePriorities = ResourcePriorities{"mcpttp.0", "mcpttp.14", "mcpttp.15"}

// Header returns the one for a priority.
func (v ResourcePriorities) Header(p mcdata.Priority) sipnet.Header {
	return sipnet.Header{Name: "Resource-Priority", Value: v[p]}
}

// Claimed returns the highest priority that a request's header lays claim to.
func (v ResourcePriorities) Claimed(headers sipnet.Headers) (p mcdata.Priority) {
	for _, value := range headers.List("Resource-Priority") {
		if i := slices.IndexFunc(v[:], func(own string) bool { return strings.EqualFold(own, value) }); i >= 0 {
			p = max(p, mcdata.Priority(i))
		}
	}
	return p
}

// Indicate sets the elements that ask for a change of priority (6.2.8.1.1,
// 6.2.8.1.3, 6.2.8.1.9 and 6.2.8.1.11).
func Indicate(info *mcxml.Info, from, to mcdata.Priority) {
	info.Emergency, info.ImminentPeril, info.Alert = mcxml.Absent, mcxml.Absent, mcxml.Absent
	switch {
	case to == mcdata.Emergency:
		info.Emergency, info.Alert = mcxml.True, mcxml.False
	case to == mcdata.ImminentPeril:
		info.ImminentPeril = mcxml.True
	case from == mcdata.Emergency:
		info.Emergency = mcxml.False
	case from == mcdata.ImminentPeril:
		info.ImminentPeril = mcxml.False
	}
}

// Indicated returns what a priority becomes by the elements in info.
func Indicated(info *mcxml.Info, now mcdata.Priority) mcdata.Priority {
	switch {
	case info.Emergency == mcxml.True:
		return mcdata.Emergency
	case info.ImminentPeril == mcxml.True:
		return mcdata.ImminentPeril
	case info.Emergency == mcxml.False && now == mcdata.Emergency, info.ImminentPeril == mcxml.False && now == mcdata.ImminentPeril:
		return mcdata.Normal
	default:
		return now
	}
}

// Standing is a communication's priority, and who made it so.
type Standing struct {
	Priority mcdata.Priority
	By       mcdata.ID
	// Alert says that By raised an emergency alert with it, which has the next two.
	Alert        bool
	Organisation string
	Location     []byte
	// Cancelled is whose alert By has ended together with the emergency, if anyone's.
	Cancelled mcdata.ID
}

// announce is the content of 6.3.7.1.1, 6.3.7.1.8, 6.3.7.1.11 and 6.3.7.1.22, for a leg that was at from.
func (s Standing) announce(info *mcxml.Info, from mcdata.Priority) {
	Indicate(info, from, s.Priority)
	if s.Priority == mcdata.Emergency {
		info.Alert, info.Organisation = mcxml.FlagOf(s.Alert), s.Organisation
	}
	if s.Cancelled != "" && from == mcdata.Emergency {
		if info.Alert = mcxml.False; s.Cancelled != s.By {
			info.OriginatedBy = s.Cancelled
		}
	}
	if from == mcdata.ImminentPeril {
		info.Emergency, info.ImminentPeril = mcxml.FlagOf(s.Priority == mcdata.Emergency), mcxml.False
	}
}

// SetStanding changes the priority, and has every leg told of that or of an alert. It
// does not block.
func (b *Bridge) SetStanding(s Standing) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.standing.Priority != s.Priority || s.Alert {
		b.standing = s
		for _, m := range b.members {
			m.missedAlert = s.Alert && m.User != s.By
			m.nudge()
		}
	}
}

// Standing returns the priority in force.
func (b *Bridge) Standing() Standing {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.standing
}

func (m *Member) nudge() {
	select {
	case m.stale <- struct{}{}:
	default:
	}
}

// keepInformed sends a re-INVITE whenever a leg is behind the communication's priority.
func (b *Bridge) keepInformed(m *Member) {
	for {
		b.mu.Lock()
		from, to := m.knows, b.standing
		behind := (from != to.Priority || m.missedAlert) && !m.asking
		if behind {
			m.knows, m.missedAlert = to.Priority, false
		}
		b.mu.Unlock()
		if behind {
			info := &mcxml.Info{RequestType: b.terms.Bodies.Info.RequestType, RequestURI: m.User, CallingUser: to.By, CallingGroup: b.terms.Group}
			to.announce(info, from)
			_ = m.Reinvite(m.ctx, bodies.Set{Info: info, Location: to.Location}, b.terms.ResourcePriorities.Header(to.Priority)) // a refusal leaves the session as it was
		}
		select {
		case <-m.stale:
		case <-m.ctx.Done():
			return
		}
	}
}

// reprioritise answers a member's re-INVITE (6.3.7.1.19, 6.3.7.1.20).
func (b *Bridge) reprioritise(ctx context.Context, m *Member, r *mcnet.Request) (res sipnet.Response, err error) {
	b.mu.Lock()
	m.asking = true
	b.mu.Unlock()
	correction, err := b.terms.Prioritise(ctx, b, m, r)
	b.mu.Lock()
	defer b.mu.Unlock()
	if err == nil {
		res = b.grant(m, r.Info, correction)
	}
	m.asking = false
	m.nudge() // the dialog holds a re-INVITE back until this one is answered
	return res, err
}

// grant returns the 200 to a request for a priority. If there is a correction, an
// INFO follows (6.3.7.1.10). It needs b.mu.
func (b *Bridge) grant(m *Member, asked, correction *mcxml.Info) sipnet.Response {
	res := sipnet.Response{Status: mcnet.OK}
	if m.knows = Indicated(asked, m.knows); correction == nil {
		return res
	}
	m.knows = Indicated(correction, m.knows)
	res.Headers = sipnet.Headers{m.warning(mcdata.WarnInfoPending)}
	res.Acknowledged = func(bool) { _ = m.Inform(m.ctx, InfoPackage, bodies.Set{Info: correction}) } // it only explains
	return res
}
