package p25data

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/adapters/p25data/p25datasim"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

// options returns a link on a loopback subnet of its own, because the ports are fixed.
func options() Options {
	address := netip.AddrFrom4([4]byte{127, byte(128 + rand.N(127)), byte(rand.N(256)), byte(rand.N(32)*8 + 1)})
	o := DefaultOptions()
	o.Listen, o.RadioSubnets = "udp://"+address.String(), []netip.Prefix{netip.PrefixFrom(address, 30).Masked()}
	return o
}

func TestContract(t *testing.T) {
	linktest.Run(t, func(t *testing.T, fleet *radiosim.Fleet) linktest.Rig {
		o := options()
		return linktest.Rig{
			Link: New(o),
			Up: func() {
				network, err := p25datasim.Start(fleet, p25datasim.Options{Gateway: o.address(), Patience: linktest.Patience})
				testenv.Must(t, err)
				t.Cleanup(func() { network.Close() })
			},
			Hears:        linktest.Locations | linktest.Presences,
			Acknowledges: linktest.Texts,
		}
	})
}

// socket is one port of a radio, worked with fixed octets.
type socket struct {
	t       *testing.T
	conn    *net.UDPConn
	gateway netip.AddrPort
}

func bind(t *testing.T, o Options, address netip.Addr, own, port uint16) socket {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, own)))
	testenv.Must(t, err)
	t.Cleanup(func() { conn.Close() })
	return socket{t, conn, netip.AddrPortFrom(o.address(), port)}
}

func (s socket) send(octets string) {
	_, err := s.conn.WriteToUDPAddrPort([]byte(octets), s.gateway)
	testenv.Must(s.t, err)
}

// expect passes over repeated announcements, unless one is wanted.
func (s socket) expect(want string) {
	s.t.Helper()
	testenv.Must(s.t, s.conn.SetReadDeadline(time.Now().Add(linktest.Patience)))
	for buffer := make([]byte, 2048); ; {
		n, from, err := s.conn.ReadFromUDPAddrPort(buffer)
		testenv.Must(s.t, err)
		if string(buffer[:n]) == want && from == s.gateway {
			return
		}
		if string(buffer[:n]) != announcement {
			s.t.Fatalf("got %x from %v, want %x from %v", buffer[:n], from, want, s.gateway)
		}
	}
}

const (
	register5001 = "\x00\x09\xf0\x20\x045001\x00\x00"
	accepted     = "\x00\x02\xbf\x01"
	announcement = "\x00\x03\xf0\x00\x03"
	available    = "\x00\x02\x1f\x00"
)

func TestRegistrationTextLocationAndRestart(t *testing.T) {
	o, host := options(), linktest.NewHost(t)
	link := New(o)
	host.Start(link)
	radio := o.address().Next()
	ars, tms := bind(t, o, radio, p25.PortARS, p25.PortARS), bind(t, o, radio, p25.PortTMS, p25.PortTMS)
	text := lmr.Message{From: 71, To: lmr.Address{ID: 5001}, Ref: 9, Want: lmr.ReportReceived, Body: lmr.Text{Text: "Kö"}}
	const onWire = "\x00\x0c\xe0\x047\x001\x00\x89\x04K\x00\xf6\x00"
	if err := link.Send(t.Context(), text); !errors.Is(err, lmr.ErrNotRegistered) {
		t.Fatalf("before registration: %v", err)
	}

	ars.send(register5001)
	ars.expect(accepted)
	tms.expect(announcement)
	tms.send(available)
	linktest.Await[lmr.Presence](host)
	testenv.Must(t, link.Send(t.Context(), text))
	tms.expect(onWire)

	// Radios report from high source ports.
	bind(t, o, radio, 0, p25.PortLRRP).send("\x0d\x0c\x23\x01\x66\xaf\xa4\xfa\x50\xcd\xdd\xdd\xde" + "\x38")
	if m, fix := linktest.Await[lmr.Location](host); m.From != 5001 || int(fix.Position.Latitude*10-0.5) != -335 {
		t.Errorf("location is %+v", m)
	}

	testenv.Must(t, link.Close())
	link = New(o)
	host.Start(link)
	testenv.Must(t, link.Send(t.Context(), text))
	tms.expect(onWire)
}

func TestBurstWaitsForASlowDisk(t *testing.T) {
	o, host := options(), linktest.NewHost(t)
	l := &link{options: o}
	host.Start(l)
	radio := o.address().Next()
	ars, tms := bind(t, o, radio, p25.PortARS, p25.PortARS), bind(t, o, radio, p25.PortTMS, p25.PortTMS)
	ars.send(register5001)
	ars.expect(accepted)
	tms.send(available)
	linktest.Await[lmr.Presence](host)
	stalled, resume := context.WithCancel(t.Context())
	defer resume()
	host.Gate(func(lmr.Message) error { <-stalled.Done(); return nil })

	ack, err := p25.TMS{Type: p25.TMSAck, Numbered: true, Sequence: 9}.Marshal()
	testenv.Must(t, err)
	raw, err := l.running.Load().sockets[p25.PortTMS].SyscallConn()
	testenv.Must(t, err)
	const burst = maxWaiting / 2
	for n, ctx := 0, linktest.Context(t); n < burst; n++ {
		tms.send(string(ack))
		for unread := 1; n%64 == 0 && unread > 0; time.Sleep(time.Millisecond) { // no faster than a reader on a busy machine
			testenv.Must(t, errors.Join(ctx.Err(), raw.Control(func(fd uintptr) { unread, _ = unix.IoctlGetInt(int(fd), unix.SIOCINQ) })))
		}
	}
	resume()
	for ctx := linktest.Context(t); len(host.Received.All()) <= burst; time.Sleep(10 * time.Millisecond) {
		if ctx.Err() != nil {
			t.Fatalf("%d of %d reports arrived", len(host.Received.All())-1, burst)
		}
	}
}

func TestOnlyRadioSubnetsAreHeard(t *testing.T) {
	o, host := options(), linktest.NewHost(t)
	host.Start(New(o))
	radio := o.address().Next()
	bind(t, o, radio.Next().Next(), p25.PortARS, p25.PortARS).send("\x00\x09\xf0\x20\x046666\x00\x00")
	ars := bind(t, o, radio, p25.PortARS, p25.PortARS)
	ars.send("\x00\x09\xf0\x20\x047777\x00\x00" + string(bytes.Repeat([]byte{0}, p25.MaxDatagram)))
	ars.send(register5001)
	ars.expect(accepted)
	if known := host.Recall(); len(known) != 1 || known[5001] == nil {
		t.Errorf("registered: %v", known)
	}
}

func TestStartFailsOnABusyPortAndFreesTheOthers(t *testing.T) {
	o, host := options(), linktest.NewHost(t)
	busy := bind(t, o, o.address(), p25.PortTMS, 0)
	if err := New(o).Start(host); err == nil {
		t.Fatal("Start succeeded")
	}
	busy.conn.Close()
	host.Start(New(o))
}

func TestCheck(t *testing.T) {
	for _, c := range []struct {
		change func(*Options)
		keys   []string
	}{
		{func(*Options) {}, nil},
		{func(o *Options) { *o = DefaultOptions() }, []string{"listen", "radio_subnets"}},
		{func(o *Options) { o.Listen = "udp://127.0.0.1:4005" }, []string{"listen"}},
		{func(o *Options) { o.Listen = "127.0.0.1" }, []string{"listen"}},
		{func(o *Options) { o.RadioSubnets = []netip.Prefix{netip.MustParsePrefix("::1/128")} }, []string{"radio_subnets"}},
		{func(o *Options) { o.Refresh, o.PollInterval = 45*time.Minute, time.Second }, []string{"ars_refresh", "poll_interval"}},
	} {
		o := options()
		c.change(&o)
		var keys []string
		for _, mistake := range o.Check() {
			keys = append(keys, mistake.Key)
		}
		if !slices.Equal(keys, c.keys) {
			t.Errorf("%+v: mistakes in %v, want %v", o, keys, c.keys)
		}
	}
}
