package daemon

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/config"
	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

const (
	moreRadios = "[[radios]]\nnetwork = \"city\"\nids = [4000]"
	anna       = "[[user]]\nid = \"sip:anna@mc.example.org\""
	rescue     = "[[group]]\nid = \"sip:rescue@lmr.example.org\"\ntalkgroups = [{ network = \"city\", id = 9002 }]"
	bench      = "[[link]]\nname = \"bench\"\nnetwork = \"lab\"\ntype = \"loopback\""
)

var toGateway = lmr.Address{Kind: lmr.Gateway}

// peer answers every request with the same status, and keeps the bodies that it accepted.
type peer struct {
	table    string
	accepted radiosim.Journal[[]byte]
}

func (r *rig) peer(status int) *peer {
	endpoint, err := sipnet.Listen(sipnet.Options{
		Listen: []sipnet.Address{{Transport: sipnet.TCP, Host: "127.0.0.1"}}, Trusted: netip.Addr.IsLoopback, Log: testenv.Log(r.t),
	})
	testenv.Must(r.t, err)
	r.t.Cleanup(func() { endpoint.Close() })
	p := &peer{table: peerAt(endpoint.Addresses()[0].String())}
	endpoint.Serve(func(_ context.Context, in *sipnet.Incoming) sipnet.Response {
		if status == 200 {
			p.accepted.Add(bytes.Clone(in.Body))
		}
		return sipnet.Response{Status: status}
	})
	return p
}

func (r *rig) expect(p *peer, texts ...string) {
	r.t.Helper()
	_, err := p.accepted.Take(r.ctx, func(body []byte) bool {
		for _, text := range texts {
			if !bytes.Contains(body, []byte(text)) {
				return false
			}
		}
		return true
	})
	if err != nil {
		r.t.Fatal("the peer never got", texts)
	}
}

func TestReloadsUnderTrafficLoseNothing(t *testing.T) {
	r := newRig(t)
	fleet, first, second := r.plugIn(), r.peer(200), r.peer(200)
	air, d := fleet.Record(), r.start(first.table)
	r.until("the link is up", func() bool { return linkOf(d, "roof").State == control.Up })
	before := linkOf(d, "roof")

	const messages = 40
	var traffic sync.WaitGroup
	var done atomic.Bool
	traffic.Go(func() {
		defer done.Store(true)
		for i := range messages {
			sent, err := d.send(r.ctx, control.SendRequest{To: "2001", Text: fmt.Sprint("down ", i), WaitSeconds: patience.Seconds()})
			if err != nil || sent.Outcome != control.Delivered {
				t.Error(i, sent, err)
			}
			if err := fleet.Radio(2002).Text(r.ctx, toGateway, fmt.Sprintf("up %d.", i), 0); err != nil {
				t.Error(i, err)
			}
		}
	})
	for reloads := 0; !done.Load(); reloads++ {
		tables := [][]string{{second.table, moreRadios, anna, rescue, bench}, {first.table}}[reloads%2]
		if err := d.Reload(r.config(tables...)); err != nil {
			t.Error(err)
		}
	}
	traffic.Wait()

	atPeers := func() []byte { return bytes.Join(append(first.accepted.All(), second.accepted.All()...), nil) }
	r.until("the peers have every text", func() bool { return bytes.Count(atPeers(), []byte("up ")) >= messages })
	shown := map[string]int{}
	for _, e := range air.All() {
		if e.Kind == radiosim.Shown {
			shown[e.Text]++
		}
	}
	for i := range messages {
		if up, down := bytes.Count(atPeers(), fmt.Appendf(nil, "up %d.", i)), shown[fmt.Sprint("down ", i)]; up != 1 || down != 1 {
			t.Errorf("message %d went up %d times and down %d times", i, up, down)
		}
	}
	if after := linkOf(d, "roof"); after != before {
		t.Errorf("the unchanged link went from %v to %v", before, after)
	}
}

func TestReloadPutsEveryKindOfChangeInForce(t *testing.T) {
	r := newRig(t)
	fleet, busy, willing := r.plugIn(), r.peer(480), r.peer(200)
	d := r.start(busy.table)
	r.until("the link is up", func() bool { return linkOf(d, "roof").State == control.Up })
	testenv.Must(t, fleet.Radio(2001).Text(r.ctx, toGateway, "held back", 0))
	r.until("the text waits", func() bool {
		q, _ := d.queue(r.ctx, control.QueueQuery{Queue: "county"})
		return len(q.Entries) == 1 && q.Entries[0].Reason != ""
	})

	testenv.Must(t, d.Reload(r.config(willing.table, moreRadios, anna, rescue, bench)))
	r.expect(willing, "held back")
	testenv.Must(t, fleet.Radio(4000).Text(r.ctx, toGateway, "@anna new here", 0))
	r.expect(willing, "sip:4000@lmr.example.org", "sip:anna@mc.example.org", "new here")
	if sent, err := d.send(r.ctx, control.SendRequest{To: "9002", Text: "all", WaitSeconds: patience.Seconds()}); sent.Outcome != control.Transmitted {
		t.Error("to the new talkgroup:", sent, err)
	}
	r.until("the new link is up", func() bool { return linkOf(d, "bench").State == control.Up })

	testenv.Must(t, d.Reload(r.config(willing.table)))
	if _, err := d.send(r.ctx, control.SendRequest{To: "4000", Text: "gone"}); err == nil || linkOf(d, "bench").Name != "" {
		t.Error("what was removed is still there")
	}
}

func TestRefusedReloadChangesNothing(t *testing.T) {
	r := newRig(t)
	fleet, p := r.plugIn(), r.peer(200)
	d := r.start(p.table, rescue)
	r.until("the link is up", func() bool { return linkOf(d, "roof").State == control.Up })
	before := linkOf(d, "roof")
	testenv.Must(t, fleet.Radio(2001).Text(r.ctx, lmr.Address{ID: 9002, Kind: lmr.Group}, "joins by writing", 0))
	groups := func() string { return fmt.Sprint(d.Gateway.StateOf(d.radiosCalled("2001")[0]).Groups) }
	const joined = "[{sip:rescue@lmr.example.org affiliated}]"
	r.until("the radio has joined", func() bool { return groups() == joined })

	taken, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	defer taken.Close()
	for table, reason := range map[string]string{
		fmt.Sprintf("[[link]]\nname = \"tower\"\nnetwork = \"valley\"\ntype = \"p25-v24\"\nlisten = \"tcp://%v\"", taken.Addr()): "link tower",
		"[metrics]\nlisten = \"127.0.0.1:9464\"": "metrics.listen needs a restart",
	} {
		if err := d.Reload(r.config(p.table, moreRadios, table)); err == nil || !strings.Contains(err.Error(), reason) {
			t.Errorf("got %v, want %q", err, reason)
		}
		if groups() != joined || len(d.radiosCalled("4000")) > 0 || linkOf(d, "roof") != before || len(d.status().Links) != 1 {
			t.Errorf("refusing %q left groups %s and links %v", reason, groups(), d.status().Links)
		}
	}
}

// A new field of the configuration fails here until a reload applies it or reports it.
func TestEveryFieldIsReloadedOrNeedsARestart(t *testing.T) {
	listen := []sipnet.Address{{Transport: sipnet.TLS, Host: "127.0.0.1", Port: 1}}
	changed := config.Config{
		StateDir: "/state", ControlSocket: "/socket", MetricsListen: "127.0.0.1:1", ServerHTTP: config.HTTPListener{TLS: true},
		Listen: listen, ServerListen: listen, MediaListen: listen, ServerMediaListen: listen,
	}
	reloaded := []string{"Path", "Warnings", "Log", "Journal", "Gateway", "Server"}
	var each []string
	for field, value := range reflect.ValueOf(changed).Fields() {
		if !field.IsExported() || slices.Contains(reloaded, field.Name) {
			continue
		}
		var one config.Config
		reflect.ValueOf(&one).Elem().FieldByIndex(field.Index).Set(value)
		keys := needsRestart(&config.Config{}, &one)
		if each = append(each, keys...); len(keys) != 1 {
			t.Errorf("a change of %s is reported as %q", field.Name, keys)
		}
	}
	if all := needsRestart(&config.Config{}, &changed); len(all) != len(each) {
		t.Errorf("changes of %q are reported as %q", each, all)
	}
}
