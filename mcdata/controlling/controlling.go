// Package controlling is the controlling MCData function (TS 24.282 8.3.3,
// 9.2.2.4, 12.2.3 and 16.2.3; TS 29.582 8.3.3, 9.2.2.4, 12.2.2, 17.1.2.2 and
// 18.2). The interworking function and the embedded server each run one.
//
// Every procedure is one transaction: first the checks, in the standard's order,
// each returning a refusal and changing nothing; then the effect. What it sends
// goes to [Options.Deliver] within that transaction, so a fan-out of any size is
// one commit, and is on disk together with the record that correlates its
// dispositions before anybody is answered. An alert is kept even if the disk fails.
//
// Its state is guarded by the store's lock.
package controlling

import (
	"errors"
	"time"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
)

// So many messages are remembered, each for a day beyond its expiry, to tell
// repeats and to correlate dispositions.
const (
	maxRemembered = 200_000
	rememberFor   = 24 * time.Hour
)

// Options connect the function to the server that it is part of.
type Options struct {
	Name    string // tells its tables from another function's
	Store   *store.Store
	Journal *journal.Journal
	Node    *mcnet.Node
	// Deliver takes a message for a user whom no peer serves: the work of the
	// terminating participating function. If it refuses, it has changed nothing.
	Deliver func(*store.Tx, *mcnet.Message) error
	// Broadcast, if set, gets each group's SDS and alerts once, before the members' copies.
	Broadcast func(*store.Tx, *mcnet.Message) error
	// Audience, if set, says whether Broadcast reaches anybody in a group, affiliated or not.
	Audience func(group mcdata.ID) bool
	// Changed, if set, is told that a user has changed a group's priority, or their affiliation to it.
	Changed func(tx *store.Tx, group, user mcdata.ID)
}

// Function is a controlling MCData function.
type Function struct {
	options  Options
	policy   Policy
	notifier *affiliation.Notifier
	closed   bool

	affiliated  *store.Grouped[mcdata.ID, mcdata.ID, []mcdata.ClientID] // by group, then user
	alerts      *store.Grouped[mcdata.ID, mcdata.ID, alert]             // likewise
	emergencies store.Table[mcdata.ID, mcdata.ID]                       // groups in emergency, and by whom
	perils      store.Table[mcdata.ID, mcdata.ID]                       // likewise, in imminent peril
	sent        *store.Recent[correlation, sent]
	gathering   store.Table[correlation, gathered]
}

// Open reads the function's state. Configure must follow.
func Open(options Options) (*Function, error) {
	f, s, name := &Function{options: options}, options.Store, options.Name+".controlling"
	var errs [7]error
	f.notifier, errs[0] = affiliation.OpenNotifier(s, name, options.Node, f.document)
	f.affiliated, errs[1] = store.OpenGrouped[mcdata.ID, mcdata.ID, []mcdata.ClientID](s, name+".affiliated")
	f.alerts, errs[2] = store.OpenGrouped[mcdata.ID, mcdata.ID, alert](s, name+".alerts")
	f.emergencies, errs[3] = store.OpenTable[mcdata.ID, mcdata.ID](s, name+".emergencies")
	f.sent, errs[4] = store.OpenRecent[correlation, sent](s, name+".sent", maxRemembered)
	f.gathering, errs[5] = store.OpenTable[correlation, gathered](s, name+".gathering")
	f.perils, errs[6] = store.OpenTable[mcdata.ID, mcdata.ID](s, name+".perils")
	return f, errors.Join(errs[:]...)
}

// Configure puts a policy in force, and ends the affiliations that it does not allow.
// A group that it lacks loses its alerts and its priority.
func (f *Function) Configure(tx *store.Tx, policy Policy) error {
	if f.policy == nil {
		for c, g := range f.gathering.All() {
			f.startTDC1(c, g.Until.Sub(tx.Now()))
		}
	}
	f.policy = policy
	for group := range f.alerts.Groups() {
		for user := range f.alerts.In(group) {
			if policy.Group(group) == nil {
				f.alerts.Delete(tx, group, user)
			}
		}
	}
	for _, states := range []store.Table[mcdata.ID, mcdata.ID]{f.emergencies, f.perils} {
		for group := range states.All() {
			if policy.Group(group) == nil {
				states.Delete(tx, group)
			}
		}
	}
	for group := range f.affiliated.Groups() {
		for user := range f.affiliated.In(group) {
			if policy.Group(group) == nil || !policy.Member(group, user) {
				if err := f.Affiliate(tx, group, user, nil, ""); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// Close stops the function's timers.
func (f *Function) Close() { f.options.Store.View(func() { f.closed = true }) }

// Serve answers a peer's request to the controlling function. Call it without the store's lock.
func (f *Function) Serve(req *mcnet.Request) (res sipnet.Response, err error) {
	if req.Method == "SUBSCRIBE" && req.To.Tag != "" {
		return f.resubscribe(req)
	}
	peer, err := Voucher(req)
	switch {
	case err != nil:
		return res, err
	case req.Method == "PUBLISH":
		return f.publish(req)
	case req.Method == "SUBSCRIBE":
		return f.subscribe(req, peer)
	case req.Kind == mcnet.Alert && !req.Accepts(mcdata.ServiceMCData) && !req.Accepts(mcdata.ServiceSDS) && !req.Accepts(mcdata.ServiceFD):
		return res, mcnet.Because(mcnet.Forbidden, "Accept-Contact names no MCData service") // 18.2.1 step 2
	}
	err = f.options.Node.Commit(req, func(tx *store.Tx) (err error) {
		f.options.Journal.NoteIn(tx, req.Step(journal.Accepted, peer.Name, ""))
		res.Status, err = f.Handle(tx, req.Message)
		return err
	})
	return res, err
}

// Voucher returns the peer that sent a request, or a refusal if it may not speak for the calling user.
func Voucher(req *mcnet.Request) (*mcnet.Peer, error) {
	if req.Info.CallingUser == "" {
		return nil, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnMissingBodies)
	}
	if peer := req.PeerOf(req.Info.CallingUser); peer != nil {
		return peer, nil
	}
	return nil, mcnet.Because(mcnet.Forbidden, "the calling user is not in this peer's domains")
}

// Handle takes a message whose calling user is vouched for, and returns the
// status to answer it with. After an error, tx must be abandoned unless the error
// is a [mcnet.Refusal], which has changed nothing.
func (f *Function) Handle(tx *store.Tx, m *mcnet.Message) (status int, err error) {
	switch m.Kind {
	case mcnet.SDS:
		return mcnet.Accepted, f.sds(tx, m)
	case mcnet.Disposition:
		return mcnet.Accepted, f.disposition(tx, m)
	case mcnet.SecurityData:
		return mcnet.Accepted, f.securityData(tx, m)
	case mcnet.Alert:
		return mcnet.OK, f.alert(tx, m)
	default:
		return 0, mcnet.Because(mcnet.Forbidden, "not a request for the controlling function")
	}
}

// Finished is for [mcnet.Options.Finished]. The sender of an SDS that could not
// be handed to its recipient's server is told so, if a disposition was asked for.
func (f *Function) Finished(tx *store.Tx, o *mcnet.Outgoing, outcome error) {
	f.notifier.Finished(tx, o, outcome)
	if outcome == nil || o.Kind != mcnet.SDS {
		return
	}
	if m, err := o.Message(); err == nil {
		f.undelivered(tx, m.Subject())
	}
}

// deliver sends a message to its recipient's participating function.
func (f *Function) deliver(tx *store.Tx, m *mcnet.Message) error {
	if peer := f.options.Node.PeerFor(m.Info.RequestURI); peer != nil {
		return f.options.Node.Send(tx, m, mcnet.Controlling, peer, mcnet.Participating)
	}
	return f.options.Deliver(tx, m)
}

// offer is deliver where one recipient's refusal must not stop the procedure.
func (f *Function) offer(tx *store.Tx, m *mcnet.Message) error {
	err := f.deliver(tx, m)
	if refusal, ok := errors.AsType[*mcnet.Refusal](err); ok {
		f.options.Journal.NoteIn(tx, m.Step(journal.Failed, f.options.Name, refusal.Error()))
		return nil
	}
	return err
}

// fanOut sends a copy to every affiliated member but the calling user (TS 24.282 6.3.4).
func (f *Function) fanOut(tx *store.Tx, m *mcnet.Message, group mcdata.ID) error {
	if f.options.Broadcast != nil {
		if err := f.options.Broadcast(tx, m.For("", group)); err != nil {
			return err
		}
	}
	for member := range f.affiliated.In(group) {
		if member != m.Info.CallingUser {
			if err := f.offer(tx, m.For(member, group)); err != nil {
				return err
			}
		}
	}
	return nil
}
