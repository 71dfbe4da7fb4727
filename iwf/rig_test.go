package iwf

import (
	"cmp"
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const (
	anna     mcdata.ID = "sip:anna@mc.example.org"
	ben      mcdata.ID = "sip:ben@mc.example.org"
	carl     mcdata.ID = "sip:carl@mc.example.org" // has no entry of his own
	dispatch mcdata.ID = "sip:dispatch@mc.example.org"
	fire     mcdata.ID = "sip:fire@mc.example.org"    // homed at the peer
	rescue   mcdata.ID = "sip:rescue@lmr.example.org" // homed in the gateway

	patience = 20 * time.Second
	both     = lmr.ReportReceived | lmr.ReportRead
)

var (
	loopback   = sipnet.Address{Transport: sipnet.TCP, Host: "127.0.0.1"}
	gatewayPSI = mcnet.Identity{ParticipatingPSI: "sip:iwf-pf@lmr.example.org", ControllingPSI: "sip:iwf-cf@lmr.example.org"}
	peerPSI    = mcnet.Identity{ParticipatingPSI: "sip:pf@mc.example.org", ControllingPSI: "sip:cf@mc.example.org"}
	toGateway  = lmr.Address{ID: 1000, Kind: lmr.Gateway}
)

func radioID(number lmr.ID) mcdata.ID {
	return mcdata.ID(fmt.Sprintf("sip:%d@lmr.example.org", number))
}

func talkgroupAt(number lmr.ID) lmr.Address { return lmr.Address{ID: number, Kind: lmr.Group} }

// rig is a gateway between a peer on a real socket and two networks. "city" has
// one number for all users and can send to talkgroups. "state" gives each user a
// number, and can send a status but nothing to a talkgroup. All that leaves the
// gateway, on either side, becomes a line of text in heard.
type rig struct {
	*Gateway
	t       *testing.T
	path    string
	options Options
	listen  sipnet.Address // if not loopback
	peer    *peer          // nil on a fake clock
	hosts   map[string]lmr.Host

	mu    sync.Mutex
	heard []string
	refs  map[string]lmr.Ref // of the frames sent, by their line
	read  store.Seq          // the last of the queue to the peer that was heard
}

type fakeLink struct {
	rig     *rig
	network string
}

func (l fakeLink) Capabilities() lmr.Capabilities {
	can := lmr.Capabilities{
		Technology: "p25", OwnSource: true, Status: true, Reports: lmr.ReportReceived, Refs: 32, Window: 1,
		Text: lmr.TextLimits{Whole: lmr.Room{Narrow: 60, Wide: 30}, Part: lmr.Room{Narrow: 50, Wide: 25}, Parts: 4},
	}
	if l.network == "city" {
		can.Technology, can.OwnSource, can.Status, can.Group, can.Reports = "tetra", false, false, true, both
		can.Data = lmr.DataLimits{Octets: 8, Native: 10, FirstReported: 128}
	}
	return can
}

func (l fakeLink) Start(host lmr.Host) error {
	l.rig.hosts[l.network] = host
	host.SetState(true, "")
	return nil
}

func (l fakeLink) Close() error { return nil }

func (l fakeLink) Send(_ context.Context, m lmr.Message) error {
	line := m.To.String() + ": "
	if m.From != 0 {
		line = fmt.Sprintf("%v from %d: ", m.To, m.From)
	}
	switch body := m.Body.(type) {
	case lmr.Text:
		if line += body.Text; body.Immediate && m.Urgent {
			line += " (urgent)"
		}
	case lmr.Report:
		line += fmt.Sprintf("%v %d", body.Outcome, m.Ref)
	case lmr.Status:
		line += fmt.Sprintf("status %X", body.Value)
	case lmr.Data:
		line += fmt.Sprintf("protocol %d %X", body.Protocol, body.Octets)
	case lmr.Native:
		line += fmt.Sprintf("native %X", body.PDU)
	}
	if m.Want != 0 {
		line += fmt.Sprintf(" (reports %d)", m.Want)
	}
	l.rig.mu.Lock()
	defer l.rig.mu.Unlock()
	l.rig.heard, l.rig.refs[line] = append(l.rig.heard, line), m.Ref
	return nil
}

func newRig(t *testing.T, changes []func(*Options)) *rig {
	r := &rig{t: t, path: filepath.Join(t.TempDir(), "state.db"), hosts: map[string]lmr.Host{}, refs: map[string]lmr.Ref{}}
	r.options = Options{
		Settings: mcnet.Settings{
			Domain: "lmr.example.org", Identity: gatewayPSI, Limits: outbox.Limits{ExpireAfter: time.Hour, MaxQueued: 100},
			Peers: []mcnet.Peer{{
				Name: "county", Domains: []string{"mc.example.org"}, Identity: peerPSI, Addresses: []sipnet.Address{loopback},
				Codes: mcnet.Codes{Technologies: []mcnet.TechnologyCodes{
					{Technology: "p25", Message: 1, Network: 1}, {Technology: "tetra", Message: 2, Network: 2},
				}},
			}},
		},
		Radios: []Radios{
			{Network: "city", IDs: []Range{{2001, 2999}}, EmergencyGroup: fire},
			{Network: "state", IDs: []Range{{5001, 5999}}},
		},
		Users: []User{{ID: anna, LMRID: 7001}, {ID: ben, Name: "Ben B", LMRID: 7002}},
		Groups: []Group{{
			Group:      controlling.Group{ID: fire},
			Talkgroups: []Talkgroup{{Network: "city", ID: 9001, Alias: 7901}},
			Statuses:   []Status{{LMR: 0x8004, MCData: 2, Text: "En route"}},
		}, {
			Group:      controlling.Group{ID: rescue, Users: []mcdata.ID{anna, ben}},
			Talkgroups: []Talkgroup{{Network: "city", ID: 9002, Radios: []Range{{2010, 2010}}}},
		}},
		Applications: []Application{{ID: tlv.ApplicationID(7), Protocol: 200}, {ID: tlv.ApplicationID(8), Protocol: 70, User: ben}},
	}
	for _, network := range []string{"city", "state"} {
		open := func() lmr.Link { return fakeLink{r, network} }
		r.options.Links = append(r.options.Links, Link{Name: network, Network: network, Open: open, DefaultUser: dispatch, CancelStatus: 0x8009})
	}
	for _, change := range changes {
		change(&r.options)
	}
	return r
}

// withState joins the state network to the fire group.
func withState(o *Options) {
	o.Groups[0].Talkgroups = append(o.Groups[0].Talkgroups, Talkgroup{Network: "state", ID: 301, Radios: []Range{{5001, 5002}}})
}

func start(t *testing.T, changes ...func(*Options)) *rig {
	r := newRig(t, changes)
	r.peer = startPeer(r)
	r.options.Peers[0].Addresses = r.peer.endpoint.Addresses()
	r.open()
	t.Cleanup(r.close)
	return r
}

// onFakeClock runs a gateway that leaves its sockets alone, so what it would
// send to the peer is read from its queue.
func onFakeClock(t *testing.T, test func(*rig), changes ...func(*Options)) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, changes)
		r.open()
		defer r.close()
		test(r)
	})
}

func (r *rig) open() {
	s, err := store.Open(r.path, testenv.Log(r.t))
	testenv.Must(r.t, err)
	r.Gateway, err = Open(Environment{Store: s, Log: testenv.Log(r.t), Listen: []sipnet.Address{cmp.Or(r.listen, loopback)}})
	testenv.Must(r.t, err)
	testenv.Must(r.t, r.Configure(r.options))
	if r.peer == nil {
		r.air.Start()
	} else {
		r.peer.gateway.Store(&r.node.Endpoint().Addresses()[0])
		r.Start()
	}
}

func (r *rig) close() {
	r.Close()
	testenv.Must(r.t, r.env.Store.Close())
}

func (r *rig) restart() {
	r.close()
	r.open()
}

func (r *rig) reconfigure(change func(*Options)) {
	r.options.Groups, r.options.Peers = slices.Clone(r.options.Groups), slices.Clone(r.options.Peers)
	change(&r.options)
	testenv.Must(r.t, r.Configure(r.options))
}

func (r *rig) hear(line string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.heard = append(r.heard, line)
}

// radio has a radio say something, and returns what its link is told.
func (r *rig) radio(from lmr.ID, to lmr.Address, m lmr.Message) error {
	m.From, m.To = from, to
	if from >= 5000 {
		return r.hosts["state"].Receive(m)
	}
	return r.hosts["city"].Receive(m)
}

func (r *rig) says(from lmr.ID, to lmr.Address, body lmr.Body) {
	r.t.Helper()
	testenv.Must(r.t, r.radio(from, to, lmr.Message{Body: body}))
}

func (r *rig) reports(from lmr.ID, line string, outcome lmr.Outcome) {
	r.mu.Lock()
	ref := r.refs[line]
	r.mu.Unlock()
	testenv.Must(r.t, r.radio(from, toGateway, lmr.Message{Ref: ref, Body: lmr.Report{Outcome: outcome}}))
}

// expect waits until the gateway has nothing more to send, and checks that
// exactly these lines were heard since the last call, in any order.
func (r *rig) expect(want ...string) {
	r.t.Helper()
	slices.Sort(want)
	var got []string
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
		idle := r.idle()
		r.mu.Lock()
		got = slices.Sorted(slices.Values(r.heard))
		r.mu.Unlock()
		if idle && len(got) >= len(want) {
			break
		}
	}
	r.mu.Lock()
	r.heard = r.heard[len(got):]
	r.mu.Unlock()
	if !slices.Equal(got, want) {
		r.t.Errorf("heard:\n\t%s\nwant:\n\t%s", strings.Join(got, "\n\t"), strings.Join(want, "\n\t"))
	}
}

func (r *rig) idle() bool {
	if r.peer == nil {
		synctest.Wait()
	}
	var queued []outbox.Summary
	for range 2 { // the second also sees what the commits before the first released
		testenv.Must(r.t, r.env.Store.Record(func(*store.Tx) {
			queued = slices.Collect(r.air.Queued())
			if r.peer != nil {
				queued = slices.AppendSeq(queued, r.node.Queued())
			} else {
				r.readQueue()
			}
		}).Wait())
	}
	return !slices.ContainsFunc(queued, func(s outbox.Summary) bool { return !s.Parked })
}

// readQueue hears what has been queued for the peer since it was last called.
func (r *rig) readQueue() {
	for _, s := range slices.SortedFunc(r.node.Queued(), func(a, b outbox.Summary) int { return int(a.Seq) - int(b.Seq) }) {
		if s.Seq > r.read {
			o, _ := r.node.Stored(s.Seq)
			m, err := o.Message()
			testenv.Must(r.t, err)
			r.read = s.Seq
			r.hear(describe(m))
		}
	}
}

// terminates stands for a request from the peer to the participating role.
func (r *rig) terminates(m *mcnet.Message) {
	r.t.Helper()
	testenv.Must(r.t, r.env.Store.Update(func(tx *store.Tx) error { return r.terminate(tx, m, r.node.PeerNamed("county")) }))
}

// controls affiliates users to the rescue group, and then stands for a request to the controlling role.
func (r *rig) controls(m *mcnet.Message, users ...mcdata.ID) {
	r.t.Helper()
	testenv.Must(r.t, r.env.Store.Update(func(tx *store.Tx) (err error) {
		for _, user := range users {
			testenv.Must(r.t, r.controlling.Affiliate(tx, rescue, user, []mcdata.ClientID{mcdata.DeriveClientID(user)}, ""))
		}
		if m != nil {
			_, err = r.controlling.Handle(tx, m)
		}
		return err
	}))
}
