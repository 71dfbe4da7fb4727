package brew

import (
	"bytes"
	"errors"

	"github.com/iwfd/iwfd/lmr"
)

// news is a message for the gateway, and what it did to the radio's record.
type news struct {
	message lmr.Message
	effect  effect
}

type effect uint8

const (
	unchanged effect = iota
	gained
	lost
)

func presence(id lmr.ID, registered bool, e effect) news {
	return news{lmr.Message{From: id, To: lmr.Address{Kind: lmr.Gateway}, Body: lmr.Presence{Registered: registered}}, e}
}

func attachment(id, group lmr.ID, attached bool, e effect) news {
	return news{lmr.Message{From: id, To: lmr.Address{ID: group, Kind: lmr.Group}, Body: lmr.Attachment{Attached: attached}}, e}
}

// change applies a change to the register and tells the gateway of it.
func (l *link) change(apply func() []news) {
	l.telling.Lock()
	defer l.telling.Unlock()
	for _, n := range apply() {
		l.receiver.InTurn(func() {
			if err := l.tell(n); err != nil {
				l.receiver.Warn("a radio's registration or attachment could not be stored", "radio", n.message.From, "error", err)
			}
		})
	}
}

// tell remembers a gain before the gateway hears of it, and forgets a loss only
// afterwards. A crash in between then leaves something to expire, not to linger.
func (l *link) tell(n news) error {
	var unsaved error
	if n.effect == gained {
		l.register.noteTold(n)
		unsaved = l.save(n.message.From)
	}
	if err := l.host.Receive(n.message); err != nil && !errors.Is(err, lmr.ErrUnroutable) {
		return err
	}
	if n.effect == lost {
		l.register.noteTold(n)
		unsaved = l.save(n.message.From)
	}
	return unsaved
}

// save stores a radio's record. Calls may overlap without a lock, because one
// that wrote a stale record sees that and writes again.
func (l *link) save(radio lmr.ID) error {
	for record := l.register.record(radio); ; {
		if err := l.host.Remember(radio, record); err != nil {
			return err
		}
		written := record
		if record = l.register.record(radio); bytes.Equal(record, written) {
			return nil
		}
	}
}
