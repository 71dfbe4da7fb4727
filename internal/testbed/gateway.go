// Package testbed drives the real iwfd binary from outside, for the benchmark
// and the reliability tests: the process itself ([Gateway]), and an MCData
// system for it to talk to ([Peer]). Everything stays on the loopback interface.
// It needs Linux, for /proc and prlimit.
package testbed

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/iwfd/iwfd/internal/sipnet"
)

// Patience is how long anything that should happen at once may take on a loaded machine.
const Patience = 2 * time.Minute

// Build compiles iwfd from the checkout around the working directory into dir.
func Build(ctx context.Context, dir string) (string, error) {
	binary := filepath.Join(dir, "iwfd")
	out, err := exec.CommandContext(ctx, "go", "build", "-o", binary, "github.com/iwfd/iwfd/cmd/iwfd").CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("building iwfd: %w: %s", err, out)
	}
	return binary, nil
}

// Await polls until done, and fails when ctx ends or the time is over.
func Await(ctx context.Context, within time.Duration, what string, done func() bool) error {
	for deadline := time.Now().Add(within); !done(); {
		if time.Now().After(deadline) {
			return fmt.Errorf("waited %v in vain for %s", within, what)
		}
		if err := Sleep(ctx, 10*time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}

// Sleep waits, unless ctx ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Gateway is one installation of iwfd, which may be started many times. Its
// methods must not overlap.
type Gateway struct {
	Binary string
	Dir    string // holds its configuration, state and log
	Port   uint16 // of SIP, over TCP and UDP

	process *os.Process
	exited  chan error
}

// NewGateway prepares a gateway in a new folder under parent.
func NewGateway(binary, parent string) (g *Gateway, err error) {
	g = &Gateway{Binary: binary}
	if g.Dir, err = os.MkdirTemp(parent, "gw"); err == nil {
		g.Port, err = FreePort()
	}
	return g, err
}

// Path returns that of a file in the gateway's folder.
func (g *Gateway) Path(name string) string { return filepath.Join(g.Dir, name) }

// Configure writes the configuration: the gateway's own tables, one peer at the
// given addresses, and then rest, which may begin with further keys of the peer.
func (g *Gateway) Configure(rest string, peer ...sipnet.Address) error {
	var addresses []string
	for _, address := range peer {
		addresses = append(addresses, fmt.Sprintf("%q", address))
	}
	return os.WriteFile(g.Path("iwfd.toml"), fmt.Appendf(nil, `[gateway]
domain = %q
state_dir = "state"
participating_psi = %q
controlling_psi = %q

[sip]
listen = [%q, %q]

[[peer]]
name = "peer"
domains = %q
address = [%s]
participating_psi = %q
controlling_psi = %q
%s`, GatewayDomain, GatewayPF, GatewayCF, At(sipnet.TCP, g.Port), At(sipnet.UDP, g.Port),
		PeerDomain, strings.Join(addresses, ", "), PeerPF, PeerCF, rest), 0o600)
}

// Start runs the gateway and returns when it is ready. If it exits instead, the
// error wraps an [exec.ExitError] and quotes the end of the log.
func (g *Gateway) Start(ctx context.Context) error {
	name := fmt.Sprintf("@iwfd-testbed-%x", rand.Uint64())
	notices, err := net.ListenPacket("unixgram", name)
	if err != nil {
		return err
	}
	defer notices.Close()
	log, err := os.OpenFile(g.Path("iwfd.log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	cmd := exec.Command(g.Binary, "run", "--config", g.Path("iwfd.toml"), "--state-dir", g.Path("state"))
	cmd.Env = append(os.Environ(), "NOTIFY_SOCKET="+name)
	cmd.Stderr = struct{ io.Writer }{log} // through a pipe, which a full disk does not stop
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return errors.Join(err, log.Close())
	}
	exited, ready := make(chan error, 1), make(chan struct{})
	g.process, g.exited = cmd.Process, exited
	go func() { exited <- errors.Join(cmd.Wait(), log.Close()) }()
	go func() {
		for buffer := make([]byte, 1024); ; {
			if n, _, err := notices.ReadFrom(buffer); err != nil {
				return
			} else if strings.Contains(string(buffer[:n]), "READY=1") {
				close(ready)
				return
			}
		}
	}()
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	select {
	case <-ready:
		return nil
	case err := <-exited:
		return g.died(err)
	case <-ctx.Done():
		return errors.Join(fmt.Errorf("iwfd did not get ready: %w", ctx.Err()), g.Kill())
	}
}

func (g *Gateway) died(err error) error {
	g.process = nil
	log := g.Log()
	return errors.Join(fmt.Errorf("iwfd exited; its log ends:\n%s", log[max(len(log)-2000, 0):]), err)
}

// Log returns all that the gateway has logged.
func (g *Gateway) Log() string {
	log, _ := os.ReadFile(g.Path("iwfd.log")) // there is none before the first start
	return string(log)
}

// PID returns the ID of the running process.
func (g *Gateway) PID() int { return g.process.Pid }

// Kill ends the process without warning. It fails if that had ended by itself.
func (g *Gateway) Kill() error { return g.end(syscall.SIGKILL) }

// Stop asks the process to end, and fails unless it does so cleanly.
func (g *Gateway) Stop() error { return g.end(syscall.SIGTERM) }

func (g *Gateway) end(signal syscall.Signal) error {
	process := g.process
	if process == nil {
		return nil
	}
	if process.Signal(signal) != nil {
		return g.died(<-g.exited)
	}
	defer time.AfterFunc(Patience, func() { _ = process.Kill() }).Stop() // the exit status then tells
	err := <-g.exited
	if exit, ok := errors.AsType[*exec.ExitError](err); err != nil && (!ok || exit.Sys().(syscall.WaitStatus).Signal() != signal) {
		return g.died(err)
	}
	g.process = nil
	return nil
}

// FillDisk makes every write to the store fail, or work again.
func (g *Gateway) FillDisk(full bool) error {
	if full {
		return g.Limit(unix.RLIMIT_FSIZE, 0)
	}
	return g.Limit(unix.RLIMIT_FSIZE, unix.RLIM_INFINITY)
}

// Limit sets one of the running process's soft resource limits.
func (g *Gateway) Limit(resource int, value uint64) error {
	var limit unix.Rlimit
	if err := unix.Prlimit(g.PID(), resource, nil, &limit); err != nil {
		return err
	}
	limit.Cur = min(value, limit.Max)
	return unix.Prlimit(g.PID(), resource, &limit, nil)
}
