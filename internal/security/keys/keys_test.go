package keys

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"
)

func TestKeysDoNotLeak(t *testing.T) {
	key, _ := New(0x1234abcd, []byte("ZZZZZZZZZZZZZZZZ"))
	type holder struct {
		Key     Key
		Secret  Secret
		key     Key
		pointer *Key
	}
	var out bytes.Buffer
	h := holder{key, key.secret, key, &key}
	for _, value := range []any{key, &key, key.secret, h, &h, []Key{key}, map[ID]Key{1: key}} {
		for _, verb := range strings.Fields("%v %+v %#v %s %q %x %X %d %c %p %t") {
			fmt.Fprintf(&out, verb, value)
		}
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "value", value)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "value", value)
		if err := json.NewEncoder(&out).Encode(value); err != nil {
			t.Error(err)
		}
	}
	for _, leak := range []string{"ZZZZ", "Z Z Z", "5a5a5a5a", "5A5A5A5A", "0x5a, 0x5a", "90 90", "90,90", "WlpaWlpa"} {
		if strings.Contains(out.String(), leak) {
			t.Errorf("%q shows in %s", leak, &out)
		}
	}
	if got := fmt.Sprint(key, key.secret); got != "PCK 1234abcd [secret]" {
		t.Errorf("got %q", got)
	}
}

func TestXMLKeys(t *testing.T) {
	key, _ := New(0x30000001, []byte("0123456789abcdef"))
	for fc, got := range map[string]Secret{"\x51": key.XMLCipherKey("sip:a@b"), "\x52": key.XMLSigningKey("sip:a@b")} {
		mac := hmac.New(sha256.New, key.Reveal())
		mac.Write([]byte(fc + "sip:a@b\x00\x07\x30\x00\x00\x01\x00\x04"))
		if want := mac.Sum(nil)[16:]; !bytes.Equal(got.Reveal(), want) {
			t.Errorf("FC %x: got %x, want %x", fc, got.Reveal(), want)
		}
	}
}

func TestGenerate(t *testing.T) {
	for p := range SPK + 1 {
		a, b := Generate(p), Generate(p)
		if a.ID().Purpose() != p || len(a.Reveal()) != Size || a.secret.Equal(b.secret) || a.Salted("x").ID().Purpose() != p {
			t.Errorf("%v: got %v and %v", p, a, b)
		}
	}
}

func TestNoKey(t *testing.T) {
	key, err := New(0, make([]byte, Size-1))
	if _, found := Among(key)(0); err == nil || found || key.DPCK().Reveal() != nil || !key.Salted("x").IsZero() {
		t.Error("a short key is usable")
	}
}

func TestPeriodEdges(t *testing.T) {
	p := Periods{Length: 2592000, Offset: 100}
	for _, period := range []uint64{1, 1545, 1700} { // the last is after NTP's seconds wrap
		if start := p.Start(period); p.At(start) != period || p.At(start.Add(-time.Nanosecond)) != period-1 {
			t.Errorf("period %d does not start at %v", period, start)
		}
	}
	if p.At(time.Time{}) != 0 || (Periods{}).At(time.Unix(1, 0)) != 0 {
		t.Error("a time outside every period is not in period 0")
	}
}

func BenchmarkDPCK(b *testing.B) {
	key := Generate(PCK)
	for b.Loop() {
		key.DPCK()
	}
}
