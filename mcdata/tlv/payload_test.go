package tlv

import (
	"bytes"
	"errors"
	"fmt"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/iwfd/iwfd/mcdata"
)

// read prints what the reader of a content type makes of a payload.
func read(as ContentType, p Payload) (string, error) {
	switch as {
	case Hyperlinks:
		return printed(p.Hyperlinks())
	case Location:
		return printed(p.Point())
	case EnhancedStatus:
		return printed(p.Status())
	case LocationAltitude:
		return printed(p.Altitude())
	case LocationTimestamp:
		return printed(p.Timestamp())
	case LMRMessage:
		t, native, err := p.LMRMessage()
		return fmt.Sprintf("%d %x", t, native), err
	}
	return p.Text()
}

func printed[T any](value T, err error) (string, error) { return fmt.Sprint(value), err }

// payloadOf takes a content type and data.
func payloadOf(hex string) Payload {
	b := octets(hex)
	return Payload{ContentType(b[0]), b[1:]}
}

func coded(c Charset, text string) Payload {
	p, err := NewCodedText(c, text)
	if err != nil {
		panic(err)
	}
	return p
}

var payloads = []struct {
	hex, want string
	made      Payload // zero for what only others send
}{
	{"01 c3bc", "ü", NewText("ü")},
	{"01 42fc", "Bü", Payload{}},
	{"03 613a62 0d0a 633a64", "[a:b c:d]", NewHyperlinks("a:b", "c:d")},
	{"04 613a62", "a:b", NewFileURL("a:b")},
	{"05 b026e2 6b87e7", "{11544290 7047143}", NewLocation(mcdata.PointAt(-33.8568, 151.2153))},
	{"06 8004", "32772", NewStatus(0x8004)},
	{"06 07", "7", Payload{}},
	{"06 00000102", "258", Payload{}},
	{"07 02 8200", "2 8200", NewLMRMessage(TETRA, []byte{0x82, 0})},
	{"08 0141", "321", NewAltitude(321)},
	{"08 801c", "-28", NewAltitude(-28)},
	{"08 7fff", "32767", NewAltitude(100000)},
	{"08 ffff", "-32767", NewAltitude(-100000)},
	{
		fmt.Sprintf("09 19 %x", "2026-09-25 12:00:00.25000"), "2026-09-25 12:00:00.25 +0000 UTC",
		NewTimestamp(noon.Add(250 * time.Millisecond).In(time.FixedZone("", 3600))),
	},
	{fmt.Sprintf("09 19 %x", "2026-09-25T13:00:00+01:00"), "2026-09-25 12:00:00 +0000 UTC", Payload{}},
	{"0a 0003 61", "a", coded(ASCII, "a")},
	{"0a 0004 fc", "ü", coded(Latin1, "ü")},
	{"0a 0008 b6", "Ж", coded(8, "Ж")},
	{"0a 006a ce9f", "Ο", coded(UTF8, "Ο")},
	{"0a 006a 61ff", "a\uFFFD", Payload{}},
	{"0a 03e8 039f", "Ο", coded(UCS2, "Ο")},
	{"0a 03f5 d83dde92", "🚒", coded(UTF16BE, "🚒")},
	{"0a 03f6 9f03", "Ο", coded(UTF16LE, "Ο")},
	{"0a 03f7 feff 039f", "Ο", coded(UTF16, "Ο")},
	{"0a 03f7 fffe 9f03", "Ο", Payload{}},
	{"0a 03fa 0001f692", "🚒", coded(1018, "🚒")},
	{"0a 08cc 80", "€", coded(2252, "€")},
}

func TestPayloads(t *testing.T) {
	for _, c := range payloads {
		p := payloadOf(c.hex)
		if got, err := read(p.Type, p); err != nil || got != c.want {
			t.Errorf("%s reads as %q, %v; want %q", c.hex, got, err, c.want)
		}
		if c.made.Type != 0 && (c.made.Type != p.Type || !bytes.Equal(c.made.Data, p.Data)) {
			t.Errorf("%q is made as %d %x, want %s", c.want, c.made.Type, c.made.Data, c.hex)
		}
		if got, err := read(p.Type, NewBinary(p.Data)); err == nil {
			t.Errorf("BINARY is read as %v: %q", p.Type, got)
		}
	}
}

func TestMalformedPayloads(t *testing.T) {
	for _, hex := range []string{
		"05 0102030405", "05 01020304050607", "06", "06 010000", "06 0000000001", "07", "08 01", "09", "09 01 61",
		fmt.Sprintf("09 18 %x", "2026-09-25 12:00:00.25000"), "0a 00", "0a 0000 61",
	} {
		p := payloadOf(hex)
		if got, err := read(p.Type, p); err == nil {
			t.Errorf("%s reads as %q", hex, got)
		}
	}
	if _, err := payloadOf("0a 0011 61").Text(); !errors.Is(err, ErrCharset) {
		t.Errorf("Shift_JIS: %v", err)
	}
}

func TestCodedTextLosesNoCharacter(t *testing.T) {
	for c, text := range map[Charset]string{ASCII: "ü", Latin1: "€", UCS2: "🚒", 17: "a"} {
		if p, err := NewCodedText(c, text); err == nil {
			t.Errorf("%q in MIBenum %d is %x", text, c, p.Data)
		}
	}
}

func FuzzPayload(f *testing.F) {
	for _, c := range payloads {
		p := payloadOf(c.hex)
		f.Add(uint8(p.Type), p.Data)
	}
	f.Fuzz(func(t *testing.T, contentType uint8, data []byte) {
		p := Payload{ContentType(contentType), data}
		if text, err := read(p.Type, p); err == nil && !utf8.ValidString(text) {
			t.Errorf("%v reads as %q", p, text)
		}
	})
}
