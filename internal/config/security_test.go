package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/security/keytest"
	"github.com/iwfd/iwfd/internal/testenv"
)

const secureFile = `
[gateway]
domain = "lmr.example.org"
state_dir = "/var/lib/iwfd"
participating_psi = "sip:iwf-pf@lmr.example.org"
controlling_psi = "sip:iwf-cf@lmr.example.org"
[sip]
listen = "tls://127.0.0.1"
[security]
key_files = [%q, %q, %q, %q]
tls_certificate_file = %q
tls_key_file = %q
tls_ca_file = %q
[[peer]]
name = "county"
domains = "mc.example.org"
address = "tls://127.0.0.2"
participating_psi = "sip:pf@mc.example.org"
controlling_psi = "sip:cf@mc.example.org"
tls_name = "mc.example.org"
protect = ["integrity", "signalling"]
end_to_end = true
[[link]]
name = "bench"
network = "lab"
type = "loopback"
default_user = "sip:anna@mc.example.org"
[[radios]]
network = "lab"
ids = ["2001"]
emergency_group = "sip:fire@mc.example.org"
[[group]]
id = "sip:fire@mc.example.org"
talkgroups = [{ network = "lab", id = 9001 }]
end_to_end = true
`

func TestSecurityIsCheckedAndReachesItsOptions(t *testing.T) {
	const fire, month = "sip:fire@mc.example.org", 29 * 24 * time.Hour
	office := keytest.New(t)
	certificate, key := office.Certificate("lmr.example.org", keytest.Year)
	gmk, spk := office.GMK(fire, time.Time{}), office.SPK("county")
	file := fmt.Sprintf(secureFile, office.KMS, office.Users("sip:2001@lmr.example.org"), gmk, spk, certificate, key, office.CA)
	said := func(replacements ...string) string {
		c, err := Parse("iwfd.toml", []byte(strings.NewReplacer(replacements...).Replace(file)))
		if err != nil {
			return "mistake " + err.Error()
		}
		return "warning " + c.Warnings.Error()
	}
	c := parsed(t, t.TempDir(), file)
	if p := c.Gateway.Peers[0]; p.Protect != mcnet.Integrity|mcnet.Signalling || !p.EndToEnd || p.TLS.Name != "mc.example.org" ||
		!c.Gateway.Groups[0].EndToEnd || c.Gateway.Certificate == nil || len(c.Warnings) > 0 {
		t.Errorf("got %+v and %v", p, c.Warnings)
	}

	same(t, said("tls_name", `trusted = ["127.1.0.0/16"]`+"\ntls_name"), "warning ") // its media may come from there

	copyOf := func(path string, mode os.FileMode) string {
		name := write(t, t.TempDir(), "credential", read(t, path))
		testenv.Must(t, os.Chmod(name, mode))
		return name
	}
	soonCertificate, soonKey := office.Certificate("lmr.example.org", month)
	for _, c := range []struct{ got, kind, words string }{
		{said(certificate, soonCertificate, key, soonKey), "warning", "the certificate runs out on"},
		{said(gmk, office.GMK(fire, time.Now().Add(month))), "warning", "GMK runs out within 30 days"},
		{said(`["2001"]`, `["2001-2003", "10000-16000000"]`), "warning", "sip:2002@lmr.example.org has no key material"},
		{said(`protect = ["integrity", "signalling"]`, ""), "warning", "an SPK that is not used"},
		{said(`"signalling"`, `"signaling"`), "mistake", "signalling"},
		{said(key, copyOf(key, 0o644)), "mistake", "is open to everyone"},
		{said(spk, copyOf(spk, 0o644)), "mistake", "is open to everyone"},
		{said(key, soonKey), "mistake", "does not match"},
		{said(spk, office.SPK("city")), "mistake", "no SPK for the peer"},
		{said(gmk, office.GMK("sip:police@mc.example.org", time.Time{})), "mistake", "no GMK for the group"},
		{said("tls://127.0.0.2", "tcp://127.0.0.2"), "mistake", "reached in the clear"},
		{said("tls_ca_file", "#"), "mistake", "whose certificates to trust"},
	} {
		if !strings.HasPrefix(c.got, c.kind) || !strings.Contains(c.got, c.words) {
			t.Errorf("got %q, want a %s with %q", c.got, c.kind, c.words)
		}
	}
	for _, secret := range []string{key, spk} {
		t.Setenv("CREDENTIALS_DIRECTORY", filepath.Dir(copyOf(secret, 0o440)))
		same(t, said(secret, "credential"), "warning ")
	}
}
