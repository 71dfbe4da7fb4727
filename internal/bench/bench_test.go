package bench

import (
	"bytes"
	"context"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testbed"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
)

// Every row fails by itself if a message is lost or repeated.
func TestEveryRowRuns(t *testing.T) {
	kamailio := testenv.Tool(t, "kamailio")
	binary, err := testbed.Build(t.Context(), t.TempDir())
	testenv.Must(t, err)
	results, err := Run(t.Context(), Options{
		Binary: binary, Kamailio: kamailio, Dir: t.TempDir(), Rows: Rows(),
		Duration: 300 * time.Millisecond, Radios: 200, Backlog: 100, Progress: t.Output(),
	})
	testenv.Must(t, err)
	Print(t.Output(), results)
	want := []int64{1, 2048, 30, 30, 0, 600, 2, 660, 3000}
	if len(results) != len(want) {
		t.Fatalf("%d results, want %d", len(results), len(want))
	}
	for i, r := range results {
		if r.Messages < want[i] {
			t.Errorf("%s rests on %d messages, want at least %d", r.Measure, r.Messages, want[i])
		}
	}
}

func TestLoadIsWellFormedAndDistinct(t *testing.T) {
	const texts, radios = 500, 50
	var mu sync.Mutex
	ids, recipients, senders := map[uuid.UUID]bool{}, map[mcdata.ID]bool{}, map[mcdata.ID]bool{}
	endpoint, err := sipnet.Listen(sipnet.Options{Listen: []sipnet.Address{testbed.At(sipnet.TCP, 0)}, Log: slog.New(slog.DiscardHandler)})
	testenv.Must(t, err)
	defer endpoint.Close()
	endpoint.Serve(func(_ context.Context, in *sipnet.Incoming) sipnet.Response {
		req, err := mcnet.Parse(in)
		if err != nil || bytes.Contains(in.Body, []byte(serialMark+"0000000501")) {
			return sipnet.Response{Status: mcnet.BadRequest}
		}
		mu.Lock()
		defer mu.Unlock()
		ids[req.SDS.Message], ids[req.SDS.Conversation], recipients[req.Recipient()], senders[req.Info.CallingUser] = true, true, true, true
		return sipnet.Response{Status: mcnet.OK}
	})
	l, err := dialLoad(endpoint.Addresses()[0].Port, radios)
	testenv.Must(t, err)
	defer l.conn.Close()
	testenv.Must(t, l.run(t.Context(), func() bool { return l.sent < texts }))
	mu.Lock()
	if len(ids) != 2*texts || len(recipients) != radios || len(senders) != users {
		t.Errorf("%d IDs, %d recipients and %d senders", len(ids), len(recipients), len(senders))
	}
	mu.Unlock()
	if err := l.run(t.Context(), func() bool { return l.sent <= texts }); err == nil || !strings.Contains(err.Error(), "400") {
		t.Errorf("a refusal gave %v", err)
	}
}

func TestSinkNoticesLossAndRepeats(t *testing.T) {
	s := &sink{seen: map[int]bool{}}
	s.note(1)
	if done, err := s.has(2); done || err != nil {
		t.Errorf("one of two: %v, %v", done, err)
	}
	s.note(1)
	if _, err := s.has(2); err == nil {
		t.Error("a repeat stood in for a lost text")
	}
}

func TestVerdict(t *testing.T) {
	for r, want := range map[Result]string{
		{Value: 1, Must: 1.5, Aim: 1}: "aim", {Value: 1.5, Must: 1.5, Aim: 1}: "must", {Value: 1.51, Must: 1.5, Aim: 1}: Missed,
		{Value: 100, Must: 98, Aim: 100}: "aim", {Value: 98, Must: 98, Aim: 100}: "must", {Value: 97.9, Must: 98, Aim: 100}: Missed,
		{Value: 1, Must: 1, Aim: 1}: "aim", {Value: 2, Must: 1, Aim: 1}: Missed,
	} {
		if got := r.Verdict(); got != want {
			t.Errorf("%+v: %s, want %s", r, got, want)
		}
	}
}
