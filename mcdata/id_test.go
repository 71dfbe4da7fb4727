package mcdata

import (
	"strings"
	"testing"
)

var spellings = []struct{ in, want, user, domain string }{
	{"sip:anna@mc.example.org", "sip:anna@mc.example.org", "anna", "mc.example.org"},
	{" <SIP:Anna@MC.Example.ORG;transport=tcp>\r\n", "sip:Anna@mc.example.org", "Anna", "mc.example.org"},
	{"sips:a@Host:5061?subject=x", "sips:a@host:5061", "a", "host"},
	{"sip:%61nna%2e%2f%40%0a@h", "sip:anna.%2F%40%0A@h", "anna.%2F%40%0A", "h"},
	{"sip:+49;ext=1@h;user=phone", "sip:+49;ext=1@h", "+49;ext=1", "h"},
	{"sip:*31#@h", "sip:*31%23@h", "*31%23", "h"},
	{"sip:o'brien&co@h", "sip:o'brien&co@h", "o'brien&co", "h"},
	{"sip:löschzug@h", "sip:löschzug@h", "löschzug", "h"},
	{"sip:PF.example.org:5060;lr", "sip:pf.example.org:5060", "", "pf.example.org"},
	{"sip:a@[2001:DB8::1]:5060", "sip:a@[2001:db8::1]:5060", "a", "[2001:db8::1]"},
	{"sip:a@[::1]", "sip:a@[::1]", "a", "[::1]"},
	{"TEL:112;phone-context=+49", "tel:112;phone-context=+49", "112;phone-context=+49", ""},
	{"mailto:Anna@Example.org", "mailto:Anna@example.org", "Anna", "example.org"},
	{"HTTPS://Example.org:8443/Users/a@b", "https://example.org:8443/Users/a@b", "", "example.org"},
}

func TestParseID(t *testing.T) {
	for _, c := range spellings {
		id, err := ParseID(c.in)
		if err != nil || string(id) != c.want || id.User() != c.user || id.Domain() != c.domain {
			t.Errorf("%q gives %q, user %q, domain %q, %v; want %+v", c.in, id, id.User(), id.Domain(), err, c)
		}
	}
}

func TestParseIDRefuses(t *testing.T) {
	for _, in := range []string{
		"", "<>", "anna", "anna@h", "anna@h:5060", ":a@h", "1x:a@h", "sip:", "tel:", "sip:@h", "sip:a@", "sip:a@b@c",
		"sip:a b@h", "sip:a\r\nVia:x@h", "sip:a\x00@h", "sip:a\u202e@h", "sip:\xff@h", `sip:"a"@h`,
		`"Anna" <sip:a@h>`, "<sip:a@h", "sip:a%@h", "sip:a%4@h", "sip:a%zz@h", "sip:a%+1@h",
		"sip:a@h:", "sip:a@h:65536", "sip:a@h:x", "sip:a@::1", "sip:a@[h]", "sip:a@[1.2.3.4]", "sip:a@h/x",
		"sip:" + strings.Repeat("a", MaxIDLength-5) + "@h",
		"sip:" + strings.Repeat("#", MaxIDLength/2) + "@h",
	} {
		if id, err := ParseID(in); err == nil {
			t.Errorf("%q is accepted as %q", in, id)
		}
	}
	if _, err := ParseID("sip:" + strings.Repeat("a", MaxIDLength-6) + "@h"); err != nil {
		t.Errorf("the longest ID: %v", err)
	}
}

func TestUnmarshalText(t *testing.T) {
	var id ID
	if err := id.UnmarshalText([]byte("SIP:a@H")); err != nil || id != "sip:a@h" {
		t.Errorf("got %q, %v", id, err)
	}
	if err := id.UnmarshalText([]byte("a")); err == nil || id != "sip:a@h" {
		t.Errorf("bad text gives %q, %v", id, err)
	}
	if err := id.UnmarshalText(nil); err != nil || id != "" {
		t.Errorf("empty text gives %q, %v", id, err)
	}
}

// The expected value is from Python's uuid.uuid5.
func TestClientIDNeverChanges(t *testing.T) {
	const want = "urn:uuid:d916b160-7969-5681-8277-ce61941fe9d4"
	if got := DeriveClientID("sip:2001@lmr.example.org"); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func FuzzParseID(f *testing.F) {
	for _, c := range spellings {
		f.Add(c.in)
	}
	f.Fuzz(func(t *testing.T, in string) {
		if slow, err := normalise(in); plainSIP(in) && slow != in {
			t.Errorf("%q passes as plain, but is normally %q, %v", in, slow, err)
		}
		id, err := ParseID(in)
		if err != nil {
			return
		}
		if again, err := ParseID(string(id)); again != id || strings.ContainsAny(string(id), "\r\n\x00 \"<>") {
			t.Errorf("%q gives %q, and that gives %q, %v", in, id, again, err)
		}
	})
}
