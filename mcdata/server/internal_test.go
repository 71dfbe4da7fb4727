package server

import (
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
)

func TestTimersFireOnceAtTheirLatestTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, err := store.Open(filepath.Join(t.TempDir(), "state"), testenv.Log(t))
		testenv.Must(t, err)
		defer s.Close()
		var fired []string
		start := s.Now()
		clock := newTimers(s, func(tx *store.Tx, key string) { fired = append(fired, key+" "+tx.Now().Sub(start).String()) })
		s.View(func() {
			for _, key := range []string{"kept", "moved", "stopped"} {
				clock.set(key, start.Add(time.Minute))
			}
			clock.set("moved", start.Add(2*time.Minute))
			clock.set("overdue", start.Add(-time.Hour))
			clock.set("after close", start.Add(time.Hour))
			clock.stop("stopped")
		})
		time.Sleep(3 * time.Minute)
		s.View(func() {
			clock.close()
			clock.set("when closed", start)
		})
		time.Sleep(2 * time.Hour)
		s.View(func() {
			if want := []string{"overdue 0s", "kept 1m0s", "moved 2m0s"}; !slices.Equal(fired, want) {
				t.Errorf("got %q, want %q", fired, want)
			}
		})
	})
}

var (
	someSource = sipnet.Address{Transport: sipnet.TCP, Host: "192.0.2.1", Port: 40000}
	listeners  = map[string]uint16{
		"sip:192.0.2.1:5062;transport=tcp":  5062,
		"sip:a;b=c@198.51.100.7:5064;ob":    5064,
		"sip:phone@[2001:db8::1]:5066":      5066,
		"sip:phone@device.invalid":          5060,
		"sip:phone@192.0.2.1:99999;rport=1": 0,
		"*":                                 0,
	}
)

func TestOnlyThePortOfAContactCounts(t *testing.T) {
	for contact, port := range listeners {
		if got := listenerOf(contact, someSource); got.Port != port {
			t.Errorf("%s gives %v, want port %d", contact, got, port)
		}
	}
}

func FuzzListenerOf(f *testing.F) {
	for contact := range listeners {
		f.Add(contact)
	}
	f.Fuzz(func(t *testing.T, contact string) {
		if got := listenerOf(contact, someSource); got != (sipnet.Address{}) && got.Host != someSource.Host {
			t.Errorf("%q gives %v", contact, got)
		}
	})
}
