package chaos

import (
	"context"
	"flag"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/iwfd/iwfd/internal/testbed"
	"github.com/iwfd/iwfd/internal/testenv"
)

var (
	seed   = flag.Uint64("seed", 1, "of the chaos test")
	binary string
)

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "iwfd")
	if err == nil {
		defer os.RemoveAll(dir)
		binary, err = testbed.Build(context.Background(), dir)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

func TestChaos(t *testing.T) {
	t.Parallel()
	h, err := Run(t.Context(), Options{Binary: binary, Dir: t.TempDir(), Seed: *seed, Messages: 2000, Kills: 5, Progress: t.Output()})
	violations := Check(h)
	Print(t.Output(), h, violations)
	testenv.Must(t, err)
	if len(violations) > 0 {
		t.Fatalf("the rules were broken %d times", len(violations))
	}

	// A run proves only what happened in it.
	counts := Tally(h)
	want := []string{"messages of several frames", "messages reported delivered", "messages reported failed, as planned", "messages with a repeat"}
	for _, fault := range []Fault{Killed, DiskFull, Unplugged("brew"), Unplugged("pei"), PeerRestarted, PeerStalled, PeerRefusing, LossyUDP} {
		want = append(want, fmt.Sprint("faults: ", fault))
	}
	for _, way := range []string{"to ", "from "} {
		want = append(want, "messages "+way+"p25", "messages that were alerts "+way+"brew", "messages that were alerts "+way+"pei")
	}
	for _, name := range want {
		if counts[name] == 0 {
			t.Errorf("there were no %s", name)
		}
	}
	if counts["messages accepted"] != counts["messages"] || counts["messages reported failed otherwise"] > 0 {
		t.Error("messages that could have arrived were refused or given up")
	}

	// The same history shows one loss among its thousands of messages.
	lost := slices.IndexFunc(h.Messages, func(m Message) bool { return !m.Report && !m.Alert })
	h.Events = slices.DeleteFunc(h.Events, func(e Event) bool { return e.Message == lost && e.Kind == Arrived })
	if got := Check(h); len(got) != 1 || got[0].Rule != Ends || got[0].Message != lost {
		t.Errorf("the loss of message %d gave %v", lost, got)
	}
}
