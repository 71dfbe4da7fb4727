package chaos

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/testbed"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func TestFullDisk(t *testing.T) {
	s := newSite(t, "")
	testenv.Must(t, s.FillDisk(true))
	text := textFrom(0)
	if s.expect(500, text).Headers.RetryAfter() == 0 {
		t.Error("the refusal has no Retry-After")
	}
	var taken, refused int64
	testenv.Must(t, s.air.Ask("talk 5 2100-2104 7000-7000 1", &taken, &refused))
	s.passesAlerts()
	if taken != 0 || s.peer.texts.Load() != 0 {
		t.Errorf("%d of the radios' texts were taken, and %d sent on", taken, s.peer.texts.Load())
	}
	s.await("the radios' notices", func() bool { return s.transmitted() == refused })

	testenv.Must(t, s.FillDisk(false))
	s.await("the store to recover unasked", func() bool { return strings.Contains(s.Log(), "the store can be written again") })
	s.expect(mcnet.OK, text)
	s.await("the text that was refused before", func() bool { return s.transmitted() == refused+1 })
}

func TestUnusableStore(t *testing.T) {
	s := newSite(t, "")
	refused := func(g testbed.Gateway, status int, want string) {
		t.Helper()
		before := len(g.Log())
		err := g.Start(t.Context())
		if err == nil {
			testenv.Must(t, g.Kill())
		}
		exit, ok := errors.AsType[*exec.ExitError](err)
		if said := g.Log()[before:]; !ok || exit.ExitCode() != status || !strings.Contains(said, g.Store()) || !strings.Contains(said, want) {
			t.Errorf("want exit status %d, the path and %q; got %v", status, want, err)
		}
	}
	refused(*s.Gateway, 1, "in use by another process")
	many(500, func() { s.expect(mcnet.OK, textFrom(0)) })
	testenv.Must(t, s.Stop())

	state, err := s.StoreState()
	testenv.Must(t, err)
	whole, err := os.ReadFile(s.Store())
	testenv.Must(t, err)
	db, err := bolt.Open(s.Path("other.db"), 0o600, nil)
	testenv.Must(t, err)
	testenv.Must(t, db.Close())
	foreign, err := os.ReadFile(s.Path("other.db"))
	testenv.Must(t, err)
	for want, content := range map[string][]byte{
		"it is cut off": whole[:state.Used/2], "it is empty": nil,
		"another program's database": foreign, "not an iwfd store": bytes.Repeat([]byte("a letter\n"), 5000),
	} {
		testenv.Must(t, os.WriteFile(s.Store(), content, 0o600))
		refused(*s.Gateway, 78, want) // after which systemd does not try again
		if after, err := os.ReadFile(s.Store()); err != nil || !bytes.Equal(after, content) {
			t.Errorf("%s: the file was changed (%v)", want, err)
		}
	}
	testenv.Must(t, os.WriteFile(s.Store(), whole, 0o600))
	testenv.Must(t, s.Start(t.Context()))
}

// Security data leaves no duplicate guard, so the queue and the journal reach
// their steady size at once. The benchmark's package tests texts, which take minutes.
func TestQueueAndJournalArePruned(t *testing.T) {
	s := newSite(t, "[journal]\nmax_steps = 500\n")
	keys, err := tlv.InterSD{Type: 1, Network: 2, HasNetwork: true, Data: make([]byte, 1000)}.Encode()
	testenv.Must(t, err)
	req := testbed.Request(&mcnet.Message{Kind: mcnet.SecurityData, Set: bodies.Set{Interworking: keys, Info: &mcxml.Info{
		RequestType: mcxml.InterworkingSecurityData, RequestURI: testbed.Radio(2000), CallingUser: user(0),
	}}}, testbed.GatewayPF)
	sizeAfter := func(rounds int) int64 {
		for range rounds {
			many(100, func() { s.expect(mcnet.OK, req) })
			before := s.transmitted()
			s.expect(mcnet.OK, textFrom(0)) // it leaves behind them
			s.await("the queue to drain", func() bool { return s.transmitted() > before })
		}
		state, err := s.StoreState()
		testenv.Must(t, err)
		return state.Used
	}
	// Unpruned, it would be six times as large. The journal is written by the clock, so its share varies.
	if warm, later := sizeAfter(4), sizeAfter(20); later > 3*warm {
		t.Errorf("the file grew from %d to %d octets", warm, later)
	} else {
		t.Logf("%d octets, then %d", warm, later)
	}
}
