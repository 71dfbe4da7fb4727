// Iwfd is a gateway between 3GPP MCData and TETRA or P25 radios.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/cli"
	"github.com/iwfd/iwfd/internal/config"
)

// exitConfig is EX_CONFIG of sysexits.h. The unit does not restart after it.
const exitConfig = 78

func main() {
	root := &cobra.Command{
		Use:   "iwfd",
		Short: "A gateway between 3GPP MCData and TETRA or P25 radios",
	}
	root.AddCommand(runCommand(), checkCommand(), demoCommand())
	cli.Complete(root)

	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, os.Interrupt)
	err := root.ExecuteContext(ctx)
	stop()
	if _, isConfig := errors.AsType[config.Mistakes](err); isConfig {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(exitConfig)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "iwfd:", err)
		os.Exit(1)
	}
}
