package chaos

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testbed"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// memoryCap bounds the heap and stacks of a site's gateway. Beyond it the process dies.
const memoryCap = 256 << 20

// site is a gateway with a loopback link, for tests of one fault or limit each.
type site struct {
	*testbed.Gateway
	t      *testing.T
	peer   *counter
	air    *testbed.Air
	alerts int
}

// counter is a peer that counts what it accepts.
type counter struct {
	*testbed.Peer
	texts, alerts atomic.Int64
}

func freePort(t *testing.T) uint16 {
	port, err := testbed.FreePort()
	testenv.Must(t, err)
	return port
}

func (s *site) startPeer(port uint16) *counter {
	c := &counter{}
	var err error
	c.Peer, err = testbed.StartPeer(testbed.PeerOptions{Port: port, Gateway: testbed.At(sipnet.TCP, s.Port), Take: func(req *mcnet.Request) {
		if req.Kind == mcnet.Alert {
			c.alerts.Add(1)
		} else {
			c.texts.Add(1)
		}
	}})
	testenv.Must(s.t, err)
	s.t.Cleanup(c.Close)
	return c
}

// newSite adds TOML to the configuration, and addresses before the peer's own.
func newSite(t *testing.T, more string, preferred ...sipnet.Address) *site {
	t.Parallel()
	g, err := testbed.NewGateway(binary, t.TempDir())
	testenv.Must(t, err)
	s := &site{Gateway: g, t: t}
	s.peer = s.startPeer(freePort(t))
	testenv.Must(t, g.Configure(fmt.Sprintf(`
[[link]]
name = "lab"
network = "lab"
type = "loopback"
socket = %q

[[radios]]
network = "lab"
ids = "2000-2999"
emergency_group = %q

[[user]]
id = %q
lmr_id = %d
%s`, g.Path("air"), controlGroup, user(0), firstNumber, more), append(preferred, s.peer.Addresses()[0])...))
	testenv.Must(t, g.Start(t.Context()))
	t.Cleanup(func() { testenv.Must(t, g.Kill()) })
	testenv.Must(t, g.Limit(unix.RLIMIT_DATA, memoryCap))
	s.air, err = testbed.DialAir(g.Path("air"))
	testenv.Must(t, err)
	t.Cleanup(func() { s.air.Close() })
	return s
}

func (s *site) do(req sipnet.Request) sipnet.Response {
	ctx, cancel := context.WithTimeout(s.t.Context(), testbed.Patience)
	defer cancel()
	res, err := s.peer.Do(ctx, testbed.At(sipnet.TCP, s.Port), req)
	if err != nil {
		s.t.Errorf("%s: %v", req.Method, err)
	}
	return res
}

func (s *site) expect(status int, req sipnet.Request) sipnet.Response {
	s.t.Helper()
	res := s.do(req)
	if res.Status != status {
		s.t.Errorf("a %s was answered %d %s, want %d", req.Method, res.Status, res.Headers.Get("Warning"), status)
	}
	return res
}

// many calls f so many times, 32 at once.
func many(times int, f func()) {
	var left atomic.Int64
	var callers sync.WaitGroup
	left.Store(int64(times))
	for range 32 {
		callers.Go(func() {
			for left.Add(-1) >= 0 {
				f()
			}
		})
	}
	callers.Wait()
}

func textFrom(n int) sipnet.Request {
	return testbed.Request(testbed.Text(user(n), testbed.Radio(2000), "hello", tlv.WantNothing), testbed.GatewayPF)
}

func (s *site) await(what string, done func() bool) {
	s.t.Helper()
	testenv.Must(s.t, testbed.Await(s.t.Context(), testbed.Patience, what, done))
}

func (s *site) transmitted() int64 {
	tally, err := s.air.Count()
	testenv.Must(s.t, err)
	return tally.Texts
}

// passesAlerts checks that an emergency gets through each way, from radio 2001 the first time.
func (s *site) passesAlerts() {
	s.t.Helper()
	s.alerts++
	before := s.peer.alerts.Load()
	testenv.Must(s.t, s.air.Ask(fmt.Sprint("alarm ", 2000+s.alerts)))
	s.await("a radio's alert", func() bool { return s.peer.alerts.Load() > before })

	watcher, err := testbed.DialAir(s.Path("air"))
	testenv.Must(s.t, err)
	defer watcher.Close()
	testenv.Must(s.t, watcher.Ask("watch"))
	s.expect(mcnet.OK, testbed.Request(testbed.Alert(user(s.alerts), controlGroup, testbed.Radio(2000)), testbed.GatewayPF))
	testenv.Must(s.t, watcher.SetDeadline(time.Now().Add(testbed.Patience)))
	if watcher.Lines.Scan(); watcher.Lines.Text() != fmt.Sprintf(`"EMERGENCY user%d"`, s.alerts) {
		s.t.Errorf("an alert reached the radio as %q", watcher.Lines.Text())
	}
}

// works checks that an uninvolved user's text, and alerts, get through.
func (s *site) works() {
	s.t.Helper()
	before := s.transmitted()
	s.expect(mcnet.OK, textFrom(99))
	s.await("a text", func() bool { return s.transmitted() > before })
	s.passesAlerts()
	memory, err := s.Memory()
	testenv.Must(s.t, err)
	s.t.Logf("peak memory %d MB", memory.Peak/1e6)
}
