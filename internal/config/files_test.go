package config

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/iwfd/iwfd/iwf"
)

func TestEncodingsGiveOneResult(t *testing.T) {
	const list = "ISSI;Name\n4000;Löschzug – 1\n"
	dir, text := t.TempDir(), fleetText+"organisation = 'Würzburg €'\n"
	write(t, dir, "fleet.csv", list)
	want := parsed(t, dir, text)
	same(t, want.Gateway.Radios[0].Name+want.Gateway.Radios[0].Profile.Organisation, "Löschzug – 1Würzburg €")
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM, charmap.Windows1252,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			encode := func(s string) string {
				s, err := e.NewEncoder().String(strings.ReplaceAll(s, "\n", end))
				same(t, err, nil)
				return s
			}
			write(t, dir, "fleet.csv", encode(list))
			got := parsed(t, dir, encode(text))
			if e == charmap.Windows1252 {
				same(t, strings.Count(got.Warnings.Error(), "read as Windows-1252"), 2)
				got.Warnings = want.Warnings
			}
			same(t, got, want)
		}
	}
}

func TestFleetRowsTakeTheTablesSettings(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, "fleet.csv", "id,name,mcdata id,emergency group\n2\n3\n4,Four\n5,,sip:five@lmr.example.org,sip:b@mc.example.org\n7\n")
	set := func(identity, name string, ids ...iwf.Range) iwf.Radios {
		return iwf.Radios{Network: "city", IDs: ids, MCDataID: identity, Name: name, EmergencyGroup: "sip:a@mc.example.org", MaxAffiliations: 32}
	}
	five := set("sip:five@lmr.example.org", "", iwf.Range{First: 5, Last: 5})
	five.EmergencyGroup = "sip:b@mc.example.org"
	same(t, parsed(t, dir, fleetText+"ids = 1\nemergency_group = 'sip:a@mc.example.org'\nlocation_every = '0s'").Gateway.Radios, []iwf.Radios{
		set("sip:{id}@lmr.example.org", "", iwf.Range{First: 1, Last: 3}, iwf.Range{First: 7, Last: 7}),
		set("sip:{id}@lmr.example.org", "Four", iwf.Range{First: 4, Last: 4}),
		five,
	})
}

func BenchmarkFleetOf100000(b *testing.B) {
	dir, list := b.TempDir(), []byte("ISSI;Name;MCData ID;Emergency group\n")
	for i := range 100_000 {
		list = fmt.Appendf(list, "%d;Engine %[1]d;sip:engine%[1]d@lmr.example.org;sip:fire@mc.example.org\n", 1+i*7919%1000003)
	}
	write(b, dir, "fleet.csv", string(list))
	for b.Loop() {
		parsed(b, dir, fleetText)
	}
}

func TestSecretFiles(t *testing.T) {
	const text, secret = gatewayText + serverText + "token_secret_file = 'key'", " 0123456789abcdef0123456789abcdef\xFE"
	dir, credentials := t.TempDir(), t.TempDir()
	t.Setenv("CREDENTIALS_DIRECTORY", credentials)
	path := write(t, dir, "key", secret+"\r\n")
	warned := func() bool { return strings.Contains(parsed(t, dir, text).Warnings.Error(), "chmod") }
	same(t, string(parsed(t, dir, text).Server.Tokens.Secret), secret)
	same(t, warned(), false)
	same(t, os.Chmod(path, 0o644), nil)
	same(t, warned(), true)

	write(t, credentials, "key", "\xFF\xFEo\x00k\x00\r\x00\n\x00")
	same(t, string(parsed(t, dir, text).Server.Tokens.Secret), "ok")
	same(t, string(parsed(t, dir, strings.Replace(text, "'key'", "'./key'", 1)).Server.Tokens.Secret), secret)

	write(t, credentials, "key", "\n")
	mistakes := refused(t, dir, text)
	same(t, len(mistakes), 1)
	same(t, mistakes[0].Problem, "the file is empty")
}

func TestPublicKeys(t *testing.T) {
	ed, _, _ := ed25519.GenerateKey(rand.Reader)
	ec, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	rs, _ := rsa.GenerateKey(rand.Reader, 1024)
	for _, key := range []interface{ Equal(crypto.PublicKey) bool }{ed, &ec.PublicKey, &rs.PublicKey} {
		dir := t.TempDir()
		der, _ := x509.MarshalPKIXPublicKey(key)
		write(t, dir, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})))
		if got := parsed(t, dir, gatewayText+serverText+"token_public_key_file = 'key.pem'").Server.Tokens.PublicKey; !key.Equal(got) {
			t.Errorf("got %T, want the %T", got, key)
		}
		same(t, os.Chmod(filepath.Join(dir, "key.pem"), 0o666), nil)
		if _, err := readPublicKey(filepath.Join(dir, "key.pem")); err == nil {
			t.Error("a key that everyone may replace was taken")
		}
	}
}

func TestSearch(t *testing.T) {
	first, second, usual := t.TempDir(), t.TempDir(), searchPath
	searchPath = []string{first, second}
	t.Cleanup(func() { searchPath = usual })
	t.Setenv("IWFD_CONFIG", "")
	write(t, first, "iwfd", "a program")
	write(t, first, "iwfd.json", "{}")
	if _, err := load(""); err == nil || !strings.Contains(err.Error(), "not found") {
		t.Errorf("got %v", err)
	}
	for _, dir := range []string{second, first} {
		path := write(t, dir, "iwfd.toml", "\uFEFF"+gatewayText) // which viper itself cannot read
		if c, err := load(""); err != nil || c.Path != path {
			t.Errorf("got %+v, %v; want %s", c, err, path)
		}
	}
}

func TestFlagsBeatVariablesWhichBeatTheFile(t *testing.T) {
	t.Setenv("IWFD_CONFIG", write(t, t.TempDir(), "other.toml", gatewayText+"[log]\nlevel = 'error'"))
	t.Setenv("IWFD_STATE_DIR", "/variable")
	t.Setenv("IWFD_LOG_LEVEL", "warn")
	flags := pflag.NewFlagSet("iwfd", pflag.ContinueOnError)
	loader := Flags(flags)
	expect := func(socket string, level slog.Level) {
		t.Helper()
		if c, err := loader.Load(); err != nil || c.ControlSocket != socket || c.StateDir != filepath.Dir(socket) || c.Log.Level != level {
			t.Errorf("got %+v, %v; want %s and %v", c, err, socket, level)
		}
	}
	expect("/variable/iwfd.sock", slog.LevelWarn)
	same(t, flags.Parse([]string{"--state-dir=/flag", "--log-level=debug"}), nil)
	expect("/flag/iwfd.sock", slog.LevelDebug)
	same(t, flags.Set("log-level", "loud"), nil)
	if _, err := loader.Load(); err == nil || !strings.Contains(err.Error(), `IWFD_LOG_LEVEL: cannot be "loud"`) {
		t.Errorf("got %v", err)
	}
}
