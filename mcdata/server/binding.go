package server

import (
	"cmp"
	"iter"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
)

var errUnknownUser = mcnet.Refuse(mcnet.NotFound, mcdata.WarnUserUnknown)

// origin is what a client's requests are known by, and that it cannot choose:
// its socket, or else the identity that the core asserts.
type origin struct {
	Socket   sipnet.Address
	Asserted mcdata.ID
	// connection tells a socket from a later one with the same port. It is closed
	// when the connection ends, nil for UDP, and not stored.
	connection <-chan struct{}
}

func (o origin) direct() bool { return o.Asserted == "" }

type clientKey struct {
	user   mcdata.ID
	client mcdata.ClientID
}

// binding is an authorised client (TS 24.282 7.3.2 step 4), with the groups that
// it is interested in (8.3.2.2).
type binding struct {
	User   mcdata.ID
	Client mcdata.ClientID
	Public mcdata.ID // its SIP identity
	Origin origin
	// Listener is where a direct client can be reached without its connection.
	Listener     sipnet.Address
	Until        store.Time
	TokenExpires time.Time
	Digested     bool        `cbor:",omitempty"` // it has answered a digest challenge
	CSK          csk         `cbor:",omitzero"`
	Groups       []mcdata.ID `cbor:",omitempty"`
	// Implied are those of Groups that await the answer to an alert (8.3.2.12).
	Implied []mcdata.ID `cbor:",omitempty"`
}

func (b binding) key() clientKey { return clientKey{b.User, b.Client} }

// bindings is the table of bindings, with an index by origin.
type bindings struct {
	table    *store.Grouped[mcdata.ID, mcdata.ClientID, binding]
	byOrigin map[origin][]clientKey
}

func openBindings(s *store.Store) (*bindings, error) {
	table, err := store.OpenGrouped[mcdata.ID, mcdata.ClientID, binding](s, name+".bindings")
	t := &bindings{table, map[origin][]clientKey{}}
	for b := range t.all() {
		// A connection does not outlive the process, and its port may now be anybody's.
		if !b.Origin.direct() || b.Origin.Socket.Transport == sipnet.UDP {
			t.byOrigin[b.Origin] = append(t.byOrigin[b.Origin], b.key())
		}
	}
	return t, err
}

func (t *bindings) get(key clientKey) (binding, bool) { return t.table.Get(key.user, key.client) }

func (t *bindings) all() iter.Seq[binding] {
	return func(yield func(binding) bool) {
		for user := range t.table.Groups() {
			for _, b := range t.table.In(user) {
				if !yield(b) {
					return
				}
			}
		}
	}
}

// of returns a user's bindings, in the order of their client IDs.
func (t *bindings) of(user mcdata.ID) (list []binding) {
	for _, b := range t.table.In(user) {
		list = append(list, b)
	}
	slices.SortFunc(list, func(a, b binding) int { return cmp.Compare(a.Client, b.Client) })
	return list
}

// at returns the bindings made from an origin for one SIP identity.
func (t *bindings) at(o origin, public mcdata.ID) (list []binding) {
	for _, key := range t.byOrigin[o] {
		if b, _ := t.get(key); b.Public == public {
			list = append(list, b)
		}
	}
	return list
}

// senders returns the bindings that a request may come from. What the request says
// of itself only chooses among those that its origin has proved.
func (t *bindings) senders(o origin, r *mcnet.Request) []binding {
	if keys := t.byOrigin[o]; len(keys) == 1 {
		b, _ := t.get(keys[0])
		return []binding{b}
	}
	return t.at(o, r.Asserted)
}

// sender returns the one of the senders that a request names, or else the first.
func (t *bindings) sender(o origin, r *mcnet.Request) (binding, bool) {
	list := t.senders(o, r)
	if len(list) == 0 {
		return binding{}, false
	}
	named := slices.IndexFunc(list, func(b binding) bool { return b.Client == r.Info.ClientID })
	return list[max(named, 0)], true
}

// known reports whether requests from the binding's origin are taken as its own.
func (t *bindings) known(b binding) bool {
	select {
	case <-b.Origin.connection:
		return false
	default:
		return slices.Contains(t.byOrigin[b.Origin], b.key())
	}
}

// update stores a change that leaves the origin as it is.
func (t *bindings) update(tx *store.Tx, b binding) { t.table.Put(tx, b.User, b.Client, b) }

// put stores a binding that its origin has just proved. The transaction must be kept.
func (t *bindings) put(tx *store.Tx, b binding) {
	t.unindex(b.key())
	t.byOrigin[b.Origin] = append(t.byOrigin[b.Origin], b.key())
	t.update(tx, b)
}

// remove deletes a binding. The transaction must be kept.
func (t *bindings) remove(tx *store.Tx, key clientKey) {
	t.unindex(key)
	t.table.Delete(tx, key.user, key.client)
}

func (t *bindings) unindex(key clientKey) {
	old, _ := t.get(key)
	if t.byOrigin[old.Origin] = without(t.byOrigin[old.Origin], key); len(t.byOrigin[old.Origin]) == 0 {
		delete(t.byOrigin, old.Origin)
	}
}
