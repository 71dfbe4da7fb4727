package sipnet

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

var addresses = map[string]string{
	"tcp://192.0.2.1:5070": "tcp://192.0.2.1:5070", "UDP://Core.Example.org": "udp://core.example.org:5060",
	"tls://h": "tls://h:5061", "udp://0.0.0.0:0": "udp://0.0.0.0:0", "tcp://[2001:DB8:0::1]": "tcp://[2001:db8::1]:5060",
	"udp://[fe80::1%eth0]:1": "udp://[fe80::1%eth0]:1", "tcp://[::ffff:192.0.2.1]:1": "tcp://192.0.2.1:1",
}

func TestParseAddress(t *testing.T) {
	for text, want := range addresses {
		var a Address
		check(t, a.UnmarshalText([]byte(text)))
		same(t, a.String(), want)
	}
	for text, want := range map[string]string{
		"": "must start", "192.0.2.1:5060": "must start", "ws://h": "must start", "tcp://": "host is missing",
		"tcp://:5060": "0.0.0.0", "tcp://h:": "port", "tcp://h:65536": "port", "tcp://h:+1": "port", "tcp://::1": "brackets",
		"tcp://u@h": "only a host", "tcp://h/": "only a host", "tcp://192.0.2.256": "neither", "tcp://a b": "neither",
		"tcp://[h]": "neither", "tcp://a..b": "neither",
	} {
		if _, err := ParseAddress(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got error %v, want one with %q", text, err, want)
		}
	}
}

func TestHeaderLookUps(t *testing.T) {
	hs := Headers{{"A", `*;icsi="a,b", *;x="\",", ,`}, {"X", "y"}, {"accept-CONTACT", "<sip:a,b@c>,*"}}
	same(t, hs.List("Accept-Contact"), []string{`*;icsi="a,b"`, `*;x="\","`, "<sip:a,b@c>", "*"})
	same(t, hs.All("a"), []string{hs[0].Value, hs[2].Value})
	same(t, []string{hs.Get("session-expires"), hs.Get("Event"), hs.Get("")}, []string{"y", "", ""})
	for value, want := range map[string]string{
		"0": "0", "4294967295": "4294967295", "99999999999999999999999": "4294967295",
		"": "", "-1": "", "1s": "", "99999999999x": "",
	} {
		got := ""
		if n, ok := (Headers{{"expires", value}}).Expires(); ok {
			got = strconv.FormatUint(uint64(n), 10)
		}
		same(t, got, want)
	}
	for value, want := range map[string]time.Duration{"18000;duration=3600": 5 * time.Hour, "120 (meeting)": 2 * time.Minute, "soon": 0, "": 0} {
		same(t, Headers{{"Retry-After", value}}.RetryAfter(), want)
	}
}

func TestNameAddrAndParams(t *testing.T) {
	for value, want := range map[string][2]string{
		"sip:a@b;p=1":                          {"sip:a@b", "1"},
		"<sip:a@b;p=0>;P = 1, <tel:2>;p=2":     {"sip:a@b;p=0", "1"},
		`"<x>; \", y" <tel:1>;q="p=0;";p=one`:  {"tel:1", "one"},
		`Anna<sip:a@b>;p="<urn:a;b=c, \"d\">"`: {"sip:a@b", `<urn:a;b=c, "d">`},
		"<sip:a@b;p=1":                         {},
	} {
		uri, params := ParseNameAddr(value)
		p, _ := params.Get("p")
		same(t, [2]string{uri, p}, want)
	}
	token, params := ParseParams("active ; require;expires=60")
	_, flag := params.Get("Require")
	_, absent := params.Get("expire")
	same(t, token, "active")
	same(t, []bool{flag, absent}, []bool{true, false})
}

func TestParseRequest(t *testing.T) {
	const head = "REGISTER sip:example.org SIP/2.0\r\nf: sip:a@b\r\nt: sip:a@b\r\ni: id\r\nCSeq: 2 REGISTER"
	for tail, body := range map[string]string{"": "", "\r\n": "", "\r\n\r\n": "", "\r\n\r\nx": "x", "\r\nl: 1\r\n\r\nxy": "x"} {
		req, err := ParseRequest([]byte(head + tail))
		check(t, err)
		same(t, []string{req.Method, req.To.URI, string(req.Body)}, []string{"REGISTER", "sip:a@b", body})
	}
	for _, bad := range []string{"", "SIP/2.0 200 OK\r\n\r\n", head + "\r\nl: 9\r\n\r\nx", head[:50]} {
		_, err := ParseRequest([]byte(bad))
		wantError(t, err, ErrInvalid)
	}
	_, err := ParseRequest([]byte(head + "\r\n\r\n" + strings.Repeat("x", maxMessage)))
	wantError(t, err, ErrTooLarge)
}

// pieces is a connection that yields its data in reads of random size.
type pieces struct {
	net.Conn
	data   []byte
	random *rand.Rand
}

func (p *pieces) SetReadDeadline(time.Time) error { return nil }

func (p *pieces) Read(b []byte) (int, error) {
	if len(p.data) == 0 {
		return 0, io.EOF
	}
	n := copy(b, p.data[:min(len(p.data), 1+p.random.IntN(200))])
	p.data = p.data[n:]
	return n, nil
}

func frameAll(data []byte, seed uint64) (bodies []string, err error) {
	f := newFramer(&pieces{data: data, random: rand.New(rand.NewPCG(seed, 0))}, time.Second, func() {})
	for {
		m, err := f.next()
		if err != nil {
			return bodies, err
		}
		bodies = append(bodies, string(m.body))
	}
}

func TestFramingDoesNotDependOnHowTheStreamIsCut(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var data []byte
	var want []string
	for range 500 {
		body := make([]byte, random.IntN(300))
		for i := range body {
			body[i] = "\x00\r\nx"[random.IntN(4)]
		}
		want = append(want, string(body))
		data = appendAll(data, strings.Repeat("\r\n", random.IntN(3)), rawRequest("MESSAGE", "id", string(body)))
	}
	got, err := frameAll(data, 3)
	wantError(t, err, io.EOF)
	same(t, got, want)
}

func FuzzAddress(f *testing.F) {
	for text := range addresses {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := ParseAddress(text); err == nil {
			again, err := ParseAddress(a.String())
			check(t, err)
			same(t, again, a)
		}
	})
}

func FuzzHeaderValue(f *testing.F) {
	f.Add(`"a\"" <sip:b;c>;d="e,\\";f, g`)
	f.Fuzz(func(t *testing.T, value string) {
		for _, element := range (Headers{{"X", value}}).List("X") {
			uri, params := ParseNameAddr(element)
			d, _ := params.Get("d")
			if !strings.Contains(value, uri) || len(uri)+len(d) > len(element) {
				t.Fatalf("%q gave %q and %q", element, uri, d)
			}
		}
	})
}

// FuzzMessage holds that any request can be answered with sound lines, and that
// one which is accepted can be passed on unchanged.
func FuzzMessage(f *testing.F) {
	f.Add([]byte(rawMessage("id", "c: a/b", "Subject: a", " b", "v: SIP/2.0/TCP [::1]:1;rport, x")))
	f.Add([]byte("MESSAGE \x00\xff SIP/2.0\r\nContent-Length: 99999999999\r\n\r\n"))
	f.Add([]byte(rawMessage("id", "Subject: \t a:b ", "X:")))
	f.Add([]byte("SIP/2.0 200 OK\r\nl: 0\r\n\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		one, _ := frameAll(data, 1)
		other, _ := frameAll(data, 2)
		same(t, one, other)

		if plain, ok := plainHead(string(data), nil); ok {
			if headers, err := parseHeaders(data); err == nil && !slices.Equal(plain.headers, headers) {
				t.Fatalf("we read %q, and sipgo %q", plain.headers, headers)
			}
		}
		m := parseDatagram(data)
		m.response()
		req, bad := m.request()
		in := Incoming{Request: req, Source: loopback(UDP), via: m.topVia()}
		answer := in.appendResponse(nil, &Response{Status: 400, ToTag: "t"})
		if parsed := parseDatagram(answer); parsed.fault != nil && !errors.Is(parsed.fault, ErrTooLarge) {
			t.Fatalf("%v in %q", parsed.fault, answer)
		}
		if bad != nil || len(data) > maxHead/2 || req.complete(TCP) != nil {
			return
		}
		again, err := ParseRequest(req.encode("SIP/2.0/UDP h", "b"))
		check(t, err)
		same(t, bytes.Equal(again.Body, req.Body), true)
		again.Headers, again.Body = req.Headers, req.Body
		same(t, again, req)
	})
}
