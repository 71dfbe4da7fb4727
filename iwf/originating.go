package iwf

import (
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// uplink is a message from a radio, and where it was heard.
type uplink struct {
	lmr.Message
	unit unit
	link string
}

func (u uplink) step(event journal.Event, detail string) journal.Step {
	what := "text"
	switch u.Body.(type) {
	case lmr.Status:
		what = "status"
	case lmr.Data:
		what = "data"
	case lmr.Alarm:
		what = "alarm"
	}
	return journal.Step{Event: event, What: what, From: fmt.Sprint(u.From), To: u.To.String(), Via: u.unit.Network, Detail: detail}
}

// receive takes everything from the air but reports; see [lmr.Host.Receive].
func (g *Gateway) receive(network, link string, m lmr.Message) error {
	u := uplink{m, unit{Network: network, Number: m.From}, link}
	var fact func(*store.Tx)
	switch body := m.Body.(type) {
	case lmr.Alarm:
		fact = func(tx *store.Tx) { g.alarm(tx, u, body) }
	case lmr.Location:
		fact = func(tx *store.Tx) { g.located(tx, u.unit, body.Position) }
	case lmr.Presence:
		fact = func(tx *store.Tx) { g.present(tx, u.unit, body.Registered) }
	case lmr.Attachment:
		fact = func(tx *store.Tx) { g.attachment(tx, u, body.Attached) }
	default:
		err := g.env.Store.Update(func(tx *store.Tx) error { return g.accept(tx, u) })
		if err != nil {
			g.refused(u, err)
		}
		return err
	}
	return g.env.Store.Record(fact).Wait()
}

// accept takes a text, a status or an application's data, or one part of a text.
func (g *Gateway) accept(tx *store.Tx, u uplink) error {
	d := g.directory.Load()
	if status, ok := u.Body.(lmr.Status); ok && g.absorbsStatus(tx, u, status) {
		return nil
	}
	r, ok := d.radioAt(u.unit)
	if !ok {
		return fmt.Errorf("%w: the radio is not configured", lmr.ErrUnroutable)
	}
	frame := frameOf(u)
	if g.answersRepeat(tx, u, frame) {
		return nil
	}
	if !g.flood.allows(r.id, d.MaxPerRadio) {
		return errFlood
	}
	if text, ok := u.Body.(lmr.Text); ok && u.Part.Total > 1 {
		return g.part(tx, r, u, text, frame)
	}
	return g.originate(tx, r, u, []heardFrame{frame})
}

// originate is the originating participating role (TS 29.582 9.2.2.3.1) for a
// whole message, which came in the given frames.
func (g *Gateway) originate(tx *store.Tx, r radio, u uplink, frames []heardFrame) error {
	to, err := g.route(r, &u)
	if err != nil {
		return err
	}
	if data, ok := u.Body.(lmr.Data); ok && data.Keys && !to.group {
		g.remember(tx, uuid.Nil, frames)
		return g.sendKeys(tx, r, to.id, data)
	}
	signalling := newSignalling()
	if to.thread != nil {
		signalling.Conversation, signalling.InReplyTo = to.thread.Key.Conversation, to.thread.Key.Message
	}
	o := origin{Radio: r.unit, Dialled: u.To, To: to.id, Frames: frames}
	if !to.group { // a talkgroup gives no reports, so none are gathered from the group either
		signalling.Want = o.wants()
	}
	payload := g.payload(r, u, to, &signalling)
	_, o.ByApplication = u.Body.(lmr.Data)

	g.remember(tx, signalling.Message, frames)
	g.origins.Put(tx, signalling.Message, o, g.directory.Load().Limits.ExpireAfter+rememberFor)
	m, err := newSDS(r, to, signalling, payload)
	if err != nil {
		return err
	}
	g.env.Journal.NoteIn(tx, m.Step(journal.Accepted, r.Network, g.quote(m)))
	if to.group {
		return g.toGroup(tx, r, m, func(t *talkgroup) bool { return t == to.heardBy })
	}
	return g.submit(tx, m, to.id)
}

func newSignalling() tlv.Signalling {
	return tlv.Signalling{Time: time.Now(), Key: tlv.Key{Conversation: uuid.New(), Message: uuid.New()}}
}

// newSDS is TS 29.582 9.2.2.2.1.
func newSDS(r radio, to destination, signalling tlv.Signalling, payload tlv.Payload) (*mcnet.Message, error) {
	info := mcxml.Info{RequestType: mcxml.OneToOneSDS, CallingUser: r.id}
	if to.group {
		info.RequestType, info.RequestURI, info.ClientID = mcxml.GroupSDS, to.id, mcdata.DeriveClientID(r.id)
	}
	m, err := mcnet.NewSDS(info, signalling, payload)
	if err != nil {
		return nil, mcnet.Because(mcnet.TooLarge, err.Error())
	}
	if !to.group {
		m.Targets = []mcdata.ID{to.id}
	}
	return m, nil
}

// payload returns what a radio said as MCData says it, and names the application if there is one.
func (g *Gateway) payload(r radio, u uplink, to destination, signalling *tlv.Signalling) tlv.Payload {
	switch body := u.Body.(type) {
	case lmr.Status:
		return g.statusPayload(r, body, to)
	case lmr.Data:
		if a := g.directory.Load().applicationOf(r.network, body); a != nil {
			signalling.Application = a.ID
			return tlv.NewBinary(body.Octets)
		}
		return tlv.NewLMRMessage(g.codesOf(g.node.PeerFor(to.id)).of(r.network).Message, body.PDU)
	case lmr.Text:
		return tlv.NewText(body.Text)
	default:
		panic(fmt.Sprintf("a link received a %T", body))
	}
}

// submit hands a radio's request to the controlling function of its recipient,
// a user or a group.
func (g *Gateway) submit(tx *store.Tx, m *mcnet.Message, to mcdata.ID) error {
	peer := g.node.PeerFor(to)
	if peer != nil && peer.MaxPayload > 0 && m.Size() > peer.MaxPayload {
		return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnTooLargeForSignalling) // 9.2.2.3.1 step 4
	}
	if peer != nil && (!peer.GatewayControls || m.Info.RequestType != mcxml.OneToOneSDS) {
		return g.node.Send(tx, m, mcnet.Participating, peer, mcnet.Controlling)
	}
	_, err := g.controlling.Handle(tx, m)
	return err
}

// sendKeys is TS 29.582 17.1.1.
func (g *Gateway) sendKeys(tx *store.Tx, r radio, user mcdata.ID, data lmr.Data) error {
	peer := g.node.PeerFor(user)
	if peer == nil {
		return fmt.Errorf("%w: no peer serves %s", lmr.ErrUnroutable, user)
	}
	c := g.codesOf(peer)
	m := &mcnet.Message{
		Kind:    mcnet.SecurityData,
		Set:     bodies.Set{Info: &mcxml.Info{RequestType: mcxml.InterworkingSecurityData, RequestURI: user, CallingUser: r.id}},
		InterSD: tlv.InterSD{Type: c.SecurityData, Network: c.of(r.network).Network, HasNetwork: true, Data: data.PDU},
	}
	var err error
	if m.Interworking, err = m.InterSD.Encode(); err != nil {
		return err
	}
	return g.node.Send(tx, m, mcnet.Participating, peer, mcnet.Participating)
}

// refused tells the operator that a message was not taken, and the radio's user
// too, unless the link does so with a failure report.
func (g *Gateway) refused(u uplink, err error) {
	g.env.Journal.Note(u.step(journal.Refused, err.Error()))
	if errors.Is(err, errFlood) || errors.Is(err, lmr.ErrUnroutable) {
		return
	}
	g.env.Log.Warn("a radio's message was refused", "network", u.unit.Network, "from", u.From, "to", u.To, "reason", err)
	if _, byApplication := u.Body.(lmr.Data); !byApplication && (u.Want == 0 || u.To.Kind == lmr.Group) {
		g.env.Store.Record(func(tx *store.Tx) { g.tellFailure(tx, uuid.Nil, origin{Radio: u.unit, Dialled: u.To}) })
	}
}
