package p25v24

import (
	"encoding/hex"
	"io"
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

const (
	sabm = "08310000000207 fd3f"
	ua   = "08310000000207 fd73"
	rr   = "08310000000207 fd01"
)

func expect(t *testing.T, conn net.Conn, digits string) {
	t.Helper()
	want := octets(t, digits)
	got := make([]byte, len(want))
	_, err := io.ReadFull(conn, got)
	testenv.Must(t, err)
	same(t, got, want)
}

func TestTunnelTranscript(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, router := net.Pipe()
		o, host := DefaultOptions(), linktest.NewHost(t)
		o.Listen = "tcp://127.0.0.1:1994" // chooses the tunnel's ways; nothing is bound
		host.Start(piped{New(o).(*link), func(l *link) { l.serveTunnel(near, func() {}) }})

		write(t, router, octets(t, "08310002001e07 0000"+sabm))
		expect(t, router, ua)
		write(t, router, octets(t, "08310000000a07 fdbf 0103c200000000ff"))
		expect(t, router, "08310000000a07 0bbf 011b0000000000ff"+rr)
		host.AwaitState(true)

		write(t, router, octets(t, "08310000001b07 0703 a102020c0f00000000 a700000000ffff0000013f11 00014802"))
		m, _ := linktest.Await[lmr.Alarm](host)
		same(t, []lmr.ID{m.From, m.To.ID}, []lmr.ID{1, 0xFFFF})
		expect(t, router, "08310000001a07 0703 a102020c0f00000000 a000a700000000000001")
		expect(t, router, hex.EncodeToString(sealed(t, "a000a700000000000001")[10:])+"000000")
		for range 2 {
			expect(t, router, "08310000000c07 0703 000202250f0000000000")
		}

		within(t, 9*time.Second, stationSilence, func() {
			for range 3 {
				within(t, 0, 5*time.Second, func() { expect(t, router, rr) })
			}
			host.AwaitState(false)
		})
	})
}

func TestTunnelConnections(t *testing.T) {
	o, host := DefaultOptions(), linktest.NewHost(t)
	o.Listen, o.AllowedSources = "tcp://"+linktest.FreeAddress(t), []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")}
	host.Start(New(o))
	dial := func(from byte) net.Conn {
		conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, from)}}).Dial("tcp", o.listenAddress().String())
		testenv.Must(t, err)
		t.Cleanup(func() { conn.Close() })
		testenv.Must(t, conn.SetDeadline(time.Now().Add(stationSilence-time.Second)))
		return conn
	}
	closed := func(conn net.Conn) {
		t.Helper()
		_, err := io.ReadAll(conn)
		testenv.Must(t, err)
	}
	open := func(conn net.Conn) {
		t.Helper()
		write(t, conn, octets(t, sabm))
		expect(t, conn, ua)
	}

	closed(dial(3))
	first := dial(2)
	open(first)
	second := dial(2)
	for range maxConnections - 2 {
		dial(2)
	}
	closed(dial(2))
	open(first) // silent connections have not displaced it
	open(second)
	closed(first)
	write(t, second, octets(t, rr))
	host.AwaitState(true)
}

func TestAnOldConnectionsLastFrameDoesNotKeepTheLinkDown(t *testing.T) {
	l, host := New(DefaultOptions()).(*link), linktest.NewHost(t)
	host.Start(piped{l, func(*link) {}})
	old, current := &station{link: l}, &station{link: l}
	current.up()
	defer current.down("the test is over")
	old.up()
	old.down("replaced")
	current.up()
	same(t, l.line.Load() == current.line, true)
	host.AwaitState(true)
}

func TestCheck(t *testing.T) {
	for _, c := range []struct {
		change func(*Options)
		keys   []string
	}{
		{func(o *Options) { o.Device = "/dev/ttyACM0" }, nil},
		{func(o *Options) { o.Listen = "tcp://[::1]:1994" }, nil},
		{func(*Options) {}, []string{"device"}},
		{func(o *Options) { o.Device, o.Listen = "/dev/ttyACM0", "tcp://127.0.0.1:1994" }, []string{"listen"}},
		{func(o *Options) { o.Listen, o.RT = "tcp://127.0.0.1", 3 }, []string{"listen", "rt"}},
		{func(o *Options) { o.Device, o.AllowedSources = "tcp://nowhere", make([]netip.Prefix, 1) }, []string{"device", "allowed_sources"}},
	} {
		o := DefaultOptions()
		c.change(&o)
		var keys []string
		for _, mistake := range o.Check() {
			keys = append(keys, mistake.Key)
		}
		same(t, keys, c.keys)
	}
}
