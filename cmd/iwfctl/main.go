// Iwfctl is the operator's tool for a running iwfd.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/cli"
	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/printable"
)

// exit is an exit status whose reason has been printed.
type exit int

func (e exit) Error() string { return fmt.Sprint("exit status ", int(e)) }

// tool is the flags that every command has.
type tool struct {
	socket, config string
	json           bool
	timeout        time.Duration
	out, errOut    io.Writer
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, os.Interrupt)
	code := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	os.Exit(code)
}

func run(ctx context.Context, args []string, out, errOut io.Writer) int {
	t := &tool{out: out, errOut: errOut}
	root := &cobra.Command{
		Use:   "iwfctl",
		Short: "Watch and operate a running iwfd",
		Long: `Watch and operate a running iwfd, as root or a member of the service's group.

The exit status is 0 for success, 1 for failure and 3 if iwfd cannot be reached.
That of status follows the convention of monitoring plug-ins.`,
	}
	flags := root.PersistentFlags()
	flags.StringVarP(&t.socket, "socket", "s", "", "`path` of the control socket (default: as the configuration says)")
	flags.StringVarP(&t.config, "config", "c", "", "configuration `file` (default /etc/iwfd/iwfd.toml, else ./iwfd.toml)")
	flags.BoolVar(&t.json, "json", false, "print JSON, for scripts")
	flags.DurationVar(&t.timeout, "timeout", 30*time.Second, "how long iwfd may take to answer")
	status := t.statusCommand()
	root.AddCommand(status, t.radiosCommand(), t.groupsCommand(), t.queueCommand(), t.alertsCommand(), t.sendCommand(),
		t.watchCommand(), t.traceCommand(), t.reloadCommand(), t.backupCommand(), t.restoreCommand())
	cli.Complete(root)
	root.SetArgs(args)
	root.SetOut(out)
	root.SetErr(errOut)

	cmd, err := root.ExecuteContextC(ctx)
	if code, told := errors.AsType[exit](err); told || err == nil {
		return int(code)
	}
	fmt.Fprintln(errOut, "iwfctl:", printable.Lines(err.Error()))
	if cmd == status || errors.Is(err, control.ErrUnreachable) {
		return control.Unknown.Code()
	}
	return 1
}

// call asks the daemon, which has the timeout and any extra time to answer.
func call[Q, R any](ctx context.Context, t *tool, c control.Call[Q, R], request Q, extra time.Duration) (reply R, err error) {
	socket, err := t.findSocket()
	if err != nil {
		return reply, err
	}
	ctx, cancel := context.WithTimeout(ctx, t.timeout+extra)
	defer cancel()
	return c.Do(ctx, socket, request)
}

// ask makes a call and prints its reply.
func ask[Q, R any](ctx context.Context, t *tool, c control.Call[Q, R], request Q, forPeople func(R)) (R, error) {
	reply, err := call(ctx, t, c, request, 0)
	if err != nil {
		return reply, err
	}
	return reply, show(t, reply, forPeople)
}

// open starts a stream. The timeout covers only its opening.
func open[Q any](ctx context.Context, t *tool, s control.Stream[Q], request Q) (io.ReadCloser, error) {
	socket, err := t.findSocket()
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer time.AfterFunc(t.timeout, func() { cancel(context.DeadlineExceeded) }).Stop()
	return s.Open(ctx, socket, request)
}

func limitFlag(cmd *cobra.Command, page *control.Page) {
	cmd.Flags().IntVarP(&page.Limit, "limit", "n", 200, fmt.Sprintf("the most `rows` to list; 0 for %d", control.MaxRows))
}
