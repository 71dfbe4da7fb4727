package daemon

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/iwf"
)

// send queues a test text. It has succeeded once it has left the queue without
// failing, because one that asks for a report stays there until every part has it.
func (d *Daemon) send(ctx context.Context, r control.SendRequest) (control.Sent, error) {
	if d.Gateway == nil {
		return control.Sent{}, errNoGateway
	}
	if r.WaitSeconds < 0 || r.WaitSeconds > control.MaxWait.Seconds() {
		return control.Sent{}, fmt.Errorf("the wait must be between 0 and %v", control.MaxWait)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	id := uuid.New()
	failures := d.Journal.WatchFor(ctx, func(s journal.Step) bool { return s.Message == id && s.Event == journal.Failed })
	route, err := d.Gateway.SendTest(iwf.TestText{Message: id, To: canonical(r.To), Network: r.Network, Text: r.Text, Report: r.WaitSeconds > 0})
	reply := control.Sent{MessageID: id.String(), Network: route.Network, To: route.To.String(), Outcome: control.Queued}
	if err != nil || r.WaitSeconds == 0 {
		return reply, err
	}
	left, err := d.awaitLeaving(ctx, id, time.Now().Add(time.Duration(r.WaitSeconds*float64(time.Second))))
	switch {
	case len(failures) > 0:
		step := <-failures
		if reply.Outcome, reply.Reason = control.Failed, step.Detail; step.To != reply.To {
			reply.Reason = "radio " + step.To + ": " + step.Detail // one member's copy
		}
	case left != nil && left.Parked:
		reply.Outcome, reply.Reason = control.TimedOut, "it was sent, and the radio has not reported it"
	case left != nil:
		reply.Outcome, reply.Reason = control.TimedOut, cmp.Or(left.Trouble, "it has not been sent yet")
	case route.Reported:
		reply.Outcome = control.Delivered
	default:
		reply.Outcome = control.Transmitted
	}
	return reply, err
}

// awaitLeaving returns nil once a message has left the queue and the journal has
// been told why, or its entry at the deadline.
func (d *Daemon) awaitLeaving(ctx context.Context, id uuid.UUID, deadline time.Time) (*outbox.Summary, error) {
	for pause, missing := 10*time.Millisecond, false; ; pause = min(2*pause, time.Second/2) {
		jobs := outbox.List(d.Store, d.Gateway.Queued())
		i := slices.IndexFunc(jobs, func(j outbox.Summary) bool { return j.Message == id })
		if i < 0 && missing {
			return nil, nil
		}
		// A failure is noted only at its commit, and a commit that fails puts the entry back.
		if missing = i < 0; missing {
			if err := d.Store.Check(); err != nil {
				return nil, err
			}
			continue
		}
		if !time.Now().Before(deadline) {
			return &jobs[i], nil
		}
		select {
		case <-time.After(min(pause, time.Until(deadline))):
		case <-ctx.Done():
			return &jobs[i], ctx.Err()
		}
	}
}
