package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/security/keyring"
)

func TestKMSWritesWhatLoads(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range []struct {
		line  string
		works bool
	}{
		{"issue sip:a@h --out x", false},
		{"init k --period 1ms", false},
		{"init kms.example.org --period 24h", true},
		{"init kms.example.org", false},
		{"init kms.example.org --secret x", false},
		{"issue sip:a@h --radios 1-2 --template sip:{id}@LMR.org --from 2027-01-20 --out users.toml", true},
		{"issue --radios 1-2 --out x", false},
		{"issue sip:a@h --periods 0 --out x", false},
		{"issue --out x", false},
		{"gmk sip:fire@h --expiry 2027-02-01 --out fire.toml", true},
		{"gmk sip:fire@h --activation 2027-03-01 --expiry 2027-02-01 --out x", false},
		{"spk county gateway --out spk.toml", true},
		{"spk county --out spk.toml", false},
		{"unknown", false},
	} {
		cmd := rootCommand()
		cmd.SetOut(io.Discard)
		cmd.SetArgs(strings.Fields("kms " + c.line))
		if err := cmd.ExecuteContext(t.Context()); (err == nil) != c.works {
			t.Errorf("%s: got %v", c.line, err)
		}
	}
	files, _ := filepath.Glob("*")
	for _, name := range files {
		if info, err := os.Stat(name); err != nil || info.Mode() != 0o600 || name == "x" {
			t.Errorf("%s is left behind or open to others", name)
		}
	}
	ring, err := keyring.Load("kms.toml", "users.toml", "fire.toml", "spk.toml")
	if err != nil {
		t.Fatal(err)
	}
	day := time.Date(2027, 1, 20, 0, 0, 0, 0, time.UTC)
	for _, user := range []string{"sip:a@h", "sip:1@lmr.org", "sip:2@lmr.org"} {
		if until := ring.CoveredUntil(user, day); !until.Equal(day.AddDate(0, 0, 2)) {
			t.Errorf("%s has keys until %v", user, until)
		}
	}
	if _, found := ring.GMK("sip:fire@h", day); !found || !ring.SPKs("county")[0].Equal(ring.SPKs("gateway")[0]) {
		t.Error("a GMK or SPK is missing")
	}
}
