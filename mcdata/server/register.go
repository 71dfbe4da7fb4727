package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/affiliation"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

const (
	settingsEvent = "poc-settings"
	// longestDirect is the most seconds granted to a client that no core watches
	// over, and the default. Through a core, the client's own wish counts.
	longestDirect = 3600
	maxClientID   = 256
)

var (
	errNotAuthorised = mcnet.Refuse(mcnet.Forbidden, mcdata.WarnAuthorisationFailed)
	errWrongAddress  = mcnet.Because(mcnet.Forbidden, "clients may not register from this address")
)

// application is a request to make, extend or end a binding.
type application struct {
	origin   origin
	public   mcdata.ID
	listener sipnet.Address
	token    string          // empty to extend or end
	client   mcdata.ClientID // may be empty if token is
	seconds  uint32
	csk      csk // zero if none is offered
}

// register is TS 24.282 7.3.2. Without a core it is also the registrar of RFC 3261 10.3.
func (s *Server) register(ctx context.Context, r *mcnet.Request) (sipnet.Response, error) {
	a, own := application{origin: s.policy.Load().originOf(r)}, r
	var err error
	if a.public, err = mcdata.ParseID(r.To.URI); err != nil {
		return sipnet.Response{}, mcnet.Because(mcnet.BadRequest, "To: "+err.Error())
	}
	contact, params := sipnet.ParseNameAddr(r.Headers.Get("Contact"))
	a.seconds = a.origin.grant(r.Headers, params)
	switch {
	case a.origin == origin{}:
		return sipnet.Response{}, errWrongAddress
	case !a.origin.direct():
		if own, err = s.enclosed(ctx, r, a); err != nil {
			return sipnet.Response{}, err
		}
	case r.Find(bodies.TypeSIP) != nil:
		return sipnet.Response{}, mcnet.Because(mcnet.Forbidden, "a third-party REGISTER needs a configured core")
	case contact == "" || contact == "*" && a.seconds != 0:
		return sipnet.Response{}, mcnet.Because(mcnet.BadRequest, "a REGISTER needs a Contact")
	default:
		a.listener = listenerOf(contact, r.Source)
	}
	a.token, a.client = own.Info.AccessToken, own.Info.ClientID
	if a.csk, err = s.offeredCSK(ctx, own, a.origin); err != nil {
		return sipnet.Response{}, err
	}
	res, err := s.apply(r, a)
	if res.Status == mcnet.OK && a.seconds != 0 && contact != "" {
		res.Headers = append(res.Headers, sipnet.Header{Name: "Contact", Value: fmt.Sprintf("<%s>;expires=%d", contact, a.seconds)})
	}
	return res, err
}

// publishSettings is TS 24.282 7.3.3 to 7.3.5. A user has one profile, so the
// settings select nothing.
func (s *Server) publishSettings(ctx context.Context, r *mcnet.Request, client binding, bound bool) (sipnet.Response, error) {
	a := application{origin: s.policy.Load().originOf(r), public: r.Asserted, token: r.Info.AccessToken, client: r.Info.ClientID}
	a.seconds = a.origin.grant(r.Headers, "")
	if document := r.Find(bodies.TypeSettings); document != nil {
		if _, err := mcxml.DecodeSettings(document); err != nil {
			return sipnet.Response{}, mcnet.Because(mcnet.BadRequest, err.Error())
		}
	}
	switch {
	case a.origin == origin{} || a.public == "":
		return sipnet.Response{}, errNotAuthorised
	case a.token != "":
	case !bound || cmp.Or(r.Info.RequestURI, client.User) != client.User:
		return sipnet.Response{}, errUnknownUser
	default:
		a.public, a.client = client.Public, client.Client
	}
	var err error
	if a.csk, err = s.offeredCSK(ctx, r, a.origin); err != nil {
		return sipnet.Response{}, err
	}
	res, err := s.apply(r, a)
	if res.Status == mcnet.OK {
		res.Headers = append(res.Headers, sipnet.Header{Name: "SIP-ETag", Value: sipnet.NewTag()})
	}
	return res, err
}

// apply runs an application as one transaction.
func (s *Server) apply(r *mcnet.Request, a application) (res sipnet.Response, err error) {
	res = sipnet.Response{Status: mcnet.OK, Headers: sipnet.Headers{affiliation.Expires(a.seconds)}}
	if a.origin.direct() && !s.policy.Load().carries(a.origin.Socket) {
		return res, mcnet.Because(mcnet.Forbidden, "a client must use TLS")
	}
	b, err := s.verify(a)
	if err == nil {
		var challenge *sipnet.Response
		if challenge, err = s.authenticate(r, &b); challenge != nil {
			return *challenge, nil
		}
	}
	switch {
	case a.token == "" || a.seconds == 0 && err != nil:
		return res, s.node.Commit(r, func(tx *store.Tx) error { return s.extend(tx, a) })
	case a.seconds == 0: // the token vouches for a client that has lost its connection
		return res, s.node.Commit(r, func(tx *store.Tx) error { return s.logOff(tx, b) })
	case err != nil:
		// The client is told no more than warning 101.
		s.env.Journal.Note(journal.Step{Event: journal.Refused, What: "access token", From: string(a.public), Via: r.Via(), Detail: err.Error()})
		return res, errNotAuthorised
	}
	err = s.node.Commit(r, func(tx *store.Tx) error {
		err := s.bind(tx, b, a.seconds)
		if len(s.bindings.of(b.User)) > 1 {
			res.ContentType, res.Body = bodies.Set{Info: &mcxml.Info{MultipleDevices: mcxml.True}}.Encode()
		}
		return err
	})
	return res, err
}

// verify is the service authorisation. It returns the binding applied for.
func (s *Server) verify(a application) (binding, error) {
	claims, err := s.policy.Load().claimsIn(a.token)
	if err == nil && (a.client == "" || len(a.client) > maxClientID) {
		err = fmt.Errorf("the mcdata-client-id must have from 1 to %d octets", maxClientID)
	}
	return binding{
		User: claims.User, Client: a.client, Public: a.public, Origin: a.origin, Listener: a.listener,
		TokenExpires: claims.Expires, CSK: a.csk,
	}, err
}

// bind is steps 3A, 5 and 12 of 7.3.3.
func (s *Server) bind(tx *store.Tx, b binding, seconds uint32) (err error) {
	p := s.policy.Load()
	old, known := s.bindings.get(b.key())
	if !known && len(s.bindings.of(b.User)) >= p.options.MaxAuthorisations {
		return mcnet.Refuse(mcnet.BusyHere, mcdata.WarnTooManyAuthorisations)
	}
	if err := s.keyBinding(tx, &b, old); err != nil {
		return err
	}
	tx.Keep()
	for _, other := range s.bindings.at(b.Origin, b.Public) {
		if other.User != b.User {
			err = errors.Join(err, s.unbind(tx, other, "another user has the device"))
		}
	}
	if b.Groups, b.Implied = old.Groups, old.Implied; b.Origin == old.Origin {
		b.Listener = cmp.Or(b.Listener, old.Listener)
	}
	b.Until = tx.Now().Add(time.Duration(seconds) * time.Second)
	s.bindings.put(tx, b)
	s.lapses.set(b.key(), b.Until)
	s.node.HurryClient(b.User, b.Client)
	if known {
		return err
	}
	s.env.Log.Info("client authorised", "user", b.User, "client", b.Client)
	return errors.Join(err, s.regroup(tx, b, p.users[b.User].ImplicitGroups, "")) // 8.3.2.15
}

// extend gives an origin's bindings a new time, which if it is zero ends them. An
// origin that has none has registered without service authorisation, to no effect.
func (s *Server) extend(tx *store.Tx, a application) (err error) {
	concerned := slices.DeleteFunc(s.bindings.at(a.origin, a.public), func(b binding) bool { return a.client != "" && a.client != b.Client })
	stale := func(b binding) bool { return time.Now().After(b.TokenExpires) }
	if a.seconds != 0 && a.origin.direct() && slices.ContainsFunc(concerned, stale) {
		return errNotAuthorised // nothing but its token has ever vouched for it
	}
	tx.Keep()
	for _, b := range concerned {
		if a.seconds == 0 {
			err = errors.Join(err, s.unbind(tx, b, "deregistered"))
			continue
		}
		b.Until = tx.Now().Add(time.Duration(a.seconds) * time.Second)
		s.bindings.update(tx, b)
		s.lapses.set(b.key(), b.Until)
	}
	return err
}

func (s *Server) logOff(tx *store.Tx, applied binding) error {
	b, bound := s.bindings.get(applied.key())
	if err := s.spend(tx, applied); err != nil || !bound {
		return err
	}
	tx.Keep()
	return s.unbind(tx, b, "deregistered")
}

func (s *Server) lapse(tx *store.Tx, key clientKey) {
	if b, ok := s.bindings.get(key); ok && b.Until <= tx.Now() {
		_ = s.unbind(tx, b, "expired") // a kept transaction meets no full queue
	}
}

// unbind ends a binding and its affiliations. The transaction must be kept.
func (s *Server) unbind(tx *store.Tx, b binding, reason string) error {
	s.env.Log.Info("client gone", "user", b.User, "client", b.Client, "reason", reason)
	err := s.regroup(tx, b, nil, "")
	s.bindings.remove(tx, b.key())
	s.lapses.stop(b.key())
	tx.Early(func() { s.clientGone(b.User) })
	return err
}

// grant returns the seconds for which a binding is to last.
func (o origin) grant(headers sipnet.Headers, contact sipnet.Params) uint32 {
	seconds, ok := headers.Expires()
	if !ok {
		seconds = longestDirect
	}
	text, _ := contact.Get("expires")
	if own, err := strconv.ParseUint(text, 10, 32); err == nil {
		seconds = uint32(own)
	}
	if o.direct() {
		return min(seconds, longestDirect)
	}
	return seconds
}

// enclosed returns the client's own REGISTER, without its protection, from within a
// third-party one (TS 24.229 5.4.1.7), which may also hold the registrar's answer.
func (s *Server) enclosed(ctx context.Context, r *mcnet.Request, a application) (*mcnet.Request, error) {
	for _, part := range r.Other {
		if part.Type != bodies.TypeSIP || strings.HasPrefix(string(part.Content), "SIP/") {
			continue
		}
		inner, err := sipnet.ParseRequest(part.Content)
		if err != nil {
			return nil, mcnet.Because(mcnet.BadRequest, "enclosed REGISTER: "+err.Error())
		}
		if offerIn(inner) != nil {
			r.InOrder(func() {}) // the core's connection carries other users' alerts
		}
		in := &sipnet.Incoming{Request: inner}
		head := &mcnet.Request{Incoming: in, Asserted: a.public}
		offered, err := s.offeredCSK(ctx, head, a.origin)
		if err != nil {
			return nil, err
		}
		shield := cmp.Or(s.policy.Load().shield(offered), s.policy.Load().shield(s.heldCSKs(a.origin, head)...))
		if err := shield.UnprotectRequest(&in.Request); err != nil {
			return nil, err
		}
		own, err := mcnet.Parse(in)
		own.Asserted = a.public
		return own, err
	}
	return mcnet.Parse(&sipnet.Incoming{})
}

// listenerOf returns the port of a Contact URI at the address that it came from.
// Its host is not believed, or a client could aim our requests at anybody.
func listenerOf(contact string, source sipnet.Address) sipnet.Address {
	_, rest, _ := strings.Cut(contact, ":")
	hostPort, _, _ := strings.Cut(rest[strings.LastIndex(rest, "@")+1:], ";")
	at, err := sipnet.ParseAddress("tcp://" + hostPort)
	if err != nil || source.Transport != sipnet.TCP {
		return sipnet.Address{}
	}
	source.Port = at.Port
	return source
}
