package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/adapters/p25data"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

func TestFleetFlagsAreChecked(t *testing.T) {
	for arguments, want := range map[string]string{
		"p25-v24 --radios 9-3":           "--radios",
		"p25-v24 --radios 1-16777215":    "more than",
		"p25-v24 --talkgroups 0":         "--talkgroups",
		"p25-v24 --loss NaN":             "--loss",
		"p25-v24 --delay -1s":            "negative",
		"p25-v24 --tunnel nowhere":       "--tunnel",
		"p25-v24 --tunnel a --device b":  "none of the others",
		"p25-data --gateway ::1":         "IPv4",
		"p25-data --radios 1-1000,2000":  "at most",
		"p25-data --gateway not-numeric": "--gateway",
	} {
		root := rootCommand()
		root.SetArgs(strings.Fields(arguments))
		root.SetIn(strings.NewReader("quit\n"))
		root.SetOut(io.Discard)
		if err := root.ExecuteContext(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", arguments, err, want)
		}
	}
}

// registrations is a gateway that only notes who is present.
type registrations struct {
	lmr.Host
	t       *testing.T
	present radiosim.Journal[lmr.ID]
}

func (r *registrations) Receive(m lmr.Message) error { r.present.Add(m.From); return nil }
func (r *registrations) Log() *slog.Logger           { return testenv.Log(r.t) }
func (*registrations) SetState(bool, string)         {}
func (*registrations) Offer(lmr.Message)             {}
func (*registrations) Remember(lmr.ID, []byte) error { return nil }
func (*registrations) Recall() map[lmr.ID][]byte     { return nil }

func TestP25RadiosRegisterByThemselves(t *testing.T) {
	gateway := netip.MustParseAddr(fmt.Sprintf("127.%d.%d.1", 100+rand.N(28), rand.N(256)))
	options, host := p25data.DefaultOptions(), &registrations{t: t}
	options.Listen, options.RadioSubnets = "udp://"+gateway.String(), []netip.Prefix{netip.PrefixFrom(gateway, 24)}
	link := p25data.New(options)
	testenv.Must(t, link.Start(host))
	defer link.Close()

	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	root := rootCommand()
	root.SetArgs([]string{"p25-data", "--gateway", gateway.String(), "--radios", "5001,5003"})
	root.SetIn(strings.NewReader(""))
	root.SetOut(io.Discard)
	done := make(chan error)
	go func() { done <- root.ExecuteContext(ctx) }()
	for _, want := range []lmr.ID{5001, 5003} {
		_, err := host.present.Take(ctx, func(id lmr.ID) bool { return id == want })
		testenv.Must(t, err)
	}
	stop()
	testenv.Must(t, <-done)
}
