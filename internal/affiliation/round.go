package affiliation

import (
	"crypto/rand"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

// Forever is the only Expires but zero that affiliation knows (TS 29.582 8.3.2.6).
const Forever = math.MaxUint32

// Event is the event package of affiliation.
const Event = "presence"

// shortestRefresh keeps a peer that grants next to no time from causing a flood.
const shortestRefresh = time.Second

// Expires returns an Expires header.
func Expires(seconds uint32) sipnet.Header {
	return sipnet.Header{Name: "Expires", Value: strconv.FormatUint(uint64(seconds), 10)}
}

// round is one PUBLISH and the SUBSCRIBE that goes with it.
type round struct {
	*Agent
	worker  *worker
	peer    *mcnet.Peer
	record  *record
	clients []mcdata.ClientID // none to leave
	expires uint32
	pid     string
}

func (a *Agent) newRound(w *worker, peer *mcnet.Peer, r *record) round {
	r.pid, r.refusal = rand.Text(), nil
	if r.State == Deaffiliating {
		return round{a, w, peer, r, nil, 0, r.pid}
	}
	if r.State == Deaffiliated {
		r.State = transitions[Deaffiliated][lost] // stored with the outcome
	}
	return round{a, w, peer, r, r.Clients, Forever, r.pid}
}

// run returns an error if the peer could not be asked just now.
func (x round) run() error {
	res, err := x.do(x.publish())
	if err != nil && mcnet.Temporary(err) {
		return err
	}
	if x.expires == 0 {
		_ = x.subscribe() // it ends at the next NOTIFY otherwise, which is answered 481
		x.published(res, err)
		return nil
	}
	if x.published(res, err); err != nil {
		return nil
	}
	return x.subscribe()
}

func (x round) do(req sipnet.Request, set bodies.Set) (sipnet.Response, error) {
	set.Info = &mcxml.Info{RequestURI: x.record.group, CallingUser: x.record.user}
	req.ContentType, req.Body = set.Encode()
	req.Headers = append(req.Headers, mcnet.Asserting(req), Expires(x.expires),
		sipnet.Header{Name: "Event", Value: Event}, sipnet.Header{Name: "P-Asserted-Service", Value: string(mcdata.ServiceMCData)})
	res, err := x.options.Node.Do(x.ctx, x.peer, req)
	if err != nil {
		return res, err
	}
	return res, mcnet.RefusalIn(res)
}

// publish is TS 29.582 8.3.2.6.
func (x round) publish() (sipnet.Request, bodies.Set) {
	tuple := mcxml.Tuple{ID: string(x.record.user)}
	for _, client := range x.clients {
		tuple.Affiliations = append(tuple.Affiliations, mcxml.Affiliation{Client: client})
	}
	presence := mcxml.Presence{Entity: x.record.group, PID: x.pid, Tuples: []mcxml.Tuple{tuple}}
	from := sipnet.Party{URI: string(x.options.Node.Settings().ParticipatingPSI)}
	return sipnet.Request{Method: "PUBLISH", URI: string(x.peer.ControllingPSI), From: from}, bodies.Set{Presence: presence.Encode()}
}

func (x round) published(res sipnet.Response, err error) {
	x.options.Store.Record(func(tx *store.Tx) {
		r := x.record
		if !x.current(r) || (r.State == Deaffiliating) != (x.expires == 0) {
			return // the user's wish has changed, and another round is due
		}
		if err != nil {
			if r.refusal = mcnet.RefusalOf(err); r.failures == 0 {
				x.options.Log.Warn("affiliation refused", "user", r.user, "group", r.group, "peer", x.peer.Name, "reason", err)
			}
			x.apply(tx, r, refused)
			return
		}
		x.apply(tx, r, published)
		if granted, ok := res.Headers.Expires(); ok && x.expires != 0 {
			x.refreshWithin(r, time.Duration(granted)*time.Second)
		}
	})
}

// refreshWithin renews a record when half of a granted time is over (8.3.2.7 step 1).
func (a *Agent) refreshWithin(r *record, granted time.Duration) {
	a.renewIn(r, max(granted/2, shortestRefresh))
}

// subscribe is TS 29.582 8.3.2.7: it starts, refreshes or ends the subscription.
func (x round) subscribe() error {
	r, contact := x.record, x.options.Node.Contact(x.peer)
	var req sipnet.Request
	x.options.Store.View(func() {
		d := sipnet.Dialog{
			Local:  sipnet.Party{URI: string(x.options.Node.Settings().ParticipatingPSI)},
			Remote: sipnet.Party{URI: string(x.peer.ControllingPSI)},
		}
		if r.Dialog.exists() {
			d = r.Dialog.unpack()
		} else if x.expires == 0 {
			return
		}
		req = d.Next("SUBSCRIBE")
		x.keepDialog(r, d) // a NOTIFY may overtake the answer
	})
	if req.Method == "" {
		return nil
	}
	req.Headers = append(req.Headers, contact, sipnet.Header{Name: "Accept", Value: bodies.TypePresence})
	res, err := x.do(req, bodies.Set{Filter: mcxml.Filter{Tuple: string(r.user)}.Encode()})
	x.options.Store.Record(func(tx *store.Tx) {
		if x.expires == 0 || r.Dialog.callID() != req.CallID || !x.current(r) {
			if x.expires == 0 {
				x.forgetDialog(r)
			}
			return
		}
		x.subscribed(req, res, err)
		x.records.Put(tx, r.group, r.user, r)
	})
	if err != nil && mcnet.Temporary(err) {
		return err
	}
	return nil
}

func (x round) subscribed(req sipnet.Request, res sipnet.Response, err error) {
	r, w := x.record, x.worker
	if err == nil {
		d := r.Dialog.unpack()
		d.Confirm(res)
		x.keepDialog(r, d)
		if r.epoch == w.epoch && req.To.Tag != "" {
			w.renewals = 0
		}
		if r.epoch = w.epoch; w.witness == nil {
			w.witness = r
		}
		if granted, ok := res.Headers.Expires(); ok {
			x.refreshWithin(r, time.Duration(granted)*time.Second)
		}
		return
	}
	if res.Status == 0 && req.To.Tag != "" {
		return // unanswered: the subscription may well stand
	}
	x.forgetDialog(r)
	switch {
	case res.Status == mcnet.NoSuchDialog && req.To.Tag != "":
		x.enqueue(r, back)
		w.forgotten = w.forgotten || r.epoch == w.epoch // an older subscription is no news
		x.renewIfForgotten(w)
	case !mcnet.Temporary(err):
		if r.failures == 0 {
			x.options.Log.Warn("subscription to affiliation refused", "user", r.user, "group", r.group, "reason", err)
		}
		x.rest(r)
	}
}

// Notified takes a NOTIFY (TS 29.582 8.3.2.7).
func (a *Agent) Notified(tx *store.Tx, req *mcnet.Request) error {
	r := a.dialogs[req.CallID]
	if r == nil || req.To.Tag != r.Dialog.unpack().Local.Tag || req.PeerOf(r.group) == nil {
		return mcnet.Because(mcnet.NoSuchDialog, "no such subscription")
	}
	var presence mcxml.Presence
	if req.Presence != nil {
		var err error
		if presence, err = mcxml.DecodePresence(req.Presence); err != nil {
			return mcnet.Because(mcnet.BadRequest, err.Error())
		}
	}
	tx.Keep()
	state, params := sipnet.ParseParams(req.Headers.Get("Subscription-State"))
	if strings.EqualFold(state, "terminated") {
		a.forgetDialog(r)
		a.records.Put(tx, r.group, r.user, r)
		a.resubscribe(r, params)
		return nil
	}
	if text, ok := params.Get("expires"); ok {
		if seconds, err := strconv.ParseUint(text, 10, 32); err == nil {
			a.refreshWithin(r, time.Duration(seconds)*time.Second)
		}
	}
	if presence.Entity == r.group {
		a.learn(tx, r, presence)
	}
	return nil
}

// resubscribe waits as the reason for a subscription's end asks (RFC 6665 4.1.3).
func (a *Agent) resubscribe(r *record, state sipnet.Params) {
	if reason, _ := state.Get("reason"); reason == "rejected" || reason == "noresource" || reason == "invariant" {
		a.rest(r)
		return
	}
	text, _ := state.Get("retry-after")
	seconds, _ := strconv.ParseUint(text, 10, 16) // none means at once
	a.renewIn(r, min(max(time.Duration(seconds)*time.Second, shortestRefresh), longestRest))
}

// learn takes in the affiliations that a NOTIFY lists.
func (a *Agent) learn(tx *store.Tx, r *record, presence mcxml.Presence) {
	for _, tuple := range presence.Tuples {
		for _, affiliation := range tuple.Affiliations {
			if tuple.Is(string(r.user)) && slices.Contains(r.Clients, affiliation.Client) {
				r.failures, r.pid = 0, ""
				a.apply(tx, r, listed)
				if !affiliation.Expires.IsZero() {
					a.refreshWithin(r, time.Until(affiliation.Expires))
				}
				return
			}
		}
	}
	if presence.PID != "" && presence.PID == r.pid {
		r.refusal = mcnet.Because(mcnet.Forbidden, "the controlling function did not list the user")
		a.apply(tx, r, denied)
	} else {
		a.apply(tx, r, unlisted)
	}
}
