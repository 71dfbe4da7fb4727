package affiliation

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

const (
	// maxPerTopic subscriptions are kept to one topic. A newer one replaces the
	// oldest, which a subscriber that has restarted leaves behind.
	maxPerTopic = 8
	// maxSubscriptions is how many a notifier holds in all.
	maxSubscriptions = 1_000_000
)

// Topic is what a subscription is about: one user's affiliations, to one group
// or, if Group is empty, to all.
type Topic struct{ Group, User mcdata.ID }

// Subscriber says where a subscription's NOTIFY requests go.
type Subscriber struct {
	Queue  string          // a peer's name, or mcnet.ClientQueue
	Client mcdata.ClientID `cbor:",omitempty"`
	// Contact is the header by which the subscriber reaches us.
	Contact sipnet.Header
}

type subscription struct {
	Subscriber
	Dialog sipnet.Dialog
	Event  string // as the subscriber wrote it, with its id
	Filter mcxml.Filter
	Until  store.Time
}

// Notifier keeps subscriptions to affiliation status, and sends their NOTIFY requests.
type Notifier struct {
	node     *mcnet.Node
	document func(Topic) mcxml.Presence
	topics   store.Table[Topic, []subscription]
	dialogs  map[string]Topic // by Call-ID
}

// OpenNotifier reads the stored subscriptions. Document returns a topic's present state.
func OpenNotifier(s *store.Store, name string, node *mcnet.Node, document func(Topic) mcxml.Presence) (*Notifier, error) {
	topics, err := store.OpenTable[Topic, []subscription](s, name+".subscriptions")
	n := &Notifier{node: node, document: document, topics: topics, dialogs: map[string]Topic{}}
	for topic, subscriptions := range topics.All() {
		for _, sub := range subscriptions {
			n.dialogs[sub.Dialog.CallID] = topic
		}
	}
	return n, err
}

// CheckExpires is the first check of every affiliation request (TS 29.582
// 8.3.3.3 step 3): it lasts for ever or not at all.
func CheckExpires(req *mcnet.Request) (uint32, error) {
	expires, ok := req.Headers.Expires()
	if !ok || expires != 0 && expires != Forever {
		refusal := mcnet.Because(mcnet.IntervalTooBrief, "affiliation needs the greatest Expires")
		refusal.Headers = sipnet.Headers{{Name: "Min-Expires", Value: Expires(Forever).Value}}
		return 0, refusal
	}
	return expires, nil
}

// Published returns the 200 to a PUBLISH (RFC 3903 6).
func Published(expires uint32) sipnet.Response {
	return sipnet.Response{Status: mcnet.OK, Headers: sipnet.Headers{Expires(expires), {Name: "SIP-ETag", Value: sipnet.NewTag()}}}
}

// Subscribe accepts an initial SUBSCRIBE that its caller has authorised. With
// Expires zero it only fetches the state.
func (n *Notifier) Subscribe(tx *store.Tx, req *mcnet.Request, topic Topic, by Subscriber) (sipnet.Response, error) {
	sub := subscription{Subscriber: by, Dialog: sipnet.AcceptDialog(req.Request, sipnet.NewTag()), Event: strings.Clone(req.Headers.Get("Event"))}
	compact(&sub.Dialog)
	if req.Filter != nil {
		var err error
		if sub.Filter, err = mcxml.DecodeFilter(req.Filter); err != nil {
			return sipnet.Response{}, mcnet.Because(mcnet.BadRequest, err.Error())
		}
	}
	if sub.Dialog.Target == "" {
		return sipnet.Response{}, mcnet.Because(mcnet.BadRequest, "a SUBSCRIBE needs a Contact")
	}
	if len(n.dialogs) >= maxSubscriptions {
		return sipnet.Response{}, mcnet.Busy("too many subscriptions")
	}
	return n.grant(tx, req, topic, sub)
}

// Topic returns what the dialog of a request is about, if it is one of ours.
func (n *Notifier) Topic(req *mcnet.Request) (Topic, bool) {
	topic, _, ok := n.find(req.CallID, req.To.Tag)
	return topic, ok
}

// Resubscribe takes a SUBSCRIBE within a dialog, which refreshes or ends it.
func (n *Notifier) Resubscribe(tx *store.Tx, req *mcnet.Request) (sipnet.Response, error) {
	topic, sub, ok := n.find(req.CallID, req.To.Tag)
	if !ok {
		return sipnet.Response{}, mcnet.Because(mcnet.NoSuchDialog, "no such subscription")
	}
	sub.Dialog.Retarget(req.Headers)
	compact(&sub.Dialog)
	return n.grant(tx, req, topic, sub)
}

func (n *Notifier) grant(tx *store.Tx, req *mcnet.Request, topic Topic, sub subscription) (sipnet.Response, error) {
	expires, ok := req.Headers.Expires()
	if !ok {
		expires = 3600 // RFC 3856 6.4
	}
	sub.Until = tx.Now().Add(time.Duration(expires) * time.Second)
	if err := n.notify(tx, topic, sub, n.document(topic)); err != nil {
		return sipnet.Response{}, err
	}
	return sipnet.Response{Status: mcnet.OK, ToTag: sub.Dialog.Local.Tag, Headers: sipnet.Headers{Expires(expires), sub.Contact}}, nil
}

// Changed tells a topic's subscribers its state, with the p-id of the PUBLISH
// that caused it, if any (TS 29.582 8.3.3.5).
func (n *Notifier) Changed(tx *store.Tx, topic Topic, pid string) error {
	subscriptions, _ := n.topics.Get(topic)
	for _, sub := range subscriptions {
		presence := n.document(topic)
		presence.PID = pid
		if err := n.notify(tx, topic, sub, presence); err != nil {
			return err
		}
	}
	return nil
}

// Finished is for [mcnet.Options.Finished]: a NOTIFY that fails ends its
// subscription (RFC 6665 4.2.2).
func (n *Notifier) Finished(tx *store.Tx, o *mcnet.Outgoing, outcome error) {
	if o.Kind != mcnet.Notify || outcome == nil {
		return
	}
	if topic, sub, ok := n.find(o.Request.CallID, o.Request.From.Tag); ok {
		n.keep(tx, topic, sub, false)
	}
}

func (n *Notifier) notify(tx *store.Tx, topic Topic, sub subscription, presence mcxml.Presence) error {
	state, left := "terminated;reason=timeout", sub.Until.Sub(tx.Now()).Round(time.Second)
	if left > 0 {
		state = fmt.Sprint("active;expires=", int64(left.Seconds()))
	}
	presence.Tuples = slices.DeleteFunc(presence.Tuples, func(t mcxml.Tuple) bool { return !sub.Filter.Selects(t) })
	req := sub.Dialog.Next("NOTIFY")
	req.Headers = append(req.Headers, sub.Contact,
		sipnet.Header{Name: "Event", Value: sub.Event}, sipnet.Header{Name: "Subscription-State", Value: state})
	req.ContentType, req.Body = bodies.TypePresence, presence.Encode()
	o := mcnet.Outgoing{From: cmp.Or(topic.Group, topic.User), To: topic.User, Client: sub.Client, Request: req}
	if err := n.node.SendNotify(tx, sub.Queue, o); err != nil {
		return err
	}
	n.keep(tx, topic, sub, left > 0)
	return nil
}

func (n *Notifier) find(callID, localTag string) (Topic, subscription, bool) {
	topic := n.dialogs[callID]
	subscriptions, _ := n.topics.Get(topic)
	for _, sub := range subscriptions {
		if sub.Dialog.CallID == callID && sub.Dialog.Local.Tag == localTag {
			return topic, sub, true
		}
	}
	return topic, subscription{}, false
}

// keep stores a subscription in place of its earlier self, or removes it.
func (n *Notifier) keep(tx *store.Tx, topic Topic, sub subscription, active bool) {
	old, _ := n.topics.Get(topic)
	kept := slices.DeleteFunc(slices.Clone(old), func(s subscription) bool { return s.Dialog.CallID == sub.Dialog.CallID })
	if active {
		kept = append(kept, sub)
	}
	kept = kept[max(len(kept)-maxPerTopic, 0):]
	index := func(before, after []subscription) {
		for _, s := range before {
			delete(n.dialogs, s.Dialog.CallID)
		}
		for _, s := range after {
			n.dialogs[s.Dialog.CallID] = topic
		}
	}
	index(old, kept)
	tx.Undo(func() { index(kept, old) })
	if len(kept) == 0 {
		n.topics.Delete(tx, topic)
	} else {
		n.topics.Put(tx, topic, kept)
	}
}
