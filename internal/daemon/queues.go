package daemon

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/store"
)

// box is one of the daemon's outboxes.
type box struct {
	kind   control.QueueKind
	queues []string // that are configured; others may still hold messages
	limit  int
	queued iter.Seq[outbox.Summary]
	drop   func(*store.Tx, store.Seq) error
}

func (d *Daemon) outboxes() (boxes []box) {
	if d.Gateway != nil {
		peers := d.boxOf(control.ToPeer, d.Gateway.Node())
		boxes = append(boxes, box{control.ToNetwork, d.networks(), peers.limit, d.Gateway.Queued(), d.Gateway.Drop}, peers)
	}
	if d.Server != nil {
		b := d.boxOf(control.FromServer, d.Server.Node())
		b.queues = append(b.queues, mcnet.ClientQueue)
		boxes = append(boxes, b)
	}
	return boxes
}

func (d *Daemon) boxOf(kind control.QueueKind, node *mcnet.Node) box {
	settings := node.Settings()
	b := box{kind: kind, limit: settings.Limits.MaxQueued, queued: node.Queued(), drop: node.Drop}
	for _, p := range settings.Peers {
		b.queues = append(b.queues, p.Name)
	}
	return b
}

// networks lists the radio networks in order.
func (d *Daemon) networks() (names []string) {
	if g := d.inForce.Load().Gateway; g != nil {
		for _, l := range g.Links {
			names = append(names, l.Network)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func (d *Daemon) loads() []control.QueueLoad {
	loads := []control.QueueLoad{}
	for _, b := range d.outboxes() {
		places := map[string]int{}
		load := func(queue string) *control.QueueLoad {
			if _, has := places[queue]; !has {
				places[queue], loads = len(loads), append(loads, control.QueueLoad{Name: queue, Kind: b.kind, Limit: b.limit})
			}
			return &loads[places[queue]]
		}
		for _, queue := range b.queues {
			load(queue)
		}
		outbox.Walk(d.Store, b.queued, func(e outbox.Summary) {
			l := load(e.Queue)
			switch {
			case e.Parked:
				l.AwaitingReport++
				return
			case e.Class == outbox.Emergency:
				l.Emergencies++
			default:
				l.Waiting++
			}
			l.OldestSeconds = max(l.OldestSeconds, e.Age.Seconds())
		})
	}
	return loads
}

// held is an entry and its outbox.
type held struct {
	outbox.Summary
	box *box
}

// id is the first letter of the kind, and the entry's number: n12, p7 or s3.
func (h held) id() string { return fmt.Sprintf("%c%d", h.box.kind[0], h.Seq) }

// held lists the entries of one queue, or of all.
func (d *Daemon) held(queue string) (all []held, err error) {
	known := queue == ""
	for _, b := range d.outboxes() {
		known = known || slices.Contains(b.queues, queue)
		for _, e := range outbox.List(d.Store, b.queued) {
			if queue == "" || e.Queue == queue {
				all = append(all, held{e, &b})
			}
		}
	}
	if !known && len(all) == 0 {
		return nil, fmt.Errorf("there is no queue %q; iwfctl status lists them", queue)
	}
	return all, nil
}

func (d *Daemon) queue(_ context.Context, q control.QueueQuery) (control.Queue, error) {
	all, err := d.held(q.Queue)
	slices.SortFunc(all, func(a, b held) int {
		return cmp.Or(cmp.Compare(min(a.Class, outbox.Report), min(b.Class, outbox.Report)), cmp.Compare(b.Age, a.Age), cmp.Compare(a.Seq, b.Seq))
	})
	reply := control.Queue{Entries: []control.Entry{}, Truncated: len(all) > q.Rows()}
	for _, h := range all[:min(len(all), q.Rows())] {
		state := "waiting"
		if h.Parked {
			state = "awaiting_report"
		} else if h.Sending > 0 {
			state = "sending"
		}
		reply.Entries = append(reply.Entries, control.Entry{
			ID: h.id(), Queue: h.Queue, Kind: h.box.kind, State: state, Emergency: h.Class == outbox.Emergency,
			MessageID: messageID(h.Message), What: h.What, From: h.From, To: h.To, AgeSeconds: h.Age.Seconds(), Reason: h.Trouble,
		})
	}
	return reply, err
}

func messageID(id uuid.UUID) string {
	if id == uuid.Nil {
		return ""
	}
	return id.String()
}

// drop gives each entry a transaction of its own, so that traffic goes on between them.
func (d *Daemon) drop(ctx context.Context, r control.DropRequest) (control.Dropped, error) {
	reply := control.Dropped{Dropped: []string{}, Kept: []control.Kept{}}
	all, err := d.held(r.Queue)
	if err != nil {
		return reply, err
	}
	ids, byID := r.IDs, map[string]held{}
	for _, h := range all {
		if byID[h.id()] = h; len(r.IDs) == 0 && r.Queue != "" && len(ids) < control.MaxRows {
			ids = append(ids, h.id())
		}
	}
	const batch = 64 // to a commit, since the writer takes the lock for each commit's effects
	for i, id := range ids {
		h, found := byID[id]
		var refusal error
		switch {
		case !found:
			refusal = fmt.Errorf("%s is not in a queue", id)
		case h.Class == outbox.Emergency && !r.Emergencies:
			refusal = fmt.Errorf("%s is an emergency; only --emergencies drops it", id)
		default:
			refusal = store.ErrClosed // unless the transaction runs
			d.Store.Record(func(tx *store.Tx) { refusal = h.box.drop(tx, h.Seq) })
		}
		if refusal != nil {
			reply.Kept = append(reply.Kept, control.Kept{ID: id, Reason: refusal.Error()})
		} else {
			reply.Dropped = append(reply.Dropped, id)
		}
		if i%batch == batch-1 || i == len(ids)-1 {
			if err = cmp.Or(d.Store.Check(), ctx.Err()); err != nil {
				break
			}
		}
	}
	if len(reply.Dropped) > 0 {
		d.log.Info("the operator dropped messages", "count", len(reply.Dropped))
	}
	return reply, err
}
