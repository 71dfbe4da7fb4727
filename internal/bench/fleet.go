package bench

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/testbed"
)

const (
	groupsEach = 3
	groupSize  = 1000
	megabyte   = 1e6
)

// fleet is what was measured with every radio affiliated to three groups of the
// peer. That is the dearer kind, with a subscription for each affiliation.
type fleet struct {
	affiliations   int
	memory, loaded testbed.Memory
	cost           cost
	restart        time.Duration
}

func groupsFor(radios int) string {
	var groups strings.Builder
	for n := range groupsEach * ((radios + groupSize - 1) / groupSize) {
		first := n / groupsEach * groupSize
		fmt.Fprintf(&groups, "\n[[group]]\nid = %q\ntalkgroups = [{ network = \"lab\", id = %d, radios = \"%d-%d\" }]\n",
			testbed.AtPeer("group", n), n+1, firstRadio+first, firstRadio+min(first+groupSize, radios)-1)
	}
	return groups.String()
}

// fleet measures one of a size, once in a run.
func (b *bench) fleet(ctx context.Context, radios int) (fleet, error) {
	f, known := b.fleets[radios]
	if known {
		return f, nil
	}
	err := b.withPeer(ctx, setup{radios: radios, groups: groupsFor(radios)}, testbed.PeerOptions{}, func(r *rig, peer *testbed.Peer) (err error) {
		for done, all := 0, groupsEach*radios; done < all; done = peer.Notified() {
			b.say("%d radios (process %d): %d of %d affiliations made", radios, r.PID(), done, all)
			next := min(done+groupsEach*10_000, all)
			if err := testbed.Await(ctx, testbed.Patience, "affiliations", func() bool { return peer.Notified() >= next }); err != nil {
				return err
			}
		}
		if f.affiliations = len(peer.Affiliations()); f.affiliations != groupsEach*radios {
			return fmt.Errorf("the peer has %d affiliations of %d radios", f.affiliations, radios)
		}
		if f.memory, err = r.Memory(); err != nil {
			return err
		}
		if f.cost, err = b.cost(ctx, fmt.Sprintf("iwfd with %d radios", radios), r.PID(), r.load.during, r.drained); err != nil {
			return err
		}
		if f.loaded, err = r.Memory(); err != nil {
			return err
		}
		if err := r.Stop(); err != nil {
			return err
		}
		start := time.Now()
		err = r.Start(ctx)
		f.restart = time.Since(start).Round(time.Millisecond)
		return err
	})
	b.fleets[radios] = f
	return f, err
}

func (b *bench) memory(ctx context.Context) ([]Result, error) {
	f, err := b.fleet(ctx, b.Radios)
	return []Result{{
		Measure: fmt.Sprintf("Memory, %d radios in %d groups each", b.Radios, groupsEach), Unit: " MB", Must: 400, Aim: 200,
		Value: float64(f.memory.Resident) / megabyte, Messages: int64(f.affiliations),
		Detail: fmt.Sprintf("resident; %.0f MB without mapped files; peak %.0f MB, and %.0f MB under full load",
			float64(f.memory.Anonymous)/megabyte, float64(f.memory.Peak)/megabyte, float64(f.loaded.Peak)/megabyte),
	}}, err
}

func (b *bench) scale(ctx context.Context) ([]Result, error) {
	large, err := b.fleet(ctx, b.Radios)
	if err != nil {
		return nil, err
	}
	small, err := b.fleet(ctx, b.smallFleet())
	sizes := fmt.Sprintf(", %d radios against %d", b.Radios, b.smallFleet())
	return []Result{{
		Measure: "CPU per SDS" + sizes, Unit: " x", Must: 1.3, Aim: 1, Messages: large.cost.messages + small.cost.messages,
		Value: large.cost.micros() / small.cost.micros(), Detail: fmt.Sprintf("%v against %v", large.cost, small.cost),
	}, {
		Measure: "Start-up per radio" + sizes, Unit: " x", Must: 1.3, Aim: 1, Messages: int64(large.affiliations + small.affiliations),
		Value:  large.restart.Seconds() / float64(b.Radios) / (small.restart.Seconds() / float64(b.smallFleet())),
		Detail: fmt.Sprintf("%v against %v, on the store that the load left", large.restart, small.restart),
	}}, err
}
