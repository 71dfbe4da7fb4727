package mcdata

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/testenv"
)

func TestWarningTextsAreTheStandards(t *testing.T) {
	standards := string(testenv.ReadShared(t, "spec/ts-24.282.txt")) + string(testenv.ReadShared(t, "spec/ts-29.582.md"))
	for w, text := range warningTexts {
		row := regexp.MustCompile(fmt.Sprintf(`%d\s+%s["\t\r\n]`, uint16(w), regexp.QuoteMeta(text)))
		if !row.MatchString(standards) {
			t.Errorf("neither standard has %q", w)
		}
	}
}

func TestWarningHeader(t *testing.T) {
	for _, c := range []struct {
		w          Warning
		host, want string
	}{
		{WarnMayNotTransmit, "lmr.example.org", `399 lmr.example.org "200 user not authorised to transmit data"`},
		{WarnGroupDisabled, "h\r\nVia: x", `399 unknown "115 group is disabled"`},
		{245, "[::1]:5060", `399 [::1]:5060 "245 "`},
		{0, "h", ""},
	} {
		if got := c.w.Header(c.host); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestParseWarning(t *testing.T) {
	for value, want := range map[string]Warning{
		`399 h "120 user is not affiliated to this group"`: WarnNotAffiliated,
		`399  h:5060  "216"`: WarnCannotCorrelate,
		`370 p "500 kbit, or less", 399 h "141 other words"`: WarnUserUnknown,
		`399 p "said \"399 h \"120 x", 399 h "116 x"`:        WarnNotMember,
		`399 h "no code"`: 0,
		`399 h "1200 x"`:  0,
		`301 h "120 x"`:   0,
		``:                0,
	} {
		if got, ok := ParseWarning(value); got != want || ok != (want != 0) {
			t.Errorf("%s gives %d, %t; want %d", value, got, ok, want)
		}
	}
}

func FuzzWarning(f *testing.F) {
	f.Add(`399 h "120 x"`, "h")
	f.Fuzz(func(t *testing.T, value, host string) {
		w, ok := ParseWarning(value)
		header := w.Header(host)
		if again, _ := ParseWarning(header); ok != (w != 0) || again != w || strings.ContainsAny(header, "\r\n") {
			t.Errorf("%q gives %d, %t, written as %q", value, w, ok, header)
		}
	})
}
