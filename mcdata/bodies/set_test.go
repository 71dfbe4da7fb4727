package bodies

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/mcxml"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func checkDecodes(t *testing.T, contentType string, body []byte, want Set) {
	t.Helper()
	got, err := Decode(contentType, body)
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Errorf("%q: %v (-want +got)\n%s", body, err, diff)
	}
}

// The framing is that of a client seen in the field: a boundary that ends in a
// dot, and a padded length in each part.
func TestFieldClient(t *testing.T) {
	signalling := testenv.ReadShared(t, "vectors/mcdata/openmcx-sds-signalling.bin")
	payload := testenv.ReadShared(t, "vectors/mcdata/field-2020-data-text.reconstructed.bin")
	var body []byte
	for _, p := range []Part{
		{Type: "application/resource-lists+xml", Content: []byte(`<resource-lists><list><entry uri="sip:b@h" copyControl="to"/></list></resource-lists>`)},
		{Type: "application/vnd.3gpp.mcdata-info+xml", Content: testenv.ReadShared(t, "vectors/mcdata/field-2020-mcdata-info.xml")},
		{Type: "application/vnd.3gpp.mcdata-signalling", Content: signalling},
		{Type: "application/vnd.3gpp.mcdata-payload", Content: payload},
	} {
		body = fmt.Appendf(body, "--a.b.\r\nContent-Type: %s\r\nContent-Length: %5d\r\n\r\n%s\r\n", p.Type, len(p.Content), p.Content)
	}
	checkDecodes(t, "multipart/mixed;boundary=a.b.", append(body, "--a.b.--\r\n"...), Set{
		Info: &mcxml.Info{RequestType: mcxml.OneToOneSDS}, Targets: []mcdata.ID{"sip:b@h"},
		Signalling: [][]byte{signalling}, Payload: payload,
	})
}

var everything = Set{
	Info: &mcxml.Info{Alert: mcxml.True}, Targets: []mcdata.ID{"sip:a@h"}, Signalling: [][]byte{{5, 0}, {5, 1}},
	Payload: []byte{3}, Location: []byte("l"), Presence: []byte("p"), Filter: []byte("f"), Interworking: []byte{},
	Other: []Part{{Type: TypeSDP, Content: []byte("v=0")}, {Type: TypeMIKEY, Content: []byte{1}}},
}

func TestSetBothWays(t *testing.T) {
	for _, s := range []Set{everything, {}, {Targets: []mcdata.ID{}}, {Signalling: [][]byte{{5}}}} {
		contentType, body := s.Encode()
		checkDecodes(t, contentType, body, s)
	}
	var types []string
	contentType, body := everything.Encode()
	for _, p := range standardSplit(t, contentType, body) {
		types = append(types, p.Type[len("application/"):])
	}
	if want := []string{
		"sdp", "resource-lists+xml", "vnd.3gpp.mcdata-info+xml", "vnd.3gpp.mcdata-signalling", "vnd.3gpp.mcdata-signalling",
		"vnd.3gpp.mcdata-payload", "vnd.3gpp.interworking-data", "vnd.3gpp.mcdata-location-info+xml", "pidf+xml",
		"simple-filter+xml", "mikey",
	}; !slices.Equal(types, want) {
		t.Errorf("got %q, want %q", types, want)
	}
	if got := everything.Find(TypeMIKEY); !slices.Equal(got, []byte{1}) || everything.Find(TypeSIP) != nil {
		t.Errorf("Find gives %x and %x", got, everything.Find(TypeSIP))
	}
}

func TestSecondBodiesAreNotLost(t *testing.T) {
	contentType, body := Join([]Part{
		{Type: TypeResourceLists, Content: mcxml.EncodeResourceLists([]mcdata.ID{"sip:a@h"})},
		{Type: "application/resource-lists", Content: mcxml.EncodeResourceLists([]mcdata.ID{"sip:b@h"})},
	})
	checkDecodes(t, contentType, body, Set{Targets: []mcdata.ID{"sip:a@h", "sip:b@h"}})
	for _, p := range []Part{{Type: TypeInfo, Content: mcxml.Info{}.Encode()}, {Type: TypePayload, Content: []byte{3}}, {Type: TypeLocation, Content: nil}} {
		if _, err := Decode(Join([]Part{p, p})); err == nil {
			t.Errorf("two of %s are accepted", p.Type)
		}
	}
}

func TestBadXMLIsRefused(t *testing.T) {
	if _, err := Decode(TypeResourceLists, []byte("<resource-lists>")); err == nil {
		t.Error("a cut-off list is accepted")
	}
	_, err := Decode(TypeInfo, []byte(`<mcdatainfo><mcdata-Params><alert-ind type="Encrypted"/></mcdata-Params></mcdatainfo>`))
	if !errors.Is(err, mcxml.ErrEncrypted) {
		t.Errorf("encrypted content: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	contentType, body := everything.Encode()
	f.Add(contentType, body)
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		s, err := Decode(contentType, body)
		if err != nil {
			return
		}
		_, sent := s.Encode()
		again, err := Decode(s.Encode())
		if _, resent := again.Encode(); err != nil || !slices.Equal(sent, resent) {
			t.Errorf("%q is relayed as %q, %v", sent, resent, err)
		}
	})
}

// encodeSDS builds a whole one-to-one text.
func encodeSDS(b *testing.B) (contentType string, body []byte) {
	signalling, err1 := tlv.Signalling{Time: time.Unix(1790337600, 0), Want: tlv.WantDelivery}.Encode()
	payload, err2 := tlv.Data{Payloads: []tlv.Payload{tlv.NewText("All units: stage at north gate")}}.Encode()
	if err := errors.Join(err1, err2); err != nil {
		b.Fatal(err)
	}
	return Set{
		Info: &mcxml.Info{
			RequestType: mcxml.OneToOneSDS, RequestURI: "sip:2001@lmr.example.org", CallingUser: "sip:dispatch@mc.example.org",
		},
		Targets: []mcdata.ID{"sip:2001@lmr.example.org"}, Signalling: [][]byte{signalling}, Payload: payload,
	}.Encode()
}

func BenchmarkEncodeSDS(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		encodeSDS(b)
	}
}

func BenchmarkDecodeSDS(b *testing.B) {
	contentType, body := encodeSDS(b)
	b.ReportAllocs()
	b.SetBytes(int64(len(body)))
	for b.Loop() {
		s, err := Decode(contentType, body)
		if err != nil {
			b.Fatal(err)
		}
		_, err1 := tlv.DecodeSignalling(s.Signalling[0])
		_, err2 := tlv.DecodeData(s.Payload)
		if err := errors.Join(err1, err2); err != nil {
			b.Fatal(err)
		}
	}
}
