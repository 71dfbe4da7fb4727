package tetrasds

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
)

var (
	gateway = lmr.Address{ID: 1000, Kind: lmr.Gateway}
	group   = lmr.Address{ID: 9001, Kind: lmr.Group}
	radio   = lmr.Address{ID: 2001}
)

// frame makes a frame from hex digits, which are a status if an s comes first.
func frame(from lmr.ID, to lmr.Address, digits string) Frame {
	digits, status := strings.CutPrefix(strings.ReplaceAll(digits, " ", ""), "s")
	p, err := tetra.ParseHex(digits, 4*len(digits))
	if err != nil {
		panic(err)
	}
	return Frame{From: from, To: to, Status: status, PDU: p}
}

// host writes down what it is told.
type host struct {
	*linktest.Host
	gate func(lmr.Message) error
	mu   sync.Mutex
	told []string
}

func (h *host) note(format string, args ...any) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.told = append(h.told, fmt.Sprintf(format, args...))
}

func (h *host) String() string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return strings.Join(h.told, "; ")
}

func (h *host) Offer(m lmr.Message) { h.note("offer %X", m.Body.(lmr.Native).PDU) }

func (h *host) Receive(m lmr.Message) error {
	if h.gate != nil {
		if err := h.gate(m); err != nil {
			return err
		}
	}
	switch b := m.Body.(type) {
	case lmr.Text:
		h.note("text %q #%d want %d part %d", b.Text, m.Ref, m.Want, m.Part.Number)
	case lmr.Report:
		h.note("%v #%d", b.Outcome, m.Ref)
	case lmr.Status:
		h.note("status %X", b.Value)
	case lmr.Alarm:
		h.note("alarm %d fix %t", m.From, b.Position != nil)
	case lmr.Location:
		h.note("at %.3f %.3f age %v", b.Position.Latitude, b.Position.Longitude, b.Position.Age)
	case lmr.Data:
		h.note("data %d %X of %X keys %t", b.Protocol, b.Octets, b.PDU, b.Keys)
	default:
		h.note("%T", b)
	}
	return nil
}

func TestReceiving(t *testing.T) {
	rewritten := Dialect{ReadAsked: func(_ lmr.ID, ref lmr.Ref) bool { return ref == 7 }}
	for _, c := range []struct {
		frames, want string
		dialect      Dialect
		to           lmr.Address
		failure      error
	}{
		{frames: "820C5A01 4869 00", want: `text "Hi" #90 want 3 part 0`},
		{frames: "8A000B01 050003070202 41", want: `text "A" #11 want 0 part 2`},
		{frames: "0201", want: `text "" #0 want 0 part 0`},
		{frames: "8200051C 41", want: "offer 82105105"},
		{frames: "8200051C 41", to: group},
		{frames: "8204050141", failure: lmr.ErrUnroutable, want: "offer 82104505"},
		{frames: "8204050141,8200060141", failure: errors.New("disk full"), want: "offer 82104205"},

		{frames: "82100001,82100202,8A100603", want: "received #1; read #2; received #3"},
		{frames: "82100401,82100502,82101F03,82102204", want: "pending #1; pending #2; pending #3; pending #4"},
		{frames: "82104B01,82105202,82106003", want: "deferred #1; deferred #2; deferred #3"},
		{frames: "82104501,82104A02,82105503", want: "failed #1; failed #2; failed #3"},
		{frames: "82100101,82106101,82108001,8210E001,822001C9"},
		{frames: "821800CA", want: "received #202; offer 822001CA"},
		{frames: "821802CA", want: "read #202; offer 822003CA"},
		{frames: "821845CA", want: "failed #202; offer 822059CA"},
		{frames: "821800CA", failure: lmr.ErrUnroutable},
		{frames: "82100101,82100206,82100207,82100006", dialect: rewritten, want: "failed #1; deferred #6; read #7; received #6"},

		{frames: "s7C01,s7D02,s7E03,s7F04", want: "failed #1; deferred #2; received #3; read #4"},
		{frames: "sFE00,sFE01,s8004,s7ACA,s80", want: "status 8004; status 7ACA"},
		{frames: "s0000,s0000", want: "alarm 2001 fix false; alarm 2001 fix false"},

		{frames: "0A112D6D32039CC7FFE810", want: "at 45.317 26.493 age 5s"},
		{frames: "0A30000000000007FFE810,0A4C0040B08C8,0A4580,0A5000,0A54"},
		{frames: "0A112D6D32039CC7FFE020", want: "alarm 2001 fix true"},
		{frames: "0A30000000000007FFE020", want: "alarm 2001 fix false"},
		{frames: "0A4DD400000000000000005FE0002308517A100060", want: "status 8003"},
		{frames: "0A4DD400000000000000005FE0002308517A000000", want: "alarm 2001 fix false"},
		{frames: "0A4E73DDA84209BE295A7AA281", want: "at 52.613 11.464 age 0s; offer 0A5000"},
		// The clock stands at the start of 1 January, and the report says the 14th at 15:29:42.
		{frames: "0A4E73DDA84209BE295A7AA081", dialect: Dialect{TimeIsUTC: true}, want: "at 52.613 11.464 age 416h30m18s"},

		{frames: "01AB,C80401CD", want: "data 1 AB of 01AB keys true; data 200 CD of C80401CD keys false"},
		{frames: "8C0402 050202 93,8C0401 050201 821A03", want: `text "Γ" #2 want 1 part 0; offer 8C100601`},
		{frames: "8C0001 11230201 820009,8C0002 11230202 0141", dialect: Dialect{InnerHeader: true}, want: `text "A" #2 want 0 part 0`},
	} {
		synctest.Test(t, func(t *testing.T) {
			h := &host{Host: linktest.NewHost(t), gate: func(lmr.Message) error { return c.failure }}
			r := NewReceiver(h, c.dialect)
			if c.to.ID == 0 {
				c.to = gateway
			}
			for digits := range strings.SplitSeq(c.frames, ",") {
				r.Hear(frame(2001, c.to, digits), nil)
			}
			if r.Close(); h.String() != c.want {
				t.Errorf("%s\n got %s\nwant %s", c.frames, h, c.want)
			}
		})
	}
}

func TestAPartInMemoryDoesNotCountAsStored(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := &host{Host: linktest.NewHost(t)}
		r := NewReceiver(h, Dialect{})
		for i, digits := range []string{"8C0001 050201 8201", "8C0002 050202 41"} {
			r.Hear(frame(2001, gateway, digits), func() { h.note("stored %d", i+1) })
		}
		if r.Close(); h.String() != `text "A" #2 want 0 part 0; stored 2` {
			t.Errorf("got %s", h)
		}
	})
}

func TestKeysChooseTheDialect(t *testing.T) {
	d := DialectOf(Keys{GSM7Packing: "fields", ConcatInnerHeader: true, LIPTimeUTC: true, EmergencyCallPriority: 12})
	if d.Packing != tetra.PackingFields || !d.InnerHeader || !d.TimeIsUTC || d.EmergencyCall != 12 {
		t.Errorf("got %+v", d)
	}
}

func TestEncoding(t *testing.T) {
	both, text := lmr.ReportReceived|lmr.ReportRead, lmr.Text{Text: "é"}
	for want, m := range map[string]lmr.Message{
		"82000701E9":           {To: radio, Body: text},
		"82040701E9":           {To: radio, Want: lmr.ReportReceived, Body: text},
		"82080701E9":           {To: radio, Want: lmr.ReportRead, Body: text},
		"82020701E9":           {To: group, Want: both, Body: text},
		"890C071A0393":         {To: radio, Want: both, Body: lmr.Text{Text: "Γ", Wide: true, Immediate: true}},
		"8A000701050003C90302": {To: radio, Part: lmr.Part{Series: 0xC9, Number: 2, Total: 3}, Body: lmr.Text{}},
		"82100007":             {To: radio, Body: lmr.Report{Outcome: lmr.Received}},
		"8A104A07":             {To: radio, Body: lmr.Report{Outcome: lmr.Failed, Protocol: 0x8A}},
		"40AB":                 {To: radio, Want: both, Body: lmr.Data{Protocol: 0x40, Octets: []byte{0xAB}}},
		"C80C07AB":             {To: radio, Want: both, Body: lmr.Data{Protocol: 0xC8, Octets: []byte{0xAB}}},
		"0A4580":               {To: radio, Body: lmr.Poll{}},
	} {
		m.Ref = 7
		if p, err := Encode(m, Encoding{MaxOctets: 10}); err != nil || p.Hex() != want {
			t.Errorf("%+v: got %s, %v; want %s", m, p.Hex(), err, want)
		}
	}
	if p, _ := Encode(lmr.Message{To: radio, Body: text}, Encoding{MaxOctets: 10, Downlink: true}); p.Hex() != "82020001E9" {
		t.Errorf("a base station would send %s", p.Hex())
	}
	for _, m := range []lmr.Message{
		{Body: text}, {To: radio, Body: lmr.Text{Text: "1234567"}}, {To: radio, Body: lmr.Text{Text: "Γ"}}, {To: radio, Body: lmr.Status{}},
		{To: radio, Body: lmr.Native{}}, {To: radio, Body: lmr.Report{Outcome: lmr.Read, Protocol: 2}}, {To: radio},
	} {
		if _, err := Encode(m, Encoding{MaxOctets: 10}); !errors.Is(err, lmr.ErrRefused) {
			t.Errorf("%+v: %v", m, err)
		}
	}
}

func TestAlarmOvertakesAFloodButNotItsOwnRadio(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release, heard := make(chan struct{}), make(chan struct{})
		h := &host{Host: linktest.NewHost(t), gate: func(m lmr.Message) error {
			<-heard // or the alarm's lane may be gone before the last status comes
			if m.From == 2002 {
				<-release
			}
			return nil
		}}
		r := NewReceiver(h, Dialect{})
		r.Hear(frame(2002, gateway, "020141"), nil)
		r.Hear(frame(2001, gateway, "s8001"), nil)
		r.Hear(frame(2001, gateway, "0A112D6D32039CC7FFE810"), nil)
		for range maxRoutine + 10 {
			r.Hear(frame(2002, gateway, "s8002"), nil)
		}
		r.Hear(frame(2001, gateway, "s0000"), nil)
		r.Hear(frame(2001, gateway, "s8003"), nil)
		close(heard)
		synctest.Wait()
		if want := "status 8001; at 45.317 26.493 age 5s; alarm 2001 fix false; status 8003"; h.String() != want {
			t.Errorf("got %s, want %s", h, want)
		}
		close(release)
		r.Close()
	})
}

func TestAlarmWaitsForItsRadiosStatusUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := &host{Host: linktest.NewHost(t), gate: func(m lmr.Message) error {
			if linktest.Is[lmr.Status](m) {
				time.Sleep(time.Millisecond)
			}
			return nil
		}}
		r := NewReceiver(h, Dialect{})
		r.Hear(frame(2001, gateway, "s8001"), nil)
		r.Hear(frame(2001, gateway, "s0000"), nil)
		if r.Close(); !slices.Equal(h.told, []string{"status 8001", "alarm 2001 fix false"}) {
			t.Errorf("got %s", h)
		}
	})
}

func TestUnfinishedMessagesAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var d Decoder
		first := func(from lmr.ID) error { _, err := d.Decode(frame(from, gateway, "8C0001 050201 82")); return err }
		for from := range lmr.ID(maxJoining + 1) {
			if err := first(from); (err != nil) != (from == maxJoining) {
				t.Fatalf("message %d: %v", from, err)
			}
		}
		time.Sleep(joinWithin + time.Second)
		if err := first(5000); err != nil || len(d.joiner.pending) != 1 {
			t.Errorf("%d left: %v", len(d.joiner.pending), err)
		}
	})
}

func FuzzDecode(f *testing.F) {
	for _, seed := range []string{"821800CA", "8C0401 050101 0A4580", "0A4E73DDA84209BE295A7AA281"} {
		f.Add(frame(1, gateway, seed).PDU.Octets, uint8(0))
	}
	f.Fuzz(func(t *testing.T, octets []byte, flags uint8) {
		d := Decoder{Dialect: Dialect{InnerHeader: flags&8 != 0, TimeIsUTC: true}}
		p, _ := tetra.NewPDU(octets, 8*len(octets)-int(flags&7))
		r, _ := d.Decode(Frame{From: 1, To: gateway, Status: flags&16 != 0, PDU: p})
		for _, ack := range r.Acks {
			if again, _ := d.Decode(Frame{From: 1, To: gateway, PDU: ack}); again.Acks != nil || again.Transfer != nil {
				t.Errorf("the answer %s would be answered", ack.Hex())
			}
		}
	})
}
