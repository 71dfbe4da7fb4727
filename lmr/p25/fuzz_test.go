package p25

import (
	"bytes"
	"slices"
	"testing"
)

func seed(f *testing.F, messages ...string) {
	for _, message := range messages {
		f.Add(octets(message))
	}
}

// stable checks that whatever parses means the same after being encoded again.
func stable[T any](t *testing.T, b []byte, parse func([]byte) (T, error), marshal func(T) []byte) {
	if first, err := parse(b); err == nil {
		same(t, must(parse(marshal(first))), first)
	}
}

func FuzzBlocks(f *testing.F) {
	seed(f, "a700000000ffff000001", "56e09054369f81008800", "230b000003e980000000")
	f.Fuzz(func(t *testing.T, b []byte) {
		b = seal(slices.Clone(b))
		for _, d := range []Direction{Inbound, Outbound} {
			stable(t, b, func(b []byte) (TSBK, error) { return ParseTSBK(b, d) }, func(k TSBK) []byte { return k.Marshal(d) })
		}
		stable(t, b, parseHeader, Header.Marshal)
		if block, err := parseAirBlock(b); err == nil {
			same(t, block.Content[:], b[2:])
		}
	})
}

func FuzzPacket(f *testing.F) {
	f.Add(octets("56e09054369f81008800"), octets("0054369f0000000000000000"))
	f.Add(octets("15df00ffffff82000000"), octets("15c400001389000000000000 0000000000000000"))
	f.Fuzz(func(t *testing.T, header, content []byte) {
		h, err := parseHeader(seal(slices.Clone(header)))
		if err != nil {
			return
		}
		sum := crc32.of(content)
		content = slices.Concat(content, []byte{byte(sum >> 24), byte(sum >> 16), byte(sum >> 8), byte(sum)})
		if p, err := parsePacket(h, content); err == nil && !bytes.Contains(content, p.Data) {
			t.Errorf("%x is not in the packet", p.Data)
		}
	})
}

func FuzzNetwork(f *testing.F) {
	seed(f, "4500002100070000401166c30a0000010a0000020fa70fa7000dd97f0003f00003", "0021000403040002fffffc0a000001001389d0013891")
	f.Fuzz(func(t *testing.T, b []byte) {
		stable(t, b, ParseUDP, UDP.Marshal)
		stable(t, b, ParseARP, ARP.Marshal)
		stable(t, b, ParseRegistration, Registration.Marshal)
	})
}

func FuzzApplications(f *testing.F) {
	seed(f, "0007f0200231310000", "0002bf01", "000de001019544610068006f006a00", "00049f009520", "040e05054150434f22042468ace05362",
		"0d1a22047fffffff69118ecd8d118ad47b8338156c000856a270400a")
	f.Fuzz(func(t *testing.T, b []byte) {
		stable(t, b, ParseARS, func(a ARS) []byte { return must(a.Marshal()) })
		if m, err := ParseTMS(b); err == nil {
			again := must(ParseTMS(must(m.Marshal())))
			same(t, []any{again.Text, again.Unit(), again.Sequence}, []any{m.Text, m.Unit(), m.Sequence})
		}
		if l, err := ParseLRRP(b); err == nil {
			same(t, must(ParseLRRP(l.Marshal())).Point, l.Point)
		}
	})
}

func FuzzStreams(f *testing.F) {
	seed(f, "fe0c01c8000000000000400000fe053100a1", "083100000003070703a1", "7efd3f430a7e",
		"fe2b3100 8f02020c0600000000 56e09054369f810088001e9c 0000 0054369f0000000000000000c99d4256")
	f.Fuzz(func(t *testing.T, b []byte) {
		var a Assembler
		for rest, more := b, true; more; {
			var frame AdapterFrame
			frame, rest, more = CutAdapterFrame(rest)
			station := StationFrame(frame.Station())
			if p, _ := a.Add(station); p != nil && (station.IsVoice() || station.IsStop() || station.TSBK() != nil) {
				t.Errorf("%x is two things", station)
			}
			if !more && len(rest) >= maxFrame {
				t.Errorf("%d octets are held back", len(rest))
			}
		}
		if _, rest, ok := CutTunnelFrame(b); !ok && len(rest) > maxFrame+7 {
			t.Errorf("%d octets are held back", len(rest))
		}
		if h, err := parseFlaggedHDLC(b); err == nil {
			same(t, h.Marshal(), b[1:len(b)-3])
		}
	})
}
