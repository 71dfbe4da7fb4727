package lmr_test

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/iwfd/iwfd/lmr"
)

var limits = lmr.TextLimits{Whole: lmr.Room{Narrow: 8, Wide: 4}, Part: lmr.Room{Narrow: 6, Wide: 3}, Parts: 3}

func TestSplit(t *testing.T) {
	for text, want := range map[string][]lmr.Text{
		"":          {{}},
		"Brücke 7":  {{Text: "Brücke 7"}},
		"Brücke 78": {{Text: "Brücke"}, {Text: " 78"}},
		"Οδός":      {{Text: "Οδός", Wide: true}},
		"abcd€":     {{Text: "abc", Wide: true}, {Text: "d€", Wide: true}},
		"ab🚒c":      {{Text: "ab", Wide: true}, {Text: "🚒c", Wide: true}},
	} {
		if got, err := limits.Split(text); err != nil || !slices.Equal(got, want) {
			t.Errorf("Split(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestSplitRefusesRatherThanCuts(t *testing.T) {
	if parts, err := limits.Split(strings.Repeat("x", 18)); err != nil || len(parts) != 3 {
		t.Errorf("the longest text gave %d parts, %v", len(parts), err)
	}
	if _, err := limits.Split(strings.Repeat("x", 19)); !errors.Is(err, lmr.ErrTooLong) {
		t.Errorf("one character more gave %v", err)
	}
}

func TestSplitLosesNothing(t *testing.T) {
	random, alphabet := rand.New(rand.NewPCG(1, 2)), []rune("a üΩ€🚒")
	roomy := limits
	roomy.Parts = 255
	for range 2000 {
		text, letters := make([]rune, 9+random.IntN(40)), 1+random.IntN(len(alphabet))
		for i := range text {
			text[i] = alphabet[random.IntN(letters)]
		}
		parts, err := roomy.Split(string(text))
		var joined strings.Builder
		for _, p := range parts {
			joined.WriteString(p.Text)
			if units := len(utf16.Encode([]rune(p.Text))); !utf8.ValidString(p.Text) || units > 6 || p.Wide && units > 3 {
				t.Fatalf("%q has the part %+v", string(text), p)
			}
		}
		if err != nil || joined.String() != string(text) {
			t.Fatalf("%q came back as %q, %v", string(text), joined.String(), err)
		}
	}
}
