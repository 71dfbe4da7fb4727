package p25v24

import (
	"encoding/binary"

	"github.com/iwfd/iwfd/lmr"
)

const (
	noAnnouncementGroup = 0xFFFF
	maxAffiliations     = 1 << 16
	// affiliationKey plus a radio's number is where its talkgroup is remembered.
	// The number alone is taken by its data registration.
	affiliationKey = lmr.MaxID + 1
)

func recallGroups(host lmr.Host) map[lmr.ID]lmr.ID {
	groups := map[lmr.ID]lmr.ID{}
	for key, state := range host.Recall() {
		if key > affiliationKey && len(state) == 2 {
			groups[key-affiliationKey] = lmr.ID(binary.BigEndian.Uint16(state))
		}
	}
	return groups
}

// affiliate also ends the radio's earlier affiliation, because P25 has one at a
// time and no message for leaving. The new one is remembered before the gateway
// hears of it, so that no crash leaves one that would never be ended.
func (l *link) affiliate(m lmr.Message) error {
	old, known := l.groups[m.From]
	if known && old != m.To.ID {
		if err := l.inform(lmr.Message{From: m.From, To: lmr.Address{ID: old, Kind: lmr.Group}, Body: lmr.Attachment{}}); err != nil {
			return err
		}
	}
	if old != m.To.ID && (known || len(l.groups) < maxAffiliations) {
		if err := l.host.Remember(affiliationKey+m.From, binary.BigEndian.AppendUint16(nil, uint16(m.To.ID))); err != nil {
			return err
		}
		l.groups[m.From] = m.To.ID
	}
	return l.inform(m)
}

// deregister ends all that the gateway knows of a radio, its affiliation included.
func (l *link) deregister(radio lmr.ID) error {
	err := l.server.Deregister(radio)
	if _, known := l.groups[radio]; err != nil || !known {
		return err
	}
	delete(l.groups, radio)
	return l.host.Remember(affiliationKey+radio, nil)
}
