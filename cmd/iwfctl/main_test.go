package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode"

	"github.com/spf13/pflag"

	"github.com/iwfd/iwfd/adapters/pei/peisim"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/config"
	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/daemon"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

// The state's path is too long for a socket address.
var file = `
[gateway]
domain = "lmr.example.org"
state_dir = "` + strings.Repeat("long", 30) + `"
participating_psi = "sip:iwf-pf@lmr.example.org"
controlling_psi = "sip:iwf-cf@lmr.example.org"
[sip]
listen = ["tcp://127.0.0.1:0"]
[log]
level = "debug"
[[link]]
name = "roof"
network = "city"
type = "tetra-pei"
device = "radio"
[[radios]]
network = "city"
ids = ["2001-2999"]
emergency_group = "sip:fire@lmr.example.org"
[[group]]
id = "sip:fire@lmr.example.org"
talkgroups = [{ network = "city", id = 9001, radios = ["2001-2002"] }]
`

type rig struct {
	*testing.T
	path  string
	fleet *radiosim.Fleet
	cable *peisim.Terminal
	log   bytes.Buffer // to be read after stop
	stop  func()
}

func start(t *testing.T, more string) *rig {
	dir := t.TempDir()
	r := &rig{T: t, path: filepath.Join(dir, "iwfd.toml"), fleet: radiosim.New(radiosim.Config{Radios: []lmr.ID{2001, 2002, 4000}})}
	var err error
	r.cable, err = peisim.Start(r.fleet, peisim.Config{Link: filepath.Join(dir, "radio")})
	testenv.Must(t, err)
	t.Cleanup(func() { r.stop(); r.cable.Close(); r.fleet.Close() })
	r.write(more)
	r.run()
	return r
}

func (r *rig) write(more string) { testenv.Must(r, os.WriteFile(r.path, []byte(file+more), 0o600)) }

func (r *rig) run() {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	flags := pflag.NewFlagSet("iwfd", pflag.ContinueOnError)
	loader := config.Flags(flags)
	testenv.Must(r, flags.Set("config", r.path))
	go func() { ended <- daemon.Run(ctx, loader.Load, &r.log) }()
	r.stop = sync.OnceFunc(func() { cancel(); testenv.Must(r, <-ended) })
	r.soon(0, `roof +city +up`, "status")
}

func (r *rig) ctl(args ...string) (code int, screen string) {
	var out bytes.Buffer
	code = run(r.Context(), append([]string{"--config", r.path}, args...), &out, &out)
	if strings.ContainsFunc(out.String(), func(c rune) bool { return c != '\n' && !unicode.IsGraphic(c) }) {
		r.Errorf("%v printed a control character: %q", args, &out)
	}
	return code, out.String()
}

// now runs a command once, and soon until it gives the exit status and the pattern.
func (r *rig) now(code int, pattern string, args ...string) string {
	r.Helper()
	return r.within(0, code, pattern, args)
}

func (r *rig) soon(code int, pattern string, args ...string) string {
	r.Helper()
	return r.within(30*time.Second, code, pattern, args)
}

func (r *rig) within(patience time.Duration, code int, pattern string, args []string) string {
	r.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		got, screen := r.ctl(args...)
		if got == code && regexp.MustCompile(pattern).MatchString(screen) {
			return screen
		}
		if time.Now().After(deadline) {
			r.Fatalf("%v: want status %d and %q, got %d and\n%s", args, code, pattern, got, screen)
		}
	}
}

func TestSendTraceAndDrop(t *testing.T) {
	r := start(t, "")
	var sent control.Sent
	secret := strings.Repeat("secret ", 40) // in several parts
	testenv.Must(t, json.Unmarshal([]byte(r.now(0, `"outcome":"delivered"`, "send", "--json", "--wait", "2001", secret)), &sent))
	r.now(0, `to talkgroup 9001 on city: sent`, "send", "-w", "sip:fire@LMR.example.org", "secret")
	r.now(0, `to 2002 on city: delivered`, "send", "-w", "--", "2002@lmr.example.org", "-5", "degrees")
	r.now(1, `must be more than 0`, "send", "--wait", "--within", "0", "2001", "secret")
	r.now(1, `no configured radio or talkgroup`, "send", "77", "secret")
	r.now(1, `no network "moon"; choose from city`, "send", "--network", "moon", "2001", "secret")
	for _, subject := range []string{"2001", "sip:2001@lmr.example.org", "2001@lmr.example.org", sent.MessageID, strings.ToUpper(sent.MessageID[:8])} {
		if screen := r.now(0, `(?s)accepted.*queued.*part 1 of 3.*reported`, "trace", subject); strings.Contains(screen, "talkgroup 9001") {
			t.Errorf("trace %s shows another message:\n%s", subject, screen)
		}
	}
	r.now(0, `no such steps`, "trace", "2003")
	r.now(0, `^\{"steps":\[\{[^{]*\}\],"truncated":true\}`, "trace", "--json", "-n", "1")
	r.now(0, `(?s)queued.*sent.*reported`, "trace", "2002")

	r.now(1, `timed out`, "send", "--within", "50ms", "2500", "secret")
	id := regexp.MustCompile(`n\d+`).FindString(r.soon(0, `operator +2500 +awaiting report`, "queue"))
	r.now(1, `n999 is not in a queue\nDropped 1 of 2`, "queue", "drop", id, "n999")
	r.now(0, `^\{"entries":\[\],"truncated":false\}\n$`, "queue", "list", "--json")
	r.now(0, `failed .* dropped by the operator`, "trace", "2500")
	r.now(1, `either IDs`, "queue", "drop")
	r.now(1, `no queue "moon"`, "queue", "drop", "--all", "moon")

	journal := r.now(0, ``, "trace")
	if r.stop(); strings.Contains(journal+r.log.String(), "secret") {
		t.Error("message text was recorded")
	}
}

func TestAlertsRadiosAndGroups(t *testing.T) {
	r, gateway := start(t, ""), lmr.Address{Kind: lmr.Gateway}
	r.now(0, `^OK\n`, "status")
	testenv.Must(t, r.fleet.Radio(2001).Locate(t.Context(), lmr.Position{Latitude: 51.5, Longitude: -0.12}))
	r.soon(0, `GROUPS\ncity +2001 +- +sip:2001@lmr.example.org +51.50000,-0.12000 .* fire@lmr.example.org \(affiliated\)\n$`, "radios", "--located")
	r.now(0, `GROUPS\n.*2001.*\n.*2002.*\n$`, "radios", "--group", "fire")
	r.now(0, `GROUPS\n.*2001.*\n.*2002.*\n$`, "radios", "--group", "fire@lmr.example.org")
	r.now(0, `(?s)2998.*2999[^\n]*\n$`, "radios", "2998-5000")
	r.now(0, `(?s)2100.*There are more`, "radios", "-n", "1", "SIP:21")
	r.now(0, `sip:fire@lmr.example.org +here +2 of 2 +0 +city 9001`, "groups")

	testenv.Must(t, r.fleet.Radio(2001).Emergency(t.Context(), gateway))
	r.soon(1, `(?s)^WARNING: emergency.*city 2001 +fire@lmr.example.org`, "status")
	testenv.Must(t, r.fleet.Radio(4000).Emergency(t.Context(), gateway))
	r.soon(2, `^\{"health":"critical"`, "status", "--json")
	id := regexp.MustCompile(`(\w+) +city 4000`).FindStringSubmatch(r.now(0, `NOT PASSED ON: the radio is not configured`, "alerts"))[1]
	r.now(0, `Cancelled the alert of city 4000`, "alerts", "cancel", id)
	r.now(1, `names 0 outstanding alerts`, "alerts", "cancel", id)

	r.soon(0, `Nothing is queued`, "queue")
	testenv.Must(t, r.cable.SetService(false))
	r.soon(2, `^CRITICAL: link roof is down, and network city is cut off`, "status")
	r.now(0, `Cancelled`, "alerts", "cancel", "02001")
	r.now(0, `^\{"alerts":\[\]\}`, "alerts", "list", "--json")
	r.now(1, `is an emergency`, "queue", "drop", "--all", "city")
	r.now(0, `Dropped [12]`, "queue", "drop", "--all", "city", "--emergencies")
}

func TestWatchShowsOneRadioSafely(t *testing.T) {
	r := start(t, "[journal]\ntext = true")
	screen, out := io.Pipe()
	ctx, interrupt := context.WithTimeout(t.Context(), time.Minute)
	code := make(chan int, 1)
	go func() { code <- run(ctx, []string{"-c", r.path, "watch", "2002"}, out, out); out.Close() }()
	lines := bufio.NewScanner(screen)
	lines.Scan() // the heading
	r.now(0, `delivered`, "send", "-w", "2001", "for another")
	r.now(0, `delivered`, "send", "-w", "2002", "a\x1b[2J\u009b\u202e\nb")
	ladder := ""
	for lines.Scan() {
		if ladder += lines.Text() + "\n"; strings.Contains(ladder, "-->|") && strings.Contains(ladder, "-- report -|") {
			interrupt()
		}
	}
	if interrupt(); <-code != 0 || strings.Contains(ladder, "> 2001") || !regexp.MustCompile(`\|<-+ report -\|`).MatchString(ladder) ||
		!regexp.MustCompile(`\| +\|- test text -+>\| .* sent operator > 2002 via city`).MatchString(ladder) {
		t.Errorf("got\n%s", ladder)
	}
	r.now(0, regexp.QuoteMeta(`a\x1b[2J\u009b\u202e\nb`), "trace", "2002")
	r.now(0, regexp.QuoteMeta(`a\u001b[2J\u009b\u202e\nb`), "trace", "2002", "--json")
}

func TestReloadSaysWhy(t *testing.T) {
	r := start(t, "")
	r.write("[[radios\n")
	r.now(1, `running configuration stays:\n.*iwfd.toml:\d+: not TOML`, "reload")
	r.now(1, `^WARNING: the last reload failed`, "status")
	r.write("[[radios]]\nnetwork = \"city\"\nids = [4000]")
	r.now(0, `Reloaded .* 1000 radios`, "reload")
	r.now(0, `^OK`, "status")
}

func TestBackupAndRestore(t *testing.T) {
	r := start(t, "")
	backup := filepath.Join(t.TempDir(), "backup")
	r.now(1, `timed out`, "send", "--within", "1ms", "2500", "in the backup")
	r.now(0, `Saved and verified`, "backup", backup)
	r.now(1, `exists`, "backup", backup)
	r.soon(0, `Dropped 1 of 1`, "queue", "drop", "--all", "city")
	r.now(1, `stop it first`, "restore", backup)

	r.stop()
	r.now(3, `^UNKNOWN: cannot reach iwfd`, "status")
	r.now(3, `^\{"health":"unknown"`, "status", "--json")
	r.now(3, `unknown flag`, "status", "--nonsense")
	r.now(3, `check that iwfd is running`, "radios")
	r.now(1, `no iwfd backup`, "restore", r.path)
	r.now(0, `is now .*iwfd.db.before-`, "restore", backup)
	r.run()
	r.now(0, `operator +2500`, "queue")
}

func TestBrokenFileDoesNotLeadToTheServicesState(t *testing.T) {
	t.Setenv("IWFD_STATE_DIR", "")
	dir := t.TempDir()
	tool := &tool{config: filepath.Join(dir, "testbed.toml")}
	for text, want := range map[string]string{
		"": "", "[gateway]\nstate_dir = 'never closed": "", "[control]\nsocket = 'here'": filepath.Join(dir, "here"),
	} {
		testenv.Must(t, os.WriteFile(tool.config, []byte(text), 0o600))
		if stateDir, _, err := tool.locate(); !errors.Is(err, errNoStateDir) {
			t.Errorf("%q led to the directory %q, %v", text, stateDir, err)
		}
		if socket, err := tool.findSocket(); (err != nil) != (want == "") || err == nil && string(socket) != want {
			t.Errorf("%q led to the socket %q, %v", text, socket, err)
		}
	}
}

func FuzzParsePaths(f *testing.F) {
	f.Add("[[radios")
	f.Add("key = \"never closed")
	f.Add("[[link]]\nsocket = 5")
	f.Fuzz(func(t *testing.T, rest string) {
		got := parsePaths("[gateway]\nstate_dir = '/state' # here\r\n[control]\nsocket = \"/socket\"\n[log]\n" + rest)
		if lower := strings.ToLower(rest); !strings.Contains(lower, "gateway") && !strings.Contains(lower, "control") &&
			(got.Gateway.StateDir != "/state" || got.Control.Socket != "/socket") {
			t.Errorf("got %+v", got)
		}
	})
}
