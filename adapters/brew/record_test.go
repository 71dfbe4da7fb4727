package brew

import (
	"slices"
	"testing"

	"github.com/iwfd/iwfd/adapters/brew/internal/brewnet"
	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/brewmsg"
)

// The cell is ahead of the gateway, which may die after any of its news.
func TestWhatTheGatewayWasToldOutlivesACrash(t *testing.T) {
	host, cell := linktest.NewHost(t), &brewnet.Conn{}
	l := &link{register: newRegister(0), host: host}
	var queued []news
	for _, m := range []brewmsg.Subscriber{
		{Event: brewmsg.Affiliate, ISSI: 1, Groups: []tetra.SSI{91, 92}},
		{Event: brewmsg.Deaffiliate, ISSI: 1, Groups: []tetra.SSI{91}},
		{Event: brewmsg.Deregister, ISSI: 1},
	} {
		told, err := l.register.apply(cell, m)
		testenv.Must(t, err)
		queued = append(queued, told...)
	}
	want := [][]lmr.ID{{1}, {1, 91}, {1, 91, 92}, {1, 92}, nil}
	if len(queued) != len(want) {
		t.Fatalf("the news is %v", queued)
	}
	for i, n := range queued {
		testenv.Must(t, l.tell(n))
		restarted := newRegister(0)
		restarted.restore(host.Recall())
		var got []lmr.ID
		for id, radio := range restarted.radios {
			got = append(got, id)
			for group := range radio.groups {
				got = append(got, group)
			}
		}
		if slices.Sort(got); !slices.Equal(got, want[i]) {
			t.Errorf("after %+v a restart finds %v, want %v", n.message, got, want[i])
		}
	}
}
