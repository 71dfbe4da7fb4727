package ipconn

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/testenv"
)

var (
	v4 = append([]byte{0x45}, make([]byte, 19)...)
	v6 = append([]byte{0x60}, make([]byte, 39)...)
)

func port(t *testing.T) *Port {
	p, err := Listen(netip.MustParseAddr("127.0.0.1"))
	testenv.Must(t, err)
	t.Cleanup(p.Close)
	testenv.Must(t, p.conn.SetReadDeadline(time.Now().Add(30*time.Second)))
	return p
}

func TestTheRelayPassesOnlyGREFromTheNegotiatedPort(t *testing.T) {
	in, out := port(t), port(t)
	listening, sending, stranger, far := port(t), port(t), port(t), port(t)
	in.Connect(&sdp.IPConnectivity{Address: listening.Stream().Address, SourcePort: sending.Stream().Address.Port()})
	out.Connect(far.Stream())
	counted := make(chan int64, 8)
	go Relay(in, out, func(octets int64) { counted <- octets })

	write := func(from *Port, header string, packet []byte) []byte {
		datagram := slices.Concat([]byte(header), packet)
		_, err := from.conn.WriteToUDPAddrPort(datagram, in.Stream().Address)
		testenv.Must(t, err)
		return datagram
	}
	write(stranger, "\x00\x00\x08\x00", v4)
	write(listening, "\x00\x00\x08\x00", v4)
	write(sending, "\x20\x00\x08\x00", v4) // with a key
	write(sending, "\x00\x00\x08\x00", v6)
	write(sending, "\x00\x00\x08\x00", v4[:19])
	write(sending, "\x00", nil)
	for _, want := range [][]byte{write(sending, "\x00\x00\x86\xDD", v6), write(sending, "\x00\x00\x08\x00", append(v4, 1))} {
		n, err := far.conn.Read(far.buffer)
		testenv.Must(t, err)
		if octets := <-counted; !bytes.Equal(far.buffer[:n], want) || octets != int64(n-greSize) {
			t.Errorf("got %x, counted as %d; want %x", far.buffer[:n], octets, want)
		}
	}
}

func TestTheRelayDropsWhatIsOverItsRate(t *testing.T) {
	near, in, out, far := port(t), port(t), port(t), port(t)
	near.Connect(in.Stream())
	in.Connect(near.Stream())
	out.Connect(far.Stream())
	far.Connect(out.Stream())
	in.allowance.SetLimit(0) // which leaves the burst
	go Relay(in, out, func(int64) {})
	send := func(size int) { testenv.Must(t, near.Send(append(v4[:20:20], make([]byte, size-20)...))) }
	passes := func(size int) {
		t.Helper()
		send(size)
		if packet, err := far.Receive(); len(packet) != size {
			t.Fatalf("got %d octets, want %d (%v)", len(packet), size, err)
		}
	}
	for range 4 {
		passes(maxPacket - 200)
	}
	passes(20) // and counts as 250, of the 932 octets that were left
	send(683)
	passes(682)
}

func TestWhatCannotBeSent(t *testing.T) {
	p := port(t)
	p.Connect(port(t).Stream())
	for _, packet := range [][]byte{nil, []byte("twenty octets of text"), append(v4, make([]byte, maxPacket)...)} {
		if err := p.Send(packet); !errors.Is(err, errNotIP) {
			t.Errorf("%d octets: %v", len(packet), err)
		}
	}
	p.Close()
	if _, err := p.Receive(); !errors.Is(err, net.ErrClosed) {
		t.Error(err)
	}
}

func FuzzUnwrap(f *testing.F) {
	f.Add(append(greFor(v4), v4...))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if packet := unwrap(datagram); packet != nil && !bytes.Equal(append(greFor(packet), packet...), datagram) {
			t.Errorf("%x would not be relayed unchanged", datagram)
		}
	})
}
