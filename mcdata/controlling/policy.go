package controlling

import (
	"slices"
	"time"

	"github.com/iwfd/iwfd/mcdata"
)

// Policy stands for the group documents, user profiles and service
// configuration that a management server would hold.
type Policy interface {
	// Group returns a group that is homed here, or nil.
	Group(id mcdata.ID) *Group
	// Member reports whether the user may affiliate to a group that is homed here.
	Member(group, user mcdata.ID) bool
	// Profile returns a user's permissions.
	Profile(user mcdata.ID) Profile
	// MaxOneToOne is the largest payload of a one-to-one message, or 0 for no limit.
	MaxOneToOne() int
}

// Group is a group document (TS 24.481). Its zero settings allow everything.
type Group struct {
	ID mcdata.ID
	// Users are members, as are all users of the Domains.
	Users   []mcdata.ID
	Domains []string
	// Listeners are members who may not transmit (mcdata-allow-transmit-data-in-this-group).
	Listeners []mcdata.ID

	Disabled          bool // on-network-disabled
	PreconfiguredOnly bool // preconfigured-group-use-only
	SDSForbidden      bool // mcdata-allow-short-data-service
	SDSUnsupported    bool // supported-services
	AlertsForbidden   bool // mcdata-allow-emergency-alert
	MaxRequest        int  // mcdata-max-data-in-single-request; 0 is no limit
	MaxSDS            int  // mcdata-on-network-max-data-size-for-SDS; 0 is no limit

	// These concern only the embedded server's sessions and files.
	FDForbidden        bool  // mcdata-allow-file-distribution
	FDUnsupported      bool  // supported-services
	EmergencyForbidden bool  // allow-MCData-emergency-call
	PerilForbidden     bool  // allow-imminent-peril-call
	MaxFile            int64 // mcdata-on-network-max-data-size-for-FD; 0 is no limit
	MaxAutoReceive     int64 // mcdata-on-network-max-data-size-auto-recv; 0 is none

	// Aggregate is timer TDC1, for which dispositions are gathered. Zero sends each on at once.
	Aggregate time.Duration
}

// Lists reports whether the document names the user as a member.
func (g *Group) Lists(user mcdata.ID) bool {
	return slices.Contains(g.Domains, user.Domain()) || slices.Contains(g.Users, user) || slices.Contains(g.Listeners, user)
}

// Profile is the part of a user profile (TS 24.484) that a controlling function
// reads. The zero Profile may raise and cancel the user's own alerts.
type Profile struct {
	Organisation         string // sent as mc-org with the user's alerts
	AlertsForbidden      bool   // allow-activate-emergency-alert
	CancelForbidden      bool   // allow-cancel-emergency-alert
	CancelAnyAlert       bool   // allow-cancel-emergency-alert-any-user
	CancelGroupEmergency bool   // allow-cancel-group-emergency
}

func exceeds[N int | int64](size, limit N) bool { return limit > 0 && size > limit }
