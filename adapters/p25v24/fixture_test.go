package p25v24

import (
	"encoding/hex"
	"io"
	"net"
	"net/netip"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/adapters/p25v24/internal/stream"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

// piped is a link whose connection is the end of a pipe, so that it can run on a fake clock.
type piped struct {
	*link
	serve func(*link)
}

func (p piped) Start(host lmr.Host) error {
	p.run(host, func() { p.serve(p.link) })
	return nil
}

// fixture is the adapter and station of a link with the real timing.
type fixture struct {
	t       *testing.T
	link    lmr.Link
	host    *linktest.Host
	port    net.Conn
	flags   atomic.Int32 // of the adapter's status; negative for silence
	blocks  radiosim.Journal[string]
	packets radiosim.Journal[p25.Packet]
}

func bubble(t *testing.T, o Options, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		o.PollInterval = 0
		f := &fixture{t: t, host: linktest.NewHost(t), port: far}
		f.link = piped{New(o).(*link), func(l *link) { _ = l.serveAdapter(near) }}
		f.flags.Store(0xC8)
		go f.serve()
		f.host.Start(f.link)
		f.host.AwaitState(true)
		test(f)
	})
}

func (f *fixture) serve() {
	var assembler p25.Assembler
	_ = stream.Read(f.port, 0, p25.CutAdapterFrame, func(frame p25.AdapterFrame) error {
		if flags := f.flags.Load(); frame.Command == p25.CommandStatus && flags >= 0 {
			go func() { _, _ = f.port.Write([]byte{0xFE, 12, 1, byte(flags), 14: 0}) }()
		}
		if block := p25.StationFrame(frame.Station()).TSBK(); block != nil {
			f.blocks.Add(hex.EncodeToString(block[:10]))
		}
		if p, err := assembler.Add(frame.Station()); p != nil && err == nil {
			f.packets.Add(*p)
		}
		return nil
	})
}

func octets(t *testing.T, digits string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(digits, " ", ""))
	testenv.Must(t, err)
	return b
}

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func write(t *testing.T, w io.Writer, b []byte) {
	_, err := w.Write(b)
	testenv.Must(t, err)
}

func (f *fixture) frames(frames ...[]byte) {
	for _, frame := range frames {
		write(f.t, f.port, p25.AdapterData(frame).Marshal())
	}
	synctest.Wait()
}

// sealed completes ten octets with a CRC that owes nothing to the codec.
func sealed(t *testing.T, digits string) []byte {
	b, crc := octets(t, digits), uint16(0)
	for i := range 80 {
		crc = crc<<1 ^ (crc>>15^uint16(b[i/8]>>(7-i%8)&1))*0x1021
	}
	return append(b, ^byte(crc>>8), ^byte(crc))
}

func (f *fixture) block(digits string) {
	f.frames(p25.RT(4).TSBKFrames(sealed(f.t, digits), false)...)
}

func (f *fixture) packet(p p25.Packet) {
	frames, err := p25.RT(2).PacketFrames(p)
	testenv.Must(f.t, err)
	f.frames(frames...)
}

func take[T any](t *testing.T, journal *radiosim.Journal[T]) T {
	t.Helper()
	entry, err := journal.Take(linktest.Context(t), func(T) bool { return true })
	testenv.Must(t, err)
	return entry
}

// confirm takes the gateway's next packet and acknowledges it.
func (f *fixture) confirm() p25.Packet {
	f.t.Helper()
	p := take(f.t, &f.packets)
	f.packet(p.Respond(p25.Acknowledged))
	return p
}

func udp(unit uint32, port uint16, payload string) []byte {
	return p25.UDP{From: netip.AddrPortFrom(p25.OwnAddress(unit), port), To: netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), port), Payload: []byte(payload)}.Marshal()
}

// ready makes a radio known by its traffic alone.
func (f *fixture) ready(unit uint32) {
	f.packet(p25.Packet{Header: p25.Header{Format: p25.FormatUnconfirmed, SAP: p25.SAPPacketData, LLID: unit}, Data: udp(unit, p25.PortTMS, "\x00\x02\x1f\x00")})
	linktest.Await[lmr.Presence](f.host)
}

// send starts a Send, and returns where its result will appear.
func (f *fixture) send(to lmr.ID, text string, urgent bool) <-chan error {
	result := make(chan error, 1)
	go func() {
		result <- f.link.Send(f.t.Context(), lmr.Message{To: lmr.Address{ID: to}, Urgent: urgent, Body: lmr.Text{Text: text}})
	}()
	synctest.Wait()
	return result
}

// within fails unless action takes from least to most.
func within(t *testing.T, least, most time.Duration, action func()) {
	t.Helper()
	began := time.Now()
	action()
	if took := time.Since(began); took < least || took > most {
		t.Errorf("took %v, want %v to %v", took, least, most)
	}
}
