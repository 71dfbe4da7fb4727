package main

import (
	"bufio"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/server"
)

const tokenSecret = "a secret that only these tests know"

// mcdataServer starts a server, and returns the flag that points at it.
func mcdataServer(t *testing.T) string {
	db, err := store.Open(filepath.Join(t.TempDir(), "state"), testenv.Log(t))
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, db.Close()) })
	s, err := server.Open(server.Environment{
		Store: db, Log: testenv.Log(t), Listen: []sipnet.Address{{Transport: sipnet.TCP, Host: "127.0.0.1"}},
		FileDir: t.TempDir(), HTTP: netip.MustParseAddrPort("127.0.0.1:0"),
	})
	testenv.Must(t, err)
	t.Cleanup(s.Close)
	options := server.Options{Tokens: server.Tokens{Secret: []byte(tokenSecret)}, Clients: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}}
	options.Domain, options.Limits = "lab.test", outbox.Limits{ExpireAfter: time.Hour, MaxQueued: 100}
	options.Identity = mcnet.Identity{ParticipatingPSI: "sip:pf@lab.test", ControllingPSI: "sip:cf@lab.test"}
	options.Groups = []controlling.Group{{ID: "sip:fire@lab.test", Domains: []string{"lab.test"}}}
	options.Users = []server.User{{ID: "sip:ben@lab.test", MayRelease: true}}
	testenv.Must(t, s.Configure(options))
	s.Start()
	return "--server=" + s.Node().Endpoint().Addresses()[0].String()
}

func runCommand(t *testing.T, in io.Reader, out io.Writer, args ...string) error {
	cmd := rootCommand()
	cmd.SetArgs(args)
	cmd.SetIn(in)
	cmd.SetOut(out)
	return cmd.ExecuteContext(t.Context())
}

func TestAScriptTalksToAPerson(t *testing.T) {
	at, file := mcdataServer(t), filepath.Join(t.TempDir(), "secret")
	testenv.Must(t, os.WriteFile(file, []byte(tokenSecret+"\n"), 0o600))
	var token strings.Builder
	testenv.Must(t, runCommand(t, nil, &token, "token", "--user=sip:ben@lab.test", "--secret-file="+file))

	screen, out := io.Pipe()
	go func() {
		typed := strings.NewReader("\nnonsense\nhelp\njoin fire\ngroups\nwait CANCELLED\nquit\n")
		out.CloseWithError(runCommand(t, typed, out, "client", at, "--user=sip:ben@lab.test", "--token="+strings.TrimSpace(token.String())))
	}()
	lines := bufio.NewScanner(screen)
	var seen strings.Builder
	for lines.Scan() && lines.Text() != "groups: sip:fire@lab.test affiliated" {
		seen.WriteString(lines.Text() + "\n")
	}
	scripted := make(chan error, 1)
	go func() {
		scripted <- runCommand(t, nil, io.Discard, "client", at, "--user=sip:anna@lab.test", "--secret="+tokenSecret,
			"--do=ask ben Return  to base", "--do=wait DELIVERED AND READ", "--do=security ben@lab.test 00ff", "--do=join fire",
			"--do=status #fire 0x10", "--do=position #fire 45 -90", "--do=text ben last", "--do=wait DELIVERED", "--do=text #fire all",
			"--do=wait DELIVERED", "--do=emergency fire 45 90", "--do=cancel fire", "--do=leave fire")
	}()
	for lines.Scan() {
		seen.WriteString(lines.Text() + "\n")
	}
	testenv.Must(t, <-scripted)
	testenv.Must(t, lines.Err())
	for _, want := range []string{
		`error: there is no command "nonsense"`, "emergency GROUP [NORTH EAST]", `from sip:anna@lab.test: "Return  to base"`, "2 octets",
		"in sip:fire@lab.test: status 16", "position 45.00000,-90.00000", "EMERGENCY from sip:anna@lab.test in sip:fire@lab.test at 45.00000,90.00000",
	} {
		if !strings.Contains(seen.String(), want) {
			t.Errorf("no %s in\n%s", want, &seen)
		}
	}
}

func TestAScriptFailsWithItsReason(t *testing.T) {
	at := mcdataServer(t)
	for flag, want := range map[string]string{
		"--secret=wrong":            "warning 101",
		"--reports=some":            "--reports must be",
		"--lasts=0":                 "--lasts must be",
		"--do=text #fire hello":     "warning 120",
		"--do=text ben":             "usage: text TO WORDS",
		"--do=join fire police":     "usage: join GROUP",
		"--do=join police":          "not granted",
		"--do=status ben 65536":     "a status is",
		"--do=emergency fire NaN 0": "a position is",
		"--do=security ben 0":       "hexadecimal",
		"--do=say hello":            "no session is open",
		"--do=session ben high":     "a priority is",
		"--do=bulk ben 65535":       "a text has",
		"--do=fetch":                "no file has been",
		"--do=file ben no-such":     "no such file",
		"--do=report read":          "no message has arrived",
	} {
		err := runCommand(t, nil, io.Discard, "client", at, "--user=sip:anna@lab.test", "--secret="+tokenSecret, "--do=groups", flag)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", flag, err, want)
		}
	}
}
