package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/config"
	"github.com/iwfd/iwfd/internal/daemon"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the gateway",
		Long: `Run the gateway until SIGTERM. SIGHUP reloads the configuration.

The exit status is 78 for what a restart cannot mend: a mistake in the file, a lack
of permission, or a store that is damaged or from a newer release.`,
		Args: noFile,
	}
	loader := config.Flags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		daemon.PaceCollector()
		return daemon.Run(cmd.Context(), loader.Load, cmd.ErrOrStderr())
	}
	return cmd
}

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "List every mistake in the configuration",
		Long:  "List every mistake in the configuration, without opening a device or a socket.",
		Args:  noFile,
	}
	loader := config.Flags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := loader.Load()
		if err != nil {
			return err
		}
		if len(c.Warnings) > 0 {
			fmt.Fprintln(cmd.ErrOrStderr(), c.Warnings)
		}
		fmt.Fprintln(cmd.OutOrStdout(), "The configuration is sound:", c.Summary())
		return nil
	}
	return cmd
}

// noFile refuses arguments, of which the likeliest is the file.
func noFile(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes no arguments; to name the file, write --config %s", cmd.Name(), args[0])
	}
	return nil
}
