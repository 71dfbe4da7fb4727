package store

import (
	"maps"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"
)

func TestTimersFireOnTimeUnlessStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f, random := open(t), rand.New(rand.NewPCG(3, 4))
		want, got := map[int]Time{}, map[int]Time{}
		var timers []*Timer
		for n := range 500 {
			f.View(func() {
				wait := time.Duration(random.IntN(2000)) * time.Second / 10
				want[n] = f.Now().Add(wait)
				timers = append(timers, f.After(wait, func(tx *Tx) { got[n] = tx.Now() }))
				if victim := random.IntN(3 * len(timers)); victim < len(timers) {
					if timers[victim].Stop(); got[victim] == 0 {
						delete(want, victim)
					}
				}
			})
			time.Sleep(time.Duration(random.IntN(3)) * time.Second)
		}
		time.Sleep(time.Hour)
		f.View(func() {
			if !maps.Equal(got, want) {
				t.Errorf("fired at %v, want %v", got, want)
			}
		})
	})
}
