package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/adapters/pei/peisim"
	"github.com/iwfd/iwfd/adapters/radiosim"
)

func radioCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "radio", Short: "TETRA radios behind a terminal's PEI, for a tetra-pei link"}
	var config peisim.Config
	cmd.Flags().StringVar(&config.Link, "link", "", "make this path a symbolic link to the pseudo-terminal")
	cmd.Flags().Uint32Var((*uint32)(&config.ISSI), "issi", uint32(peisim.DefaultISSI), "number of the gateway's own radio")
	trace := cmd.Flags().Bool("trace", false, "print the AT lines to standard error")
	return withFleet(cmd, func(cmd *cobra.Command, fleet *radiosim.Fleet) (io.Closer, error) {
		if *trace {
			config.Observe = func(line peisim.Line) { fmt.Fprintln(cmd.ErrOrStderr(), line) }
		}
		terminal, err := peisim.Start(fleet, config)
		if err != nil {
			return nil, err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Give the tetra-pei link: device = %q\n", terminal.Path())
		return terminal, nil
	})
}
