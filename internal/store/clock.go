package store

import "time"

// Time is a moment on the store's clock, which goes on across restarts and does
// not jump when the wall clock is set. Only differences between Times have a
// meaning, and the zero Time is before all others.
type Time int64

// Add returns the moment d later.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns how much later t is than earlier.
func (t Time) Sub(earlier Time) time.Duration { return time.Duration(t - earlier) }

// Now reads the store's clock. It needs no lock.
func (s *Store) Now() Time { return s.clock.now() }

// reading is both clocks at one moment.
type reading struct {
	Store Time
	Wall  time.Time
}

// A wall clock that shows less than this was never set.
var earliestPlausible = time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC)

type clock struct {
	start   Time
	started time.Time // with its monotonic reading
	saved   reading
	floor   time.Time // the last run's wall clock; one that shows less is stale
}

// resume counts the time spent stopped only if the wall clock was believable at
// both ends. Otherwise things expire late, never early.
func resume(last reading) clock {
	c := clock{start: max(last.Store, 1), started: time.Now(), floor: last.Wall}
	if last.Wall.After(earliestPlausible) && c.started.After(last.Wall) {
		c.start = c.start.Add(c.started.Sub(last.Wall))
	}
	return c
}

func (c *clock) now() Time { return c.start.Add(time.Since(c.started)) }

// checkpoint returns a reading to store if the wall clock was set since the last
// one, and every few minutes in case the next start finds it unset.
func (c *clock) checkpoint() (r reading, due bool) {
	r = reading{c.now(), time.Now().Round(0)}
	age := r.Store.Sub(c.saved.Store)
	wasSet := (r.Wall.Sub(c.saved.Wall) - age).Abs() > time.Second
	if due = wasSet || age > 5*time.Minute; due {
		c.saved = r
	}
	if r.Wall.Before(c.floor) {
		r.Wall = time.Time{}
	}
	return r, due
}
