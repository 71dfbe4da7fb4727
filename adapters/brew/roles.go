package brew

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/iwfd/iwfd/adapters/brew/internal/brewnet"
	"github.com/iwfd/iwfd/internal/serialport"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/brewmsg"
)

// replanEvery is how soon a core hears of a reload.
const replanEvery = 2 * time.Second

func (l *link) serveCell(ctx context.Context, cell *brewnet.Conn) {
	l.host.Log().Info("a base station connected", "from", cell.String())
	if err := l.serve(ctx, cell); ctx.Err() == nil {
		l.host.Log().Warn("a base station disconnected", "from", cell.String(), "error", err)
	}
}

// serve runs a connection to a cell or to the core, which counts as one cell.
func (l *link) serve(ctx context.Context, cell *brewnet.Conn) error {
	l.telling.Lock()
	if l.register.connect(cell) == 1 {
		l.host.SetState(true, "")
	}
	l.telling.Unlock()
	err := cell.Serve(ctx, brewnet.Handler{
		SDS:     func(s brewnet.SDS) { l.route(cell, s) },
		Message: func(m brewmsg.Message) { l.signal(cell, m) },
		Broken:  func(err error) { l.receiver.Warn("a Brew message cannot be read", "from", cell.String(), "error", err) },
	})
	l.telling.Lock()
	defer l.telling.Unlock()
	if l.register.disconnect(cell) == 0 && l.ctx.Err() == nil {
		l.host.SetState(false, "lost the connection to "+cell.String()+": "+err.Error())
	}
	return err
}

// join stays connected to a core.
func (l *link) join(endpoint brewnet.Endpoint) {
	serialport.Retry(l.ctx, func() error {
		core, err := brewnet.Dial(l.ctx, endpoint)
		if err != nil {
			return err
		}
		ctx, cancel := context.WithCancel(l.ctx)
		var claiming sync.WaitGroup
		claiming.Go(func() { l.claim(ctx, core) })
		_ = l.serve(ctx, core) // it has told the gateway why it ended
		cancel()
		claiming.Wait()
		return nil
	}, func(err error) { l.host.SetState(false, err.Error()) })
}

// claim keeps the gateway's numbers registered with a core, and its own number
// attached to the talkgroups, as if they were the radios of a cell.
func (l *link) claim(ctx context.Context, core *brewnet.Conn) {
	own := lmr.ID(l.options.ISSI)
	// Put fails only with the connection, and ctx then ends.
	tell := func(event brewmsg.Event, issi lmr.ID, groups ...tetra.SSI) {
		_ = core.Put(ctx, brewmsg.Subscriber{Event: event, ISSI: tetra.SSI(issi), Time: time.Now(), Groups: groups})
	}
	tell(brewmsg.Register, own)
	for claimed := (lmr.Plan{}); ctx.Err() == nil; {
		plan := l.host.Plan()
		for _, user := range without(claimed.Users, plan.Users, own) {
			tell(brewmsg.Deregister, user)
		}
		for _, user := range without(plan.Users, claimed.Users, own) {
			tell(brewmsg.Register, user)
		}
		for _, group := range without(claimed.Talkgroups, plan.Talkgroups) {
			tell(brewmsg.Deaffiliate, own, tetra.SSI(group))
		}
		for _, group := range without(plan.Talkgroups, claimed.Talkgroups) {
			tell(brewmsg.Affiliate, own, tetra.SSI(group))
		}
		claimed = plan
		select {
		case <-ctx.Done():
		case <-time.After(replanEvery):
		}
	}
}

func without(list, others []lmr.ID, more ...lmr.ID) []lmr.ID {
	others = slices.Concat(others, more)
	slices.Sort(others)
	return slices.DeleteFunc(slices.Clone(list), func(id lmr.ID) bool {
		_, found := slices.BinarySearch(others, id)
		return found
	})
}
