// Package server is an MCData server (TS 24.282): the participating function,
// joined to a controlling function and to peers.
//
// # Who is who
//
// A client is authorised by an access token, in a REGISTER or a PUBLISH, and gets
// a binding. Without an IMS core the server is the registrar, and the binding
// belongs to the socket that the token came from: whatever arrives from there is
// that user's, whatever its headers say, and nothing from elsewhere is. With a
// core, only the core speaks for clients, by P-Asserted-Identity.
//
// A request that has no binding is a peer's if it comes from the peer's address.
// Where clients may share that address, it must also assert one of the peer's
// public service identities. Only peers reach the controlling and terminating
// roles.
//
// # What is promised
//
// A 2xx means that the message is on disk for each recipient, or has been accepted
// by the peer at which its group is homed. It is tried until it expires. If none of
// a user's clients takes an SDS, or they still report UNDELIVERED after three
// redeliveries, a sender who asked for a disposition gets UNDELIVERED. An alert is
// refused neither for load nor for a failing disk. Bindings, affiliations,
// subscriptions, queues and timers survive a restart.
//
// # Sessions, files and IP connectivity
//
// These are for the server's own users. A request for a peer's user or group gets
// 488, and a peer's users are left out of a group's. Sessions share one bridge
// (package communication), to which each service gives a policy, and end with a
// restart. A file is on disk before its sender is told yes. One that came by HTTP,
// or was deferred, is available across restarts until its timer TDC2 expires.
//
// # Protection
//
// A direct client whose user has a password must also answer a digest challenge
// whenever it shows its token. A client that offers a CSK with its token gets
// protected XML and signalling from then on, and must send them. Payloads that are
// protected end to end are passed on unread, with their I_MESSAGE.
//
// Pre-established sessions, ad hoc groups, functional aliases and the download of a
// CSK to a client are not supported.
//
// All state is guarded by the store's lock.
package server

import (
	"crypto/sha256"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/security/keywork"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// name tells the server's tables, and its steps in the journal, from the gateway's.
const name = "server"

// Server is an MCData server.
type Server struct {
	env         Environment
	policy      atomic.Pointer[policy]
	node        *mcnet.Node
	controlling *controlling.Function
	agent       *affiliation.Agent
	notifier    *affiliation.Notifier

	bindings     *bindings
	lapses       timers[clientKey]
	deliveries   *store.Recent[deliveryKey, delivery]
	copies       *store.Recent[deliveryKey, bodies.Set]
	redeliveries store.Table[deliveryKey, redelivery]
	tdp1         timers[deliveryKey]
	awaited      map[tlv.Key]chan error             // the outcomes of alerts sent to peers
	patience     time.Duration                      // for which a client awaits one
	spent        *store.Recent[mcnet.Digest, int64] // the date of the last I_MESSAGE that each CSK came in
	regrouping   bool                               // the agent's changes are our own, and will be notified

	files
	calls   map[mcdata.ID][]*call // by group, or under "" if one-to-one; nil once closed
	calling sync.WaitGroup

	opened *keywork.Cache[[sha256.Size]byte, csk] // by I_MESSAGE
	nonces *keywork.Cache[string, challenged]
}

// Open binds the server's listeners and reads its state. Configure and Start follow.
func Open(env Environment) (*Server, error) {
	s := &Server{env: env, awaited: map[tlv.Key]chan error{}, patience: alertPatience, calls: map[mcdata.ID][]*call{}}
	s.policy.Store(&policy{})
	s.opened, s.nonces = keywork.NewCache[[sha256.Size]byte, csk](maxOffers), keywork.NewCache[string, challenged](maxChallenges)
	s.lapses = newTimers(env.Store, s.lapse)
	s.tdp1 = newTimers(env.Store, s.redeliver)
	var err error
	s.node, err = mcnet.Open(mcnet.Options{
		Name: name, Store: env.Store, Journal: env.Journal, Log: env.Log, Listen: env.Listen, MediaListen: env.MediaListen, Methods: methods,
		Clients: func(source netip.Addr) bool { return s.policy.Load().admits(source) },
		Handle:  s.handle, ClientShield: s.clientShield, Prepare: s.prepare, Finished: s.finished,
		Recovered: func(peer string) { s.agent.Recovered(peer) },
	})
	if err != nil {
		return nil, err
	}
	var errs [9]error
	s.controlling, errs[0] = controlling.Open(controlling.Options{
		Name: name, Store: env.Store, Journal: env.Journal, Node: s.node,
		Deliver: func(tx *store.Tx, m *mcnet.Message) error { return s.deliver(tx, m, "") }, Changed: s.groupChanged,
	})
	s.agent, errs[1] = affiliation.Open(affiliation.Options{Name: name, Store: env.Store, Node: s.node, Log: env.Log, Changed: s.agentChanged})
	s.notifier, errs[2] = affiliation.OpenNotifier(env.Store, name, s.node, s.document)
	s.bindings, errs[3] = openBindings(env.Store)
	s.deliveries, errs[4] = store.OpenRecent[deliveryKey, delivery](env.Store, name+".deliveries", maxDeliveries)
	s.copies, errs[5] = store.OpenRecent[deliveryKey, bodies.Set](env.Store, name+".copies", maxCopies)
	s.redeliveries, errs[6] = store.OpenTable[deliveryKey, redelivery](env.Store, name+".redeliveries")
	s.spent, errs[7] = store.OpenRecent[mcnet.Digest, int64](env.Store, name+".spent", maxOffers)
	errs[8] = s.openFiles()
	if err := errors.Join(errs[:]...); err != nil {
		s.closeFiles()
		s.node.Close()
		return nil, err
	}
	return s, nil
}

// Configure puts options in force, and ends the bindings, affiliations and sessions
// that they do not allow. If it refuses them, the earlier ones stand.
func (s *Server) Configure(options Options) (err error) {
	p, err := newPolicy(options)
	if err != nil {
		return err
	}
	settings := s.node.Resolve(options.Settings)
	commit := s.env.Store.Record(func(tx *store.Tx) {
		s.policy.Store(p)
		s.node.Configure(settings)
		s.storage.Configure(p.options.Files.limits())
		err = s.controlling.Configure(tx, p)
		for b := range s.bindings.all() {
			if p.allows(b) {
				err = errors.Join(err, s.reviewGroups(tx, b))
			} else {
				err = errors.Join(err, s.unbind(tx, b, "the configuration has changed"))
			}
		}
		s.reviewCalls()
	})
	return errors.Join(commit.Wait(), err)
}

// Start begins to answer and send requests.
func (s *Server) Start() {
	s.env.Store.View(func() {
		for b := range s.bindings.all() {
			s.lapses.set(b.key(), b.Until)
		}
		for key, r := range s.redeliveries.All() {
			s.tdp1.set(key, r.Due)
		}
	})
	s.env.Store.Record(s.resumeShares)
	if s.http != nil {
		s.http.Start()
	}
	s.node.Start()
	s.agent.Start()
}

// Node returns the server's end of its SIP links, for the operator's view.
func (s *Server) Node() *mcnet.Node { return s.node }

// Close lets requests under way finish and closes the sockets. The store stays open.
func (s *Server) Close() {
	s.env.Store.View(func() {
		s.lapses.close()
		s.tdp1.close()
		s.tdc2.close()
	})
	s.releaseCalls()
	s.closeFiles()
	s.agent.Close()
	s.node.Close()
	s.controlling.Close()
}
