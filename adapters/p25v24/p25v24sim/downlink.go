package p25v24sim

import (
	"github.com/iwfd/iwfd/adapters/internal/p25app/p25radio"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

// fromGateway queues a frame for the air. Like a real station, a full one loses it.
func (s *Station) fromGateway(frame p25.StationFrame) {
	select {
	case s.downlink <- frame:
	default:
	}
}

// transmit puts the gateway's frames on the air.
func (s *Station) transmit() {
	var assembler p25.Assembler
	for {
		select {
		case <-s.ctx.Done():
			return
		case frame := <-s.downlink:
			if block, err := p25.ParseTSBK(frame.TSBK(), p25.Outbound); err == nil && block.Known(p25.Outbound) {
				s.hearBlock(block)
			} else if p, err := assembler.Add(frame); err == nil && p != nil && p.Outbound && s.fleet.Carry(s.ctx, lmr.ID(p.LLID)) {
				s.hearPacket(*p)
			}
		}
	}
}

func (s *Station) hearBlock(block p25.TSBK) {
	to := lmr.Address{ID: lmr.ID(block.Target)}
	if block.Opcode == p25.OpStatus || block.Opcode == p25.OpShortMessage {
		s.fleet.Downlink(s.ctx, lmr.Message{From: p25radio.Sender(block.Source), To: to, Body: lmr.Status{Value: uint16(block.Value)}})
	} else if s.fleet.Carry(s.ctx, to.ID) && block.Result == 0 {
		s.answers.Answer(answer{block.Target, block.Opcode, block.Service})
	}
}

func (s *Station) hearPacket(p p25.Packet) {
	datagram := p.Data
	switch p.Format {
	case p25.FormatResponse:
		if p.Response == p25.Acknowledged {
			s.answers.Answer(answer{unit: p.LLID, detail: uint32(p.Sequence)})
		}
		return
	case p25.FormatConfirmed:
		u := s.unit(p.LLID)
		var response p25.Response
		if u.partial, datagram, response = u.partial.Add(p); s.fleet.Carry(s.ctx, lmr.ID(p.LLID)) {
			_ = s.sendPacket(p.Respond(response)) // if this is lost, the gateway tries again
		}
	}
	switch p.SAP {
	case p25.SAPRegistration:
		if r, err := p25.ParseRegistration(datagram); err == nil && r.Type == p25.Accept && p.MFID == p25.Motorola {
			s.answers.Answer(answer{unit: p.LLID, detail: dataAccepted})
		}
	case p25.SAPPacketData:
		if udp, err := p25.ParseUDP(datagram); err == nil && udp.To.Addr() == p25.OwnAddress(p.LLID) && udp.From.Addr() == server {
			s.radios.Receive(s.ctx, lmr.ID(p.LLID), udp.To.Port(), udp.Payload)
		}
	}
}
