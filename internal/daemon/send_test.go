package daemon

import (
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
)

// Were it not, a test text that has left the queue would be called delivered.
func TestFailureIsKnownOnceATextHasLeft(t *testing.T) {
	r := newRig(t)
	d := r.start(r.peer(200).table)
	for given := range uint64(5) {
		_, err := d.send(r.ctx, control.SendRequest{To: "2001", Text: "doomed"})
		testenv.Must(t, err)
		job := outbox.List(d.Store, d.Gateway.Queued())[0]
		d.Store.Submit(func(tx *store.Tx) error { return d.Gateway.Drop(tx, job.Seq) })
		left, err := d.awaitLeaving(r.ctx, job.Message, time.Now().Add(patience))
		if failed := d.Journal.Count(journal.Failed); left != nil || err != nil || failed != given+1 {
			t.Fatalf("text %d: got %v, %v and %d failures", given+1, left, err, failed)
		}
	}
}
