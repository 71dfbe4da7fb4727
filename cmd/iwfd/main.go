// Iwfd is a gateway between 3GPP MCData and TETRA or P25 radios.
package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/cli"
	"github.com/iwfd/iwfd/internal/config"
	"github.com/iwfd/iwfd/internal/daemon"
	"github.com/iwfd/iwfd/internal/logging"
)

// exitConfig is EX_CONFIG of sysexits.h. The unit does not restart after it.
const exitConfig = 78

func main() {
	root := &cobra.Command{
		Use:   "iwfd",
		Short: "A gateway between 3GPP MCData and TETRA or P25 radios",
	}
	root.AddCommand(runCommand(), checkCommand(), initCommand(), probeCommand(), demoCommand())
	cli.Complete(root)

	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, os.Interrupt)
	err := root.ExecuteContext(ctx)
	stop()
	if err == nil {
		return
	}
	text := err.Error()
	if _, isConfig := errors.AsType[config.Mistakes](err); !isConfig { // those name their file, as a compiler's do
		text = "iwfd: " + text
	}
	logging.Fatal(os.Stderr, text)
	if daemon.Hopeless(err) {
		os.Exit(exitConfig)
	}
	os.Exit(1)
}
