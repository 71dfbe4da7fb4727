package config

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"unicode"

	"github.com/pelletier/go-toml/v2"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/internal/control"
)

var update = flag.Bool("update", false, "rewrite the expected output in testdata")

// Each file in testdata/mistakes has beside it exactly what a person is told.
func TestWhatIsSaid(t *testing.T) {
	t.Chdir("testdata/mistakes")
	dir, _ := os.Getwd()
	names, _ := filepath.Glob("*.toml")
	if len(names) == 0 {
		t.Fatal("no files")
	}
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			c, err := load(name)
			if (err == nil) != (name == "warnings.toml") {
				t.Fatalf("got %v", err)
			} else if err == nil {
				err = c.Warnings
			}
			said, expected := strings.ReplaceAll(err.Error(), dir, ".")+"\n", strings.TrimSuffix(name, "toml")+"txt"
			if strings.Contains(said, "hunter2") {
				t.Errorf("a password shows in:\n%s", said)
			}
			if *update {
				write(t, ".", expected, said)
			}
			want, _ := os.ReadFile(expected)
			same(t, said, string(want))
		})
	}
}

func TestMistakeHasItsParts(t *testing.T) {
	same(t, refused(t, "/etc", gatewayText+"ceho = true"),
		Mistakes{{File: "/etc/iwfd.toml", Line: 12, Key: "link.ceho", Problem: "unknown key", Suggestion: `did you mean "echo"?`}})
}

func TestMisspeltWriterToRadiosIsAMistake(t *testing.T) {
	mistakes := refused(t, "/etc", gatewayText+peerText+"[[radios]]\nnetwork = 'city'\nids = 1\nreceive_from = 'sip:desk@mc.exampel.org'")
	same(t, len(mistakes), 1)
	same(t, []string{mistakes[0].Key, mistakes[0].Suggestion}, []string{"radios.receive_from", `did you mean "mc.example.org"?`})
}

func TestLimits(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, "fleet.csv", "id\n"+strings.Repeat("x\n", source.MaxMistakes+7))
	for want, text := range map[string]string{
		"7 more are not listed":    fleetText,
		"larger than the limit":    strings.Repeat("#", maxFileSize+1),
		"there are more than 1024": gatewayText + strings.Repeat("[[link]]\nname='a'\nnetwork='a'\ntype='loopback'\n", 1024),
		"nested more than":         "a = " + strings.Repeat("[", 20000),
		"not a regular file":       strings.Replace(fleetText, "fleet.csv", ".", 1),
		"too long for a socket":    gatewayText + "[control]\nsocket = '/" + strings.Repeat("x", control.MaxSocketPath) + "'",
	} {
		if said := refused(t, dir, text).Error(); !strings.Contains(said, want) {
			t.Errorf("%q is not in %.300q", want, said)
		}
	}
}

// The checks on ranges must agree with spelling out every radio.
func TestClashesAreExactlyThoseOfTheExpandedRanges(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	templates := []string{"{id}", "1{id}", "0{id}", "12{id}", "a{id}", "a1{id}", "{id}b", "123", "a15"}
	outcomes := map[bool]int{}
	for range 500 {
		text := gatewayText + "[[link]]\nname = 'b'\nnetwork = 'hills'\ntype = 'loopback'\n"
		used, clash := map[string]bool{}, false
		for range 3 {
			network, form := []string{"city", "hills"}[random.IntN(2)], templates[random.IntN(len(templates))]
			first := 1 + random.IntN(130)
			last := first + random.IntN(40)*strings.Count(form, "{")
			text += fmt.Sprintf("[[radios]]\nnetwork = %q\nids = '%d-%d'\nmcdata_id = 'sip:%s@lmr.example.org'\n", network, first, last, form)
			for id := first; id <= last; id++ {
				for _, key := range []string{fmt.Sprint(network, id), strings.Replace(form, "{id}", fmt.Sprint(id), 1)} {
					clash, used[key] = clash || used[key], true
				}
			}
		}
		if _, err := Parse("iwfd.toml", []byte(text)); (err != nil) != clash {
			t.Fatalf("clash is %v, but got %v for:\n%s", clash, err, text)
		}
		outcomes[clash]++
	}
	if outcomes[true] < 50 || outcomes[false] < 50 {
		t.Errorf("one-sided cases: %v", outcomes)
	}
}

var namesPath = regexp.MustCompile(`(file|tls_).*(/|\\[ux]|"""|''')`)

func FuzzParse(f *testing.F) {
	names, _ := filepath.Glob("testdata/mistakes/*.toml")
	for _, name := range append(names, "testdata/every-key.toml") {
		content, _ := os.ReadFile(name)
		f.Add(content)
	}
	name := filepath.Join(f.TempDir(), "iwfd.toml")
	f.Fuzz(func(t *testing.T, content []byte) {
		text, _ := source.Text(&source.Report{}, name, content)
		if namesPath.MatchString(text) {
			t.Skip("could name a file outside the test's directory")
		}
		c, err := Parse(name, content)
		if err == nil {
			if err := toml.Unmarshal([]byte(text), &map[string]any{}); err != nil {
				t.Errorf("took what is not TOML: %v", err)
			}
			c.Join(c.Listen, c.ServerListen)
			return
		}
		mistakes, _ := errors.AsType[Mistakes](err)
		if len(mistakes) == 0 {
			t.Fatalf("got %#v", err)
		}
		for _, m := range mistakes {
			if m.Problem == "" || strings.ContainsFunc(m.String(), unicode.IsControl) {
				t.Errorf("unreadable: %q", m)
			}
		}
	})
}

func TestWarningSaysWhereAnAlertWithoutAGroupGoes(t *testing.T) {
	const (
		link   = "[[link]]\nname = 'tower'\nnetwork = 'valley'\ntype = 'p25-v24'\ndevice = 'modem'\n"
		radios = "[[radios]]\nnetwork = 'valley'\nids = 1\n"
	)
	for tables, want := range map[string]string{
		link + radios: `reaches no MCData user at all, as link "tower" has no default_user`,
		link + "default_user = 'sip:desk@mc.example.org'\n" + radios: "reaches only the link's default_user",
	} {
		if said := parsed(t, "/etc", gatewayText+peerText+tables).Warnings.Error(); !strings.Contains(said, want) {
			t.Errorf("%q is not in %q", want, said)
		}
	}
}
