package p25

import (
	"bytes"
	"errors"
	"math"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
)

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v\nwant %+v", got, want)
	}
}

func noise(random *rand.Rand, n int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(random.Uint32())
	}
	return b
}

func TestCheckValues(t *testing.T) {
	digits := []byte("123456789")
	same(t, []uint32{crc16.of(digits), crc32.of(digits), uint32(fcs(digits))}, []uint32{0xCE3C, 0x765E7680, 0x906E})
}

func TestBlockLayouts(t *testing.T) {
	for _, c := range []struct {
		d      Direction
		octets string
		want   TSBK
	}{
		{Inbound, "20 00 1f 00 000007 000009", TSBK{Opcode: OpAcknowledge, Service: 0x1F, Target: 7, Source: 9}},
		{Inbound, "23 00 a7 00 000000 000009", TSBK{Opcode: OpCancelService, Additional: true, Service: 0x27, Source: 9}},
		{Inbound, "27 01 01 00 00 012d 001389", TSBK{Opcode: OpEmergency, MFID: 1, Value: ManDown, Group: 301, Source: 5001}},
		{Inbound, "28 00 00 0277 012d 000009", TSBK{Opcode: OpAffiliation, System: 0x277, Group: 301, Source: 9}},
		{Inbound, "2b 00 00 bee00277 000009", TSBK{Opcode: OpDeregister, WACN: 0xBEE00, System: 0x277, Source: 9}},
		{Inbound, "2c 00 80 bee00277 000009", TSBK{Opcode: OpRegistration, Emergency: true, WACN: 0xBEE00, System: 0x277, Source: 9}},
		{Inbound, "2d 00 00 00 00 012d 000009", TSBK{Opcode: OpLocationRegistration, Group: 301, Source: 9}},
		{Outbound, "20 00 d8 bee00277 000009", TSBK{Opcode: OpAcknowledge, Additional: true, Extended: true, Service: 0x18, WACN: 0xBEE00, System: 0x277, Target: 9}},
	} {
		block := seal(octets(c.octets))
		same(t, must(ParseTSBK(block, c.d)), c.want)
		same(t, c.want.Marshal(c.d), block)
	}
}

func TestOnlyAClearStandardInboundBlockIsAnAlarm(t *testing.T) {
	for head, d := range map[string]Direction{"a7 90": Inbound, "a7 a4": Inbound, "e7 00": Inbound, "a7 00": Outbound} {
		if block := must(ParseTSBK(seal(octets(head+"000000012d001389")), d)); block.Known(d) || block.Source != 0 {
			t.Errorf("%s is read as %+v", head, block)
		}
	}
	for i := range 96 {
		block := octets("a700000000ffff0000013f11")
		block[i/8] ^= 1 << (i % 8)
		if _, err := ParseTSBK(block, Inbound); !errors.Is(err, ErrChecksum) {
			t.Errorf("with bit %d wrong: %v", i, err)
		}
	}
}

func assemble(t *testing.T, frames [][]byte) (packets []Packet) {
	t.Helper()
	var a Assembler
	for _, frame := range frames {
		if p := must(a.Add(frame)); p != nil {
			packets = append(packets, *p)
		}
	}
	return packets
}

func TestPacketsOfEverySizeCrossTheStationLink(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for size := range 400 {
		for _, h := range []Header{
			{Format: FormatConfirmed, Sequence: 5}, {Format: FormatUnconfirmed},
			{Format: FormatConfirmed, Source: 5001}, {Format: FormatUnconfirmed, Source: 5001},
		} {
			h.SAP, h.LLID = SAPPacketData, Everyone
			p := Packet{h, noise(random, size)}
			got := assemble(t, must(RT(2).PacketFrames(p)))[0]
			if got.Pad >= got.contentSize() {
				t.Fatalf("%d octets have %d of padding", size, got.Pad)
			}
			got.Blocks, got.Pad = 0, 0
			same(t, got, p)
		}
	}
	if _, err := RT(2).PacketFrames(Packet{Header{Format: FormatConfirmed}, make([]byte, 127*16-3)}); !errors.Is(err, ErrTooLong) {
		t.Errorf("128 blocks: %v", err)
	}
}

func TestStationFrameLayouts(t *testing.T) {
	start, stop := octets("00 02 02 0c 0c 00000000"), octets("00 02 02 25 0c 00000000")
	data := noise(rand.New(rand.NewPCG(3, 4)), 8*16-4) // fills eight confirmed blocks exactly
	p := Packet{Header{Format: FormatConfirmed, SAP: SAPPacketData, LLID: 9}, data}
	_, c, _ := p.encode()
	header := seal(octets("16 c4 00 000009 88 00 00 00"))
	frames := [][]byte{
		start,
		slices.Concat(octets("88 02 02 0c 06 00000000"), header, []byte{0, 0}, c[:16], []byte{0, 2}, c[16:32], []byte{0, 4}, c[32:48]),
		slices.Concat([]byte{0x89, 6}, c[48:64], []byte{0, 8}, c[64:80], []byte{0, 10}, c[80:96], []byte{0, 12}, c[96:112], []byte{0}),
		slices.Concat([]byte{0x8D, 14}, c[112:], []byte{0}),
		stop, stop,
	}
	same(t, must(RT(2).PacketFrames(p)), frames)
	frames[3] = frames[3][:len(frames[3])-1] // the last filler is optional
	same(t, assemble(t, frames)[0].Data, data)

	var a Assembler
	must(a.Add(frames[1]))
	if damaged, err := a.Add(frames[3]); err == nil || damaged.LLID != 9 {
		t.Errorf("without its middle: %+v, %v", damaged, err)
	}

	p = Packet{Header{Format: FormatUnconfirmed, SAP: SAPPacketData, LLID: 9}, data[:40]}
	_, c, _ = p.encode()
	same(t, must(RT(2).PacketFrames(p))[1:3], [][]byte{
		slices.Concat(octets("80 02 02 0c 05 00000000"), seal(octets("15 c4 00 000009 84 04 00 00")), []byte{0}, c[:12], []byte{0}, c[12:24], []byte{0}, c[24:36]),
		slices.Concat([]byte{0x85}, c[36:], []byte{0}),
	})
}

func TestExtendedAddress(t *testing.T) {
	h := Header{Format: FormatConfirmed, SAP: SAPPacketData, LLID: 7001, Source: 5001, Sequence: 3}
	sent, content, _ := Packet{h, []byte{0xAA}}.encode()
	same(t, sent.SAP, SAPExtended)
	same(t, content[:12], octets("001389 c4 aa 00000000000000"))
	same(t, h.Respond(Acknowledged).Marshal(), seal(octets("23 0b 00 001389 00 001b59")))
	h.Format = FormatUnconfirmed
	_, content, _ = Packet{Header: h}.encode()
	same(t, content[:12], seal(octets("15 c4 00 001389 00000000")))
}

func TestFragments(t *testing.T) {
	data := noise(rand.New(rand.NewPCG(5, 6)), 10*76)
	packets := Fragments(Header{Sequence: 6}, data, 76)
	var control []byte
	var r Reassembly
	for i, p := range packets {
		control = append(control, p.Marshal()[8])
		next, datagram, response := r.Add(p)
		same(t, response, Acknowledged)
		same(t, bytes.Equal(datagram, data), i == 9)
		if r = next; i > 0 {
			_, datagram, response = r.Add(p) // as after a lost response
			same(t, []any{len(datagram), response}, []any{0, Acknowledged})
		}
	}
	same(t, control, octets("e0 71 02 13 24 35 46 57 61 7a"))

	r, _, _ = Reassembly{}.Add(packets[0])
	_, _, response := r.Add(packets[2])
	same(t, response, OutOfOrder)
	for _, p := range Fragments(Header{}, make([]byte, MaxDatagram+1), 512) {
		r, _, response = r.Add(p)
	}
	same(t, response, MemoryFull)
}

func TestUDP(t *testing.T) {
	packet := octets("4500002100070000401166c3 0a000001 0a000002 0fa70fa7000dd97f 0003f00003")
	want := UDP{7, netip.MustParseAddrPort("10.0.0.1:4007"), netip.MustParseAddrPort("10.0.0.2:4007"), octets("0003f00003")}
	same(t, want.Marshal(), packet)
	same(t, must(ParseUDP(append(slices.Clone(packet), 0, 0))), want)
	for i := range packet {
		damaged := slices.Clone(packet)
		damaged[i] ^= 4
		if _, err := ParseUDP(damaged); err == nil {
			t.Errorf("damage to octet %d passes", i)
		}
	}
	packet[26], packet[27] = 0, 0 // no UDP checksum
	same(t, must(ParseUDP(packet)), want)
}

func TestARP(t *testing.T) {
	message := octets("0021 0004 03 04 0002 fffffc 0a000001 001389 d0013891")
	want := ARP{4, true, FixedNetwork, 5001, netip.MustParseAddr("10.0.0.1"), OwnAddress(5001)}
	same(t, must(ParseARP(message)), want)
	same(t, want.Marshal(), message)
}

func TestARSIsReadByItsLengths(t *testing.T) {
	for message, want := range map[string]ARS{
		"0005 f0 20 02 3131":                     {Event: ARSFirst, Device: "11"},
		"0009 f0 40 02 3131 02 3131 00":          {Event: ARSRefresh, Device: "11", User: "11"},
		"000d f0 20 02 3131 02 3131 04 31323334": {Event: ARSFirst, Device: "11", User: "11", Password: "1234"},
		"0009 f0 20 02 3131 00 00 1080":          {Event: ARSFirst, Device: "11"},
		"0002 ff 01":                             {Type: ARSResponse, Failed: true, Reason: 1},
	} {
		same(t, must(ParseARS(octets(message))), want)
	}
}

func TestTMSText(t *testing.T) {
	for message, want := range map[string]struct {
		unit uint32
		text string
	}{
		"000e e0 04 37003100 8904 0d000a00 4100": {71, "A"},
		"000c e0 02 3731 8904 4100 0000 4200":    {71, "A"},
		"0008 e0 00 8904 3dd892de":               {0, "🚒"},
		"0008 e0 02 6140 8904 00d8":              {0, "\uFFFD"},
	} {
		m := must(ParseTMS(octets(message)))
		same(t, []any{m.Unit(), m.Text}, []any{want.unit, want.text})
		same(t, must(m.Ack().Marshal()), octets("0003 bf 00 09"))
	}
	for sent, shown := range map[string]string{"a\x00b": "a\uFFFDb", "\r\nb": "\r\nb", "": ""} {
		same(t, must(ParseTMS(must(TMS{Text: sent}.Marshal()))).Text, shown)
	}
	if _, err := (TMS{Text: strings.Repeat("x", 1<<15)}).Marshal(); !errors.Is(err, ErrTooLong) {
		t.Errorf("64 KiB of text: %v", err)
	}
}

func TestMalformedMessages(t *testing.T) {
	for name, err := range map[string]error{
		"ARS without a body":     second(ParseARS(octets("0000"))),
		"ARS past its datagram":  second(ParseARS(octets("0009 f0 20 02 3131"))),
		"ARS with a long field":  second(ParseARS(octets("0005 f0 20 09 3131"))),
		"TMS with half a letter": second(ParseTMS(octets("0005 e0 00 8904 41"))),
		"TMS in another coding":  second(ParseTMS(octets("0006 e0 00 8901 4142"))),
		"TMS of endless headers": second(ParseTMS(octets("0004 e0 00 8080"))),
		"LRRP with half a point": second(ParseLRRP(octets("0d05 66118ecd8d"))),
		"LRRP with a huge count": second(ParseLRRP(octets("0dffffffffff7f"))),
		"all padding":            second(parsePacket(Header{Format: FormatUnconfirmed, Blocks: 1, Pad: 9}, make([]byte, 12))),
	} {
		if !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func second[T any](_ T, err error) error { return err }

func TestLRRP(t *testing.T) {
	same(t, LRRP{Type: LRRPRequest, ID: octets("00000001")}.Marshal(), octets("05 06 22 04 00000001"))
	same(t, must(ParseLRRP(octets("07 03 37 8400"))), LRRP{Type: LRRPReport, Result: 0x200})
	same(t, must(ParseLRRP(octets("13 0b 66 40000000 c0000000 7f 66"))).Point, &Point{45, -90}) // stops at the unknown 7F
	same(t, must(ParseLRRP(octets("13 06 34 1f9b400000"))).Time, time.Time{})                   // month 13

	random := rand.New(rand.NewPCG(7, 8))
	for range 2000 {
		want := LRRP{Type: LRRPUnsolicited, Time: time.Unix(random.Int64N(1<<32), 0).UTC()}
		point := Point{random.Float64()*180 - 90, random.Float64()*360 - 180}
		want.Point = &point
		got := must(ParseLRRP(want.Marshal()))
		if math.Hypot(got.Point.Latitude-point.Latitude, got.Point.Longitude-point.Longitude) > 1e-7 || !got.Time.Equal(want.Time) {
			t.Fatalf("%v at %v became %v at %v", point, want.Time, got.Point, got.Time)
		}
	}
}

// cutAll feeds a stream octet by octet.
func cutAll[F any](stream []byte, cut func([]byte) (F, []byte, bool)) (frames []F) {
	var pending []byte
	for _, octet := range stream {
		frame, rest, ok := cut(append(slices.Clone(pending), octet))
		if pending = rest; ok {
			frames = append(frames, frame)
		}
	}
	return frames
}

func TestStreamsSkipStrayOctets(t *testing.T) {
	same(t, cutAll(octets("fe0c01 c8000000000000 4000 00fefe  fe053100a1  fe00 fe0231 fd0100  fd00063100a2"), CutAdapterFrame), []AdapterFrame{
		{CommandStatus, octets("c8000000000000 4000")}, AdapterData([]byte{0xA1}), AdapterData([]byte{0xA2}),
	})
	same(t, cutAll(octets("08310002001e01 9999  08310000000001  08310000000207 fd3f  08310000000307 0703a1"), CutTunnelFrame), []TunnelFrame{
		{7, HDLC{0xFD, ControlSABM, []byte{}}}, {7, UI([]byte{0xA1})},
	})
	same(t, TunnelFrame{7, XID(13, 0)}.Marshal(), octets("08310000000a07 0bbf011b0000000000ff"))
}
