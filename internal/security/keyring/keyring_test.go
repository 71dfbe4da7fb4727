package keyring

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/mikey"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

const (
	radio, user, group = "sip:2001@lmr.org", "sip:bob@mc.org", "sip:fire@mc.org"

	hexKey = "5ec4e75ec4e75ec4e75ec4e75ec4e700"
	spk    = "[[spk]]\npeer = 'county'\nid = '30000001'\nkey = '" + hexKey + "'\n"
	gmk    = "[[gmk]]\ngroup = '" + group + "'\nid = '00000001'\nkey = '" + hexKey + "'\n"
)

var (
	now   = time.Date(2027, 1, 20, 12, 0, 0, 0, time.UTC)
	daily = keys.Periods{Length: 86400}
	lmr   = must(NewAuthority("kms.lmr.org", daily, "LMR.org"))
	rest  = must(NewAuthority("kms.mc.org", daily))
)

func written(t testing.TB, write func(path string) error) string {
	path := filepath.Join(t.TempDir(), "keys.toml")
	must(0, write(path))
	return path
}

func text(t testing.TB, tables string) string {
	return written(t, func(path string) error { return os.WriteFile(path, []byte("format = 1\n"+tables), 0o600) })
}

func issued(t testing.TB, a *Authority, periods int, uris ...string) string {
	return written(t, func(path string) error {
		_, err := a.WriteUsers(t.Context(), path, uris, now, periods)
		return err
	})
}

func TestKeysCrossBetweenSystems(t *testing.T) {
	again := must(LoadAuthority(written(t, lmr.WriteSecret)))
	files := []string{issued(t, again, 2, radio, radio), issued(t, rest, 1, user), written(t, lmr.WritePublic), written(t, rest.WritePublic)}
	ring := must(Load(files...))
	if got := ring.CoveredUntil(radio, now); !got.Equal(now.Add(36*time.Hour)) || must(ring.User(radio, now.AddDate(0, 0, 1))).Receiving.Check() != nil {
		t.Errorf("the radio has keys until %v", got)
	}
	grant := mikey.Grant{Key: keys.Generate(keys.GMK), Parameters: mikey.Parameters{Groups: []string{group}}}
	if _, err := ring.Offer(grant, user, radio, now.AddDate(0, 0, 1)); !errors.Is(err, ErrNoKey) {
		t.Errorf("without keys for the period: %v", err)
	}
	message := base64.StdEncoding.EncodeToString(must(ring.Offer(grant, user, radio, now)))
	load := func(group, from string) (*Ring, error) {
		return Load(append(files, text(t, fmt.Sprintf("[[gmk]]\ngroup = %q\nmessage = %q\nfrom = %q\nto = %q", group, message, from, radio)))...)
	}
	if got, _ := must(load(group, user)).GMK(group, now.AddDate(1, 0, 0)); !got.Equal(grant.Key) {
		t.Errorf("got %v, want %v", got, grant.Key)
	}
	if _, err := load(group, "sip:eve@mc.org"); !errors.Is(err, mikey.ErrSender) {
		t.Errorf("from another sender: %v", err)
	}
	if _, err := load("sip:rail@mc.org", user); err == nil {
		t.Error("one group's key is taken for another")
	}
	if _, err := Load(append(files, issued(t, rest, 1, "sip:2002@lmr.org"))...); err == nil {
		t.Error("a KMS issues for another's domain")
	}
}

func TestGMKChangeOver(t *testing.T) {
	old := mikey.Grant{Key: keys.Generate(keys.GMK), Parameters: mikey.Parameters{Expiry: now.Add(time.Hour)}}
	next := mikey.Grant{Key: keys.Generate(keys.GMK), Parameters: mikey.Parameters{Activation: now, Expiry: now.Add(3 * time.Hour)}}
	ring := must(Load(
		written(t, func(path string) error { return WriteGMK(path, group, old) }),
		written(t, func(path string) error { return WriteGMK(path, group, next) })))
	for after, want := range map[time.Duration]struct {
		send      keys.Key
		old, next bool
	}{
		-time.Hour: {old.Key, true, false}, -time.Second: {old.Key, true, true}, 0: {next.Key, true, true},
		2 * time.Hour: {next.Key, false, true}, 4 * time.Hour: {},
	} {
		send, _ := ring.GMK(group, now.Add(after))
		find := ring.GMKs(group, user, now.Add(after))
		_, hasOld := find(old.Key.ID())
		_, hasNext := find(next.Key.Salted(user).ID())
		if !send.Equal(want.send) || hasOld != want.old || hasNext != want.next || !ring.HasGMK(group) {
			t.Errorf("after %v: got %v %v %v, want %v", after, send, hasOld, hasNext, want)
		}
	}
	if _, found := ring.GMKs("sip:rail@mc.org", user, now)(next.Key.ID()); found {
		t.Error("one group's key opens another's data")
	}
}

func TestModes(t *testing.T) {
	public, secret := written(t, lmr.WritePublic), written(t, lmr.WriteSecret)
	if mode := must(os.Stat(secret)).Mode(); mode != 0o600 || !errors.Is(lmr.WritePublic(secret), fs.ErrExist) {
		t.Errorf("mode is %v, or the file is written over", mode)
	}
	if _, err := Load(secret); err == nil {
		t.Error("a gateway loads the KMS's secrets")
	}
	for _, c := range []struct {
		path string
		mode fs.FileMode
		want error
	}{
		{public, 0o644, nil}, {public, 0o646, ErrExposed}, {secret, 0o644, ErrExposed}, {text(t, spk), 0o440, nil},
		{text(t, spk), 0o604, ErrExposed}, {text(t, gmk), 0o644, ErrExposed}, {issued(t, lmr, 1, radio), 0o644, ErrExposed},
	} {
		must(0, os.Chmod(c.path, c.mode))
		if _, err := Load(c.path); !errors.Is(err, c.want) {
			t.Errorf("mode %v: got %v, want %v", c.mode, err, c.want)
		}
	}
}

func TestFaultyFiles(t *testing.T) {
	second, third := strings.Replace(spk, "01'", "02'", 1), strings.Replace(spk, "01'", "03'", 1)
	if got := must(Load(text(t, second+spk))).SPKs("county"); fmt.Sprint(got) != "[SPK 30000002 SPK 30000001]" {
		t.Errorf("got %v", got)
	}
	for tables, want := range map[string]string{
		spk + spk:                               "number 2",
		spk + second + third:                    "number 3",
		spk + hexKey + " = 1":                   "line 6",
		spk + hexKey:                            "line 6",
		strings.ReplaceAll(spk, "'5", "5"):      "line 5",
		strings.Replace(spk, "700'", "7'", 1):   "hexadecimal",
		strings.Replace(spk, "700", "70g", 1):   "hexadecimal",
		strings.Replace(spk, "county", "", 1):   "no peer",
		gmk + gmk:                               "already",
		gmk + "message = 'AAAA'":                "either",
		strings.Replace(gmk, "'00", "'10", 1):   "begins with 0",
		"[[kms]]\nuri = 'k'":                    "key period",
		"[[kms]]\nuri = 'k'\nperiod = 1":        "KPAK",
		"[[user]]\nuri = 'sip:a@h'\nperiod = 1": "no KMS",
	} {
		if _, err := Load(text(t, tables)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "ec4e7") {
			t.Errorf("%s\ngot %v, want %q", tables, err, want)
		}
	}
	if _, err := decode([]byte("format = 2\nnew = 1")); err == nil || !strings.Contains(err.Error(), "format is 2") {
		t.Errorf("a later format: %v", err)
	}
	if _, err := Load(t.TempDir()); err == nil {
		t.Error("a directory loads")
	}
}

func FuzzLoad(f *testing.F) {
	f.Add([]byte("format = 1\n" + spk + gmk + "expiry = 2027-02-01T00:00:00Z\n[[user]]\nperiod = 1\n[[kms]]\ndomains = ['a']"))
	f.Add([]byte("format = 1\n" + spk + gmk))
	f.Fuzz(func(t *testing.T, content []byte) {
		if parsed, err := decode(content); err == nil {
			if ring, err := build([]file{parsed}); err == nil && len(ring.spks)+len(ring.gmks) > 0 && !parsed.secret() {
				t.Error("a file with keys counts as public")
			}
		}
	})
}

func BenchmarkLoad100Users(b *testing.B) {
	files := []string{written(b, lmr.WritePublic), issued(b, lmr, 100, radio)}
	for b.Loop() {
		must(Load(files...))
	}
}
