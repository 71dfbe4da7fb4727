package p25v24

import (
	"slices"
	"sync"

	"github.com/iwfd/iwfd/lmr/p25"
)

// backlog is the statuses that wait for the traffic worker. An alarm takes its
// radio's along, because a status can cancel an emergency, and an old
// cancellation must not arrive after a new alarm.
type backlog struct {
	mu      sync.Mutex
	waiting []*p25.TSBK
}

func (b *backlog) add(status *p25.TSBK) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiting = append(b.waiting, status)
}

// take removes the statuses that match, and returns them in order.
func (b *backlog) take(match func(*p25.TSBK) bool) (taken []*p25.TSBK) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, status := range b.waiting {
		if match(status) {
			taken = append(taken, status)
		}
	}
	b.waiting = slices.DeleteFunc(b.waiting, match)
	return taken
}

func (l *link) queueStatus(status *p25.TSBK) {
	this := func(other *p25.TSBK) bool { return other == status }
	l.statuses.add(status)
	if !l.queue(func() { l.handleStatuses(l.statuses.take(this)) }) {
		l.statuses.take(this)
	}
}

// queueAlarm drops nothing. Only other alarms can make it wait.
func (l *link) queueAlarm(alarm p25.TSBK) {
	earlier := l.statuses.take(func(status *p25.TSBK) bool { return status.Source == alarm.Source })
	select {
	case l.alarms <- func() { l.handleStatuses(earlier); l.handleAlarm(alarm) }:
	case <-l.ctx.Done():
	}
}

func (l *link) handleStatuses(statuses []*p25.TSBK) {
	for _, status := range statuses {
		l.handleBlock(*status)
	}
}
