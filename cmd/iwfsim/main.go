// Command iwfsim simulates what stands on either side of the gateway: radios
// behind each type of link, and MCData clients. It also makes a testbed's tokens
// and keys, and runs the benchmark and the chaos test.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := rootCommand().ExecuteContext(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "iwfsim:", err)
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "iwfsim",
		Short:         "Simulated radios and MCData clients for iwfd",
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(
		clientCommand(),
		tokenCommand(),
		p25DataCommand(),
		p25V24Command(),
		radioCommand(),
		brewCellCommand(),
		brewCoreCommand(),
		benchCommand(),
		chaosCommand(),
		kmsCommand(),
	)
	return root
}
