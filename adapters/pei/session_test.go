package pei

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/serialport"
	"github.com/iwfd/iwfd/lmr"
)

// script is a terminal that says exactly what a test wants, in simulated time.
type script struct {
	*linktest.Host
	t       *testing.T
	link    *link
	offered radiosim.Journal[lmr.Message]

	mu       sync.Mutex
	far      net.Conn
	answers  map[string]string // by the start of a command; lines are parted by |, and … is a pause of 2 s
	commands []string
	reason   string
}

// scripted runs test once a link has had time to start on a terminal with these answers.
func scripted(t *testing.T, answers map[string]string, test func(*script), change ...func(*Options)) {
	synctest.Test(t, func(t *testing.T) {
		o := DefaultOptions()
		for _, apply := range change {
			apply(&o)
		}
		s := &script{Host: linktest.NewHost(t), t: t, link: New(o).(*link), answers: map[string]string{
			"AT+CNUMF?": "+CNUMF: 0,2620100100001000|2,16777184|OK", "AT+CREG?": "+CREG: 1,1,26201001|OK", "AT+CMGS=2": "+CMGS: 0|OK|+CMGS: 0,4,7",
		}}
		for command, answer := range answers {
			s.answer(command, answer)
		}
		s.link.keep = func(serve func(io.ReadWriteCloser) error, down func(error)) {
			serialport.Retry(s.link.ctx, func() error {
				near, far := net.Pipe()
				go s.serve(far)
				return serve(near)
			}, down)
		}
		if err := s.link.Start(s); err != nil {
			t.Fatal(err)
		}
		s.pass(time.Second)
		test(s)
		s.link.Close()
		time.Sleep(time.Minute) // for the terminal's pauses
	})
}

func (s *script) SetState(_ bool, reason string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.reason = reason
}

func (s *script) Offer(m lmr.Message) {
	s.offered.Add(m)
	go func() { _ = s.link.Send(context.Background(), m) }() // an offer is tried once
}

func (s *script) serve(far net.Conn) {
	s.mu.Lock()
	s.far = far
	s.mu.Unlock()
	for buffer := make([]byte, 1024); ; {
		n, err := far.Read(buffer)
		if err != nil {
			return
		}
		command, answer := strings.TrimSpace(string(buffer[:n])), "OK"
		s.mu.Lock()
		s.commands = append(s.commands, command)
		longest := -1
		for start, text := range s.answers {
			if strings.HasPrefix(command+"$", start) && len(start) > longest {
				answer, longest = text, len(start)
			}
		}
		s.mu.Unlock()
		go s.say(answer)
	}
}

func (s *script) say(lines string) {
	s.mu.Lock()
	far := s.far
	s.mu.Unlock()
	for line := range strings.SplitSeq(lines, "|") {
		if line == "…" {
			time.Sleep(2 * time.Second)
		} else if _, err := io.WriteString(far, "\r\n"+line+"\r\n"); err != nil {
			return
		}
	}
}

func (s *script) answer(command, answer string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answers[command] = answer
}

// pass lets time go by.
func (s *script) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// heard returns the commands since it was last called.
func (s *script) heard() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	commands := strings.Join(s.commands, " ")
	s.commands = nil
	return commands
}

// wantState takes part of the reason for being down, or nothing for up.
func (s *script) wantState(reason string) {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if !strings.Contains(s.reason, reason) || (reason == "") != (s.reason == "") {
		s.t.Errorf("down because of %q, want %q", s.reason, reason)
	}
}

func (s *script) send(ctx context.Context, ref lmr.Ref) error {
	return s.link.Send(ctx, lmr.Message{To: lmr.Address{ID: 2001}, Ref: ref, Body: lmr.Text{Text: "A"}})
}

func TestStartUp(t *testing.T) {
	scripted(t, map[string]string{
		"AT$": "+MCCFG: 0|+CME ERROR: 35", "AT+CTSP=1,3,9": "+CME ERROR: 3", "AT+CTSP=1,3,10": "+CME ERROR: 38", "AT+CTGS?": "+CTGS: 1,77|OK",
	}, func(s *script) {
		want := "AT \x1bAT ATE0 AT+CNUMF? AT+CTOM? AT+CTSP=1,2,20 AT+CTSP=1,3,2 AT+CTSP=1,3,9 AT+CTSP=1,3,10 AT+CTSP=1,3,130 " +
			"AT+CTSP=1,3,137 AT+CTSP=1,3,138 AT+CTSP=1,3,140 AT+CTSP=2,0,0 AT+CTSP=1,1,11 AT+CMGS=? " +
			"AT+CTSP=1,3,200 AT+CTGS? AT+CTGS=1,77,2,9001 AT+CREG?"
		if got := s.heard(); got != want {
			s.t.Errorf("got  %q\nwant %q", got, want)
		}
		s.wantState("")
		if err := s.send(s.t.Context(), 7); err != nil || s.heard() != "AT+CTSDS=12,0,0,0,0 AT+CMGS=2001,40\r\n8200070141\x1a" {
			s.t.Errorf("the send went wrong: %v", err)
		}
	})
}

func TestOwnStartUpAndNoListOfGroups(t *testing.T) {
	scripted(t, map[string]string{"AT+CTGS?": "+CME ERROR: 3"}, func(s *script) {
		if got := s.heard(); got != "AT AT+CTSP=2,3,200 AT+CTGS? AT+CREG?" {
			s.t.Errorf("got %q", got)
		}
	}, func(o *Options) { o.Startup = []string{"AT+CTSP=2,3,200"} })
}

func TestSilenceNamesTheCommand(t *testing.T) {
	scripted(t, map[string]string{"AT+CPIN": ""}, func(s *script) {
		s.pass(commandWithin)
		s.wantState("no answer to AT+CPIN;")
		s.answer("AT+CPIN", "OK")
		s.pass(2 * commandWithin)
		s.wantState("")
		s.answer("AT+CREG?", "")
		s.pass(pollInService + commandWithin)
		s.wantState("no answer to AT+CREG?")
	}, func(o *Options) { o.Startup = []string{"AT+CPIN=1234"} })
}

func TestSendResults(t *testing.T) {
	temporary := errors.New("temporary")
	for answer, want := range map[string]struct {
		err   error
		after time.Duration
	}{
		"+CMGS: 0|OK|…|+CMGS: 0,4,7":                       {nil, 2 * time.Second},
		"+CMGS: 0,4|OK":                                    {nil, 0},
		"+CMGS: 0|OK":                                      {nil, 4 * time.Second},
		"+CMGS: 0|OK|+CME ERROR: 42|+CMGS: 0,5,6":          {temporary, time.Second},
		"+CMGS: 0|+CTSDSR: 13,1,0,2,0,16|8004|OK|+CMGS: 0": {nil, 4 * time.Second},
		"+CMGS: 0|OK|…|+CME ERROR: 42|+CMGS: 0,5,7":        {temporary, 2 * time.Second},
		"+CMGS: 0|OK|+CME ERROR: 42":                       {temporary, time.Second},
		"+CMGS: 0|OK|+CMGS: 0,5,7":                         {temporary, 0},
		"ERROR":                                            {temporary, quiet},
		"+CME ERROR: 31":                                   {temporary, quiet},
		"+CME ERROR: 24":                                   {lmr.ErrRefused, quiet},
		"+CME ERROR: 30":                                   {lmr.ErrDown, quiet},
		"+CME ERROR: 14":                                   {lmr.ErrDown, quiet},
		"+CME ERROR: 36":                                   {lmr.ErrDown, quiet},
		"":                                                 {lmr.ErrDown, airWithin},
	} {
		scripted(t, map[string]string{"AT+CMGS=2": answer}, func(s *script) {
			began := time.Now()
			err := s.send(s.t.Context(), 7)
			if err != nil && !errors.Is(err, lmr.ErrDown) && !errors.Is(err, lmr.ErrRefused) {
				err = temporary
			}
			if !errors.Is(err, want.err) || time.Since(began) != want.after {
				s.t.Errorf("%q: got %v after %v, want %v", answer, err, time.Since(began), want)
			}
			s.answer("AT+CMGS=2", "+CMGS: 0|OK|+CMGS: 0,4,8")
			s.pass(3 * time.Second)
			if err := s.send(s.t.Context(), 8); err != nil || slices.ContainsFunc(s.Received.All(), linktest.Is[lmr.Report]) {
				s.t.Errorf("%q: the next send gave %v, and the gateway has %v", answer, err, s.Received.All())
			}
		})
	}
}

func TestFailureAfterSendReturned(t *testing.T) {
	scripted(t, map[string]string{"AT+CMGS=2": "+CMGS: 0|OK|…|…|…|+CME ERROR: 42|+CMGS: 0,5,7"}, func(s *script) {
		err := s.link.Send(s.t.Context(), lmr.Message{To: lmr.Address{ID: 2001}, Ref: 7, Want: lmr.ReportReceived, Body: lmr.Text{Text: "A"}})
		if m, report := linktest.Await[lmr.Report](s.Host); err != nil || m.From != 2001 || m.Ref != 7 || report.Outcome != lmr.Deferred {
			s.t.Errorf("got %v and %+v", err, m)
		}
	})
}

func TestLateFailureOfWhatAwaitsNoReportIsRepeated(t *testing.T) {
	for _, m := range []lmr.Message{
		{To: lmr.Address{ID: 2900, Kind: lmr.Group}, Ref: 7, Urgent: true, Body: lmr.Text{Text: "EMERGENCY"}},
		{To: lmr.Address{ID: 2001}, Ref: 7, Body: lmr.Text{Text: "A"}},
		{To: lmr.Address{ID: 2001}, Ref: 7, Body: lmr.Report{Outcome: lmr.Received}},
	} {
		scripted(t, map[string]string{"AT+CMGS=2": "+CMGS: 0|OK|…|…|…|+CMGS: 0,5,7"}, func(s *script) {
			err := s.link.Send(s.t.Context(), m)
			s.pass(time.Minute)
			if sends := strings.Count(s.heard(), "AT+CMGS=2"); err != nil || sends != 1+maxRepeats || s.offered.All()[0] != m {
				s.t.Errorf("%+v: got %v, %d sends and the offers %+v", m, err, sends, s.offered.All())
			}
		})
	}
}

func TestAnEarlierSendsFailureIsNotChargedToTheNext(t *testing.T) {
	scripted(t, map[string]string{"AT+CMGS=2": "+CMGS: 0|OK"}, func(s *script) {
		first := s.link.Send(s.t.Context(), lmr.Message{To: lmr.Address{ID: 2002}, Ref: 6, Want: lmr.ReportRead, Body: lmr.Text{Text: "A"}})
		s.answer("AT+CMGS=2", "+CMGS: 0|OK|+CME ERROR: 42|+CMGS: 0,5,6")
		err := errors.Join(first, s.send(s.t.Context(), 7))
		if m, _ := linktest.Await[lmr.Report](s.Host); err != nil || m.From != 2002 || m.Ref != 6 {
			s.t.Errorf("got %v and %+v", err, m)
		}
	})
}

func TestAbandonedSendStaysOffTheAir(t *testing.T) {
	scripted(t, map[string]string{"AT+CTSDS": "…|OK"}, func(s *script) {
		ctx, cancel := context.WithTimeout(s.t.Context(), time.Second)
		defer cancel()
		err := s.send(ctx, 7)
		if s.pass(time.Minute); !errors.Is(err, context.DeadlineExceeded) || strings.Contains(s.heard(), "AT+CMGS=2") {
			s.t.Errorf("sent after all, with %v", err)
		}
	})
}

func TestService(t *testing.T) {
	scripted(t, map[string]string{"AT+CREG?": "+CREG: 2|OK"}, func(s *script) {
		s.wantState("out of service")
		if err := s.send(s.t.Context(), 7); !errors.Is(err, lmr.ErrDown) {
			s.t.Errorf("got %v", err)
		}
		s.heard()
		s.answer("AT+CREG?", "+CREG: 5|OK")
		s.pass(pollOutOfService)
		s.wantState("")
		if got := s.heard(); !strings.Contains(got, routeStatus) || !strings.HasSuffix(got, "AT+CTGS=2,9001") {
			s.t.Errorf("back in service, it sent %q", got)
		}
		s.say("+CREG: 0")
		s.pass(0)
		s.wantState("out of service")
		s.say("+CTOM: 1")
		s.pass(0)
		s.wantState("")
	})
}

func TestRestartsAndReloadsRenewTheRouting(t *testing.T) {
	scripted(t, nil, func(s *script) {
		expect := func(after time.Duration, command string) {
			s.heard()
			if s.pass(after); !strings.Contains(s.heard(), command) {
				s.t.Errorf("no %s within %v", command, after)
			}
		}
		expect(renewEvery, routeStatus)
		s.SetPlan(lmr.Plan{Talkgroups: []lmr.ID{5}})
		expect(pollInService, "AT+CTGS=2,5")
		s.answer("AT+CREG?", "AT+CREG?|+CREG: 1|OK") // the echo is back
		expect(pollInService, "ATE0")
		s.wantState("")
	})
}

func TestDestinationsAndEmergencyCalls(t *testing.T) {
	for number, unplanned := range map[string]lmr.AddressKind{"+CNUMF: 0,1000|OK": lmr.Group, "+CME ERROR: 4": lmr.Gateway} {
		scripted(t, map[string]string{"AT+CNUMF?": number}, func(s *script) {
			s.say("+CTICN: 1,0,0,0,2009,1,1,0,1,1,0,9001,3")
			for to, want := range map[string]lmr.Address{
				"1000": {ID: 1000, Kind: lmr.Gateway}, "9001": {ID: 9001, Kind: lmr.Group}, "55": {ID: 55, Kind: unplanned},
			} {
				s.say("+CTICN: 1,0,0,5,09011638300002001,1,1,0,1,1,0," + to + ",15")
				if m, _ := linktest.Await[lmr.Alarm](s.Host); m.From != 2001 || m.To != want {
					s.t.Errorf("%s: got %+v, want %v", number, m, want)
				}
			}
		})
	}
}

func TestSlowGatewayHoldsUpNoSend(t *testing.T) {
	scripted(t, nil, func(s *script) {
		release := make(chan struct{})
		s.Gate(func(lmr.Message) error { <-release; return nil })
		s.say("\xfe\x00noise|+CTSDSR: 12,2001,0,1000,0,800|82|+CTSDSR: 12,2001,0,1000,0,24,1|020141")
		err := s.send(s.t.Context(), 7)
		close(release)
		if _, text := linktest.Await[lmr.Text](s.Host); err != nil || text.Text != "A" {
			s.t.Errorf("got %v and %+v", err, text)
		}
	})
}
