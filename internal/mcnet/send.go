package mcnet

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// ClientQueue holds the requests to a server's own clients. No peer can have this name.
const ClientQueue = "(clients)"

// Outgoing is a stored request.
type Outgoing struct {
	Kind     Kind
	From, To mcdata.ID // the users or group concerned
	// Group is set if the request goes from a member to the group's controlling function.
	Group mcdata.ID `cbor:",omitempty"`
	Key   tlv.Key
	// Request lacks the headers that its Kind implies.
	Request sipnet.Request
	// Client is the client addressed, in the ClientQueue.
	Client mcdata.ClientID `cbor:",omitempty"`
	// Hop is where a request to a client goes, and Shield what protects it there.
	Hop    sipnet.Address `cbor:"-"`
	Shield *Shield        `cbor:"-"`
	// Emergency tells [Options.Seal] not to wait behind other key work.
	Emergency bool `cbor:"-"`
	// MaxSignalling is, for a client, what [Peer.MaxSignalling] is for a peer.
	MaxSignalling int `cbor:"-"`
	// Refusals counts those after which the owner asked for another try.
	Refusals int `cbor:"-"`

	timedOut bool
}

// Message decodes the request again. It fails only for a NOTIFY.
func (o *Outgoing) Message() (*Message, error) {
	set, err := bodies.Decode(o.Request.ContentType, o.Request.Body)
	if err != nil || set.Info == nil {
		return nil, errors.Join(errors.New("not a stored MCData message"), err)
	}
	m := &Message{Kind: o.Kind, Set: set}
	return m, m.Decode()
}

// request returns the SIP MESSAGE from one of our roles to a URI.
func (n *Node) request(m *Message, from Role, to mcdata.ID) sipnet.Request {
	req := sipnet.Request{Method: "MESSAGE", URI: string(to), From: sipnet.Party{URI: string(n.Settings().PSI(from))}}
	req.ContentType, req.Body = m.Encode()
	return req
}

// Send queues a message from one of our roles to one of a peer's, as part of tx.
// It fails only with [outbox.ErrFull].
func (n *Node) Send(tx *store.Tx, m *Message, from Role, peer *Peer, to Role) error {
	o := Outgoing{Request: n.request(m, from, peer.PSI(to))}
	if to == Controlling && (m.Kind == Alert || m.Info.RequestType == mcxml.GroupSDS) {
		o.Group = m.Info.RequestURI
	}
	return n.add(tx, m, peer.Name, o)
}

// SendToClient is Send for one of our own clients, known to SIP as uri.
// [Options.Prepare] says where it is when the time comes.
func (n *Node) SendToClient(tx *store.Tx, m *Message, client mcdata.ClientID, uri mcdata.ID) error {
	return n.add(tx, m, ClientQueue, Outgoing{Request: n.request(m, Participating, uri), Client: client})
}

// Forward sends a message at once, and neither stores nor repeats it. Call it
// without the store's lock.
func (n *Node) Forward(ctx context.Context, m *Message, from Role, peer *Peer, to Role) (sipnet.Response, error) {
	return n.dispatch(ctx, peer, &Outgoing{Kind: m.Kind, From: m.Info.CallingUser, Request: n.request(m, from, peer.PSI(to)), Hop: n.nextHop(peer)})
}

func (n *Node) add(tx *store.Tx, m *Message, queue string, o Outgoing) error {
	o.Kind, o.From, o.To, o.Key = m.Kind, m.Info.CallingUser, m.Recipient(), m.Key()
	label := outbox.Label{
		Queue: queue, Class: outbox.Text, From: string(o.From), To: string(o.To), Message: o.Key.Message, What: m.What(),
		BySender: o.Group != "", // one member's wait for affiliation must not hold up the group
	}
	if peer := n.PeerNamed(queue); m.Kind == SDS && n.options.Seal != nil && peer != nil && (peer.EndToEnd || n.Settings().Keys != nil) {
		label.BySender = true // nor one sender's wait for a key the other senders
	}
	if o.Client != "" {
		label.To += " " + string(o.Client) // nor one of a user's clients the others
	}
	switch {
	case m.Urgent && m.Info.RequestType == mcxml.GroupSDS:
		label.Class = outbox.Report // ahead of texts, but in no alert's way
	case m.IsUrgent():
		label.Class = outbox.Emergency
	case m.Kind == Disposition || m.Kind == Receipt:
		label.Class = outbox.Report
	}
	return n.outbox.Add(tx, label, o)
}

// SendNotify queues a NOTIFY for a peer, or for a client if o.Client is set.
func (n *Node) SendNotify(tx *store.Tx, queue string, o Outgoing) error {
	o.Kind = Notify
	return n.outbox.Add(tx, outbox.Label{
		Queue: queue, Class: outbox.Report, From: string(o.From), To: string(o.To) + " " + o.Request.To.Tag, What: string(Notify),
	}, o)
}

// Hurry ends the wait of a member's requests to a group's controlling function.
// Call it under the store's lock.
func (n *Node) Hurry(peer string, group, member mcdata.ID) {
	n.outbox.HurrySender(peer, string(group), string(member))
}

// HurryClient ends the wait of the requests to a client. Call it under the store's lock.
func (n *Node) HurryClient(user mcdata.ID, client mcdata.ClientID) {
	n.outbox.Hurry(ClientQueue, string(user)+" "+string(client))
}

// HasRoom reports whether routine traffic to a user or group, which a kept
// transaction would add whatever the limit, may be queued. Call it under the store's lock.
func (n *Node) HasRoom(to mcdata.ID) bool {
	peer := n.PeerFor(to)
	return peer == nil || n.outbox.Unsent(peer.Name) < n.Settings().Limits.MaxQueued/2 // the rest is for people
}

// Queued lists the requests held, in no order. Read it under the store's lock.
func (n *Node) Queued() iter.Seq[outbox.Summary] { return n.outbox.Summaries }

// Stored returns a request that [Node.Queued] listed, unless it is being sent.
// Call it under the store's lock.
func (n *Node) Stored(seq store.Seq) (Outgoing, error) {
	e, err := n.outbox.Idle(seq)
	if err != nil {
		return Outgoing{}, err
	}
	return e.Value, nil
}

// Drop gives up a request that [Node.Queued] listed.
func (n *Node) Drop(tx *store.Tx, seq store.Seq) error {
	e, err := n.outbox.Idle(seq)
	if err != nil {
		return fmt.Errorf("request %d: %w", seq, err)
	}
	n.outbox.Done(tx, e)
	n.expired(tx, e, "dropped by the operator")
	return nil
}
