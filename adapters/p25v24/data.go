package p25v24

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/iwfd/iwfd/adapters/internal/p25app"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

// maxPartial bounds the radios whose last packet is remembered. Past it, one is forgotten.
const maxPartial = 1024

// sender returns the radio that sent an inbound packet.
func sender(h p25.Header) lmr.ID { return lmr.ID(cmp.Or(h.Source, h.LLID)) }

// handlePacket takes a radio's packet, responds to it, and then sends any replies.
func (l *link) handlePacket(p p25.Packet, sound bool) {
	unit := sender(p.Header)
	if !p25app.IsRadio(unit) || !sound && (p.SAP == p25.SAPExtended || p.Format != p25.FormatConfirmed) {
		return
	}
	if to := lmr.ID(p.LLID); p.Source != 0 && !l.serves(to) {
		l.drops.Note("ignored a packet for another radio", "radio", unit, "to", to) // which will respond itself
		return
	}
	response := p25.BadChecksum
	var replies []*transfer
	if sound {
		response, replies = l.accept(unit, p)
	}
	line := l.line.Load()
	if line == nil {
		return
	}
	var failure error
	if p.AckWanted && p.LLID != p25.Everyone {
		b, _ := line.packet(p.Respond(response), classResponse) // a response has no data, so it fits
		failure = line.post(b)
	}
	for _, reply := range replies {
		reply.ctx, reply.class = line.ctx, classPrompt
		failure = errors.Join(failure, line.start(reply))
	}
	if failure != nil {
		l.drops.Note("an answer to a packet was not sent", "radio", unit, "error", failure)
	}
}

// accept joins a packet to its fellow fragments and acts on a whole datagram.
func (l *link) accept(unit lmr.ID, p p25.Packet) (p25.Response, []*transfer) {
	next, datagram, response := l.partial[unit], p.Data, p25.Acknowledged
	if p.Format == p25.FormatConfirmed {
		next, datagram, response = next.Add(p)
	}
	var replies []*transfer
	if len(datagram) > 0 {
		var err error
		p.Data = datagram[min(p.Offset, len(datagram)):]
		if replies, err = l.dispatch(unit, p); errors.Is(err, lmr.ErrUnroutable) {
			return p25.Undeliverable, nil
		} else if err != nil {
			return p25.MemoryFull, nil
		}
	}
	for other := range l.partial {
		if len(l.partial) < maxPartial {
			break
		}
		delete(l.partial, other)
	}
	l.partial[unit] = next
	return response, replies
}

func (l *link) dispatch(unit lmr.ID, p p25.Packet) (replies []*transfer, err error) {
	switch p.SAP {
	case p25.SAPPacketData:
		var udp p25.UDP
		if udp, err = p25.ParseUDP(p.Data); err == nil {
			return l.handleUDP(unit, p.Header, udp)
		}
	case p25.SAPRegistration:
		var registration p25.Registration
		if registration, err = p25.ParseRegistration(p.Data); err == nil {
			return l.handleRegistration(unit, p.MFID, registration)
		}
	case p25.SAPARP:
		var arp p25.ARP
		if arp, err = p25.ParseARP(p.Data); err == nil {
			return l.handleARP(unit, arp), nil
		}
	default:
		err = fmt.Errorf("service %#x is not offered", p.SAP)
	}
	l.drops.Note("cannot route a radio's packet", "radio", unit, "error", err)
	return nil, lmr.ErrUnroutable
}

func (l *link) handleUDP(unit lmr.ID, h p25.Header, udp p25.UDP) (transfers []*transfer, err error) {
	d := p25app.Datagram{
		Route: p25app.Route{Radio: udp.From.Addr(), Server: udp.To.Addr()},
		Unit:  unit, Port: udp.To.Port(), RadioPort: udp.From.Port(), Payload: udp.Payload,
	}
	if h.Source != 0 {
		d.Via = lmr.ID(h.LLID)
	}
	replies, err := l.server.Handle(d)
	for _, reply := range replies {
		transfers = append(transfers, l.udpTransfer(reply))
	}
	return transfers, err
}

func (l *link) handleRegistration(unit lmr.ID, mfid p25.MFID, request p25.Registration) ([]*transfer, error) {
	switch request.Type {
	case p25.Connect:
		accept := p25.Registration{Type: p25.Accept, LLID: uint32(unit), Address: request.Address}
		if accept.Address.IsUnspecified() {
			accept.Address = l.server.AddressOf(unit)
		}
		t := newTransfer(unit, p25.SAPRegistration, accept.Marshal())
		t.header.MFID = mfid // Motorola's radios refuse an accept without their own
		return []*transfer{t}, nil
	case p25.Disconnect:
		return nil, l.server.Deregister(unit)
	default:
		return nil, lmr.ErrUnroutable
	}
}

// handleARP answers for every address but a radio's, so radios may be programmed with any for their server.
func (l *link) handleARP(unit lmr.ID, arp p25.ARP) []*transfer {
	if arp.Reply || arp.TargetIP == arp.SenderIP || l.server.UnitAt(arp.TargetIP) != 0 {
		return nil
	}
	reply := p25.ARP{Protocol: arp.Protocol, Reply: true, Sender: uint32(l.config.Number), SenderIP: arp.TargetIP, Target: uint32(unit), TargetIP: arp.SenderIP}
	return []*transfer{newTransfer(unit, p25.SAPARP, reply.Marshal())}
}

func newTransfer(unit lmr.ID, sap p25.SAP, data []byte) *transfer {
	return &transfer{header: p25.Header{Outbound: true, SAP: sap, LLID: uint32(unit)}, data: data}
}

func (l *link) udpTransfer(d p25app.Datagram) *transfer {
	udp := p25.UDP{
		ID:   uint16(l.ipID.Add(1)),
		From: netip.AddrPortFrom(d.Server, d.Port), To: netip.AddrPortFrom(d.Radio, d.RadioPort), Payload: d.Payload,
	}
	t := newTransfer(d.Unit, p25.SAPPacketData, udp.Marshal())
	if d.Via != p25.Everyone {
		t.header.Source = uint32(d.Via)
	}
	return t
}

// packetData is the link as a [p25app.Transport].
type packetData struct{ link *link }

var classOf = [...]class{p25app.Urgent: classUrgent, p25app.Ordinary: classText, p25app.Background: classBackground}

func (p packetData) Send(ctx context.Context, d p25app.Datagram, priority p25app.Priority) error {
	line := p.link.line.Load()
	if line == nil {
		return lmr.ErrDown
	}
	t := p.link.udpTransfer(d)
	t.ctx, t.class = ctx, classOf[priority]
	if err := line.start(t); err != nil {
		return err
	}
	select {
	case err := <-t.done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Post declines while the radio has other data waiting, so that announcements do not pile up.
func (p packetData) Post(d p25app.Datagram) bool {
	line := p.link.line.Load()
	if line == nil || line.busyWith(d.Unit) {
		return false
	}
	t := p.link.udpTransfer(d)
	t.ctx, t.class = line.ctx, classBackground
	return line.start(t) == nil
}
