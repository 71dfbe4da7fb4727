package controlling

import (
	"slices"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/mcdata"
)

// Service is a way of sending to a group.
type Service uint8

// The services.
const (
	StandaloneSDS Service = iota
	SDSSession
	FileOverHTTP
	FileOverMediaPlane
)

// warnings are those in which the services' checks differ.
var warnings = [...]struct{ forbidden, unsupported, listener, tooLarge mcdata.Warning }{
	StandaloneSDS:      {mcdata.WarnSDSNotAllowed, mcdata.WarnSDSNotSupported, mcdata.WarnMayNotTransmitOnGroup, mcdata.WarnGroupSDSTooLarge},
	SDSSession:         {mcdata.WarnSDSNotAllowed, mcdata.WarnSDSNotSupported, mcdata.WarnMayNotOpenOnGroup, mcdata.WarnGroupSDSTooLarge},
	FileOverHTTP:       {mcdata.WarnFDNotAllowed, mcdata.WarnFDNotSupported, mcdata.WarnMayNotTransmitOnGroup, mcdata.WarnGroupRequestTooLarge},
	FileOverMediaPlane: {mcdata.WarnFDNotAllowed, mcdata.WarnFDNotSupported, mcdata.WarnMayNotTransmitOnGroup, mcdata.WarnGroupFileTooLarge},
}

// Transmission is a request to send to a group.
type Transmission struct {
	Service     Service
	Group, User mcdata.ID
	Client      mcdata.ClientID // empty for any of the user's
	Size        int64
}

// Admit makes the checks of a group that TS 24.282 9.2.2.4.2, 9.2.4.4.4, 10.2.4.4.2
// and 10.2.5.4.4 have in common, with those of 11.1. Call it under the store's lock.
func (f *Function) Admit(t Transmission) error {
	forbid := func(warning mcdata.Warning) error { return mcnet.Refuse(mcnet.Forbidden, warning) }
	group, warn := f.policy.Group(t.Group), warnings[t.Service]
	if group == nil {
		return mcnet.Refuse(mcnet.NotFound, mcdata.WarnNoGroupDocument)
	}
	forbidden, unsupported, largest := group.SDSForbidden, group.SDSUnsupported, int64(group.MaxSDS)
	if t.Service == FileOverHTTP || t.Service == FileOverMediaPlane {
		forbidden, unsupported, largest = group.FDForbidden, group.FDUnsupported, group.MaxFile
	}
	switch {
	case group.PreconfiguredOnly:
		return forbid(mcdata.WarnPreconfiguredGroupCall)
	case group.Disabled:
		return forbid(mcdata.WarnGroupDisabled)
	case !f.policy.Member(group.ID, t.User):
		return forbid(mcdata.WarnNotMember)
	case forbidden:
		return forbid(warn.forbidden)
	case unsupported:
		return mcnet.Refuse(mcnet.NotAcceptable, warn.unsupported)
	case slices.Contains(group.Listeners, t.User):
		return forbid(warn.listener)
	case exceeds(t.Size, int64(group.MaxRequest)):
		return forbid(mcdata.WarnGroupRequestTooLarge)
	case exceeds(t.Size, largest):
		return forbid(warn.tooLarge)
	case !f.isAffiliated(group.ID, t.User, t.Client):
		return forbid(mcdata.WarnNotAffiliated)
	default:
		return nil
	}
}
