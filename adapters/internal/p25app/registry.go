package p25app

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

const (
	maxRadios = 1 << 16
	// readyGrace is how long after a registration a text waits for the radio's
	// acknowledgement of the announcement, which may be on its way.
	readyGrace = 2 * time.Second
)

var (
	errFull = fmt.Errorf("more than %d radios are registered", maxRadios)
	// errNotReady is not ErrNotRegistered, which would lose the radio its copy of a group's text.
	errNotReady = errors.New("the radio has not acknowledged the text service")
)

// radio is one registration. Server.mu guards it.
type radio struct {
	route      Route
	ready      chan struct{} // closed once the radio can take text
	untold     bool          // the gateway has yet to hear of its latest registration
	registered time.Time
	heard      time.Time

	announcements int // still to make
	announceAt    time.Time
	pollAt        time.Time // zero if the radio is not polled
	polled        time.Time
}

func (r *radio) isReady() bool {
	select {
	case <-r.ready:
		return true
	default:
		return false
	}
}

// What is remembered of a radio is this mark, then its address and the server's.
const storedMark, storedSize = 1, 9

func (s *Server) remember(unit lmr.ID, route Route) error {
	return s.host.Remember(unit, slices.Concat([]byte{storedMark}, route.Radio.AsSlice(), route.Server.AsSlice()))
}

func (s *Server) recall(keep func(netip.Addr) bool) {
	now := time.Now()
	for unit, state := range s.host.Recall() {
		if unit > lmr.MaxID { // the link's own records
			continue
		}
		if len(state) != storedSize || state[0] != storedMark {
			s.drops.Note("a stored registration is unreadable", "radio", unit)
			continue
		}
		route := Route{netip.AddrFrom4([4]byte(state[1:])), netip.AddrFrom4([4]byte(state[5:]))}
		if !keep(route.Radio) {
			continue
		}
		r := &radio{route: route, ready: make(chan struct{}), heard: now, pollAt: now.Add(firstPoll)}
		if close(r.ready); s.config.Announce {
			r.announcements = announceRound
		}
		s.radios[unit], s.byAddress[route.Radio] = r, unit
	}
}

// routeTo returns the way to a radio that is ready, or for an emergency to any that is known.
func (s *Server) routeTo(ctx context.Context, unit lmr.ID, urgent bool) (Route, error) {
	r, known := s.lookUp(unit)
	if !known {
		return Route{}, fmt.Errorf("%w for data", lmr.ErrNotRegistered)
	}
	if urgent || r.isReady() {
		return r.route, nil
	}
	select {
	case <-r.ready:
		return r.route, nil
	case <-ctx.Done():
		return Route{}, ctx.Err()
	case <-time.After(time.Until(r.registered.Add(readyGrace))):
		return Route{}, errNotReady
	}
}

// lookUp returns a copy of a registration.
func (s *Server) lookUp(unit lmr.ID) (r radio, known bool) {
	known = s.change(unit, func(found *radio) { r = *found })
	return r, known
}

func (s *Server) change(unit lmr.ID, apply func(*radio)) (known bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.radios[unit]
	if r != nil {
		apply(r)
	}
	return r != nil
}

// UnitAt returns the radio that has an IP address, or zero.
func (s *Server) UnitAt(address netip.Addr) lmr.ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.byAddress[address]
}

// AddressOf returns the IP address that a radio has, or should take if it has none.
func (s *Server) AddressOf(unit lmr.ID) netip.Addr {
	if r, known := s.lookUp(unit); known {
		return r.route.Radio
	}
	return p25.OwnAddress(uint32(unit))
}

// admit registers a radio afresh, as not yet ready.
func (s *Server) admit(unit lmr.ID, route Route) error {
	s.mu.Lock()
	old, full := s.radios[unit], len(s.radios) >= maxRadios
	s.mu.Unlock()
	if old == nil && full {
		return errFull
	}
	if err := s.remember(unit, route); err != nil {
		return err
	}
	now := time.Now()
	r := &radio{route: route, ready: make(chan struct{}), untold: true, registered: now, heard: now}
	s.mu.Lock()
	defer s.mu.Unlock()
	if old != nil && old.route.Radio != route.Radio {
		s.drops.Note("a radio changed its IP address; if this repeats, two radios have one unit ID", "radio", unit, "from", old.route.Radio, "to", route.Radio)
	}
	if other := s.byAddress[route.Radio]; other != 0 && other != unit {
		s.drops.Note("two radios have used one IP address", "radio", unit, "other", other, "address", route.Radio)
	}
	s.unindex(unit)
	s.radios[unit], s.byAddress[route.Radio] = r, unit
	return nil
}

// unindex needs s.mu.
func (s *Server) unindex(unit lmr.ID) {
	if r := s.radios[unit]; r != nil && s.byAddress[r.route.Radio] == unit {
		delete(s.byAddress, r.route.Radio)
	}
	delete(s.radios, unit)
}

// makeReady lets text go to a radio and ends its announcements. The gateway hears
// only of a new registration, because it then repeats every unreported text.
func (s *Server) makeReady(unit lmr.ID) error {
	untold := false
	s.change(unit, func(r *radio) {
		if untold = r.untold; !r.isReady() {
			close(r.ready)
		}
		if untold && r.pollAt.IsZero() {
			r.pollAt = time.Now().Add(firstPoll)
		}
	})
	if untold {
		if err := s.inform(unit, lmr.Message{Body: lmr.Presence{Registered: true}}); err != nil {
			return err // the announcements go on, and bring another chance
		}
	}
	s.change(unit, func(r *radio) { r.untold, r.announcements = false, 0 })
	return nil
}

// Deregister ends a radio's registration, and tells the gateway even if it had none.
func (s *Server) Deregister(unit lmr.ID) error {
	s.handling.Lock()
	defer s.handling.Unlock()
	return s.deregister(unit)
}

func (s *Server) deregister(unit lmr.ID) error {
	if _, known := s.lookUp(unit); known {
		if err := s.host.Remember(unit, nil); err != nil {
			return err
		}
		s.mu.Lock()
		s.unindex(unit)
		s.mu.Unlock()
	}
	return s.inform(unit, lmr.Message{Body: lmr.Presence{}})
}

// inform passes up a fact about a radio. It is no failure if the gateway does not
// serve the radio, but then no airtime is spent on polling it.
func (s *Server) inform(unit lmr.ID, m lmr.Message) error {
	m.From, m.To = unit, s.config.Destination(s.config.Number)
	err := s.host.Receive(m)
	if errors.Is(err, lmr.ErrUnroutable) {
		s.change(unit, func(r *radio) { r.pollAt = time.Time{} })
		return nil
	}
	return err
}
