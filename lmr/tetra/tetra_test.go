package tetra_test

import (
	"errors"
	"math/rand/v2"
	"testing"
	"unicode/utf8"

	"github.com/iwfd/iwfd/lmr/tetra"
)

func readText(p tetra.PDU, packing tetra.Packing) (tetra.Text, error) {
	s, err := tetra.ParseSDS(p)
	if err != nil {
		return tetra.Text{}, err
	}
	return tetra.ParseText(s.PID, s.Data, packing)
}

func TestTexts(t *testing.T) {
	const itsi = "37353330323336313030303030313030"
	for digits, want := range map[string]string{
		"0200 E8329BFD4697D9EC37":          "hellohello",
		"0200 31D98C56B3DD00":              "1234567",
		"0200 9B720D":                      "€5",
		"8A000100 050003070201 D069":       "hi", // one fill bit after the header
		"0202 A3":                          "Ł",
		"020B D0":                          "Š",
		"020D A4":                          "€",
		"020E 81":                          "ü",
		"020F 80":                          "Α",
		"0213 A6":                          "Ğ",
		"0215 8B":                          "Ð",
		"0218 80":                          "А",
		"0219 A4":                          "Α",
		"021B 02 FF":                       "ẲỮ",
		"021A D83DDE92":                    "🚒",
		"021A 0041 03":                     "A\uFFFD",
		"021A 0393 0D0D" + itsi:            "Γ",
		"0201 41 1A00" + itsi:              "A",
		"0201 41 2020" + itsi:              "A  7530236100000100",
		"0281 41":                          "A", // a simple text has no timestamp flag
		"820101 50 07 01 41":               "A", // each kind of forward address
		"820101 52 010203040506 01 41":     "A",
		"820101 53 03 1230 01 41":          "A",
		"8A000101 03 700100 41":            "A",
		"8A000101 05 0003070203 41":        "A",
		"8A000101 09 700100 080412340201 ": "",
	} {
		if got, err := readText(pdu(digits), tetra.PackingGSM); err != nil || got.Text != want {
			t.Errorf("%s: got %q, %v; want %q", digits, got.Text, err, want)
		}
	}
	if got := must(readText(must(tetra.ParseHex("0200D1A4", 30)), tetra.PackingFields)); got.Text != "hi" {
		t.Errorf("7-bit fields read as %q", got.Text)
	}
	wide := must(readText(pdu("8A000101 09 700100 080412340201 41"), tetra.PackingGSM))
	if wide.Part != (tetra.Part{Series: 0x1234, Total: 2, Number: 1}) {
		t.Errorf("16-bit reference read as %+v", wide.Part)
	}
}

func TestBadTexts(t *testing.T) {
	for digits, want := range map[string]error{
		"": tetra.ErrTruncated, "82": tetra.ErrTruncated, "8200": tetra.ErrTruncated, "820001": tetra.ErrTruncated,
		"8200018104": tetra.ErrTruncated, "8A000101": tetra.ErrTruncated, "8A00010105": tetra.ErrTruncated,
		"8201015101": tetra.ErrTruncated, "821000": tetra.ErrTruncated, "8200011C41": tetra.ErrCoding,
	} {
		if _, err := readText(pdu(digits), tetra.PackingGSM); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", digits, err, want)
		}
	}
	for _, text := range []tetra.Text{
		{Coding: tetra.Latin1, Text: "€"}, {Coding: tetra.GSM7}, {Coding: tetra.Latin1, Part: tetra.Part{Total: 2, Number: 3}},
	} {
		if _, err := text.Data(); err == nil {
			t.Errorf("%+v was encoded", text)
		}
	}
}

func TestEveryCodingIsRead(t *testing.T) {
	for coding := range byte(28) {
		for octet := range 256 {
			text, err := tetra.ParseText(tetra.PIDSimpleText, tetra.PDU{Octets: []byte{coding, 'A', byte(octet)}}, tetra.PackingGSM)
			if err != nil || text.Text == "" || !utf8.ValidString(text.Text) {
				t.Fatalf("coding %d, octet %#x: %q, %v", coding, octet, text.Text, err)
			}
		}
	}
}

func TestTextsSurviveEncoding(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 500 {
		want, limit := tetra.Text{Coding: tetra.Latin1}, int32(0x100)
		if random.IntN(2) == 0 {
			want.Coding, limit = tetra.UCS2, 0x20000
		}
		for range random.IntN(60) {
			want.Text += string(random.Int32N(limit))
		}
		want.Part = tetra.Part{Series: uint16(random.IntN(256)), Total: 9, Number: uint8(1 + random.IntN(9))}
		p := tetra.SDS{PID: tetra.PIDHeaderText, Kind: tetra.Transfer, Data: must(want.Data())}.PDU()
		if got := must(readText(p, tetra.PackingGSM)); got != want {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	}
}

func TestBadIdentities(t *testing.T) {
	for _, digits := range []string{"", "-1", "+1", "16777216", "000000001", "10241638300000001", "09011638400000001", "1x"} {
		if got, err := tetra.ParseIdentity(digits); err == nil {
			t.Errorf("%q read as %+v", digits, got)
		}
	}
}

func FuzzSDS(f *testing.F) {
	for _, seed := range []string{"8A02C981045A8F050003C9020174", "82039C510102030174", "8C0001150102018201", "0200E8329BFD"} {
		f.Add(pdu(seed).Octets, uint8(0))
	}
	f.Fuzz(func(t *testing.T, octets []byte, spare uint8) {
		p, _ := tetra.NewPDU(octets, 8*len(octets)-int(spare%8))
		s, err := tetra.ParseSDS(p)
		if err != nil {
			return
		}
		if again := must(tetra.ParseSDS(s.PDU())); again.Ref != s.Ref || again.Data.Bits() != s.Data.Bits() {
			t.Errorf("%+v came back as %+v", s, again)
		}
		if part, _, err := tetra.ParseConcatenated(s.Data); err == nil && part.Number > part.Total {
			t.Errorf("part %+v", part)
		}
		if text, _ := tetra.ParseText(s.PID, s.Data, tetra.Packing(spare>>7)); !utf8.ValidString(text.Text) {
			t.Errorf("text %q", text.Text)
		}
	})
}
