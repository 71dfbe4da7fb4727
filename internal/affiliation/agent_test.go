package affiliation

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/bodies"
	"github.com/iwfd/iwfd/mcdata/mcxml"
)

const (
	group    mcdata.ID = "sip:fire@mc.example.org"
	radio    mcdata.ID = "sip:2001@lmr.example.org"
	patience           = 20 * time.Second
)

var loopback = []sipnet.Address{{Transport: sipnet.TCP, Host: "127.0.0.1"}}

// rig is an agent and a controlling function that the test plays, request by request.
type rig struct {
	*Agent
	t        *testing.T
	path     string
	far      *sipnet.Endpoint
	requests chan asked
	rate     float64
	dialog   sipnet.Dialog // of the last subscription accepted
	states   []State       // that the radio has been in; guarded by the store's lock
	near     atomic.Pointer[sipnet.Address]
}

type asked struct {
	*mcnet.Request
	answer chan sipnet.Response
}

func start(t *testing.T, rate float64) *rig {
	r := &rig{t: t, path: filepath.Join(t.TempDir(), "state.db"), requests: make(chan asked, 100), rate: rate}
	var err error
	r.far, err = sipnet.Listen(sipnet.Options{Listen: loopback, Log: testenv.Log(t)})
	testenv.Must(t, err)
	r.far.Serve(func(_ context.Context, in *sipnet.Incoming) sipnet.Response {
		req, _ := mcnet.Parse(in)
		a := asked{req, make(chan sipnet.Response, 1)}
		r.requests <- a
		select {
		case res := <-a.answer:
			return res
		case <-t.Context().Done():
			return sipnet.Response{Status: mcnet.Overloaded}
		}
	})
	t.Cleanup(r.far.Close)
	r.open()
	t.Cleanup(r.close)
	return r
}

func (r *rig) open() {
	log := testenv.Log(r.t)
	s, err := store.Open(r.path, log)
	testenv.Must(r.t, err)
	var agent *Agent
	node, err := mcnet.Open(mcnet.Options{
		Name: "test", Store: s, Log: log, Listen: loopback, Recovered: func(peer string) { agent.Recovered(peer) },
		Handle: func(_ context.Context, req *mcnet.Request) (sipnet.Response, error) {
			return sipnet.Response{Status: mcnet.OK}, s.Update(func(tx *store.Tx) error { return agent.Notified(tx, req) })
		},
	})
	testenv.Must(r.t, err)
	settings := node.Resolve(mcnet.Settings{
		Domain: "lmr.example.org", Identity: mcnet.Identity{ParticipatingPSI: "sip:iwf-pf@lmr.example.org"},
		Peers: []mcnet.Peer{{
			Name: "county", Domains: []string{"mc.example.org"}, Addresses: r.far.Addresses(), AffiliationRate: r.rate,
			Identity: mcnet.Identity{ParticipatingPSI: "sip:pf@mc.example.org", ControllingPSI: "sip:cf@mc.example.org"},
		}},
	})
	s.View(func() { node.Configure(settings) })
	agent, err = Open(Options{Name: "test", Store: s, Node: node, Log: log, Changed: func(*store.Tx, mcdata.ID, mcdata.ID) {
		state, _ := agent.Status(group, radio)
		r.states = append(r.states, state)
	}})
	testenv.Must(r.t, err)
	r.Agent = agent
	r.near.Store(&node.Endpoint().Addresses()[0])
	node.Start()
	r.Start()
}

func (r *rig) close() {
	r.Close()
	r.options.Node.Close()
	testenv.Must(r.t, r.options.Store.Close())
}

func (r *rig) join(user mcdata.ID) {
	r.options.Store.Record(func(tx *store.Tx) { r.Join(tx, group, user, mcdata.DeriveClientID(user)) })
}

// answer waits for a request, such as "SUBSCRIBE 0" for one with Expires 0, and answers it.
func (r *rig) answer(want string, status int, headers ...sipnet.Header) *mcnet.Request {
	r.t.Helper()
	select {
	case a := <-r.requests:
		got := strings.TrimSuffix(a.Method+" "+a.Headers.Get("Expires"), " 4294967295")
		if a.To.Tag != "" {
			got = "re-" + got
		}
		if got != want {
			r.t.Fatalf("got %s, want %s", got, want)
		}
		if got == "SUBSCRIBE" {
			r.dialog = sipnet.AcceptDialog(a.Request.Request, "far")
		}
		a.answer <- sipnet.Response{Status: status, ToTag: "far", Headers: append(headers, sipnet.Header{Name: "Contact", Value: "<sip:far@127.0.0.1>"})}
		return a.Request
	case <-time.After(patience):
		r.t.Fatalf("no %s came", want)
		return nil
	}
}

func (r *rig) notify(state, pid string, affiliations ...mcxml.Affiliation) int {
	req := r.dialog.Next("NOTIFY")
	req.Headers = append(req.Headers, sipnet.Header{Name: "Event", Value: Event}, sipnet.Header{Name: "Subscription-State", Value: state})
	req.ContentType = bodies.TypePresence
	req.Body = mcxml.Presence{Entity: group, PID: pid, Tuples: []mcxml.Tuple{{ID: string(radio), Affiliations: affiliations}}}.Encode()
	res, err := r.far.Do(r.t.Context(), *r.near.Load(), req)
	testenv.Must(r.t, err)
	return res.Status
}

func listing(lasts time.Duration) mcxml.Affiliation {
	return mcxml.Affiliation{Client: mcdata.DeriveClientID(radio), Expires: time.Now().Add(lasts)}
}

// expect waits until no round is under way, and checks the state.
func (r *rig) expect(want State) {
	r.t.Helper()
	var got State
	for busy, deadline := true, time.Now().Add(patience); busy && time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		r.options.Store.View(func() {
			got, _ = r.Status(group, radio)
			busy = r.Pending() > 0
		})
	}
	if got != want {
		r.t.Fatalf("the radio is %s, want %s", got, want)
	}
}

// wentThrough is for a state that a timer ends, and that expect could therefore miss.
func (r *rig) wentThrough(want ...State) {
	r.t.Helper()
	r.options.Store.View(func() {
		if got := slices.Compact(slices.Clone(r.states)); len(got) < len(want) || !slices.Equal(got[:len(want)], want) {
			r.t.Errorf("the radio has been %q, want %q first", got, want)
		}
	})
}

// affiliated returns a rig whose radio has been through the whole procedure.
func affiliated(t *testing.T) *rig {
	r := start(t, 0)
	r.join(radio)
	r.answer("PUBLISH", 200)
	r.answer("SUBSCRIBE", 200)
	r.expect(Accepted)
	r.notify("active", "", listing(time.Hour))
	r.expect(Affiliated)
	return r
}

func TestAffiliationAndDeaffiliation(t *testing.T) {
	r := affiliated(t)
	r.options.Store.Record(func(tx *store.Tx) { r.Leave(tx, group, radio) })
	presence, err := mcxml.DecodePresence(r.answer("PUBLISH 0", 200).Presence)
	if err != nil || presence.Entity != group || presence.PID == "" || len(presence.Tuples[0].Affiliations) != 0 {
		t.Errorf("it published %+v, %v", presence, err)
	}
	r.answer("re-SUBSCRIBE 0", 200)
	r.expect(Deaffiliated)
	if status := r.notify("active", ""); status != mcnet.NoSuchDialog {
		t.Errorf("a NOTIFY after the end was answered %d", status)
	}
}

func TestOnlyTheNotifyWithOurPIDDenies(t *testing.T) {
	t.Parallel()
	r := start(t, 0)
	r.join(radio)
	presence, err := mcxml.DecodePresence(r.answer("PUBLISH", 200).Presence)
	testenv.Must(t, err)
	r.answer("SUBSCRIBE", 200)
	r.notify("active", "another")
	r.expect(Accepted)
	r.notify("active", presence.PID)
	r.answer("PUBLISH", 200) // after a rest
	r.wentThrough(Affiliating, Accepted, Deaffiliated)
}

func TestRefusedAffiliationIsTriedAgainLater(t *testing.T) {
	t.Parallel()
	r := start(t, 0)
	r.join(radio)
	r.answer("PUBLISH", 503)
	r.answer("PUBLISH", 403)
	r.answer("PUBLISH", 200)
	r.wentThrough(Affiliating, Deaffiliated)
}

func TestRefusedAlertCancelsItsImplicitAffiliation(t *testing.T) {
	r := start(t, 0)
	r.options.Store.Record(func(tx *store.Tx) {
		r.Imply(tx, group, radio, mcdata.DeriveClientID(radio))
		if state, _ := r.Status(group, radio); state != Implicit {
			t.Errorf("with the alert under way it is %s", state)
		}
		r.Finished(tx, &mcnet.Outgoing{Kind: mcnet.Alert, Group: group, From: radio}, mcnet.Refuse(mcnet.Forbidden, mcdata.WarnNotMember))
		if state, clients := r.Status(group, radio); state != Deaffiliated || clients != nil {
			t.Errorf("after the refusal it is %s with %v", state, clients)
		}
	})
}

func TestRefreshAtHalfLife(t *testing.T) {
	t.Parallel()
	r := affiliated(t)
	r.notify("active", "", listing(10*time.Minute))
	r.options.Store.View(func() {
		record, _ := r.records.Get(group, radio)
		if left := record.due.Sub(r.options.Store.Now()); left > 5*time.Minute || left < 4*time.Minute {
			t.Errorf("the refresh is due in %v", left)
		}
	})
	r.notify("active;expires=2", "", listing(time.Hour))
	r.answer("PUBLISH", 200)
	r.answer("re-SUBSCRIBE", 200)
	r.expect(Affiliated)
}

func TestTerminatedSubscriptionIsMended(t *testing.T) {
	t.Parallel()
	r := affiliated(t)
	r.notify("terminated;reason=deactivated", "")
	r.answer("PUBLISH", 200)
	r.answer("SUBSCRIBE", 200)
}

func TestOwnRestartPublishesAgainInTheOldDialog(t *testing.T) {
	r := affiliated(t)
	r.close()
	r.open()
	r.answer("PUBLISH", 200)
	if req := r.answer("re-SUBSCRIBE", 200); req.CallID != r.dialog.CallID || req.CSeq != 2 {
		t.Errorf("it came in %s with CSeq %d", req.CallID, req.CSeq)
	}
	r.expect(Affiliated)
}

func TestSecondRestartSoonAfterTheFirstIsMendedLater(t *testing.T) {
	r := affiliated(t)
	w := r.peers["county"]
	r.options.Store.View(func() {
		w.renewed = time.Now()
		r.check(w)
	})
	r.answer("PUBLISH", 200)
	r.answer("re-SUBSCRIBE", mcnet.NoSuchDialog)
	r.answer("PUBLISH", 200)
	r.answer("SUBSCRIBE", 200)
	r.expect(Affiliated)

	const other = "sip:2002@lmr.example.org"
	r.join(other)
	r.answer("PUBLISH", 200)
	r.answer("SUBSCRIBE", 200)
	r.expect(Affiliated)
	r.options.Store.View(func() {
		w.renewed = w.renewed.Add(-renewGap)
		if r.check(w); r.Pending() != 2 {
			t.Errorf("%d affiliations are published again, want both", r.Pending())
		}
	})
}

func TestOne481RevealsThePeersRestartToAll(t *testing.T) {
	r := affiliated(t)
	const other mcdata.ID = "sip:2002@lmr.example.org"
	r.join(other)
	r.answer("PUBLISH", 200)
	r.answer("SUBSCRIBE", 200)
	r.expect(Affiliated)

	r.options.Store.View(func() { r.check(r.peers["county"]) })
	r.answer("PUBLISH", 200)
	r.answer("re-SUBSCRIBE", mcnet.NoSuchDialog)
	subscribed := map[mcdata.ID]bool{}
	for deadline := time.After(patience); len(subscribed) < 2; {
		select {
		case a := <-r.requests:
			status := mcnet.OK
			if a.To.Tag != "" {
				status = mcnet.NoSuchDialog
			} else if a.Method == "SUBSCRIBE" {
				subscribed[a.Info.CallingUser] = true
			}
			a.answer <- sipnet.Response{Status: status}
		case <-deadline:
			t.Fatalf("only %v subscribed again", subscribed)
		}
	}
}

func TestFleetIsPacedAndAWaitingSenderGoesFirst(t *testing.T) {
	t.Parallel()
	r := start(t, 2)
	began := time.Now()
	for number := range 1000 {
		r.join(mcdata.ID(fmt.Sprintf("sip:%d@lmr.example.org", 3000+number)))
	}
	r.join(radio)
	r.options.Store.View(func() {
		if err := r.Prepare(&mcnet.Outgoing{Kind: mcnet.SDS, Group: group, From: radio}); err == nil {
			t.Error("a message did not wait for its affiliation")
		}
	})
	published, waiting := 0, true
	for waiting || published < 4 {
		published++
		waiting = r.answer("PUBLISH", 403).Info.CallingUser != radio && waiting
		if allowed := 2 + int(2*time.Since(began).Seconds()); published > allowed || published > 60 {
			t.Fatalf("%d were published in %v", published, time.Since(began))
		}
	}
}

func TestOneUsersTroubleHoldsUpNoOther(t *testing.T) {
	r := start(t, 0)
	r.join(radio)
	r.answer("PUBLISH", mcnet.ServerError)
	r.answer("PUBLISH", 200)
	r.options.Store.View(func() {
		if held := r.peers["county"].holdUntil; !held.IsZero() {
			t.Errorf("all affiliations are held until %v", held)
		}
	})
}
