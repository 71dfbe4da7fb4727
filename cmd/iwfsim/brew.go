package main

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/adapters/brew/brewsim"
	"github.com/iwfd/iwfd/adapters/radiosim"
)

func brewCellCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "brew-cell", Short: "TETRA radios in a base station's cell, for a tetra-brew link that listens"}
	return withBrew(cmd, "connect", "Connected to %s\n", brewsim.StartCell)
}

func brewCoreCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "brew-core", Short: "TETRA radios behind a Brew core, for a tetra-brew link that connects"}
	return withBrew(cmd, "listen", "Give the tetra-brew link: connect = %q\n", brewsim.StartCore)
}

func withBrew(cmd *cobra.Command, addressFlag, greeting string, start func(*radiosim.Fleet, brewsim.Config) (*brewsim.Station, error)) *cobra.Command {
	config := brewsim.Config{Announce: true}
	flags := cmd.Flags()
	flags.StringVar(&config.URL, addressFlag, "ws://127.0.0.1:8080", "address of the core")
	flags.StringVar(&config.Username, "username", "", "user name of the login")
	flags.StringVar(&config.Password, "password", "", "password of the login")
	flags.Uint32Var((*uint32)(&config.Gateway), "issi", uint32(brewsim.DefaultGateway), "the link's own number")
	flags.BoolVar(&config.DropGroups, "drop-groups", false, "drop group SDS, as the open base stations do")
	return withFleet(cmd, func(cmd *cobra.Command, fleet *radiosim.Fleet) (io.Closer, error) {
		station, err := start(fleet, config)
		if err != nil {
			return nil, err
		}
		fmt.Fprintf(cmd.OutOrStdout(), greeting, station.URL())
		return station, nil
	})
}
