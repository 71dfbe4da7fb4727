package scheduler

import (
	"context"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

// hanging is a link whose Send ignores its context, unless the message is urgent.
type hanging struct{ release chan struct{} }

func (hanging) Capabilities() lmr.Capabilities { return lmr.Capabilities{Window: 2} }
func (hanging) Close() error                   { return nil }

func (hanging) Start(host lmr.Host) error {
	host.SetState(true, "")
	host.Offer(lmr.Message{Body: lmr.Poll{}})
	return nil
}

func (h hanging) Send(_ context.Context, m lmr.Message) error {
	if !m.Urgent {
		<-h.release
	}
	return nil
}

func TestCheckFailsWhileASendHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		state, err := store.Open(filepath.Join(t.TempDir(), store.FileName), testenv.Log(t))
		testenv.Must(t, err)
		defer state.Close()
		s, err := Open(Options[int]{Store: state, Log: testenv.Log(t)})
		testenv.Must(t, err)
		defer s.Close()
		adapter := hanging{make(chan struct{})}
		testenv.Must(t, s.AddLink(Link{Name: "roof", Network: "city", Adapter: adapter}))

		time.Sleep(sendTimeout)
		slow := s.Check()
		s.Start()
		alert := Job[int]{Network: "city", Urgent: true, Bodies: []lmr.Body{lmr.Text{Text: "to the same address"}}}
		testenv.Must(t, state.Update(func(tx *store.Tx) error { return s.Add(tx, alert) }))
		time.Sleep(sendTimeout + time.Second)
		hung := s.Check()
		close(adapter.release)
		synctest.Wait()
		if freed := s.Check(); slow != nil || hung == nil || freed != nil {
			t.Errorf("slow: %v; hung: %v; freed: %v", slow, hung, freed)
		}
	})
}
