package p25v24

import (
	"errors"
	"slices"

	"github.com/iwfd/iwfd/adapters/internal/p25app"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

// callAlertText is what people see of a call alert, which has no content.
const callAlertText = "Call alert: please call back"

// queue gives the traffic worker a job, and reports whether there was room. One
// that is dropped is not acknowledged, so its radio repeats it.
func (l *link) queue(job func()) bool {
	select {
	case l.traffic <- job:
		return true
	default:
		l.drops.Note("dropped a radio's message because too many wait for the disk")
		return false
	}
}

func (l *link) hearBlock(octets []byte) {
	block, err := p25.ParseTSBK(octets, p25.Inbound)
	switch {
	case err != nil:
		l.drops.Note("ignored a damaged signalling block", "error", err)
	case block.Protected:
		l.drops.Note("ignored an encrypted signalling block", "opcode", block.Opcode)
	case !block.Known(p25.Inbound): // other makers' and the network's own blocks are normal
	case block.Opcode == p25.OpEmergency, l.cancelsAlarm(block):
		l.queueAlarm(block)
	case !p25app.IsRadio(lmr.ID(block.Source)):
	case block.Opcode == p25.OpStatus, block.Opcode == p25.OpShortMessage:
		l.queueStatus(&block)
	default:
		l.queue(func() { l.handleBlock(block) })
	}
}

func (l *link) cancelsAlarm(block p25.TSBK) bool {
	return l.options.AlarmCancel && block.Opcode == p25.OpCancelService && p25.Opcode(block.Service) == p25.OpEmergency
}

// acknowledgement tells a radio that the network has its request.
func acknowledgement(request p25.TSBK) p25.TSBK {
	return p25.TSBK{Opcode: p25.OpAcknowledge, Additional: true, Service: uint32(request.Opcode), Target: request.Source}
}

func (l *link) handleAlarm(block p25.TSBK) {
	alarm := lmr.Alarm{Cause: "emergency button"}
	switch {
	case block.Opcode == p25.OpCancelService:
		alarm = lmr.Alarm{Cancel: true}
	case block.Value&p25.ManDown != 0:
		alarm.Cause = "man down"
	}
	m := lmr.Message{From: lmr.ID(block.Source), To: lmr.Address{ID: lmr.ID(block.Group), Kind: lmr.Group}, Urgent: true, Body: alarm}
	if block.Group == 0 {
		m.To.Kind = lmr.Gateway
	}
	if l.answer(block, l.host.Receive(m), acknowledgement(block), classAlarmAck) && !alarm.Cancel {
		l.server.PollSoon(m.From)
	}
}

func (l *link) handleBlock(block p25.TSBK) {
	m := lmr.Message{From: lmr.ID(block.Source), To: l.config.Destination(lmr.ID(block.Target))}
	answer := acknowledgement(block)
	var err error
	switch block.Opcode {
	case p25.OpStatus, p25.OpShortMessage:
		m.Body = lmr.Status{Value: uint16(block.Value)}
		err = l.host.Receive(m)
	case p25.OpCallAlert:
		if !l.serves(m.To.ID) { // it is for a radio, even if a talkgroup has that number too
			return
		}
		m.Body, answer.Source = lmr.Text{Text: callAlertText}, block.Target
		err = l.host.Receive(m)
	case p25.OpRegistration:
		m.Body = lmr.Presence{Registered: true}
		answer = p25.TSBK{Opcode: p25.OpRegistration, System: block.System, Source: block.Source, Target: block.Source}
		err = l.inform(m)
	case p25.OpLocationRegistration:
		answer = p25.TSBK{Opcode: p25.OpLocationRegistered, Group: block.Group, Site: uint32(l.options.Site), Target: block.Source}
		m.Body = lmr.Presence{Registered: true}
		err = l.inform(m)
	case p25.OpAffiliation:
		m.To, m.Body = lmr.Address{ID: lmr.ID(block.Group), Kind: lmr.Group}, lmr.Attachment{Attached: true}
		answer = p25.TSBK{Opcode: p25.OpAffiliation, Global: true, Announcement: noAnnouncementGroup, Group: block.Group, Target: block.Source}
		err = l.affiliate(m)
	case p25.OpDeregister:
		answer = p25.TSBK{Opcode: p25.OpDeregistered, WACN: block.WACN, System: block.System, Target: block.Source}
		err = l.deregister(m.From)
	default:
		return
	}
	l.answer(block, err, answer, classAck)
}

// serves reports whether a unit number is the gateway's or stands for one of its users.
func (l *link) serves(unit lmr.ID) bool {
	return l.config.Destination(unit).Kind == lmr.Gateway || slices.Contains(l.host.Plan().Users, unit)
}

// inform passes up a fact. The gateway does not police the channel: a radio or
// talkgroup that it does not serve is accepted too, or it could raise no alarm.
func (l *link) inform(m lmr.Message) error {
	if err := l.host.Receive(m); !errors.Is(err, lmr.ErrUnroutable) {
		return err
	}
	return nil
}

// answer sends the answer to a request unless storing that failed, and reports whether it was stored.
func (l *link) answer(request p25.TSBK, failure error, answer p25.TSBK, c class) bool {
	if failure != nil {
		l.drops.Note("a radio's signalling was not accepted", "radio", request.Source, "opcode", request.Opcode, "error", failure)
		return false
	}
	if line := l.line.Load(); line != nil {
		if err := line.post(line.signalling(answer, c)); err != nil {
			l.drops.Note("an acknowledgement was not sent", "radio", request.Source, "error", err)
		}
	}
	return true
}
