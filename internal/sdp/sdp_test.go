package sdp

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

func same[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmp.Comparer(func(a, b netip.AddrPort) bool { return a == b })); diff != "" {
		t.Fatalf("-want +got:\n%s", diff)
	}
}

// awkward has everything that pion refuses on its own.
const awkward = `
v=0
o=x abc 1 IN IP4 192.0.2.1
a=key-mgmt:mikey AQI=
a=recvonly
t=0 0
c=IN IP4 192.0.2.1
b=FOO:1
y=unknown
m=application 4000 udp MCPTT
m=message 0 TCP/MSRP *
m=message 2855 tcp/tls/msrp *
a=sendonly
a=setup:actpass 
a=accept-types: a/b  c/*
a=path:msrps://192.0.2.1:2855/s;tcp
a=file-selector:name:"a b.txt" size:5
a=file-transfer-id:t1
m=image 9 udptl t38
m=application 5000 udp MCDATA
a=fmtp:MCDATA other=1;mcdata-ipconn-s-port=5001
c=IN IP6 2001:db8::1`

func TestOfferAndAnswer(t *testing.T) {
	d, err := Parse([]byte(awkward))
	testenv.Must(t, err)
	same(t, d.MSRP, &MSRP{
		Host: "192.0.2.1", Port: 2855, Secure: true, Path: []string{"msrps://192.0.2.1:2855/s;tcp"}, Setup: ActPass, Direction: SendOnly,
		AcceptTypes: []string{"a/b", "c/*"}, File: &tlv.File{Name: "a b.txt", Size: 5, HasSize: true}, TransferID: "t1", MIKEY: []byte{1, 2},
	})
	same(t, d.IP, &IPConnectivity{netip.MustParseAddrPort("[2001:db8::1]:5000"), 5001})

	answer, err := d.Answer(Origin{7, 1}, d.MSRP.Reply("192.0.2.2", 99, "msrps://192.0.2.2:99/r;tcp"))
	testenv.Must(t, err)
	same(t, strings.Split(string(answer), "\r\n"), []string{
		"v=0", "o=- 7 1 IN IP4 192.0.2.2", "s=-", "c=IN IP4 192.0.2.2", "t=0 0",
		"m=application 0 udp MCPTT", "m=message 0 TCP/MSRP *", "m=message 99 TCP/TLS/MSRP *",
		"a=recvonly", "a=path:msrps://192.0.2.2:99/r;tcp", "a=accept-types:a/b c/*", "a=setup:passive",
		`a=file-selector:name:"a b.txt" size:5`, "a=file-transfer-id:t1", "m=image 0 udptl t38", "m=application 0 udp MCDATA", "",
	})
	offer, err := Offer(Origin{7, 2}, d.IP)
	testenv.Must(t, err)
	same(t, strings.Split(string(offer), "\r\n"), []string{
		"v=0", "o=- 7 2 IN IP6 2001:db8::1", "s=-", "c=IN IP6 2001:db8::1", "t=0 0",
		"m=application 5000 udp MCDATA", "a=fmtp:MCDATA mcdata-ipconn-s-port=5001", "",
	})
	d.MSRP.Path = []string{"x\r\na=injected"}
	_, err = Offer(NewOrigin(), d.MSRP)
	same(t, err != nil, true)
}

func TestWhoConnects(t *testing.T) {
	for _, c := range []struct {
		offer, answer Setup
		offerer, ok   bool
	}{
		{ActPass, Passive, true, true}, {ActPass, Active, false, true}, {ActPass, "", true, true}, {"", "", true, true},
		{Passive, Active, false, true}, {Passive, "", false, false}, {Active, Active, false, false}, {ActPass, ActPass, false, false},
	} {
		offer := &MSRP{Setup: c.offer}
		offerer, err := offer.Connects(&MSRP{Setup: c.answer})
		same(t, []bool{offerer, err == nil}, []bool{c.offerer, c.ok})
		_, err = offer.Connects(offer.Reply("h", 1, "u"))
		testenv.Must(t, err)
	}
	_, err := (&MSRP{Secure: true}).Connects(&MSRP{})
	same(t, err != nil, true)
}

func TestRefusals(t *testing.T) {
	bad := []string{"", "v=0", awkward + strings.Repeat("\nm=a 0 b c", maxMedia), awkward + strings.Repeat(" ", maxSize)}
	for old, changed := range map[string]string{
		"c=IN IP4 192.0.2.1": "", "a=path": "a=x", "a=accept-types": "a=x", "actpass": "holdconn", "AQI=": "!", "size:5": "size:x",
		"2855 tcp": "70000 tcp", "=5001": "=x", "2001:db8::1": "ff02::1",
	} {
		bad = append(bad, strings.Replace(awkward, old, changed, 1))
	}
	for _, text := range bad {
		if _, err := Parse([]byte(text)); err == nil {
			t.Errorf("accepted %q", text)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(awkward))
	f.Fuzz(func(t *testing.T, body []byte) {
		d, err := Parse(body)
		if err != nil || d.MSRP == nil {
			return
		}
		answer, err := d.Answer(NewOrigin(), d.MSRP)
		if err != nil || len(answer) > maxSize {
			return
		}
		again, err := Parse(answer)
		testenv.Must(t, err)
		d.MSRP.File, again.MSRP.File = nil, nil // which tlv's own target covers
		same(t, again.MSRP, d.MSRP)
		same(t, len(again.sections), len(d.sections))
	})
}
