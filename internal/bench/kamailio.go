package bench

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/iwfd/iwfd/internal/testbed"
)

// relayScript makes Kamailio a transaction-stateful relay over TCP, with two
// workers, no DNS and buffers that 64 requests in flight cannot fill.
const relayScript = `#!KAMAILIO
listen=tcp:%s
children=2
tcp_children=2
debug=0
log_stderror=yes
auto_aliases=no
dns=no
rev_dns=no
use_dns_cache=no
tcp_rd_buf_size=65536
tcp_conn_wq_max=4194304
tcp_wq_max=67108864

loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "maxfwd.so"

request_route {
	$du = "sip:%s;transport=tcp";
	if (!mf_process_maxfwd_header("70") || !t_relay()) {
		sl_send_reply("500", "Not relayed");
	}
}
`

// baseline measures Kamailio, once in a run, with the load that the gateway gets.
func (b *bench) baseline(ctx context.Context) (c cost, err error) {
	if b.kamailio.messages > 0 {
		return b.kamailio, nil
	}
	far, err := startSink(nil)
	if err != nil {
		return c, err
	}
	defer far.listener.Close()
	port, err := testbed.FreePort()
	if err != nil {
		return c, err
	}
	script := filepath.Join(b.Dir, "kamailio.cfg")
	if err := os.WriteFile(script, fmt.Appendf(nil, relayScript, testbed.HostPort(port), testbed.HostPort(far.port)), 0o600); err != nil {
		return c, err
	}

	// tm keeps each finished transaction for 5 s, which takes much shared memory.
	running, stop := context.WithCancel(ctx)
	defer stop()
	cmd := exec.CommandContext(running, b.Kamailio, "-f", script, "-DD", "-E", "-x", "tlsf", "-m", "4096", "-M", "16", "-Y", b.Dir, "-w", b.Dir)
	var log bytes.Buffer
	cmd.Stderr, cmd.WaitDelay = &log, 10*time.Second
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) } // it then ends its workers
	if err := cmd.Start(); err != nil {
		return c, fmt.Errorf("the baseline needs Kamailio: %w", err)
	}
	alive, exited := context.WithCancel(ctx)
	waited := make(chan struct{})
	go func() {
		_ = cmd.Wait() // an early end fails the measurement, with the log
		exited()
		close(waited)
	}()
	b.kamailio, err = b.relay(alive, cmd.Process.Pid, port, far)
	stop()
	if <-waited; err != nil {
		err = fmt.Errorf("measuring Kamailio: %w\n%.2000s", err, &log)
	}
	return b.kamailio, err
}

func (b *bench) relay(ctx context.Context, pid int, port uint16, far *sink) (cost, error) {
	err := testbed.Await(ctx, testbed.Patience, "its listener", func() bool {
		conn, err := net.Dial("tcp", testbed.HostPort(port))
		return err == nil && conn.Close() == nil
	})
	if err != nil {
		return cost{}, err
	}
	l, err := dialLoad(port, b.smallFleet())
	if err != nil {
		return cost{}, err
	}
	defer l.conn.Close()
	return b.cost(ctx, fmt.Sprintf("Kamailio relaying %d octets", len(l.form)), pid, l.during, func() (bool, error) { return far.has(l.sent) })
}
