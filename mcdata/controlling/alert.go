package controlling

import (
	"cmp"
	"errors"
	"slices"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// maxAlerts are kept for each group, to tell members who come later. More are only passed on.
const maxAlerts = 1000

// alert is an outstanding emergency alert.
type alert struct {
	Location []byte `cbor:",omitempty"` // the body as it came
}

// alert is TS 29.582 18.2.1, with the authorisation of TS 24.282 6.3.7.2.1.
func (f *Function) alert(tx *store.Tx, m *mcnet.Message) error {
	group, user := f.policy.Group(m.Info.RequestURI), m.Info.CallingUser
	switch {
	case group == nil:
		return mcnet.Refuse(mcnet.NotFound, mcdata.WarnNoGroupDocument)
	case group.PreconfiguredOnly:
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnPreconfiguredGroupAlert)
	case m.Info.Alert == mcxml.False || m.Info.Alert == mcxml.Absent && m.Info.Emergency == mcxml.False:
		return f.cancel(tx, m, group.ID)
	case m.Info.Alert == mcxml.Absent:
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnInvalidCombination)
	case group.AlertsForbidden || f.policy.Profile(user).AlertsForbidden:
		return unauthorised("not authorised to raise an emergency alert", mcxml.Info{Alert: mcxml.False})
	case !f.policy.Member(group.ID, user): // and so not eligible for implicit affiliation (8.3.3.6)
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNotAffiliated)
	}

	tx.Keep()
	var errs [3]error
	if clients := f.Clients(group.ID, user); !f.isAffiliated(group.ID, user, m.Info.ClientID) && len(clients) < maxClients {
		client := cmp.Or(m.Info.ClientID, mcdata.DeriveClientID(user))
		errs[0] = f.Affiliate(tx, group.ID, user, append(slices.Clip(clients), client), "") // 8.3.3.7
	}
	raised := alert{Location: m.Location}
	if f.alerts.Count(group.ID) < maxAlerts {
		f.alerts.Put(tx, group.ID, user, raised)
	}
	notice := f.raising(user, raised)
	if m.Info.Emergency == mcxml.True {
		f.SetPriority(tx, group.ID, user, mcdata.Emergency)
		notice.Info.Emergency = mcxml.True
	}
	errs[1] = f.fanOut(tx, notice, group.ID)
	errs[2] = f.receipt(tx, m, mcxml.Info{Alert: mcxml.True, AlertReceived: mcxml.True})
	return errors.Join(errs[:]...)
}

// raising is the notification of TS 24.282 6.3.7.1.3.
func (f *Function) raising(user mcdata.ID, a alert) *mcnet.Message {
	return &mcnet.Message{Kind: mcnet.Alert, Set: bodies.Set{
		Info:     &mcxml.Info{CallingUser: user, Alert: mcxml.True, Organisation: f.policy.Profile(user).Organisation},
		Location: a.Location,
	}}
}

// lateAlerts is TS 24.282 16.2.3.3. It concerns only members who are told one by
// one: those behind Broadcast have had the alert.
func (f *Function) lateAlerts(tx *store.Tx, group, member mcdata.ID) error {
	if f.options.Broadcast != nil && f.options.Node.PeerFor(member) == nil {
		return nil
	}
	for user, a := range f.alerts.In(group) {
		if user != member {
			if err := f.offer(tx, f.raising(user, a).For(member, group)); err != nil {
				return err
			}
		}
	}
	return nil
}

// cancel is TS 29.582 18.2.2, with the authorisations of TS 24.282 6.3.7.2.2 and
// 6.3.7.2.3. A request may cancel an alert, the group's emergency state, or both.
func (f *Function) cancel(tx *store.Tx, m *mcnet.Message, group mcdata.ID) error {
	user := m.Info.CallingUser
	origin, profile, member := cmp.Or(m.Info.OriginatedBy, user), f.policy.Profile(user), f.policy.Member(group, user)
	_, outstanding := f.alerts.Get(group, origin)
	endsAlert := m.Info.Alert == mcxml.False &&
		(profile.CancelAnyAlert || origin == user && !profile.CancelForbidden && (member || outstanding))
	asksEmergency, inEmergency := m.Info.Emergency == mcxml.False, f.Priority(group) == mcdata.Emergency
	mayEndEmergency := asksEmergency && profile.CancelGroupEmergency
	endsEmergency := mayEndEmergency && inEmergency

	// What the sender is told of each: false if it has ended, true if it stands.
	var result mcxml.Info
	if m.Info.Alert == mcxml.False {
		result.Alert = mcxml.FlagOf(!endsAlert)
	}
	if mayEndEmergency || asksEmergency && inEmergency {
		result.Emergency = mcxml.FlagOf(!mayEndEmergency)
	}
	if !endsAlert && !mayEndEmergency {
		return unauthorised("not authorised to cancel", result)
	}

	tx.Keep()
	notice := &mcnet.Message{Kind: mcnet.Alert, Set: bodies.Set{Info: &mcxml.Info{CallingUser: user}}}
	if endsAlert {
		f.alerts.Delete(tx, group, origin)
		notice.Info.Alert, notice.Info.OriginatedBy = mcxml.False, m.Info.OriginatedBy
	}
	if endsEmergency {
		f.SetPriority(tx, group, user, mcdata.Normal)
		notice.Info.Emergency = mcxml.False
	}
	var err error
	if endsAlert || endsEmergency {
		err = f.fanOut(tx, notice, group)
	}
	if m.Info.Alert == mcxml.False {
		result.AlertReceived = mcxml.True
	} else {
		result.EmergencyReceived = mcxml.True
	}
	return errors.Join(err, f.receipt(tx, m, result))
}

// receipt is TS 24.282 6.3.7.1.5.
func (f *Function) receipt(tx *store.Tx, m *mcnet.Message, result mcxml.Info) error {
	result.RequestURI, result.CallingGroup, result.ClientID = m.Info.CallingUser, m.Info.RequestURI, m.Info.ClientID
	return f.offer(tx, &mcnet.Message{Kind: mcnet.Receipt, Set: bodies.Set{Info: &result}})
}

func unauthorised(reason string, state mcxml.Info) error {
	return &mcnet.Refusal{Status: mcnet.Forbidden, Reason: reason, Info: &state}
}
