package server

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/keywork"
	"github.com/iwfd/iwfd/internal/security/mikey"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
)

const (
	// maxOffers I_MESSAGEs are remembered as opened, and as many as spent.
	maxOffers = 50_000
	// openedFor covers the second try that a digest challenge calls for.
	openedFor = time.Minute
	// spentFor outlasts the time in which an I_MESSAGE is fresh.
	spentFor = 2 * mikey.DefaultMaxAge
)

// csk is a client-server key (TS 24.282 7.3.1A).
type csk struct {
	User    mcdata.ID // who signed for it
	Key     keywork.Stored
	Offered int64 // the I_MESSAGE's date, in nanoseconds
}

func (k csk) name() mcnet.Digest { return mcnet.NewDigest(string(k.User), k.Key.ID.String()) }

func (p *policy) shield(csks ...csk) *mcnet.Shield {
	csks = slices.DeleteFunc(csks, func(k csk) bool { return k == csk{} })
	if len(csks) == 0 {
		return nil
	}
	shield := mcnet.ClientShield(csks[0].User, p.options.ClientProtection)
	for _, k := range csks {
		shield.Keys = append(shield.Keys, k.Key.Key())
	}
	return shield
}

// clientShield is [mcnet.Options.ClientShield]. It tells clients from peers as handle does.
func (s *Server) clientShield(ctx context.Context, r *mcnet.Request) (isClient bool, err error) {
	p := s.policy.Load()
	o := p.originOf(r)
	held := s.heldCSKs(o, r)
	switch {
	case r.Method == "NOTIFY" || r.Method != "REGISTER" && len(held) == 0 && p.isPeers(r):
		return false, nil
	case o == origin{} && r.Method == "REGISTER":
		return true, errWrongAddress
	case !o.direct() && r.Method == "REGISTER":
		return true, nil // it is the core's own, and only what it encloses is protected
	case o == origin{} && len(r.Peers) == 0 && !p.admits(r.SourceIP()):
		return false, nil // and no peer either, as the node will tell it
	case r.Method == "REGISTER" || r.Method == "PUBLISH" && r.Event() == settingsEvent && o != origin{}:
		if offered, err := s.offeredCSK(ctx, r, o); err != nil || offered != (csk{}) {
			r.Shield = p.shield(offered)
			return true, err
		}
	case len(held) == 0:
		return true, errUnknownUser // and not 140, so that the client registers again
	}
	r.Shield = p.shield(held...)
	return true, nil
}

// heldCSKs returns one for each binding that a request may come from, zero if that has none.
func (s *Server) heldCSKs(o origin, r *mcnet.Request) (held []csk) {
	s.env.Store.View(func() {
		for _, b := range s.bindings.senders(o, r) {
			held = append(held, b.CSK)
		}
	})
	return held
}

func offerIn(req sipnet.Request) []byte {
	parts, _ := bodies.Split(req.ContentType, req.Body) // a bad body is refused when it is parsed
	return bodies.Set{Other: parts}.Find(bodies.TypeMIKEY)
}

// offeredCSK returns the key in a request's I_MESSAGE, or zero if it has none. It may be slow.
func (s *Server) offeredCSK(ctx context.Context, r *mcnet.Request, o origin) (k csk, err error) {
	offer := offerIn(r.Request)
	if offer == nil {
		return k, nil
	}
	m, err := mikey.Parse(offer)
	if err != nil {
		return k, mcnet.RefuseOffer(err)
	}
	p := s.policy.Load()
	k = csk{User: p.initiator(m, r), Key: keywork.Stored{ID: m.ID}, Offered: m.Time.UnixNano()}
	var held csk
	s.env.Store.View(func() { held, err = s.checkUnspent(o, k) })
	if held != (csk{}) || err != nil {
		return held, err
	}
	if opened, found := s.opened.Get(sha256.Sum256(offer)); found && opened.User == k.User {
		return opened, nil
	}
	r.InOrder(func() {}) // a core's connection carries other users' alerts
	grant, err := keywork.Accept(ctx, p.options.Ring(), m, keys.CSK, string(k.User), string(p.options.ParticipatingPSI))
	if err != nil {
		return k, mcnet.RefuseOffer(err)
	}
	k.Key = keywork.Store(grant.Key)
	s.opened.Put(sha256.Sum256(offer), k, openedFor)
	return k, nil
}

// checkUnspent returns the key if the origin already has it, and refuses it if another has
// used it. Else whoever saw a REGISTER could take the binding by repeating it.
func (s *Server) checkUnspent(o origin, k csk) (held csk, err error) {
	for _, key := range s.bindings.byOrigin[o] {
		if b, _ := s.bindings.get(key); b.CSK.name() == k.name() {
			return b.CSK, nil
		}
	}
	if last, _ := s.spent.Get(k.name()); k.Offered <= last {
		err = mcnet.RefuseOffer(errors.New("the I_MESSAGE has been used from elsewhere"))
	}
	return held, err
}

// spend uses up the I_MESSAGE of an application that has been authorised, if it has one.
// It checks again, since a copy may have been opened meanwhile.
func (s *Server) spend(tx *store.Tx, b binding) error {
	if b.CSK == (csk{}) {
		return nil
	}
	if b.CSK.User != b.User {
		return mcnet.RefuseOffer(errors.New("the I_MESSAGE and the access token are of different users"))
	}
	_, err := s.checkUnspent(b.Origin, b.CSK)
	if err == nil {
		s.spent.Put(tx, b.CSK.name(), b.CSK.Offered, spentFor)
	}
	return err
}

// initiator returns the user that an I_MESSAGE claims to be from. It may name only
// a hash, and the access token cannot be read until the user is known.
func (p *policy) initiator(m *mikey.Message, r *mcnet.Request) mcdata.ID {
	if named, err := mcdata.ParseID(m.Initiator.URI); err == nil {
		return named
	}
	sentBy := func(user mcdata.ID) bool {
		identity, err := p.options.Ring().Identity(string(user))
		return err == nil && m.SentBy(identity)
	}
	if !sentBy(r.Asserted) {
		for user := range p.users {
			if sentBy(user) {
				return user
			}
		}
	}
	return r.Asserted
}

// keyBinding gives a new binding its CSK: the one offered with it, or else the
// one that the client had at the same origin.
func (s *Server) keyBinding(tx *store.Tx, b *binding, old binding) error {
	if b.CSK == (csk{}) && b.Origin == old.Origin {
		b.CSK = old.CSK
	}
	if b.CSK == (csk{}) && s.policy.Load().options.RequireCSK {
		return mcnet.Because(mcnet.Forbidden, "a client must offer a CSK")
	}
	return s.spend(tx, *b)
}
