package p25v24

import "github.com/iwfd/iwfd/lmr/p25"

// station is one connection's view of the station. Only its reader uses it.
type station struct {
	link      *link
	write     func(frame []byte) error
	line      *line // nil while the station is not linked
	assembler p25.Assembler
}

// up makes this connection the link's line. It does so again if an older
// connection's last frames displaced it, and that has since ended.
func (s *station) up() {
	l := s.link
	if s.line == nil {
		s.line = newLine(l.ctx, l.options, s.write)
	} else if l.line.Load() != nil {
		return
	}
	l.switching.Lock()
	defer l.switching.Unlock()
	l.line.Store(s.line)
	l.host.SetState(true, "")
}

// down ends this connection's line, and reports that unless another has taken over.
func (s *station) down(reason string) {
	l, old := s.link, s.line
	if s.line = nil; old != nil {
		old.close()
	}
	l.switching.Lock()
	defer l.switching.Unlock()
	if l.line.CompareAndSwap(old, nil) && l.ctx.Err() == nil {
		l.host.SetState(false, reason)
	}
}

// hear sorts a frame from the station. Voice frames name their speaker in
// layouts that differ by manufacturer, so nothing is taken from them.
func (s *station) hear(frame p25.StationFrame) {
	if (frame.IsVoice() || frame.IsStop()) && s.line != nil {
		s.line.setCall(frame.IsVoice())
	}
	if octets := frame.TSBK(); octets != nil {
		s.link.hearBlock(octets)
		return
	}
	packet, err := s.assembler.Add(frame)
	if err != nil {
		s.link.drops.Note("ignored a damaged packet", "error", err)
	}
	switch {
	case packet == nil, packet.Outbound: // the station repeating us
	case packet.Format != p25.FormatResponse:
		s.link.queue(func() { s.link.handlePacket(*packet, err == nil) })
	case s.line != nil:
		s.line.respond(sender(packet.Header), packet.Header)
	}
}
