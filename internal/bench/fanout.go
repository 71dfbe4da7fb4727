package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testbed"
	"github.com/iwfd/iwfd/mcdata"
)

const (
	members            = 1000
	fanOuts            = 3
	ownGroup mcdata.ID = "sip:all@" + testbed.GatewayDomain
)

// fanOut counts the store's commits between a group text and its 202. The peer
// holds its answers meanwhile, since each would bring a commit. Then the gateway
// is killed, so that the copies arrive only if those commits held them all.
func (b *bench) fanOut(ctx context.Context) (results []Result, err error) {
	var hold sync.RWMutex
	var mu sync.Mutex
	copies := map[mcnet.Digest]bool{}
	options := testbed.PeerOptions{Take: func(req *mcnet.Request) {
		hold.RLock()
		defer hold.RUnlock()
		mu.Lock()
		defer mu.Unlock()
		copies[req.Digest(string(req.Recipient()))] = true
	}}
	s := setup{radios: b.smallFleet(), groups: fmt.Sprintf("\n[[group]]\nid = %q\ndomains = %q\n", ownGroup, testbed.PeerDomain)}
	err = b.withPeer(ctx, s, options, func(r *rig, peer *testbed.Peer) error {
		expect := func(status int, req sipnet.Request) error {
			res, err := peer.Do(ctx, testbed.At(sipnet.TCP, r.Port), req)
			if err == nil && res.Status != status {
				err = fmt.Errorf("a %s was answered %d", req.Method, res.Status)
			}
			return err
		}
		b.say("affiliating %d members and a sender", members)
		for n := range members + 1 {
			if err := expect(mcnet.OK, testbed.Affiliation("PUBLISH", ownGroup, testbed.AtPeer("member", n))); err != nil {
				return err
			}
		}
		var counts []int
		var times []time.Duration
		for len(counts) < fanOuts {
			time.Sleep(2 * linger)
			hold.Lock()
			before, err1 := r.StoreState()
			start := time.Now()
			err2 := expect(mcnet.Accepted, testbed.Request(testbed.GroupText(testbed.AtPeer("member", 0), ownGroup, textForm), testbed.GatewayCF))
			times = append(times, time.Since(start).Round(100*time.Microsecond))
			after, err3 := r.StoreState()
			counts = append(counts, int(after.Commits-before.Commits))
			err := errors.Join(err1, err2, err3, r.Kill())
			hold.Unlock()
			if err := errors.Join(err, r.Start(ctx)); err != nil {
				return err
			}
			if err := testbed.Await(ctx, testbed.Patience, "every member's copy", func() bool {
				mu.Lock()
				defer mu.Unlock()
				return len(copies) == len(counts)*members
			}); err != nil {
				return err
			}
		}
		results = []Result{{
			Measure: fmt.Sprintf("Commits before the 202, %d members", members), Must: 1, Aim: 1, Messages: fanOuts * members,
			Value:  float64(slices.Sorted(slices.Values(counts))[fanOuts/2]), // the journal may add one of its own
			Detail: fmt.Sprintf("the median of %v, answered in %v", counts, times),
		}}
		return nil
	})
	return results, err
}
