package brew

import (
	"fmt"
	"slices"

	"github.com/iwfd/iwfd/adapters/brew/internal/brewnet"
	"github.com/iwfd/iwfd/adapters/internal/tetrasds"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/brewmsg"
)

// destination says what a number stands for, and whether it is the gateway's.
func (l *link) destination(ssi tetra.SSI) (to lmr.Address, planned bool) {
	id := lmr.ID(ssi)
	switch plan := l.host.Plan(); {
	case id == lmr.ID(l.options.ISSI):
		return lmr.Address{ID: id, Kind: lmr.Gateway}, true
	case slices.Contains(plan.Talkgroups, id):
		return lmr.Address{ID: id, Kind: lmr.Group}, true
	case slices.Contains(plan.Users, id):
		return lmr.Address{ID: id}, true
	case id == lmr.MaxID, len(l.register.membersOf(id)) > 0:
		return lmr.Address{ID: id, Kind: lmr.Group}, false
	default:
		return lmr.Address{ID: id}, false
	}
}

// echoes reports whether a core is repeating what the gateway told it.
func (l *link) echoes(source tetra.SSI) bool {
	if l.serving() {
		return false
	}
	address, planned := l.destination(source)
	return planned && address.Kind != lmr.Group
}

// route takes an SDS to the gateway, to other cells, or to both.
func (l *link) route(from *brewnet.Conn, s brewnet.SDS) {
	if l.echoes(s.From) {
		return
	}
	to, planned := l.destination(s.To)
	f := tetrasds.Frame{From: lmr.ID(s.From), To: to, Status: s.IsStatus(), PDU: s.Data}
	acknowledge := func() { _ = from.Post(false, brewmsg.Report{ID: s.ID}) } // stations only log it
	cell, registered := l.register.find(to.ID)
	switch {
	case planned:
		// With fan_out the gateway gives the members their copies.
		if to.Kind == lmr.Group && l.serving() && !l.options.FanOut {
			l.relayToGroup(from, s)
		}
		l.receiver.Hear(f, acknowledge)
	case !l.serving():
		l.receiver.Overhear(f)
	case registered:
		l.receiver.Overhear(f)
		if cell != nil && l.relay(cell, s, s.To) {
			acknowledge()
		}
	case to.Kind == lmr.Group:
		l.receiver.Overhear(f)
		l.relayToGroup(from, s)
		acknowledge()
	default: // the gateway may know the number, and if not the sender is told
		l.receiver.Hear(f, acknowledge)
	}
	// An answer must find a radio whose registration was missed.
	if at, _ := l.register.find(f.From); l.serving() && at != from && f.From != 0 {
		l.apply(from, brewmsg.Subscriber{Event: brewmsg.Register, ISSI: s.From})
	}
}

func (l *link) relayToGroup(from *brewnet.Conn, s brewnet.SDS) {
	if l.options.FanOut {
		for member, cell := range l.register.membersOf(lmr.ID(s.To)) {
			if cell != from && cell != nil {
				l.relay(cell, s, tetra.SSI(member))
			}
		}
		return
	}
	others := slices.DeleteFunc(l.register.groupCells(lmr.ID(s.To)), func(cell *brewnet.Conn) bool { return cell == from })
	copies := l.newSpread(s, s.IsStatus())
	copies.set(from, progress{taken: true})
	if l.followed.hasRoom(copies.urgent) { // which also bounds the answers awaited
		l.offer(copies, others...)
		l.followed.add(copies)
		return
	}
	for _, cell := range others {
		l.relay(cell, s, s.To)
	}
}

func (l *link) relay(cell *brewnet.Conn, s brewnet.SDS, to tetra.SSI) bool {
	err := cell.Post(s.IsStatus(), brewnet.NewSDS(s.From, to, s.Data).Messages()...)
	if err != nil {
		l.receiver.Warn("an SDS between cells was dropped", "cell", cell.String(), "error", err)
	}
	return err == nil
}

// signal takes every message but SDS. Voice and what is unknown are ignored.
func (l *link) signal(from *brewnet.Conn, m brewmsg.Message) {
	switch m := m.(type) {
	case brewmsg.Subscriber:
		if m.ISSI != 0 && !l.echoes(m.ISSI) {
			l.apply(from, m)
		}
	case brewmsg.GroupCall:
		l.receiver.HearCall(lmr.ID(m.From), lmr.Address{ID: lmr.ID(m.To), Kind: lmr.Group}, int(m.Priority))
	case brewmsg.Error:
		// The start names the refused message, and stops short of any text in it.
		const headOctets = 18
		l.receiver.Warn("a Brew message was refused (type 0 is malformed, 1 restricted)", "by", from.String(),
			"type", m.Type, "octets", len(m.Data), "start", fmt.Sprintf("%.*X", headOctets, m.Data))
	}
}

func (l *link) apply(from *brewnet.Conn, m brewmsg.Subscriber) {
	l.change(func() []news {
		told, err := l.register.apply(from, m)
		if err != nil {
			l.receiver.Warn("a registration or attachment was ignored", "radio", m.ISSI, "error", err)
		}
		return told
	})
}
