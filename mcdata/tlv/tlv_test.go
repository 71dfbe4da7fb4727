package tlv

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/testenv"
)

var (
	noon = time.Date(2026, time.September, 25, 12, 0, 0, 0, time.UTC)
	c1   = uuid.MustParse("9a323217-17bd-4a01-bd07-5d02558695b1")
	c2   = uuid.MustParse("3e1d9c2b-7a6f-4e5d-9c8b-1a2b3c4d5e6f")
	m1   = uuid.MustParse("6402178c-a86b-498e-92e8-0a0dd96b5911")
	m2   = uuid.MustParse("0f3c2b1a-5d4e-4f60-8a7b-9c0d1e2f3a4b")
)

// stamp is noon, c1 and m1.
const stamp = " 006ab66240 9a32321717bd4a01bd075d02558695b1 6402178ca86b498e92e80a0dd96b5911 "

func octets(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

type message interface{ Encode() ([]byte, error) }

// decodeLike decodes b as a message of the same kind as m.
func decodeLike(m message, b []byte) (message, error) {
	switch m.(type) {
	case Signalling:
		return DecodeSignalling(b)
	case Notification:
		return DecodeNotification(b)
	case Data:
		return DecodeData(b)
	case FDSignalling:
		return DecodeFDSignalling(b)
	case FDNotification:
		return DecodeFDNotification(b)
	case FDNetworkNotification:
		return DecodeFDNetworkNotification(b)
	case Release:
		return DecodeRelease(b)
	case DeferredRequest:
		return DecodeDeferredRequest(b)
	case DeferredResponse:
		return DecodeDeferredResponse(b)
	case Termination:
		return DecodeTermination(b)
	}
	return DecodeInterSD(b)
}

func checkDecodes(t *testing.T, b []byte, want message) {
	t.Helper()
	got, err := decodeLike(want, b)
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); err != nil || diff != "" {
		t.Errorf("%x: %v (-want +got)\n%s", b, err, diff)
	}
}

func checkBothWays(t *testing.T, b []byte, m message) {
	t.Helper()
	checkDecodes(t, b, m)
	if got, err := m.Encode(); err != nil || !bytes.Equal(got, b) {
		t.Errorf("encoded as %x, %v; want %x", got, err, b)
	}
}

func TestOtherImplementations(t *testing.T) {
	const bob = "sip:bob.mcdata@mcx.test"
	text := func(s string) Data { return Data{Payloads: []Payload{NewText(s)}} }
	for name, want := range map[string]message{
		"openmcx-sds-signalling":       Signalling{Time: noon, Key: Key{c1, m1}, Want: WantDeliveryAndRead},
		"openmcx-group-sds-signalling": Signalling{Time: noon, Key: Key{c2, m2}, Want: WantDelivery},
		"openmcx-sds-signalling-reply": Signalling{
			Time: noon.Add(5 * time.Second), Key: Key{c1, m2}, InReplyTo: m1, Application: ApplicationID(7), Want: WantDelivery,
		},
		"openmcx-notification-delivered-read": Notification{
			Type: DeliveredAndRead, Time: noon.Add(2 * time.Second), Key: Key{c1, m1}, Sender: bob,
		},
		"openmcx-group-notification-delivered": Notification{
			Type: Delivered, Time: noon.Add(time.Second), Key: Key{c2, m2}, Sender: bob,
		},
		"openmcx-data-text":                  text("Hello Bob"),
		"openmcx-group-data-text":            text("All units: stage at north gate"),
		"field-2020-data-text.reconstructed": text("TEST"),
	} {
		t.Run(name, func(t *testing.T) {
			checkBothWays(t, testenv.ReadShared(t, "vectors/mcdata/"+name+".bin"), want)
		})
	}
}

var fixed = []struct {
	hex string
	m   message
}{
	{"01" + stamp, Signalling{Time: noon, Key: Key{c1, m1}}},
	{"01 ffffffffff" + strings.Repeat("00", 32), Signalling{Time: time.Unix(1<<40-1, 0)}},
	{
		"01" + stamp + "21 0f3c2b1a5d4e4f608a7b9c0d1e2f3a4b 2200 82 7d0004 02 613a62 7e0002 00ff" +
			"510007 7369703a614068 530006 7b7d613d623b 91 3002aabb 7f0001cc 550000",
		Signalling{
			Time: noon, Key: Key{c1, m1}, InReplyTo: m2, Want: WantRead,
			Application: Application{HasID: true, Extended: "a:b", IsURI: true},
			Location:    []byte{0, 0xff}, Sender: "sip:a@h", Metadata: "{}a=b;",
			Unknown: octets("91 3002aabb 7f0001cc 550000"),
		},
	},
	{"01" + stamp + "510003 626f62", Signalling{Time: noon, Key: Key{c1, m1}, Unknown: octets("510003 626f62")}},
	{"0505" + stamp + "2209 7d0002 01 78 81 7e0001aa", Notification{
		Type: Prevented, Time: noon, Key: Key{c1, m1},
		Application: Application{ID: 9, HasID: true, Extended: "x"}, Unknown: octets("81 7e0001aa"),
	}},
	{"0303 780002 01 61 780001 01 780004 02 000d0a 790001ff", Data{
		Payloads: []Payload{NewText("a"), NewText(""), NewBinary([]byte("\x00\r\n"))}, Unknown: octets("790001ff"),
	}},
	{"01 02 780003 02 aabb", InterSD{Type: 1, Network: TETRA, HasNetwork: true, Data: octets("aabb")}},
	{"01 780003 02 aabb", InterSD{Type: 1, Data: octets("aabb")}},
	{"01 780002 02 aa 91", InterSD{Type: 1, Data: octets("aa"), Unknown: octets("91")}},
	{"0e 00 780001 02", InterSD{Type: 14, HasNetwork: true}},
	{"01 78 780002 02 aa", InterSD{Type: 1, Network: 0x78, HasNetwork: true, Data: octets("aa")}},
}

func TestFixedOctets(t *testing.T) {
	for _, c := range fixed {
		checkBothWays(t, octets(c.hex), c.m)
	}
	if got, err := (InterSD{Network: P25}).Encode(); err != nil || !bytes.Equal(got, octets("01 01 780001 02")) {
		t.Errorf("InterSD with defaults: %x, %v", got, err)
	}
}

func TestAnyOrderRepeatsAndLineEnd(t *testing.T) {
	checkDecodes(t, octets("01"+stamp+"a5 81 7d0000 2207 83 2208 0d0a"), Signalling{
		Time: noon, Key: Key{c1, m1}, Want: WantDelivery, Application: ApplicationID(7), Unknown: []byte{0xa5},
	})
}

func TestDecodeRefuses(t *testing.T) {
	for _, c := range []struct {
		kind      message
		hex, want string
	}{
		{Signalling{}, "", "cut off"},
		{Signalling{}, "01" + stamp[:len(stamp)-3], "cut off"},
		{Signalling{}, "01" + stamp + "21 00", "cut off"},
		{Signalling{}, "01" + stamp + "22", "cut off"},
		{Signalling{}, "01" + stamp + "30", "cut off"},
		{Signalling{}, "01" + stamp + "7d00", "cut off"},
		{Signalling{}, "02" + stamp, "found FD SIGNALLING PAYLOAD"},
		{Signalling{}, "01" + stamp + "80", "reserved"},
		{Signalling{}, "01" + stamp + "84", "disposition request type 4 is reserved"},
		{Signalling{}, "01" + stamp + "7d0002 03 61", "reserved"},
		{Notification{}, "0500" + stamp, "reserved"},
		{Notification{}, "0506" + stamp, "reserved"},
		{Notification{}, "0502", "cut off"},
		{Data{}, "0300", "0 payloads"},
		{Data{}, "0302 780002 01 61", "1 payloads of 2"},
		{Data{}, "0301 780001 01 780001 01", "more payloads"},
		{Data{}, "0301 780003 01 61", "cut off"},
		{Data{}, "0301 780000", "no content type"},
		{Data{}, "0301 780001 0b", "reserved"},
		{InterSD{}, "01 02", "cut off"},
		{InterSD{}, "01 780004 02 aa", "cut off"},
		{InterSD{}, "01 02 780002 01 61", "not BINARY"},
	} {
		if _, err := decodeLike(c.kind, octets(c.hex)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%T %s: got %v, want %q", c.kind, c.hex, err, c.want)
		}
	}
}

func TestProtected(t *testing.T) {
	for text, kind := range map[string]message{
		"41" + stamp: Signalling{}, "81" + stamp: Signalling{}, "c502" + stamp: Notification{},
		"0302 780001 01 7a0002 4300": Data{}, "01 02 7a0002 4300": InterSD{},
	} {
		if _, err := decodeLike(kind, octets(text)); !errors.Is(err, ErrProtected) {
			t.Errorf("%s: %v", text, err)
		}
	}
	vendor := testenv.ReadShared(t, "vectors/mcdata/streamwide-pck-protected-payload.bin")
	if _, err := DecodeData(vendor); !errors.Is(err, ErrProtected) || TypeOf(vendor) != TypeData {
		t.Errorf("a vendor's protected payload: %v, %v", TypeOf(vendor), err)
	}
}

func TestEncodeLimits(t *testing.T) {
	texts := func(count, size int) Data {
		d := Data{}
		for range count {
			d.Payloads = append(d.Payloads, NewText(strings.Repeat("x", size)))
		}
		return d
	}
	for i, m := range []message{
		Signalling{}, Signalling{Time: time.Unix(1<<40, 0)}, Signalling{Time: noon, Want: 4},
		Signalling{Time: noon, Metadata: strings.Repeat("x", 1<<16)}, Signalling{Time: noon, Unknown: []byte{0x7f}},
		Notification{Time: noon}, texts(0, 0), texts(256, 0), texts(1, 65535),
		Data{Payloads: []Payload{{}}}, InterSD{Type: 0x41},
	} {
		if _, err := m.Encode(); err == nil {
			t.Errorf("message %d is encoded", i)
		}
	}
	for _, d := range []Data{texts(255, 0), texts(1, 65534)} {
		b, err := d.Encode()
		if err != nil {
			t.Fatal(err)
		}
		checkDecodes(t, b, d)
	}
}

func TestNames(t *testing.T) {
	got := fmt.Sprintf("%v|%v|%v|%v|%v|%v|%v|%v", TypeOf(nil), TypeOf([]byte{0xc5}), WantDeliveryAndRead, Prevented,
		NewText("secret"), Application{}, ApplicationID(0), Application{Extended: "a\nb"})
	const want = "message type 0|SDS NOTIFICATION|DELIVERY AND READ|DISPOSITION PREVENTED BY SYSTEM|" +
		`TEXT of 6 octets|user|application 0|application "a\nb"`
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	for r, want := range [][2]bool{{false, false}, {true, false}, {false, true}, {true, true}} {
		if r := DispositionRequest(r); [2]bool{r.Delivery(), r.Read()} != want {
			t.Errorf("%v wants delivery %t, read %t", r, r.Delivery(), r.Read())
		}
	}
}

// FuzzRelay checks that whatever is decoded can be passed on with the same meaning.
func FuzzRelay(f *testing.F) {
	for _, c := range fixed {
		f.Add(octets(c.hex))
	}
	for text := range fixedFD {
		f.Add(octets(text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, kind := range []message{
			Signalling{}, Notification{}, Data{}, InterSD{}, FDSignalling{}, FDNotification{}, FDNetworkNotification{},
			Release{}, DeferredRequest{}, DeferredResponse{}, Termination{},
		} {
			m, err := decodeLike(kind, b)
			if err != nil || TypeOf(b) == 0 { // InterSD sends type 0 as its default
				continue
			}
			again, err := m.Encode()
			if err != nil {
				t.Fatal(err)
			}
			checkDecodes(t, again, m)
		}
	})
}
