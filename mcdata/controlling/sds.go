package controlling

import (
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// correlation is how a disposition notification names its SDS.
type correlation struct {
	Key    tlv.Key
	Sender mcdata.ID
}

// sent is an SDS that was accepted.
type sent struct {
	Digest     mcnet.Digest // zero once it has failed, so that it may be sent again
	To         mcdata.ID    // a user or a group
	Copies     int          `cbor:",omitempty"` // for a group
	Want       tlv.DispositionRequest
	Aggregated bool `cbor:",omitempty"`
}

// sds is TS 29.582 9.2.2.4.2. Step 2, the check of the bodies, is done when the
// request is classified.
func (f *Function) sds(tx *store.Tx, m *mcnet.Message) error {
	c, record := correlation{m.SDS.Key, m.Info.CallingUser}, sent{To: m.Recipient(), Want: m.SDS.Want}
	record.Digest = m.Digest(string(record.To))
	if earlier, ok := f.sent.Get(c); ok && earlier.Digest == record.Digest {
		f.options.Journal.NoteIn(tx, m.Step(journal.Repeated, f.options.Name, ""))
		return nil
	}

	if err := f.CheckSDS(m); err != nil {
		return err
	}
	if m.Info.RequestType == mcxml.OneToOneSDS {
		return f.toOne(tx, m, c, record)
	}
	record.Copies = f.affiliated.Count(record.To) - 1
	f.remember(tx, c, record)
	return f.fanOut(tx, m, record.To)
}

// CheckSDS returns the refusal that an SDS would get. Given an INVITE's bodies, it makes
// the checks that need no content (TS 24.282 9.2.3.4.4). Call it under the store's lock.
func (f *Function) CheckSDS(m *mcnet.Message) error {
	switch {
	case m.Info.RequestType == mcxml.GroupSDS:
		return f.checkGroupSDS(m)
	case m.Info.RequestType != mcxml.OneToOneSDS:
		return mcnet.Because(mcnet.Forbidden, "the request type is neither one-to-one-sds nor group-sds")
	case exceeds(m.Size(), f.policy.MaxOneToOne()):
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnOneToOneSDSTooLarge)
	case len(m.Targets) != 1:
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNoSDSTarget)
	default:
		return nil
	}
}

// toOne remembers the SDS first, because a recipient served here may report at once.
func (f *Function) toOne(tx *store.Tx, m *mcnet.Message, c correlation, record sent) error {
	f.remember(tx, c, record)
	err := f.deliver(tx, m.For(record.To, ""))
	if err != nil {
		f.sent.Delete(tx, c)
	}
	return err
}

// checkGroupSDS is step 6, with the check that TS 24.282 puts before it.
func (f *Function) checkGroupSDS(m *mcnet.Message) error {
	group := m.Info.RequestURI
	err := f.Admit(Transmission{Group: group, User: m.Info.CallingUser, Client: m.Info.ClientID, Size: int64(m.Size())})
	if err == nil && f.affiliated.Count(group) == 1 && (f.options.Audience == nil || !f.options.Audience(group)) {
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNobodyAffiliated)
	}
	return err
}

// Expect lets dispositions be correlated with an SDS that a session has carried to so many users.
func (f *Function) Expect(tx *store.Tx, m *mcnet.Message, copies int) {
	f.remember(tx, correlation{m.SDS.Key, m.Info.CallingUser}, sent{To: m.Recipient(), Copies: copies, Want: m.SDS.Want})
}

func (f *Function) remember(tx *store.Tx, c correlation, record sent) {
	f.sent.Put(tx, c, record, f.options.Node.Settings().Limits.ExpireAfter+rememberFor)
}

// securityData is TS 29.582 17.1.2.2 and 17.4.3.2.
func (f *Function) securityData(tx *store.Tx, m *mcnet.Message) error {
	if exceeds(m.Size(), f.policy.MaxOneToOne()) {
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnInterSDTooLarge)
	}
	if len(m.Targets) != 1 {
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNoInterSDTarget)
	}
	return f.deliver(tx, m.For(m.Targets[0], ""))
}
