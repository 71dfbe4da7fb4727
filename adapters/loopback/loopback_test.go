package loopback

import (
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

func TestContract(t *testing.T) {
	linktest.Run(t, func(_ *testing.T, fleet *radiosim.Fleet) linktest.Rig {
		return linktest.Rig{
			Link:         &link{options: DefaultOptions(), fleet: fleet},
			Hears:        ^linktest.Traffic(0),
			Acknowledges: linktest.Texts | linktest.Statuses | linktest.Alarms,
			Native:       []byte{1, 2, 3},
			NativeHeard:  lmr.Native{PDU: []byte{1, 2, 3}},
		}
	})
}

func TestSettings(t *testing.T) {
	hello := lmr.Message{From: 7, To: lmr.Address{ID: lmr.MaxID}, Body: lmr.Text{Text: "hello"}}
	for loss, echoes := range map[float64]int{0: 1, 1: 0} {
		synctest.Test(t, func(t *testing.T) {
			link, host := New(Options{Technology: "p25", Delay: time.Second, Loss: loss, Echo: true}), linktest.NewHost(t)
			host.Start(link)
			air := Fleet(link).Record()
			testenv.Must(t, link.Send(t.Context(), hello))
			time.Sleep(time.Second - time.Microsecond)
			early := len(host.Received.All())
			time.Sleep(time.Millisecond)
			if got := host.Received.All(); early != 0 || len(got) != echoes || echoes == 1 && (got[0].To.ID != 7 || got[0].Body != hello.Body) {
				t.Errorf("with loss %v: %d early, then %+v, after %q", loss, early, got, air.All())
			}
		})
	}
	for loss, mistakes := range map[float64]int{0.5: 0, -0.1: 1, 10: 1, math.NaN(): 1} {
		if got := (Options{Loss: loss}).Check(); len(got) != mistakes {
			t.Errorf("loss %v: %v", loss, got)
		}
	}
}

func BenchmarkSend(b *testing.B) {
	link := New(DefaultOptions())
	linktest.NewHost(b).Start(link)
	m := lmr.Message{To: lmr.Address{ID: 2001}, Body: lmr.Text{Text: "hello"}}
	b.ReportAllocs()
	for b.Loop() {
		if err := link.Send(b.Context(), m); err != nil {
			b.Fatal(err)
		}
	}
}
