package p25app

import (
	"context"
	"time"

	"github.com/iwfd/iwfd/lmr"
)

// The timing is that of a server reported to work with APX radios.
const (
	announceEvery  = 5 * time.Second
	announcePause  = 15 * time.Second // after each round
	announceRound  = 3
	announceRounds = 3

	firstPoll       = 5 * time.Second
	pollAfterNoFix  = time.Minute
	minPollInterval = 10 * time.Second

	missedRefreshes = 3
)

// What one tick may start, so that a restart does not flood the channel.
const (
	tick                 = time.Second
	announcementsPerTick = 1
	pollsPerTick         = 10
	expiriesPerTick      = 10
)

// Run repeats announcements, polls for positions and ends silent registrations until ctx ends.
func (s *Server) Run(ctx context.Context) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			s.tick(time.Now())
		}
	}
}

func (s *Server) tick(now time.Time) {
	s.handling.Lock()
	defer s.handling.Unlock()
	announce, poll, silent := s.due(now)
	for _, unit := range announce {
		if r, _ := s.lookUp(unit); s.transport.Post(announcement(unit, r.route)) {
			s.change(unit, func(r *radio) { r.announced(now) })
		}
	}
	for _, unit := range poll {
		s.change(unit, func(r *radio) { r.polled, r.pollAt = now, now.Add(s.config.PollInterval) })
		s.host.Offer(lmr.Message{To: lmr.Address{ID: unit}, Body: lmr.Poll{}})
	}
	for _, unit := range silent {
		if err := s.deregister(unit); err != nil {
			s.drops.Note("a silent radio's registration could not be ended", "radio", unit, "error", err)
		}
	}
}

// due picks the work of one tick. The map's random order gives every radio its turn.
func (s *Server) due(now time.Time) (announce, poll, silent []lmr.ID) {
	s.mu.Lock()
	defer s.mu.Unlock()
	add := func(list *[]lmr.ID, limit int, unit lmr.ID) {
		if len(*list) < limit {
			*list = append(*list, unit)
		}
	}
	for unit, r := range s.radios {
		if s.config.Refresh != 0 && now.Sub(r.heard) > missedRefreshes*s.config.Refresh {
			add(&silent, expiriesPerTick, unit)
			continue
		}
		if r.announcements > 0 && !now.Before(r.announceAt) {
			add(&announce, announcementsPerTick, unit)
		}
		if s.config.PollInterval != 0 && !r.pollAt.IsZero() && !now.Before(r.pollAt) {
			add(&poll, pollsPerTick, unit)
		}
	}
	return announce, poll, silent
}

func (r *radio) announced(now time.Time) {
	r.announcements--
	if r.announceAt = now.Add(announceEvery); r.announcements%announceRound == 0 {
		r.announceAt = now.Add(announcePause)
	}
}

// PollSoon asks for a radio's position as soon as the least time between polls
// allows, if it is being polled at all.
func (s *Server) PollSoon(unit lmr.ID) { s.pollWithin(unit, 0) }

func (s *Server) pollWithin(unit lmr.ID, delay time.Duration) {
	s.change(unit, func(r *radio) {
		at := time.Now().Add(max(delay, time.Until(r.polled.Add(minPollInterval))))
		if at.Before(r.pollAt) {
			r.pollAt = at
		}
	})
}
