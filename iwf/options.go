package iwf

import (
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// Options are all that a reload may change. They are taken as consistent: no
// number or identity is used twice, and every network that they name has a link.
type Options struct {
	mcnet.Settings
	Links        []Link
	Radios       []Radios
	Users        []User
	Groups       []Group
	Applications []Application

	// MaxOneToOne is the largest payload of a one-to-one message that the gateway
	// controls. MaxPerUser and MaxPerRadio are the messages per minute to take
	// from one sender, emergencies aside. Zero is no limit.
	MaxOneToOne, MaxPerUser, MaxPerRadio int
}

// Link is one connection to a radio network.
type Link struct {
	Name, Network string
	// Open makes the adapter. A reload keeps it running as long as Name, Network,
	// Rate and Fingerprint, which stands for the adapter's own options, stay the same.
	Open        func() lmr.Link
	Fingerprint string
	// Rate is the frames per second to send at most. Zero leaves it to the adapter.
	Rate float64
	// DefaultUser gets what radios send to the gateway's number and nobody else is due.
	DefaultUser mcdata.ID
	// CancelStatus, unless zero, is the status by which a radio ends its alert.
	CancelStatus uint16
}

// Range is the radio numbers from First to Last.
type Range struct{ First, Last lmr.ID }

// NumberPlaceholder stands for a radio's number in [Radios.MCDataID].
const NumberPlaceholder = "{id}"

// Radios is radios of one network with the same settings.
type Radios struct {
	Network string
	IDs     []Range
	// MCDataID is their identity, spelt as [mcdata.ParseID] would. It holds one
	// NumberPlaceholder unless there is only one radio. Empty is sip:{id}@<domain>.
	MCDataID string
	// Name is what other radios see of a single radio. Empty is its number.
	Name string
	// EmergencyGroup gets the alerts, and StatusGroup the status, that are sent to no talkgroup.
	EmergencyGroup, StatusGroup mcdata.ID
	// LocationTo, a user or group, gets routine positions, at most one per radio in LocationEvery.
	LocationTo    mcdata.ID
	LocationEvery time.Duration
	// ReceiveFrom, unless empty, are the only users who may write to them one-to-one.
	ReceiveFrom []mcdata.ID
	// MaxAffiliations is how many groups a radio may be in at once. Zero is no limit.
	MaxAffiliations int
	Profile         controlling.Profile
}

// User is an MCData user as radios see them.
type User struct {
	ID      mcdata.ID
	Name    string // empty is the user part of ID
	LMRID   lmr.ID // zero is none
	Profile controlling.Profile
}

// Group joins an MCData group to talkgroups. The group document counts only if
// the group is homed in the gateway, where the talkgroups' networks' radios are
// members as well.
type Group struct {
	controlling.Group
	Talkgroups []Talkgroup // at most one on each network
	Statuses   []Status
	// EndToEnd refuses payloads that are not under the GMK, and sends none without it.
	EndToEnd bool
}

// Talkgroup is a group's number on one network.
type Talkgroup struct {
	Network string
	ID      lmr.ID
	// Alias, unless zero, is an individual number that stands for the talkgroup.
	Alias lmr.ID
	// Radios are always affiliated, whatever the link reports.
	Radios []Range
}

// Status is one row of a group's table of enhanced status values.
type Status struct {
	Network     string // empty for all
	LMR, MCData uint16
	Text        string
}

// Application maps an MCData application to a protocol identifier of the radios.
type Application struct {
	Network  string // empty for all
	ID       tlv.Application
	Protocol uint8
	// User, if set, gets what radios send for the application to the gateway's number.
	User mcdata.ID
}
