package server

import (
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const (
	// So many deliveries are remembered, each for a day beyond its expiry.
	maxDeliveries = 200_000
	rememberFor   = 24 * time.Hour
	// maxCopies of the newest SDS that ask for a disposition are kept to be sent again.
	maxCopies       = 10_000
	maxRedeliveries = 3
)

var errCannotCorrelate = mcnet.Refuse(mcnet.Forbidden, mcdata.WarnCannotCorrelate)

// deliveryKey names one SDS on its way to one of our users.
type deliveryKey struct {
	Key      tlv.Key
	From, To mcdata.ID
}

// delivery is what its repeats and dispositions need to know of an SDS.
type delivery struct {
	Digest      mcnet.Digest    // zero once it has failed, so that it may be sent again
	Controller  string          `cbor:",omitempty"` // a peer, or else our own controlling function
	Group       mcdata.ID       `cbor:",omitempty"`
	Application tlv.Application `cbor:",omitempty"`
	Want        tlv.DispositionRequest
	// Open are the clients that have not failed. There are none once one has reported success.
	Open         []mcdata.ClientID `cbor:",omitempty"`
	Redeliveries int               `cbor:",omitempty"`
}

// redelivery is a running timer TDP1.
type redelivery struct {
	Due     store.Time
	Clients []mcdata.ClientID
}

// track remembers an SDS that is about to go to some clients. It returns false for a repeat.
func (s *Server) track(tx *store.Tx, m *mcnet.Message, controller string, clients []binding) bool {
	key := deliveryKey{m.SDS.Key, m.Info.CallingUser, m.Info.RequestURI}
	d := delivery{
		Digest: m.Digest(string(m.Info.CallingGroup)), Controller: controller,
		Group: m.Info.CallingGroup, Application: m.SDS.Application, Want: m.SDS.Want,
	}
	if earlier, ok := s.deliveries.Get(key); ok && earlier.Digest == d.Digest {
		return false
	}
	for _, b := range clients {
		d.Open = append(d.Open, b.Client)
	}
	s.remember(tx, key, d)
	if d.Want != tlv.WantNothing {
		s.copies.Put(tx, key, m.Set, s.node.Settings().Limits.ExpireAfter)
	}
	return true
}

func (s *Server) remember(tx *store.Tx, key deliveryKey, d delivery) {
	s.deliveries.Put(tx, key, d, s.node.Settings().Limits.ExpireAfter+rememberFor)
}

// disposition is TS 24.282 12.2.2.1, from step 5.
func (s *Server) disposition(r *mcnet.Request, client binding) (sipnet.Response, error) {
	vouch(r.Info, client)
	return sipnet.Response{Status: mcnet.Accepted}, s.node.Commit(r, func(tx *store.Tx) error {
		n := r.Notifications[0]
		key := deliveryKey{n.Key, r.Recipient(), client.User}
		d, known := s.deliveries.Get(key)
		switch {
		case len(r.Notifications) > 1:
			return mcnet.Because(mcnet.BadRequest, "only a controlling function aggregates notifications")
		case n.Sender != "" && n.Sender != client.User:
			return errForeignSender
		case len(r.Targets) != 1:
			return mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNoCalledParty)
		case !known || d.Want == tlv.WantNothing:
			return errCannotCorrelate
		}
		s.env.Journal.NoteIn(tx, r.Step(journal.Accepted, r.Via(), ""))
		if n.Type == tlv.Undelivered {
			s.undelivered(tx, key, d, client)
			return nil
		}
		if len(d.Open) > 0 { // step 6
			d.Open = nil
			s.remember(tx, key, d)
			s.copies.Delete(tx, key)
			s.redeliveries.Delete(tx, key)
		}
		r.Info.CallingGroup = d.Group
		return s.report(tx, d, r.Message)
	})
}

// report is steps 7 to 15: a notification goes to the function that controlled its SDS.
func (s *Server) report(tx *store.Tx, d delivery, m *mcnet.Message) error {
	if d.Controller == "" {
		_, err := s.controlling.Handle(tx, m)
		return err
	}
	if peer := s.node.PeerNamed(d.Controller); peer != nil {
		return s.node.Send(tx, m, mcnet.Participating, peer, mcnet.Controlling)
	}
	return errNoControllingFunction
}

// undelivered is step 5. The standard would redeliver for ever, and never tell the sender.
func (s *Server) undelivered(tx *store.Tx, key deliveryKey, d delivery, reporter binding) {
	i := slices.IndexFunc(d.Open, func(client mcdata.ClientID) bool {
		b, _ := s.bindings.get(clientKey{key.To, client})
		return client == reporter.Client || reporter.forksWith(b)
	})
	if i < 0 {
		return
	}
	tx.Keep()
	if _, held := s.copies.Get(key); !held || d.Redeliveries >= maxRedeliveries {
		s.giveUp(tx, key, d.Open[i])
		return
	}
	r, running := s.redeliveries.Get(key)
	if !running {
		r.Due = tx.Now().Add(s.policy.Load().options.Redeliver)
		s.tdp1.set(key, r.Due)
	}
	r.Clients = with(r.Clients, d.Open[i])
	s.redeliveries.Put(tx, key, r)
}

// redeliver is the expiry of timer TDP1.
func (s *Server) redeliver(tx *store.Tx, key deliveryKey) {
	r, running := s.redeliveries.Get(key)
	d, known := s.deliveries.Get(key)
	if s.redeliveries.Delete(tx, key); !running || !known {
		return
	}
	d.Redeliveries++
	s.remember(tx, key, d)
	set, held := s.copies.Get(key)
	m := &mcnet.Message{Kind: mcnet.SDS, Set: set}
	for _, client := range r.Clients {
		if !held || m.Decode() != nil || s.node.SendToClient(tx, m, client, key.To) != nil {
			s.giveUp(tx, key, client)
		}
	}
}

// giveUp notes that a client will never have an SDS. If it was the last that
// might, the sender is told. The transaction must be kept.
func (s *Server) giveUp(tx *store.Tx, key deliveryKey, client mcdata.ClientID) {
	d, _ := s.deliveries.Get(key)
	if !slices.Contains(d.Open, client) {
		return
	}
	if d.Open = without(d.Open, client); len(d.Open) > 0 {
		s.remember(tx, key, d)
		return
	}
	d.Digest = mcnet.Digest{}
	s.remember(tx, key, d)
	s.copies.Delete(tx, key)
	if d.Want == tlv.WantNothing {
		return
	}
	subject := mcnet.Subject{Key: key.Key, Application: d.Application, From: key.From, To: key.To, Group: d.Group}
	m, err := subject.Notification(tlv.Undelivered)
	if err == nil {
		err = s.report(tx, d, m)
	}
	if err != nil {
		s.env.Journal.NoteIn(tx, m.Step(journal.Failed, name, err.Error()))
	}
}
