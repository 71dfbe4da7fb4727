// Package p25app is the server side of Motorola's P25 applications, over any
// transport of UDP datagrams: ARS for registration, TMS for text and LRRP for
// location.
//
// A radio registers, is told that the text service is available, and
// acknowledges that. From then on it is ready: the gateway hears of its
// presence, it can be sent text, and it is polled for its position. A
// registration is on disk before it is accepted, and lasts until the radio ends
// it, loses its address to another, or misses three refreshes. After a restart
// every radio counts as ready, since its acknowledgement may have come while the
// gateway was away, and hears the announcement again.
package p25app

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

// Route is the IP addresses between which a radio and the server talk.
type Route struct{ Radio, Server netip.Addr }

// Datagram is one message of an application, in either direction.
type Datagram struct {
	Route
	// Unit is the radio. On receipt it is zero if only its IP address is known.
	Unit lmr.ID
	// Via is the unit that the radio addressed directly, if it did not write to the server.
	Via             lmr.ID
	Port, RadioPort uint16
	Payload         []byte
}

// Priority is how soon a datagram should go.
type Priority uint8

// The priorities of what the server sends unasked.
const (
	Urgent Priority = iota
	Ordinary
	Background
)

// Transport carries datagrams to radios.
type Transport interface {
	// Send returns once d has gone, with the errors of [lmr.Link].
	Send(ctx context.Context, d Datagram, priority Priority) error
	// Post sends d in the background without waiting, and reports whether it will try.
	Post(d Datagram) bool
}

// Server is the applications for the radios of one link.
type Server struct {
	config    Config
	host      lmr.Host
	transport Transport
	drops     *Drops
	requests  atomic.Uint32

	// handling puts changes in one order, in memory, on disk and towards the
	// host. Send never needs it, so the host may be called while it is held.
	handling sync.Mutex

	mu        sync.Mutex
	radios    map[lmr.ID]*radio
	byAddress map[netip.Addr]lmr.ID
}

// New returns a server with the registrations that the host remembers, less
// those whose address keep rejects. Call [Server.Run] next.
func New(config Config, host lmr.Host, transport Transport, keep func(netip.Addr) bool) *Server {
	s := &Server{
		config: config, host: host, transport: transport, drops: NewDrops(host.Log()),
		radios: map[lmr.ID]*radio{}, byAddress: map[netip.Addr]lmr.ID{},
	}
	s.recall(keep)
	return s
}

// Send sends a Text or a Poll, and does not wait for the radio's answer.
func (s *Server) Send(ctx context.Context, m lmr.Message) error {
	if err := CheckAddresses(m); err != nil {
		return err
	}
	d, priority := Datagram{Unit: m.To.ID}, Ordinary
	var err error
	switch body := m.Body.(type) {
	case lmr.Text:
		d.Port = p25.PortTMS
		d.Payload, err = s.text(m, body.Text)
	case lmr.Poll:
		id := s.requests.Add(1)
		d.Port, priority = p25.PortLRRP, Background
		d.Payload = p25.LRRP{Type: p25.LRRPRequest, ID: []byte{byte(id >> 24), byte(id >> 16), byte(id >> 8), byte(id)}}.Marshal()
	default:
		err = fmt.Errorf("P25 cannot carry a %T to a radio", body)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", lmr.ErrRefused, err)
	}
	if m.Urgent {
		priority = Urgent
	}
	if d.Route, err = s.routeTo(ctx, m.To.ID, m.Urgent); err != nil {
		return err
	}
	d.RadioPort = d.Port
	return s.transport.Send(ctx, d, priority)
}

func (s *Server) text(m lmr.Message, text string) ([]byte, error) {
	text = marker(m.Part) + text
	limit := lmr.TextLimits{Whole: s.config.Capabilities().Text.Whole}
	if _, err := limit.Split(text); err != nil || m.Ref >= refs {
		return nil, fmt.Errorf("a text needs at most %d characters and a reference below %d", s.config.MaxText, refs)
	}
	if !s.config.Surrogates {
		text = strings.Map(func(r rune) rune {
			if r > 0xFFFF {
				return '\uFFFD'
			}
			return r
		}, text)
	}
	return p25.TMS{
		Type: p25.TMSText, Reserved: true, AckWanted: m.Want&lmr.ReportReceived != 0,
		Address: p25.TMSAddress(s.config.Source(m)), Sequence: uint8(m.Ref), Text: text,
	}.Marshal()
}
