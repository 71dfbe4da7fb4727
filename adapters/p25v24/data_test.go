package p25v24

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

// hello is the text "h" with no address and sequence number 9, asking for an acknowledgement.
const hello = "\x00\x06\xe0\x00\x89\x04h\x00"

func confirmed(h p25.Header, data []byte) p25.Packet { return p25.Fragments(h, data, 500)[0] }

func TestDataRegistrationIsAcknowledgedAndThenAccepted(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		f.frames(octets(f.t, "8f02020c0600000000 56e09054369f810088001e9c 00 00 0054369f0000000000000000 c99d4256"))
		same(f.t, take(f.t, &f.packets).Marshal(), sealed(f.t, "23 08 90 54369f 80 000000"))
		accept := f.confirm()
		same(f.t, accept.Marshal(), sealed(f.t, "76 e0 90 54369f 81 00 88 00"))
		same(f.t, accept.Data, octets(f.t, "40 54369f 00000000 d54369f1"))
	})
}

func TestARPIsAnsweredExceptForRadios(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		f.ready(5002)
		for _, target := range []netip.Addr{p25.OwnAddress(5001), p25.OwnAddress(5002), netip.MustParseAddr("192.0.2.1")} {
			request := p25.ARP{Protocol: 0x0800, Sender: 5001, SenderIP: p25.OwnAddress(5001), TargetIP: target}
			f.packet(p25.Packet{Header: p25.Header{Format: p25.FormatUnconfirmed, SAP: p25.SAPARP, LLID: 5001}, Data: request.Marshal()})
		}
		same(f.t, f.confirm().Data, octets(f.t, "0021 0800 0304 0002 fffffc c0000201 001389 d0013891"))
	})
}

func TestResponsesToARadiosPackets(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		f.ready(5001)
		h := p25.Header{SAP: p25.SAPPacketData, LLID: 5001}
		expect := func(p p25.Packet, want p25.Response) {
			f.t.Helper()
			f.packet(p)
			response := take(f.t, &f.packets)
			same(f.t, []any{response.Response, response.Sequence}, []any{want, p.Sequence})
		}
		expect(confirmed(h, udp(5001, 49198, "?")), p25.Undeliverable)
		expect(confirmed(p25.Header{SAP: 0x28, LLID: 5001}, []byte{1}), p25.Undeliverable)

		frames, _ := p25.RT(2).PacketFrames(confirmed(h, udp(5001, p25.PortTMS, hello)))
		frames[1][30] ^= 1
		f.frames(frames...)
		same(f.t, take(f.t, &f.packets).Response, p25.BadChecksum)

		parts := p25.Fragments(h, udp(5001, p25.PortTMS, hello), 12)
		expect(parts[0], p25.Acknowledged)
		expect(parts[2], p25.OutOfOrder)
		expect(parts[1], p25.Acknowledged)
		f.host.Gate(func(lmr.Message) error { return errors.New("the disk is full") })
		expect(parts[2], p25.MemoryFull)
		f.host.Gate(nil)
		expect(parts[2], p25.Acknowledged)
		same(f.t, f.confirm().Data[28:], []byte("\x00\x03\xbf\x00\x09"))
		expect(parts[2], p25.Acknowledged) // a repeat
		same(f.t, len(f.host.Received.All()), 2)
	})
}

func TestExtendedAddresses(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		f.ready(5001)
		text := udp(5001, p25.PortTMS, hello)
		f.packet(confirmed(p25.Header{SAP: p25.SAPPacketData, LLID: 5002, Source: 5001}, text)) // between radios

		f.packet(confirmed(p25.Header{SAP: p25.SAPPacketData, LLID: uint32(linktest.User), Source: 5001}, text))
		m, _ := linktest.Await[lmr.Text](f.host)
		same(f.t, []any{m.From, m.To}, []any{lmr.ID(5001), lmr.Address{ID: linktest.User}})
		same(f.t, take(f.t, &f.packets).Marshal(), sealed(f.t, "23 08 00 001389 00 001b59"))
		same(f.t, f.confirm().Source, uint32(linktest.User))

		f.packet(p25.Packet{Header: p25.Header{Format: p25.FormatUnconfirmed, SAP: p25.SAPPacketData, LLID: p25.Everyone, Source: 5001}, Data: text})
		m, _ = linktest.Await[lmr.Text](f.host)
		same(f.t, m.To, lmr.Address{ID: p25.Everyone, Kind: lmr.Gateway})
	})
}

func TestALostResponseStartsTheDatagramAgain(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		f.ready(5001)
		result := f.send(5001, strings.Repeat("x", 30), false)
		f.confirm()
		lost := take(f.t, &f.packets)
		lost.Sequence++
		f.packet(lost.Respond(p25.Acknowledged)) // of some other packet
		within(f.t, 5*time.Second, 6*time.Second, func() { f.confirm() })
		f.confirm()
		testenv.Must(f.t, <-result)
		var control []byte
		for _, p := range f.packets.All() {
			control = append(control, p.Marshal()[8])
		}
		same(f.t, control, []byte{0x80, 0x19, 0xA0, 0x39})

		result = f.send(5001, "x", false)
		f.packet(take(f.t, &f.packets).Respond(0x80)) // a selective retry
		within(f.t, 0, time.Second, func() { take(f.t, &f.packets) })
		same(f.t, <-result, errNoResponse)
	})
}

func TestASilentRadioHoldsUpNoOther(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		f.ready(5001)
		f.ready(5002)
		f.send(5001, "x", false)
		result := f.send(5002, "y", false)
		within(f.t, 0, time.Second, func() {
			take(f.t, &f.packets)
			same(f.t, f.confirm().LLID, 5002)
			testenv.Must(f.t, <-result)
		})
	})
}

func TestAnEmergencyOvertakesATextToTheSameRadio(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		for unit := range uint32(5) {
			f.ready(5001 + unit)
		}
		long := f.send(5001, strings.Repeat("x", 30), false)
		for unit := range lmr.ID(4) {
			f.send(5002+unit, "waiting", false)
		}
		take(f.t, &f.packets) // and no response
		within(f.t, 0, 600*time.Millisecond, func() {
			urgent := f.send(5001, "!", true)
			p := f.confirm()
			same(f.t, []any{p.LLID, p.Resync, string(p.Data[len(p.Data)-2:])}, []any{uint32(5001), true, "!\x00"})
			testenv.Must(f.t, <-urgent)
		})
		for range 4 + 2 {
			f.confirm()
		}
		testenv.Must(f.t, <-long)
	})
}

func TestOnlyEmergenciesAndAcknowledgementsGoDuringACall(t *testing.T) {
	bubble(t, DefaultOptions(), func(f *fixture) {
		talk := func(d time.Duration) {
			for range d / (20 * time.Millisecond) {
				f.frames([]byte{0x63, 0, 0})
				time.Sleep(20 * time.Millisecond)
			}
		}
		f.ready(5001)
		f.ready(5002)
		talk(time.Second)
		f.send(5001, "x", false)
		f.send(5002, "!", true)
		f.block(alarm)
		talk(2 * time.Second)
		same(f.t, f.blocks.All(), []string{alarmAck})
		same(f.t, len(f.packets.All()), 1)
		same(f.t, f.confirm().LLID, 5002)
		f.frames(octets(f.t, "00 02 02 25 0b 00000000"))
		within(f.t, 0, 100*time.Millisecond, func() { same(f.t, f.confirm().LLID, 5001) })
	})
}
