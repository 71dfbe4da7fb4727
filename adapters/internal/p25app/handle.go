package p25app

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

// Handle takes a datagram from a radio, and returns the replies to send in
// order. If it fails, which it logs, the link must not acknowledge the datagram;
// with [lmr.ErrUnroutable] a repeat will not help either.
func (s *Server) Handle(d Datagram) ([]Datagram, error) {
	s.handling.Lock()
	defer s.handling.Unlock()
	var replies []Datagram
	var err error
	switch d.Port {
	case p25.PortARS:
		replies, err = s.handleARS(d)
	case p25.PortTMS:
		replies, err = s.handleTMS(d)
	case p25.PortLRRP:
		err = s.handleLRRP(d)
	default:
		err = unusable(errors.New("no application has this port"))
	}
	if err != nil {
		s.drops.Note("a radio's datagram was not accepted", "radio", d.Unit, "address", d.Radio, "port", d.Port, "error", err)
	}
	return replies, err
}

func unusable(err error) error { return fmt.Errorf("%w: %w", lmr.ErrUnroutable, err) }

type marshaller interface{ Marshal() ([]byte, error) }

// reply answers d with a message that has no field of variable length, and so always encodes.
func (d Datagram) reply(message marshaller) Datagram {
	d.Payload, _ = message.Marshal()
	return d
}

func announcement(unit lmr.ID, route Route) Datagram {
	d := Datagram{Route: route, Unit: unit, Port: p25.PortTMS, RadioPort: p25.PortTMS}
	return d.reply(p25.TMS{Type: p25.TMSAvailability, AckWanted: true, Reserved: true, Capability: p25.FullCapability})
}

// sender identifies the radio behind d and notes that it is there. A radio
// that the transport names is registered by its traffic alone.
func (s *Server) sender(d Datagram) (lmr.ID, error) {
	unit := d.Unit
	if unit == 0 {
		if unit = s.UnitAt(d.Radio); unit == 0 {
			return 0, unusable(errors.New("no radio has registered from this address"))
		}
	}
	if r, known := s.lookUp(unit); !known || r.route.Radio != d.Radio {
		if err := s.admit(unit, d.Route); err != nil {
			return 0, err
		}
	}
	s.change(unit, func(r *radio) {
		r.heard = time.Now()
		if s.config.Announce && !r.isReady() && r.announcements == 0 {
			r.announcements, r.announceAt = announceRound, r.heard
		}
	})
	if r, _ := s.lookUp(unit); !s.config.Announce && !r.isReady() {
		return unit, s.makeReady(unit)
	}
	return unit, nil
}

func (s *Server) handleARS(d Datagram) ([]Datagram, error) {
	message, err := p25.ParseARS(d.Payload)
	if err != nil {
		return nil, unusable(err)
	}
	switch message.Type {
	case p25.ARSRegister:
		return s.register(d, message)
	case p25.ARSDeregister:
		unit := d.Unit
		if unit == 0 {
			unit = s.UnitAt(d.Radio)
		}
		if unit == 0 {
			return nil, nil
		}
		return nil, s.deregister(unit)
	default: // the answer to a user's own registration is not known
		_, err := s.sender(d)
		return nil, err
	}
}

func (s *Server) register(d Datagram, message p25.ARS) ([]Datagram, error) {
	refusal := []Datagram{d.reply(p25.ARS{Type: p25.ARSResponse, Failed: true})}
	unit := d.Unit // where the transport names the radio, its word counts
	if unit == 0 {
		number, err := strconv.ParseUint(message.Device, 10, 24)
		if unit = lmr.ID(number); err != nil || !IsRadio(unit) {
			s.drops.Note("a registration was refused because its device ID is not a unit number", "address", d.Radio)
			return refusal, nil
		}
		if other := s.UnitAt(d.Radio); other != 0 && other != unit {
			// Otherwise the other's texts would reach this radio.
			s.drops.Note("a radio took the IP address of another, which is now absent", "radio", unit, "other", other, "address", d.Radio)
			if err := s.deregister(other); err != nil {
				return nil, err
			}
		}
	}
	if r, known := s.lookUp(unit); !known || r.route != d.Route || message.Event != p25.ARSRefresh {
		if err := s.admit(unit, d.Route); errors.Is(err, errFull) {
			s.drops.Note("a registration was refused", "radio", unit, "error", err)
			return refusal, nil
		} else if err != nil {
			return nil, err
		}
	}
	s.change(unit, func(r *radio) {
		if r.heard, r.untold = time.Now(), true; s.config.Announce {
			r.announcements = announceRounds * announceRound
			r.announced(r.heard)
		}
	})
	replies := []Datagram{d.reply(p25.ARS{Type: p25.ARSResponse, Refresh: s.config.Refresh})}
	if s.config.Announce {
		return append(replies, announcement(unit, d.Route)), nil
	}
	if err := s.makeReady(unit); err != nil {
		return nil, err
	}
	return replies, nil
}

func (s *Server) handleTMS(d Datagram) ([]Datagram, error) {
	message, err := p25.ParseTMS(d.Payload)
	if err != nil {
		return nil, unusable(err)
	}
	unit, err := s.sender(d)
	if err != nil {
		return nil, err
	}
	// A radio that uses the service has no need of its announcement.
	if message.Type == p25.TMSAck { // the report goes first, or its text would be repeated
		return nil, errors.Join(s.report(unit, message), s.makeReady(unit))
	}
	if err := s.makeReady(unit); err != nil {
		return nil, err
	}
	switch message.Type {
	case p25.TMSText:
		err = s.host.Receive(lmr.Message{
			From: unit, To: s.recipient(d, message), Ref: lmr.Ref(message.Sequence), Numbered: message.Numbered,
			Body: lmr.Text{Text: message.Text},
		})
	case p25.TMSAvailability:
	default:
		err = unusable(fmt.Errorf("TMS type %#x", message.Type))
	}
	if err != nil || !message.AckWanted {
		return nil, err
	}
	return []Datagram{d.reply(message.Ack())}, nil
}

// recipient is the number in a text, else the unit or the radio's IP address that it was sent to.
func (s *Server) recipient(d Datagram, text p25.TMS) lmr.Address {
	for _, unit := range []lmr.ID{lmr.ID(text.Unit()), d.Via, s.UnitAt(d.Server)} {
		if unit != 0 {
			return s.config.Destination(unit)
		}
	}
	return lmr.Address{Kind: lmr.Gateway}
}

func (s *Server) report(unit lmr.ID, ack p25.TMS) error {
	if !ack.Numbered || ack.Sequence >= refs {
		return nil // of the announcement, or of no text of ours
	}
	report := lmr.Report{Outcome: lmr.Received}
	if ack.AckWanted && s.config.NegativeAck {
		report = lmr.Report{Outcome: lmr.Deferred, Reason: "the radio refused the text"}
	}
	return s.host.Receive(lmr.Message{From: unit, To: s.config.Destination(lmr.ID(ack.Unit())), Ref: lmr.Ref(ack.Sequence), Numbered: true, Body: report})
}

func (s *Server) handleLRRP(d Datagram) error {
	message, err := p25.ParseLRRP(d.Payload)
	if err != nil {
		return unusable(err)
	}
	unit, err := s.sender(d)
	if err != nil || message.Type.IsRequest() {
		return err
	}
	if message.Point == nil || *message.Point == (p25.Point{}) || message.Result != 0 {
		s.pollWithin(unit, pollAfterNoFix)
		return nil
	}
	position := lmr.Position{Latitude: message.Point.Latitude, Longitude: message.Point.Longitude}
	// Radios have been seen to date a fresh fix decades back, which says nothing of its age.
	const plausible = 365 * 24 * time.Hour
	if age := time.Since(message.Time); age > 0 && age < plausible {
		position.Age = age.Truncate(time.Second)
	}
	return s.inform(unit, lmr.Message{Body: lmr.Location{Position: position}})
}
