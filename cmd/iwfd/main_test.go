package main

import (
	"bytes"
	"context"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"

	"github.com/iwfd/iwfd/adapters/pei/peisim"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/serialport"
	"github.com/iwfd/iwfd/internal/testenv"
)

// TestMain lets the tests run this binary as iwfd.
func TestMain(m *testing.M) {
	if os.Getenv("RUN_AS_IWFD") == "" {
		os.Exit(m.Run())
	}
	main()
}

const firstFlags = "init -c iwfd.toml --domain lmr.example.org --listen 127.0.0.1:0 --peer-domain mc.example.org " +
	"--peer-address 127.0.0.1:9 --radios 2001-2999,4000 --group fire@mc.example.org --state-dir state "

func command(t *testing.T, args string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	self, err := os.Executable()
	testenv.Must(t, err)
	cmd := exec.CommandContext(ctx, self, strings.Fields(args)...)
	cmd.Env = []string{"RUN_AS_IWFD=1", "GORACE=atexit_sleep_ms=0"}
	return cmd
}

func expect(t *testing.T, code int, pattern, args, input string) string {
	t.Helper()
	cmd := command(t, args)
	cmd.Stdin = strings.NewReader(input)
	screen, _ := cmd.CombinedOutput()
	if got := cmd.ProcessState.ExitCode(); got != code || !regexp.MustCompile(pattern).Match(screen) {
		t.Fatalf("iwfd %s: want status %d and %q, got %d and\n%s", args, code, pattern, got, screen)
	}
	return string(screen)
}

func TestInitWritesAFileThatPassesForEveryTypeOfLink(t *testing.T) {
	t.Chdir(t.TempDir())
	testenv.Must(t, os.WriteFile("password", []byte("a long enough password"), 0o600))
	expect(t, 1, `needed: --device`, firstFlags, "")
	expect(t, 1, `nothing was written:\nradios.ids: .* runs backwards`, firstFlags+"--type loopback --radios 9-1", "")
	for _, link := range []string{
		`--device ra"d\io --talkgroup 09001`, "--type p25-v24 --device radio", "--type loopback",
		"--type p25-data --link-listen udp://127.0.0.1 --radio-subnets 127.71.0.0/16",
		"--type tetra-brew --link-listen ws://127.0.0.1:8080 --username 100200 --password-file password",
	} {
		expect(t, 0, `Wrote iwfd.toml`, firstFlags+"--force "+link, "")
		expect(t, 0, `sound: .* 1000 radios`, "check -c iwfd.toml", "")
	}
	expect(t, 1, `write --config iwfd.toml`, "check iwfd.toml", "")
	expect(t, 1, `iwfd.toml exists`, firstFlags+"--type loopback", "")
	if old, _ := filepath.Glob("iwfd.toml.old*"); len(old) != 4 {
		t.Error("kept", old)
	}
}

func TestInitAsksAgainAfterABadAnswer(t *testing.T) {
	t.Chdir(t.TempDir())
	const answers = "lmr.example.org\n\n::1\nmc.example.org\n127.0.0.2\n\n\n\ntetra\nloopback\n2001 - 2010, 4000\n\nfire@mc.example.org\n\n\n"
	expect(t, 1, `nothing was written`, "init -c iwfd.toml --ask", answers[:40])
	expect(t, 0, `(?s)is needed.*choose from.*11 radios.*send to \[::1\]:5060`, "init -c iwfd.toml --ask", answers)
}

func TestProbeFindsTheSpeed(t *testing.T) {
	t.Chdir(t.TempDir())
	terminal, err := peisim.Start(radiosim.New(radiosim.Config{}), peisim.Config{ISSI: 1234})
	testenv.Must(t, err)
	defer terminal.Close()
	radio, err := serialport.Open(t.Context(), serialport.Options{Device: terminal.Path(), Baud: 9600})
	testenv.Must(t, err)
	defer radio.Close()
	// A pseudo-terminal works at any speed, so this cable carries octets only at 9600 baud.
	cable, socket, err := pty.Open()
	testenv.Must(t, err)
	defer cable.Close()
	defer socket.Close()
	fd := int(socket.Fd())
	go func() { _, _ = io.Copy(cable, radio) }()
	go func() {
		for buffer := make([]byte, 256); ; {
			n, err := cable.Read(buffer)
			if err != nil {
				return
			}
			if line, err := unix.IoctlGetTermios(fd, unix.TCGETS); err == nil && line.Cflag&unix.CBAUD == unix.B9600 {
				_, _ = radio.Write(buffer[:n])
			}
		}
	}()

	screen := expect(t, 0, `(?s)No answer at 38400.*ISSI 1234, MCC 901.* in service.*baud = 9600`, "probe "+socket.Name(), "")
	testenv.Must(t, terminal.SetService(false))
	expect(t, 0, `OUT OF SERVICE`, "probe --baud 9600 "+socket.Name(), "")
	expect(t, 1, `check that it is plugged in`, "probe absent", "")

	expect(t, 0, ``, firstFlags+"--type loopback", "")
	file, err := os.ReadFile("iwfd.toml")
	testenv.Must(t, err)
	_, table, _ := strings.Cut(screen, "\n")
	testenv.Must(t, os.WriteFile("iwfd.toml", append(bytes.Replace(file, []byte(`"radio"`), []byte(`"first"`), 1), table...), 0o600))
	expect(t, 0, `2 links on 1 network`, "check -c iwfd.toml", "")
}

func TestLifeUnderSystemd(t *testing.T) {
	t.Chdir(t.TempDir())
	expect(t, exitConfig, `cannot read the file`, "run -c iwfd.toml", "")
	expect(t, 0, ``, firstFlags+"--type loopback", "")
	systemd, err := net.ListenPacket("unixgram", "notify")
	testenv.Must(t, err)
	defer systemd.Close()
	told := func(pattern string) {
		t.Helper()
		testenv.Must(t, systemd.SetReadDeadline(time.Now().Add(time.Minute)))
		for buffer := make([]byte, 4096); ; {
			n, _, err := systemd.ReadFrom(buffer)
			testenv.Must(t, err)
			if regexp.MustCompile(pattern).Match(buffer[:n]) {
				return
			}
		}
	}
	cmd := command(t, "run -c iwfd.toml")
	cmd.Env, cmd.Stderr = append(cmd.Env, "NOTIFY_SOCKET=notify"), t.Output()
	testenv.Must(t, cmd.Start())
	told(`^READY=1\nSTATUS=links up`)
	expect(t, 1, `in use by another process`, "run -c iwfd.toml", "")

	testenv.Must(t, os.Rename("iwfd.toml", "away"))
	testenv.Must(t, cmd.Process.Signal(syscall.SIGHUP))
	told(`^RELOADING=1\nMONOTONIC_USEC=\d+\n`)
	told(`^READY=1\nSTATUS=.*the last reload failed`)
	testenv.Must(t, os.Rename("away", "iwfd.toml"))

	testenv.Must(t, cmd.Process.Signal(syscall.SIGTERM))
	told(`^STOPPING=1`)
	testenv.Must(t, cmd.Wait())
	testenv.Must(t, os.Truncate("state/iwfd.db", 5000))
	expect(t, exitConfig, `is damaged`, "run -c iwfd.toml", "")
}
