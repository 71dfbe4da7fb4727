package brew

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/adapters/brew/internal/brewnet"
	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/brewmsg"
)

const (
	text      = "8200010141"
	emergency = "0000"
	position  = "0A112D6D32039CC7FFE810"
)

// peer is a cell or core that says exactly what a test wants.
type peer struct {
	t     *testing.T
	conn  *brewnet.Conn
	heard radiosim.Journal[string]
	// refusals is how many of the next SDS it answers with a failure.
	refusals atomic.Int32
}

// serve acknowledges every SDS but those to number 404.
func (p *peer) serve(ctx context.Context, conn *brewnet.Conn) {
	_ = conn.Serve(ctx, brewnet.Handler{
		SDS: func(s brewnet.SDS) {
			p.heard.Add(fmt.Sprintf("%d>%d %s", s.From, s.To, s.Data.Hex()))
			if p.refusals.Load() > 0 {
				p.refusals.Add(-1)
				_ = conn.Post(false, brewmsg.Report{ID: s.ID, Status: 1})
			} else if s.To != 404 {
				_ = conn.Post(false, brewmsg.Report{ID: s.ID})
			}
		},
		Message: func(m brewmsg.Message) {
			switch m := m.(type) {
			case brewmsg.Report:
				p.heard.Add("ack")
			case brewmsg.Subscriber:
				p.heard.Add(fmt.Sprint(m.Event, m.ISSI, m.Groups))
			}
		},
	})
}

func (p *peer) say(messages ...brewmsg.Message) {
	if err := p.conn.Put(p.t.Context(), messages...); err != nil {
		p.t.Fatal(err)
	}
}

func sds(from, to tetra.SSI, digits string) []brewmsg.Message {
	return brewnet.NewSDS(from, to, must(tetra.ParseHex(digits, 4*len(digits)))).Messages()
}

// expect takes the next things heard.
func (p *peer) expect(want ...string) {
	p.t.Helper()
	for _, w := range want {
		if got, err := p.heard.Take(linktest.Context(p.t), func(string) bool { return true }); got != w {
			p.t.Fatalf("heard %q, %v; want %q", got, err, w)
		}
	}
}

// site is a listening link.
type site struct {
	*linktest.Host
	t       *testing.T
	options Options
	link    lmr.Link
}

func newSite(t *testing.T, change func(*Options)) *site {
	t.Parallel()
	s := &site{Host: linktest.NewHost(t), t: t, options: listening(t)}
	change(&s.options)
	s.restart()
	return s
}

func (s *site) restart() {
	if s.link != nil {
		s.link.Close()
	}
	s.link = New(s.options)
	s.Start(s.link)
}

// cell connects a cell with one radio, which attaches without registering.
func (s *site) cell(radio tetra.SSI, groups ...tetra.SSI) (p *peer, drop func()) {
	s.t.Helper()
	endpoint, _ := s.options.endpoint()
	ctx, drop := context.WithCancel(s.t.Context())
	p = &peer{t: s.t, conn: must(brewnet.Dial(ctx, endpoint))}
	go p.serve(ctx, p.conn)
	p.say(brewmsg.Subscriber{Event: brewmsg.Affiliate, ISSI: radio, Groups: groups})
	s.expect(fmt.Sprintf("%d>0 lmr.Presence{true}", radio))
	for _, group := range groups {
		s.expect(fmt.Sprintf("%d>%d lmr.Attachment{true}", radio, group))
	}
	return p, drop
}

func describe(m lmr.Message) string {
	return fmt.Sprintf("%d>%d %T%v", m.From, m.To.ID, m.Body, m.Body)
}

// expect takes the next messages that the gateway received, by their start.
func (s *site) expect(want ...string) {
	s.t.Helper()
	for _, w := range want {
		if m, err := s.Received.Take(linktest.Context(s.t), func(lmr.Message) bool { return true }); !strings.HasPrefix(describe(m), w) {
			s.t.Fatalf("received %s, %v; want %s", describe(m), err, w)
		}
	}
}

func (s *site) send(to lmr.Address, ref lmr.Ref, want lmr.Reports) error {
	return s.link.Send(linktest.Context(s.t), lmr.Message{To: to, Ref: ref, Want: want, Body: lmr.Text{Text: "A"}})
}

func TestRoutingBetweenCells(t *testing.T) {
	s := newSite(t, func(*Options) {})
	north, _ := s.cell(1, 9001)
	south, _ := s.cell(2, 9001, 55)
	east, _ := s.cell(3)

	north.say(slices.Concat(sds(1, 2, text), sds(1, 55, text), sds(1, 2, "8004"), sds(1, 2, position))...)
	s.expect("1>2 lmr.Location") // and neither text nor status
	north.expect("ack", "ack", "ack", "ack")
	for range 4 { // a status may overtake
		must(south.heard.Take(linktest.Context(t), func(h string) bool { return strings.HasPrefix(h, "1>") }))
	}
	south.say(sds(2, 1, "82100001")...)
	north.expect("2>1 82100001")
	south.expect("ack")
	north.say(sds(1, 55, emergency)...)
	s.expect("1>55 lmr.Alarm")
	south.expect("1>55 " + emergency)
	north.expect("ack")

	north.say(sds(1, 9001, text)...)
	s.expect("1>9001 lmr.Text")
	south.expect("1>9001 " + text)
	north.expect("ack")

	if err := errors.Join(s.send(lmr.Address{ID: 55, Kind: lmr.Group}, 1, 0), s.send(lmr.Address{ID: 66, Kind: lmr.Group}, 2, 0)); err != nil {
		t.Fatal(err)
	}
	south.expect("1000>55 8202010141", "1000>66 8202020141")
	north.expect("1000>66 8202020141")
	east.expect("1000>66 8202020141")
}

func TestFanOut(t *testing.T) {
	s := newSite(t, func(o *Options) { o.FanOut = true })
	north, _ := s.cell(1, 55, 9001)
	south, _ := s.cell(2, 55, 9001)
	north.say(slices.Concat(sds(1, 9001, "8200090141"), sds(1, 55, text))...)
	s.expect("1>9001 lmr.Text")
	south.expect("1>2 " + text) // the gateway copies the planned talkgroup's
	if s.link.Capabilities().Group {
		t.Error("the link still offers group sends")
	}
}

func TestOddMessagesKeepTheLink(t *testing.T) {
	s := newSite(t, func(*Options) {})
	cell, _ := s.cell(1)
	for range 2000 {
		cell.say(sds(1, 1000, text)[0]) // never completed
	}
	halves := sds(1, 1000, text)
	cell.say(brewmsg.Error{Type: 1, Data: make([]byte, 19)}, brewmsg.Other{Class: 0xF1, Type: 11, Body: make([]byte, 18)},
		brewmsg.Other{Class: 0x11}, brewmsg.Report{}, brewmsg.GroupCall{From: 1, To: 9001, Priority: 3}, halves[1], halves[0])
	s.expect("1>1000 lmr.Text")
	cell.say(brewmsg.GroupCall{From: 1, To: 9001, Priority: 15})
	s.expect("1>9001 lmr.Alarm")
	cell.say(sds(5, 7001, text)...) // a radio that never registered can be answered
	s.expect("5>7001 lmr.Text", "5>0 lmr.Presence{true}")
	if err := s.send(lmr.Address{ID: 5}, 1, 0); err != nil {
		t.Error(err)
	}
}

func TestOnlyWhatIsStoredIsAcknowledged(t *testing.T) {
	s := newSite(t, func(*Options) {})
	cell, _ := s.cell(1)
	s.Gate(func(lmr.Message) error { return lmr.ErrUnroutable })
	cell.say(sds(1, 8888, "8204050141")...)
	cell.expect("8888>1 82104505")
	s.Gate(nil)
	cell.say(sds(1, 7001, "82180009")...)
	cell.expect("ack", "7001>1 82200109")
}

func TestSendFailures(t *testing.T) {
	s := newSite(t, func(o *Options) { o.AckWithin = 100 * time.Millisecond })
	s.cell(404)
	for id, want := range map[lmr.ID]error{404: errUnanswered, 5: lmr.ErrNotRegistered} {
		if err := s.send(lmr.Address{ID: id}, 1, 0); !errors.Is(err, want) || errors.Is(err, lmr.ErrDown) || errors.Is(err, lmr.ErrRefused) {
			t.Errorf("to %d: got %v, want %v", id, err, want)
		}
	}
}

func TestRewrittenReportsAcrossARestart(t *testing.T) {
	s := newSite(t, func(o *Options) { o.Grace = time.Hour })
	s.cell(1)
	if err := errors.Join(s.send(lmr.Address{ID: 1}, 7, lmr.ReportRead), s.send(lmr.Address{ID: 1}, 8, lmr.ReportReceived)); err != nil {
		t.Fatal(err)
	}
	s.restart()
	cell, _ := s.cell(1)
	cell.say(slices.Concat(sds(1, 1000, "82100207"), sds(1, 1000, "82100208"), sds(1, 1000, "82100108"))...)
	s.expect("1>1000 lmr.Report{read", "1>1000 lmr.Report{deferred", "1>1000 lmr.Report{failed")
}

func TestRadiosLeaveWithTheirCellOrDuringARestart(t *testing.T) {
	s := newSite(t, func(o *Options) { o.Grace = 20 * time.Millisecond })
	_, drop := s.cell(1, 9001)
	s.cell(2, 9001)
	drop()
	s.expect("1>0 lmr.Presence{false}")
	s.restart()
	s.expect("2>0 lmr.Presence{false}")
	if s.link.Close(); len(s.Recall()) != 0 {
		t.Errorf("still remembered: %v", s.Recall())
	}
}

func TestGraceAndRoaming(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, old, next := newRegister(20*time.Second), new(brewnet.Conn), new(brewnet.Conn)
		say := func(cell *brewnet.Conn, event brewmsg.Event, issi tetra.SSI, groups ...tetra.SSI) []news {
			return must(r.apply(cell, brewmsg.Subscriber{Event: event, ISSI: issi, Groups: groups}))
		}
		expect := func(told []news, want ...string) {
			t.Helper()
			var got []string
			for _, n := range told {
				got = append(got, describe(n.message))
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
		}
		expect(say(old, brewmsg.Reregister, 1), "1>0 lmr.Presence{true}")
		say(old, brewmsg.Affiliate, 1, 91, 92)
		say(old, brewmsg.Register, 2)
		say(old, brewmsg.Affiliate, 3, 91)
		say(next, brewmsg.Affiliate, 3, 91)
		expect(append(say(old, brewmsg.Deaffiliate, 3, 91), say(old, brewmsg.Deregister, 3)...))
		r.disconnect(old)
		time.Sleep(15 * time.Second)
		expect(r.expire())
		expect(say(next, brewmsg.Affiliate, 1, 91), "1>0 lmr.Presence{true}", "1>91 lmr.Attachment{true}")
		time.Sleep(20 * time.Second)
		expect(r.expire(), "1>92 lmr.Attachment{false}", "2>0 lmr.Presence{false}")

		many := make([]tetra.SSI, maxGroups+1)
		for i := range many {
			many[i] = tetra.SSI(i + 1)
		}
		if _, err := r.apply(next, brewmsg.Subscriber{Event: brewmsg.Affiliate, ISSI: 4, Groups: many}); !errors.Is(err, errTooManyGroups) {
			t.Errorf("got %v", err)
		}
	})
}

func TestClientClaimsThePlan(t *testing.T) {
	t.Parallel()
	o := listening(t)
	endpoint, _ := o.endpoint()
	core, conns := &peer{t: t}, make(chan *brewnet.Conn, 1)
	server := must(brewnet.Listen(endpoint, func(ctx context.Context, c *brewnet.Conn) { conns <- c; core.serve(ctx, c) }, func(string, ...any) {}))
	defer server.Close()
	s := &site{Host: linktest.NewHost(t), t: t, options: connecting(o)}
	s.restart()
	core.expect("1 1000 []", "1 7001 []", "8 1000 [9001]")
	core.conn = <-conns
	core.say(slices.Concat(sds(7001, 9001, text), sds(1, 2, text), sds(1, 9001, text))...) // an echo, another cell's, ours
	s.expect("1>9001 lmr.Text")
	core.expect("ack")
	s.SetPlan(lmr.Plan{Users: []lmr.ID{7002}, Talkgroups: []lmr.ID{9002}})
	core.expect("0 7001 []", "1 7002 []", "9 1000 [9001]", "8 1000 [9002]")
}
