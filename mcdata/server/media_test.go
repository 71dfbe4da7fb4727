package server_test

import (
	"context"
	"errors"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
)

// The server, the client and the gateway all send by this one way.
func TestSendingAStandaloneSDSTakesAMinuteAtMost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plane, err := mcnet.OpenMedia(mcnet.MediaOptions{Trusted: netip.Addr.IsLoopback, Log: testenv.Log(t)})
		testenv.Must(t, err)
		defer plane.Close()
		ringing := mcnet.Party{Contact: "sip:127.0.0.1:9", Send: func(ctx context.Context, _ sipnet.Request) (sipnet.Response, error) {
			<-ctx.Done()
			return sipnet.Response{}, ctx.Err()
		}}
		start := time.Now()
		_, err = plane.SendSDS(t.Context(), ringing, message(pf, ben, oneToOne(t, ben)), true)
		if took := time.Since(start); !errors.Is(err, context.DeadlineExceeded) || took != time.Minute || plane.Sessions.Len() != 0 {
			t.Errorf("got %v after %v, with %d sessions left", err, took, plane.Sessions.Len())
		}
	})
}
