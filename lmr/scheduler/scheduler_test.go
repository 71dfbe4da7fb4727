package scheduler

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

const (
	airtime = time.Second
	both    = lmr.ReportReceived | lmr.ReportRead
)

var capabilities = lmr.Capabilities{Reports: both, ReportWithin: time.Minute, Refs: 4, Window: 1}

// fixture is one network on a fake clock. Each job's tag is its text.
type fixture struct {
	*Scheduler[string]
	t     *testing.T
	path  string
	store *store.Store

	mu    sync.Mutex
	air   []string
	refs  map[string]lmr.Ref
	fates []string
}

// fakeLink takes a second for each frame, unless it is paced by a rate.
type fakeLink struct {
	f      *fixture
	name   string
	host   lmr.Host
	paced  bool
	refuse func(lmr.Message) error
}

func (l *fakeLink) Capabilities() lmr.Capabilities { return capabilities }
func (l *fakeLink) Close() error                   { return nil }

func (l *fakeLink) Start(host lmr.Host) error {
	l.host = host
	host.SetState(true, "")
	return nil
}

func (l *fakeLink) Send(_ context.Context, m lmr.Message) error {
	l.f.mu.Lock()
	if l.refuse != nil {
		if err := l.refuse(m); err != nil {
			l.f.mu.Unlock()
			return err
		}
	}
	said := strings.TrimPrefix(fmt.Sprintf("%T", m.Body), "lmr.")
	if text, ok := m.Body.(lmr.Text); ok {
		said = text.Text
	}
	l.f.air, l.f.refs[said] = append(l.f.air, l.name+said), m.Ref
	l.f.mu.Unlock()
	if !l.paced {
		time.Sleep(airtime)
	}
	return nil
}

func inBubble(t *testing.T, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fixture{t: t, path: filepath.Join(t.TempDir(), "state.db"), refs: map[string]lmr.Ref{}}
		f.open()
		defer f.close()
		test(f)
	})
}

func (f *fixture) open() {
	var err error
	f.store, err = store.Open(f.path, testenv.Log(f.t))
	testenv.Must(f.t, err)
	fate := func(said string) {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.fates = append(f.fates, said)
	}
	names := map[lmr.Reports]string{0: " unreported", lmr.ReportReceived: " received", lmr.ReportRead: " read", both: " received and read"}
	f.Scheduler, err = Open(Options[string]{
		Store: f.store, Log: testenv.Log(f.t),
		Receive:  func(_, _ string, _ lmr.Message) error { return nil },
		Reported: func(_ *store.Tx, tag string, reports lmr.Reports) { fate(tag + names[reports]) },
		Failed:   func(_ *store.Tx, tag string) { fate(tag + " failed") },
	})
	testenv.Must(f.t, err)
	f.Configure(outbox.Limits{ExpireAfter: time.Hour, MaxQueued: 1000}, map[string]lmr.Capabilities{"city": capabilities})
	f.Start()
}

func (f *fixture) close() {
	f.Close()
	testenv.Must(f.t, f.store.Close())
}

func (f *fixture) link(l fakeLink) *fakeLink {
	l.f = f
	added := Link{Name: "link " + l.name, Network: "city", Adapter: &l}
	if l.paced {
		added.Rate = 10
	}
	testenv.Must(f.t, f.AddLink(added))
	return &l
}

// text queues a text whose parts are its words.
func (f *fixture) text(to lmr.ID, text string, job Job[string]) {
	job.Network, job.To, job.Tag = "city", lmr.Address{ID: to}, text
	for word := range strings.FieldsSeq(text) {
		job.Bodies = append(job.Bodies, lmr.Text{Text: word})
	}
	testenv.Must(f.t, f.store.Update(func(tx *store.Tx) error { return f.Add(tx, job) }))
}

func (l *fakeLink) report(from lmr.ID, about string, outcome lmr.Outcome) {
	l.f.mu.Lock()
	ref := l.f.refs[about]
	l.f.mu.Unlock()
	testenv.Must(l.f.t, l.host.Receive(lmr.Message{From: from, To: lmr.Address{Kind: lmr.Gateway}, Ref: ref, Body: lmr.Report{Outcome: outcome}}))
}

func (f *fixture) refuse(l *fakeLink, with func(lmr.Message) error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	l.refuse = with
}

// expect lets time pass, and compares what went on the air and what the gateway was told.
func (f *fixture) expect(after time.Duration, air string, fates ...string) {
	f.t.Helper()
	time.Sleep(after)
	synctest.Wait()
	testenv.Must(f.t, f.store.Check()) // the writer may be pausing after a busy batch
	synctest.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	if got := strings.Join(f.air, " "); got != air || !slices.Equal(f.fates, fates) {
		f.t.Errorf("sent %q and told %q, want %q and %q", got, f.fates, air, fates)
	}
	f.air, f.fates = nil, nil
}

func TestEmergencyWaitsOnlyForTheFrameOnTheAir(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.link(fakeLink{})
		f.text(1, "one two three", Job[string]{})
		f.expect(airtime/2, "one")
		f.text(1, "MAYDAY HERE", Job[string]{Urgent: true})
		f.expect(time.Minute, "MAYDAY HERE two three")
	})
}

func TestStatusGoesBeforeTextAndPollsLast(t *testing.T) {
	inBubble(t, func(f *fixture) {
		l := f.link(fakeLink{})
		f.text(1, "first", Job[string]{})
		f.expect(airtime/2, "first")
		for range 2 {
			l.host.Offer(lmr.Message{To: lmr.Address{ID: 2}, Body: lmr.Poll{}})
		}
		f.text(3, "second", Job[string]{})
		f.text(4, "", Job[string]{Bodies: []lmr.Body{lmr.Status{Value: 1}}})
		f.expect(time.Minute, "Status second Poll")
	})
}

func TestPacedLinkIsKeptBusyAndNoFaster(t *testing.T) {
	inBubble(t, func(f *fixture) {
		for to := range lmr.ID(200) {
			f.text(to+1, "x", Job[string]{})
		}
		f.link(fakeLink{paced: true})
		f.expect(10*time.Second-time.Millisecond, strings.TrimSpace(strings.Repeat("x ", 100)))
	})
}

func TestLinksShareTheLoad(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.link(fakeLink{name: "A:"})
		f.text(1, "x", Job[string]{})
		f.text(2, "y", Job[string]{})
		f.expect(0, "A:x")
		f.link(fakeLink{name: "B:"})
		f.expect(0, "B:y")
	})
}

func TestSplitTextStartsAgainOnAnotherLink(t *testing.T) {
	inBubble(t, func(f *fixture) {
		a := f.link(fakeLink{name: "A:"})
		f.text(1, "one two three", Job[string]{})
		f.expect(0, "A:one")
		f.link(fakeLink{name: "B:"})
		f.expect(airtime, "A:two")
		f.refuse(a, func(lmr.Message) error { return lmr.ErrDown })
		f.expect(time.Minute, "B:one B:two B:three")
	})
}

func TestAbsentRadioDelaysNobodyAndGetsItsTextsOnRegistering(t *testing.T) {
	inBubble(t, func(f *fixture) {
		l := f.link(fakeLink{refuse: func(m lmr.Message) error {
			if m.To.ID == 1 {
				return lmr.ErrNotRegistered
			}
			return nil
		}})
		f.text(1, "group", Job[string]{IfRegistered: true})
		f.text(1, "first", Job[string]{})
		f.text(1, "second", Job[string]{})
		f.text(2, "other", Job[string]{})
		f.expect(3*airtime, "other")
		f.refuse(l, nil)
		testenv.Must(t, l.host.Receive(lmr.Message{From: 1, Body: lmr.Presence{Registered: true}}))
		f.expect(airtime, "first second")
	})
}

func TestOnlyEveryPartsReportIsDelivery(t *testing.T) {
	inBubble(t, func(f *fixture) {
		l := f.link(fakeLink{})
		f.text(1, "one two", Job[string]{Want: both})
		f.text(1, "next", Job[string]{})
		f.expect(5*airtime, "one two next")
		l.report(1, "one", lmr.Received)
		l.report(2, "two", lmr.Received) // another radio
		l.report(1, "two", lmr.Pending)
		f.expect(10*time.Minute, "")
		f.close()
		f.open()
		l = f.link(fakeLink{})
		l.report(1, "two", lmr.Read)
		f.expect(0, "", "one two received")
		l.report(1, "one", lmr.Read)
		l.report(1, "one", lmr.Read)
		f.expect(2*time.Hour, "", "one two read")
	})
}

func TestUnreportedTextIsRepeatedWithItsReferenceThenFails(t *testing.T) {
	inBubble(t, func(f *fixture) {
		l := f.link(fakeLink{})
		f.text(1, "one two", Job[string]{Want: lmr.ReportReceived})
		f.expect(3*airtime, "one two")
		ref := f.refs["two"]
		l.report(1, "one", lmr.Received)
		f.expect(time.Minute, "two")
		f.expect(2*time.Hour, "two two two two", "one two failed")
		if f.refs["two"] != ref {
			t.Errorf("the reference changed from %d to %d", ref, f.refs["two"])
		}
	})
}

func TestRegistrationThatCrossesAFrameWaitsForItsReport(t *testing.T) {
	inBubble(t, func(f *fixture) {
		l := f.link(fakeLink{})
		f.text(1, "heard", Job[string]{Want: lmr.ReportReceived})
		f.text(1, "missed", Job[string]{Want: lmr.ReportReceived})
		f.expect(2*airtime, "heard missed")
		testenv.Must(t, l.host.Receive(lmr.Message{From: 1, Body: lmr.Presence{Registered: true}}))
		f.expect(airtime, "")
		l.report(1, "heard", lmr.Received)
		f.expect(crossingWait, "missed", "heard received")
	})
}

func TestRegistrationWaitsForAReportInTheLinksBacklog(t *testing.T) {
	inBubble(t, func(f *fixture) {
		l := f.link(fakeLink{})
		f.text(1, "heard", Job[string]{Want: lmr.ReportReceived})
		f.text(1, "missed", Job[string]{Want: lmr.ReportReceived})
		f.expect(2*crossingWait, "heard missed")
		for radio := range lmr.ID(100) {
			testenv.Must(t, l.host.Receive(lmr.Message{From: radio + 1, Body: lmr.Presence{Registered: true}}))
			f.expect(caughtUpAfter/2, "")
		}
		l.report(1, "heard", lmr.Received)
		f.expect(airtime, "missed", "heard received")
	})
}

func TestFailures(t *testing.T) {
	inBubble(t, func(f *fixture) {
		l := f.link(fakeLink{})
		f.text(1, "one two", Job[string]{Want: lmr.ReportReceived})
		f.expect(0, "one")
		l.report(1, "one", lmr.Failed)
		f.expect(time.Minute, "", "one two failed")

		f.text(1, "bounced", Job[string]{Want: lmr.ReportRead})
		f.expect(2*airtime, "bounced")
		l.report(1, "bounced", lmr.Deferred)
		f.expect(2*time.Hour, "bounced") // never read, which is no failure

		f.refuse(l, func(lmr.Message) error { return fmt.Errorf("%w: too long", lmr.ErrRefused) })
		f.text(1, "refused", Job[string]{})
		f.expect(0, "", "refused failed")

		f.refuse(l, func(lmr.Message) error { return errors.New("busy") })
		f.text(1, "busy", Job[string]{})
		f.expect(59*time.Minute, "")
		f.expect(time.Minute, "", "busy failed")
	})
}

func TestReferenceIsNotReusedWhileItsReportMayCome(t *testing.T) {
	inBubble(t, func(f *fixture) {
		for _, text := range strings.Fields("a b c d e") {
			f.text(1, text, Job[string]{Want: lmr.ReportReceived})
		}
		l := f.link(fakeLink{})
		f.expect(20*airtime, "a b c d")
		l.report(1, "c", lmr.Received)
		f.expect(echoWait/2, "", "c received")
		l.report(1, "c", lmr.Received)
		f.expect(echoWait+airtime, "e")
		l.report(1, "a", lmr.Received)
		l.report(1, "e", lmr.Received)
		f.expect(0, "", "a received", "e received")
	})
}

func TestUnreadTextsHoldUpNoOther(t *testing.T) {
	inBubble(t, func(f *fixture) {
		l := f.link(fakeLink{})
		for _, text := range strings.Fields("a b c d e") {
			f.text(1, text, Job[string]{Want: lmr.ReportRead})
		}
		f.expect(time.Minute, "a b c d e", "e unreported")
		l.report(1, "a", lmr.Read)
		f.expect(0, "", "a read")
	})
}

func TestReportToSomebodyElseIsNoDelivery(t *testing.T) {
	inBubble(t, func(f *fixture) {
		l := f.link(fakeLink{})
		f.text(1, "a", Job[string]{From: 7001, Want: lmr.ReportReceived})
		f.expect(2*airtime, "a")
		report := func(to lmr.Address) {
			testenv.Must(t, l.host.Receive(lmr.Message{From: 1, To: to, Ref: f.refs["a"], Body: lmr.Report{Outcome: lmr.Received}}))
		}
		report(lmr.Address{ID: 2})
		report(lmr.Address{ID: 7001, Kind: lmr.Group})
		f.expect(0, "")
		report(lmr.Address{ID: 7001})
		f.expect(0, "", "a received")
	})
}

func TestOneLinksRefusalLeavesTheFrameToAnother(t *testing.T) {
	inBubble(t, func(f *fixture) {
		f.link(fakeLink{name: "B:"})
		f.text(1, "busy", Job[string]{})
		f.expect(0, "B:busy")
		f.link(fakeLink{name: "A:", refuse: func(lmr.Message) error { return lmr.ErrRefused }})
		f.text(2, "MAYDAY", Job[string]{Urgent: true})
		f.expect(time.Minute, "B:MAYDAY")
	})
}
