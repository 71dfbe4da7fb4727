package tlv

import (
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/iwfd/iwfd/mcdata"
)

const keyOctets = " 9a32321717bd4a01bd075d02558695b1 6402178ca86b498e92e80a0dd96b5911 "

var (
	fileKey = Key{c1, m1}
	fileURL = []Payload{{Type: 4, Data: []byte("h:f")}}
)

var fixedFD = map[string]message{
	"02" + stamp: FDSignalling{Time: noon, Key: fileKey},
	"02" + stamp + "21 0f3c2b1a5d4e4f608a7b9c0d1e2f3a4b 2207 91 a1 78000404683a66 7900016d 7d00020178 7e0001ff 5100077369703a614062 53000179 81": FDSignalling{
		Time: noon, Key: fileKey, InReplyTo: m2, Application: Application{ID: 7, HasID: true, Extended: "x"}, WantCompleted: true,
		Mandatory: true, Payloads: fileURL, File: "m", Location: []byte{0xff}, Sender: "sip:a@b", Metadata: "y", Unknown: []byte{0x81},
	},
	"06 03" + stamp + "2207 5100077369703a614062": FDNotification{Type: DownloadCompleted, Time: noon, Key: fileKey, Application: ApplicationID(7), Sender: "sip:a@b"},
	"09 02" + stamp:        FDNetworkNotification{Type: FileDeleted, Time: noon, Key: fileKey},
	"0a 01 b1":             Release{Type: IntentToRelease, QueryRemaining: true},
	"0a 03 c2":             Release{Type: ExtensionResponse, Extension: Rejected},
	"0b":                   DeferredRequest{},
	"0c 00":                DeferredResponse{},
	"0c 01 78000404683a66": DeferredResponse{Payloads: fileURL},
	"0c 01 7b00077369703a674062 520026 02" + stamp: DeferredResponse{Groups: []mcdata.ID{"sip:g@b"}, Signalling: []FDSignalling{{Time: noon, Key: fileKey}}},
	"0d" + keyOctets + "02 2207 c1 d2 78000404683a66": Termination{
		Key: fileKey, Type: TerminationResponse, Application: ApplicationID(7), Extension: Accepted, Release: Rejected, Payloads: fileURL,
	},
}

func TestFileDistributionOctets(t *testing.T) {
	for text, m := range fixedFD {
		b := octets(text)
		checkBothWays(t, b, m)
		b[0] |= 0x40
		if _, err := decodeLike(m, b); !errors.Is(err, ErrProtected) {
			t.Errorf("%x: got error %v", b, err)
		}
	}
}

func TestBadFileDistributionMessages(t *testing.T) {
	for text, kind := range map[string]message{
		"02" + stamp + "92": FDSignalling{}, "02" + stamp + "a0": FDSignalling{}, "02" + stamp + "780000": FDSignalling{},
		"02" + stamp + "7900056d": FDSignalling{}, "06 05" + stamp: FDNotification{}, "09 03" + stamp: FDNetworkNotification{},
		"0a": Release{}, "0a 05": Release{}, "0a 03 c3": Release{}, "0b 78": DeferredRequest{},
		"0c 02 78000404683a66": DeferredResponse{}, "0c 01 52000102": DeferredResponse{},
		"0d" + keyOctets: Termination{}, "0d" + keyOctets + "08": Termination{},
	} {
		if _, err := decodeLike(kind, octets(text)); err == nil {
			t.Errorf("%s was accepted", text)
		}
	}
	for _, m := range []message{
		FDSignalling{}, FDNotification{Time: noon}, FDNetworkNotification{Time: noon}, Release{}, Termination{},
		Release{Type: ExtensionResponse, Extension: 3}, DeferredResponse{Signalling: []FDSignalling{{}}},
	} {
		if _, err := m.Encode(); err == nil {
			t.Errorf("%+v was encoded", m)
		}
	}
}

const metadata = `file-selector:name:"plan %22A%22%0A file-date:.pdf" size:0 type:application/pdf hash:sha-1:0A:FF` + "\r\n" +
	`file-date:creation:"Fri, 25 Sep 2026 12:00:00 +0000"` + "\r\n" +
	"file-availability:Fri, 25 Sep 2026 12:00:00 +0000\r\nfile-description:Floor plan"

func TestFileMetadata(t *testing.T) {
	want := File{
		Name: "plan \"A\"\n file-date:.pdf", HasSize: true, Type: "application/pdf", Hashes: []Hash{{"sha-1", []byte{0x0a, 0xff}}},
		Created: noon, AvailableUntil: noon, Description: "Floor plan",
	}
	if got := want.String(); got != metadata {
		t.Errorf("written as %q", got)
	}
	for _, separator := range []string{"\r\n", " ", "\nfile-icon:cid:x\nnoise\na="} {
		got, err := ParseFile(strings.ReplaceAll(metadata, "\r\n", separator))
		if diff := cmp.Diff(want, got); err != nil || diff != "" {
			t.Errorf("%q: %v (-want +got)\n%s", separator, err, diff)
		}
	}
	for _, bad := range []string{"file-selector:size:-1", "file-selector:hash:sha-1:0G", `file-date:read:"today"`, "file-availability:soon"} {
		if _, err := ParseFile(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

func FuzzFile(f *testing.F) {
	f.Add(metadata)
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = ParseFile(text)
		hostile := File{Name: text, Type: text, Size: 7, Description: text, Hashes: []Hash{{text, []byte{1}}}}
		got, err := ParseFile(hostile.String())
		if err != nil || got.Name != text || got.Size != 7 || len(got.Hashes) != 1 || !got.AvailableUntil.IsZero() {
			t.Fatalf("%q came back as %+v, %v", hostile.String(), got, err)
		}
	})
}
