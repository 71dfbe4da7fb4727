package radiosim

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode"

	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

// recorder is a far end that notes what it carries, and when.
type recorder struct {
	Journal[string]
	began time.Time
}

func (r *recorder) Uplink(_ context.Context, m lmr.Message) error {
	r.Add(fmt.Sprintf("%v %v", time.Since(r.began), Event{Kind: Said, Radio: m.From, Message: m}))
	return nil
}

func (*recorder) TextLimits() lmr.TextLimits {
	return lmr.TextLimits{Whole: lmr.Room{Narrow: 10, Wide: 5}, Part: lmr.Room{Narrow: 8, Wide: 4}, Parts: 3}
}

func connected(config Config) (*Fleet, *recorder) {
	config.Radios = []lmr.ID{1, 2}
	fleet, far := New(config), &recorder{began: time.Now()}
	fleet.Connect(far)
	return fleet, far
}

func same(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func text(to lmr.Address, words string) lmr.Message {
	return lmr.Message{From: 7, To: to, Ref: 5, Body: lmr.Text{Text: words}}
}

func TestAnswersTakeTheirTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fleet, far := connected(Config{Airtime: time.Second, Delay: 10 * time.Second, ReadAfter: time.Minute, Echo: true})
		m := text(lmr.Address{ID: 1}, "hello")
		m.Want = lmr.ReportReceived | lmr.ReportRead
		go fleet.Carry(t.Context(), 2) // the channel is shared
		synctest.Wait()
		fleet.Downlink(t.Context(), m)
		time.Sleep(time.Hour)
		fleet.Radio(2).Move(lmr.Position{Latitude: 1, Longitude: -2})
		fleet.Downlink(t.Context(), lmr.Message{To: lmr.Address{ID: 2}, Body: lmr.Poll{}})
		time.Sleep(time.Minute)
		fleet.Downlink(t.Context(), m)
		fleet.Close() // before the answer
		same(t, far.All(),
			"13s 1 says to 7: report on #5: received",
			"1m14s 1 says to 7: report on #5: read",
			`1m15s 1 says to 7: text #0 "hello"`,
			"1h0m14s 2 says to the gateway: position 1.00000 -2.00000")
	})
}

func TestWhoHearsWhat(t *testing.T) {
	fleet, _ := connected(Config{Talkgroups: []lmr.ID{9}})
	defer fleet.Close()
	air, group := fleet.Record(), lmr.Address{ID: 9, Kind: lmr.Group}
	fleet.Downlink(t.Context(), text(group, "both"))
	fleet.Radio(1).SetCoverage(false)
	fleet.Downlink(t.Context(), text(group, "one"))
	if err := fleet.Radio(1).Emergency(t.Context(), group); !errors.Is(err, ErrLost) {
		t.Errorf("out of coverage: %v", err)
	}
	testenv.Must(t, fleet.Radio(2).Detach(t.Context(), 9))
	if fleet.Downlink(t.Context(), text(group, "none")) || fleet.Downlink(t.Context(), text(lmr.Address{ID: 3}, "nobody")) {
		t.Error("heard by a radio that was not listening")
	}
	for _, number := range []uint8{2, 2, 9, 3, 1} {
		m := text(lmr.Address{ID: 2}, fmt.Sprint(number))
		m.Part = lmr.Part{Number: number, Total: 3}
		fleet.Downlink(t.Context(), m)
	}
	var shown []string
	for _, e := range air.All() {
		if e.Kind == Shown {
			shown = append(shown, fmt.Sprint(e.Radio, " ", e.Text))
		}
	}
	same(t, shown, "1 both", "2 both", "2 one", "2 123")
}

func TestLossFollowsTheSeed(t *testing.T) {
	pattern := func(seed uint64) (lost string) {
		fleet, _ := connected(Config{Loss: 0.25, Seed: seed})
		for range 1000 {
			lost += fmt.Sprint(!fleet.Carry(t.Context(), 1))
		}
		return lost
	}
	first, again, other := pattern(1), pattern(1), pattern(2)
	if lost := strings.Count(first, "true"); first != again || first == other || lost < 200 || lost > 300 {
		t.Errorf("%d of 1000 lost; repeatable: %v", lost, first == again)
	}
}

func TestConsole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fleet, _ := connected(Config{})
		var out bytes.Buffer
		testenv.Must(t, fleet.Console(t.Context(), strings.NewReader(strings.Join([]string{
			"text 1 7001  a\x1b[2J b\r", "ask 1 g9 two parts here", "status 2 gateway 0x8004", "emergency 1 g9", "cancel 1 g9", "position 1 -33.5 151",
			"attach 1 9", "detach 1 9", "away 1", "register 1", "back 1", "deregister 1", "",
			"text 3 7 x", "text 1", "status 1 7 70000", "position 1 NaN 0", "away 1 2", "\x07", "quit", "register 1",
		}, "\n")), &out))
		same(t, strings.Split(strings.TrimSpace(out.String()), "\n"),
			`1 says to 7001: text #0 "a\x1b[2J b"`,
			`1 says to talkgroup 9: text #1 part 1/2 "two part"`,
			`1 says to talkgroup 9: text #2 part 2/2 "s here"`,
			"2 says to the gateway: status 0x8004",
			"1 says to talkgroup 9: EMERGENCY",
			"1 says to talkgroup 9: end of emergency",
			"1 says to the gateway: position -33.50000 151.00000",
			"1 says to talkgroup 9: attachment",
			"1 says to talkgroup 9: detachment",
			"1 fails to send registration: lost on the air",
			"not done: radio 1: lost on the air",
			"1 says to the gateway: deregistration",
			"there is no radio 3 in this fleet",
			"TO is missing; write: text RADIO TO WORDS",
			`"70000" is not a status from 0 to 0xffff; write: status RADIO TO VALUE`,
			`"NaN" is not from -90 to 90 degrees; write: position RADIO NORTH EAST`,
			`"2" is too much; write: away RADIO `,
			`unknown command "\a"; try help`)
		if err := fleet.Console(t.Context(), strings.NewReader(strings.Repeat("x", maxLine+1)), &out); err == nil {
			t.Error("an endless line was taken")
		}
	})
}

func FuzzConsole(f *testing.F) {
	for _, line := range []string{"help", "text 1 g9 \x1b]0;x\x07\u009b\u202e", "position 1 1e1 0x1p2", "status 2 gateway 9"} {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		fleet, _ := connected(Config{})
		var out bytes.Buffer
		_ = fleet.Console(t.Context(), strings.NewReader(line+"\nquit\n"), &out) // fails only for an endless line
		if strings.ContainsFunc(out.String(), func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
			t.Errorf("printed %q", out.String())
		}
	})
}
