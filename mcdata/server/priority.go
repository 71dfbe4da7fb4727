package server

import (
	"cmp"
	"context"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// judgePriority takes the indications in an INVITE or re-INVITE of a communication
// whose priority is now as given (6.3.7.1.19, 6.3.7.1.20 and steps 3A to 3D of
// 9.2.4.4.4). It returns what is granted, and any correction to be sent in an INFO.
func (s *Server) judgePriority(
	ctx context.Context, r *mcnet.Request, client binding, group mcdata.ID, now mcdata.Priority,
) (granted communication.Standing, correction *mcxml.Info, err error) {
	p, info := s.policy.Load(), r.Info
	if group != "" {
		s.env.Store.View(func() { now = s.controlling.Priority(group) })
	}
	granted = communication.Standing{Priority: communication.Indicated(info, now), By: client.User}
	if err := p.checkPriority(info, client.User, group, now); err != nil {
		return granted, nil, err
	}
	if info.ImminentPeril == mcxml.True && now == mcdata.Emergency { // 6.3.7.1.10 step 3c
		granted.Priority, correction = now, &mcxml.Info{Emergency: mcxml.True, ImminentPeril: mcxml.False}
	}
	if p.options.ResourcePriorities.Claimed(r.Headers) > granted.Priority {
		return granted, nil, mcnet.Because(mcnet.Forbidden, "the Resource-Priority is above that of the communication")
	}
	raises := info.Emergency == mcxml.True && info.Alert == mcxml.True
	ends := info.Emergency == mcxml.False && now == mcdata.Emergency
	if raises || ends {
		switch refusal := s.alertWith(ctx, r, client, group); {
		case info.Alert == mcxml.Absent:
		case refusal != nil: // steps 3a and 3b
			correction = &mcxml.Info{Emergency: info.Emergency, Alert: mcxml.FlagOf(ends)}
		case raises:
			granted.Alert, granted.Organisation, granted.Location = true, p.Profile(client.User).Organisation, r.Location
		case info.Alert == mcxml.False:
			granted.Cancelled = cmp.Or(info.OriginatedBy, client.User)
		}
	}
	return granted, correction, nil
}

// checkPriority is 6.3.7.1.9 and 6.3.7.2.3 to 6.3.7.2.7.
func (p *policy) checkPriority(info *mcxml.Info, from, group mcdata.ID, now mcdata.Priority) error {
	forbid := func(warning mcdata.Warning, state mcxml.Info) error {
		return &mcnet.Refusal{Status: mcnet.Forbidden, Warning: warning, Reason: "not authorised to cancel", Info: &state}
	}
	user, document := p.users[from], controlling.Group{}
	if g := p.groups[group]; g != nil {
		document = *g
	}
	mayEndEmergency := group == "" && !user.CancelPrivateForbidden || group != "" && user.Profile.CancelGroupEmergency
	switch {
	case info.Emergency == mcxml.True && info.Alert == mcxml.Absent,
		info.ImminentPeril != mcxml.Absent && (info.Emergency != mcxml.Absent || info.Alert != mcxml.Absent):
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnInvalidCombination)
	case info.Emergency == mcxml.True && (user.EmergencyForbidden || document.EmergencyForbidden):
		return forbid(mcdata.WarnEmergencyNotAllowed, mcxml.Info{Emergency: mcxml.False, Alert: mcxml.False})
	case info.ImminentPeril == mcxml.True && (user.PerilForbidden || document.PerilForbidden || group == ""):
		return forbid(mcdata.WarnPerilNotAllowed, mcxml.Info{ImminentPeril: mcxml.False})
	case info.Emergency == mcxml.False && now == mcdata.Emergency && !mayEndEmergency:
		return forbid(0, mcxml.Info{Emergency: mcxml.True})
	case info.ImminentPeril == mcxml.False && now == mcdata.ImminentPeril && user.CancelPerilForbidden:
		return forbid(0, mcxml.Info{ImminentPeril: mcxml.True})
	default:
		return nil
	}
}

// alertWith raises the alert that comes with an emergency, or makes its end known.
// In a group that is an emergency notification like any other, so that it reaches
// radios and other members outside the session, and stands if the session fails.
func (s *Server) alertWith(ctx context.Context, r *mcnet.Request, client binding, group mcdata.ID) error {
	profile, asked := s.policy.Load().Profile(client.User), r.Info
	own := asked.OriginatedBy == "" || asked.OriginatedBy == client.User
	var refusal error
	if asked.Alert == mcxml.True && profile.AlertsForbidden ||
		asked.Alert == mcxml.False && !profile.CancelAnyAlert && (profile.CancelForbidden || !own) {
		refusal = mcnet.Because(mcnet.Forbidden, "not authorised")
	}
	if group == "" {
		return refusal
	}
	notification := *r
	notification.Message = &mcnet.Message{Kind: mcnet.Alert, Set: bodies.Set{Location: r.Location, Info: &mcxml.Info{
		RequestURI: group, Emergency: asked.Emergency, Alert: asked.Alert, OriginatedBy: asked.OriginatedBy,
	}}}
	if asked.Emergency == mcxml.False && asked.Alert == mcxml.True {
		notification.Info.Alert = mcxml.Absent // it stands
	}
	if _, err := s.alert(ctx, &notification, client); err != nil {
		return err
	}
	return refusal
}

// cancelNothing is for an initial INVITE, in which "false" only says that the call is ordinary.
func cancelNothing(info *mcxml.Info) {
	if info.Emergency != mcxml.True {
		info.Emergency, info.Alert = mcxml.Absent, mcxml.Absent
	}
	if info.ImminentPeril != mcxml.True {
		info.ImminentPeril = mcxml.Absent
	}
}

// applyPriority raises a group's state to what was asked for and granted, and returns
// the communication's standing.
func (s *Server) applyPriority(tx *store.Tx, group mcdata.ID, asked *mcxml.Info, granted communication.Standing) communication.Standing {
	if group == "" {
		return granted
	}
	if p := communication.Indicated(asked, mcdata.Normal); p > s.controlling.Priority(group) {
		s.controlling.SetPriority(tx, group, granted.By, p)
	}
	granted.Priority = s.controlling.Priority(group)
	return granted
}

// reprioritise answers a member's re-INVITE for an upgrade or a cancellation.
func (s *Server) reprioritise(ctx context.Context, b *communication.Bridge, group mcdata.ID, from clientKey, r *mcnet.Request) (*mcxml.Info, error) {
	var client binding
	var bound bool
	if s.env.Store.View(func() { client, bound = s.bindings.get(from) }); !bound {
		return nil, errUnknownUser
	}
	granted, correction, err := s.judgePriority(ctx, r, client, group, b.Standing().Priority)
	if err != nil {
		return nil, err
	}
	return correction, s.env.Store.Record(func(tx *store.Tx) {
		switch {
		case group == "":
			b.SetStanding(granted)
		case r.Info.ImminentPeril == mcxml.False && s.controlling.Priority(group) == mcdata.ImminentPeril:
			s.controlling.SetPriority(tx, group, client.User, mcdata.Normal)
		default:
			s.applyPriority(tx, group, r.Info, granted)
		}
	}).Wait()
}
