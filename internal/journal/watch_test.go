package journal

import (
	"fmt"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
)

func onFakeClock(t *testing.T, options Options, test func(*testing.T, *Journal)) {
	synctest.Test(t, func(t *testing.T) {
		s, err := store.Open(filepath.Join(t.TempDir(), store.FileName), testenv.Log(t))
		testenv.Must(t, err)
		defer s.Close()
		j, err := Open(s, options, testenv.Log(t))
		testenv.Must(t, err)
		test(t, j)
	})
}

func TestOldAndSurplusStepsAreForgotten(t *testing.T) {
	onFakeClock(t, Options{Keep: time.Hour, MaxSteps: 3}, func(t *testing.T, j *Journal) {
		expect := func(want string) {
			got := ""
			for _, step := range j.Steps(func(Step) bool { return true }) {
				got += step.What
			}
			if got != want {
				t.Errorf("got %q, want %q", got, want)
			}
		}
		for i := range 5 {
			j.Note(Step{What: fmt.Sprint(i)})
			time.Sleep(10 * time.Minute)
		}
		expect("234")
		time.Sleep(35 * time.Minute)
		j.Note(Step{What: "5"})
		expect("345")
	})
}

func TestASlowWatcherIsToldWhatItMissed(t *testing.T) {
	onFakeClock(t, Options{Keep: time.Hour, MaxSteps: 3}, func(t *testing.T, j *Journal) {
		steps := j.WatchFor(t.Context(), func(s Step) bool { return s.Event == Sent })
		for range watchBuffer + 7 {
			j.Note(Step{Event: Sent})
			j.Note(Step{Event: Queued})
		}
		for range watchBuffer {
			<-steps
		}
		j.Note(Step{Event: Sent})
		if step := <-steps; step.Missed != 7 {
			t.Error("missed", step.Missed)
		}
	})
}
