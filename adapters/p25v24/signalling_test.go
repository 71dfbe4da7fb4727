package p25v24

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

const (
	alarm        = "a700 0000 00 012d 001389"
	alarmAck     = "a000a700000000001389"
	status       = "9800 0100 fffffc 001389"
	othersStatus = "9800 0100 fffffc 00138a"
)

func TestSignallingIsPassedUpAndAnswered(t *testing.T) {
	group, gateway := lmr.Address{ID: 301, Kind: lmr.Group}, lmr.Address{ID: p25.FixedNetwork, Kind: lmr.Gateway}
	o := DefaultOptions()
	o.AlarmCancel = true
	for _, c := range []struct {
		block, answer string
		to            lmr.Address
		body          lmr.Body
	}{
		{alarm, alarmAck, group, lmr.Alarm{Cause: "emergency button"}},
		{"2701 0100 00 012d 001389", alarmAck, group, lmr.Alarm{Cause: "man down"}},
		{"a700 8077 00 0000 001389", alarmAck, lmr.Address{Kind: lmr.Gateway}, lmr.Alarm{Cause: "emergency button"}},
		{"a300 2700 000000 001389", "a000 a300 000000 001389", lmr.Address{Kind: lmr.Gateway}, lmr.Alarm{Cancel: true}},
		{status, "a000 9800 000000 001389", gateway, lmr.Status{Value: 0x0100}},
		{"9c00 0007 001b59 001389", "a000 9c00 000000 001389", lmr.Address{ID: 7001}, lmr.Status{Value: 7}},
		{"9f00 0000 001b59 001389", "a000 9f00 001b59 001389", lmr.Address{ID: 7001}, lmr.Text{Text: callAlertText}},
		{"ac00 00 bee00277 001389", "ac00 0277 001389 001389", lmr.Address{Kind: lmr.Gateway}, lmr.Presence{Registered: true}},
		{"ad00 0000 00 012d 001389", "ab00 00 012d 00 0d 001389", lmr.Address{Kind: lmr.Gateway}, lmr.Presence{Registered: true}},
		{"a800 000277 012d 001389", "a800 80 ffff 012d 001389", group, lmr.Attachment{Attached: true}},
		{"ab00 00 bee00277 001389", "af00 00 bee00277 001389", gateway, lmr.Presence{}},
	} {
		bubble(t, o, func(f *fixture) {
			f.block(c.block)
			m := take(f.t, &f.host.Received)
			same(f.t, []any{m.From, m.To, m.Body}, []any{lmr.ID(5001), c.to, c.body})
			same(f.t, take(f.t, &f.blocks), strings.ReplaceAll(c.answer, " ", ""))
		})
	}
}

func TestWhatIsNoAlarm(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		for _, block := range []string{
			"a790 0000 00 012d 001389", "a7a4 0000 00 012d 001389", "e700 0000 00 012d 001389", // Motorola, Harris, encrypted
			"9f00 0000 002329 001389", // a call alert for a radio with a talkgroup's number
			"a300 2700 000000 001389", "3a00 0012 ae0101 334870", "8590 0000 001b59 001389",
		} {
			f.block(block)
		}
		damaged := sealed(f.t, alarm)
		damaged[9] ^= 1
		f.frames(p25.RT(2).TSBKFrames(damaged, true)...)
		f.frames(append(octets(f.t, "62 02020c0b00000000"), sealed(f.t, alarm)...), octets(f.t, "a1 02020c0f"), nil)
		write(f.t, f.port, octets(f.t, "fe f0 31 00 a1")) // the start of a frame that never ends
		time.Sleep(time.Second)
		same(f.t, len(f.host.Received.All())+len(f.blocks.All()), 0)
		f.block(alarm)
		same(f.t, take(f.t, &f.blocks), alarmAck)
	})
}

func TestAnAlarmPassesAFloodThatWaitsForTheDisk(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		f.host.Gate(func(m lmr.Message) error {
			if !linktest.Is[lmr.Alarm](m) {
				<-f.t.Context().Done()
			}
			return nil
		})
		for range 2 * maxHeard {
			f.block(othersStatus)
		}
		within(f.t, 0, 0, func() {
			f.block(alarm)
			same(f.t, take(f.t, &f.blocks), alarmAck)
		})
	})
}

func TestAnAlarmDoesNotOvertakeItsRadiosStatus(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		release := make(chan struct{})
		f.host.Gate(func(m lmr.Message) error {
			if m.From != 5001 {
				<-release
			}
			return nil
		})
		for _, block := range []string{othersStatus, status, alarm} {
			f.block(block)
		}
		close(release)
		synctest.Wait()
		var got []string
		for _, m := range f.host.Received.All() {
			got = append(got, fmt.Sprintf("%d %T", m.From, m.Body))
		}
		same(f.t, got, []string{"5001 lmr.Status", "5001 lmr.Alarm", "5002 lmr.Status"})
	})
}

func TestAnAlarmsAcknowledgementWaitsForOneTransmission(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		for range 20 {
			f.block(status)
		}
		f.block(alarm)
		take(f.t, &f.blocks)
		same(f.t, take(f.t, &f.blocks), alarmAck)
		// The rest follow at 9600 bit/s.
		within(f.t, 19*25*time.Millisecond, 19*25*time.Millisecond, func() {
			for range 19 {
				take(f.t, &f.blocks)
			}
		})
	})
}

func TestANewAffiliationEndsTheOld(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		for _, group := range []string{"012d", "012d", "012e"} {
			f.block("a800 000277" + group + "001389")
		}
		var got []any
		for _, m := range f.host.Received.All() {
			got = append(got, int(m.To.ID), m.Body.(lmr.Attachment).Attached)
		}
		same(f.t, got, []any{301, true, 301, true, 301, false, 302, true})
	})
}

func TestAnAffiliationIsEndedAfterARestart(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		f.block("a800 000277 012d 001389")
		take(f.t, &f.host.Received)
		next := piped{New(DefaultOptions()).(*link), func(*link) {}}
		f.host.Start(next)
		next.handleBlock(p25.TSBK{Opcode: p25.OpAffiliation, Source: 5001, Group: 302})
		left := take(f.t, &f.host.Received)
		same(f.t, []any{left.To.ID, left.Body}, []any{lmr.ID(301), lmr.Attachment{}})
		next.handleBlock(p25.TSBK{Opcode: p25.OpDeregister, Source: 5001})
		same(f.t, len(f.host.Recall()), 0)
	})
}

func TestAnAlarmIsAnsweredBeforeTheAdapterSaysItIsLinked(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		f.flags.Store(0x88)
		f.host.AwaitState(false)
		f.block(alarm)
		same(f.t, take(f.t, &f.blocks), alarmAck)
	})
}

func TestAStrangerMayRegisterButItsStatusIsNotAcknowledged(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		f.host.Gate(func(lmr.Message) error { return lmr.ErrUnroutable })
		f.block(status)
		f.block("ac00 00 bee00277 001389")
		same(f.t, take(f.t, &f.blocks), "ac000277001389001389")
	})
}

func TestTheAdaptersStatusIsTheLinksState(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		m := lmr.Message{From: 7001, To: lmr.Address{ID: 5001}, Body: lmr.Status{Value: 0x0102}}
		f.ready(5001)
		waiting := f.send(5001, "unanswered", false)
		f.flags.Store(0x88)
		f.host.AwaitState(false)
		same(f.t, errors.Is(<-waiting, lmr.ErrDown), true)
		same(f.t, errors.Is(f.link.Send(f.t.Context(), m), lmr.ErrDown), true)

		f.flags.Store(0xC8)
		f.host.AwaitState(true)
		testenv.Must(f.t, f.link.Send(f.t.Context(), m))
		same(f.t, take(f.t, &f.blocks), "98000102001389001b59")

		f.flags.Store(-1)
		within(f.t, 4*time.Second, adapterSilence, func() { f.host.AwaitState(false) })
	})
}
