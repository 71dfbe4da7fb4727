package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/adapters/p25data/p25datasim"
	"github.com/iwfd/iwfd/adapters/p25v24/p25v24sim"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
)

func p25DataCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "p25-data",
		Short: "P25 radios on a packet data service, for a p25-data link",
	}
	var options p25datasim.Options
	cmd.Flags().TextVar(&options.Gateway, "gateway", netip.MustParseAddr("127.71.0.1"), "`address` that the link listens on")
	cmd.Flags().TextVar(&options.First, "first-address", netip.Addr{}, "local `address` of the first radio (default: the one after the gateway's)")
	return withFleet(cmd, func(cmd *cobra.Command, fleet *radiosim.Fleet) (io.Closer, error) {
		network, err := p25datasim.Start(fleet, options)
		if err != nil {
			return nil, err
		}
		return switchOn(cmd.Context(), fleet, network), nil
	})
}

func p25V24Command() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "p25-v24",
		Short: "A P25 base station and its radios, for a p25-v24 link",
	}
	device := cmd.Flags().String("device", "", "`path` at which to make a symbolic link to the adapter's pseudo-terminal")
	tunnel := cmd.Flags().String("tunnel", "", "be a router that connects to this `host:port`, and not an adapter")
	cmd.MarkFlagsMutuallyExclusive("device", "tunnel")
	return withFleet(cmd, func(cmd *cobra.Command, fleet *radiosim.Fleet) (io.Closer, error) {
		if *tunnel != "" {
			if _, _, err := net.SplitHostPort(*tunnel); err != nil {
				return nil, fmt.Errorf("--tunnel must be such as 127.0.0.1:1994: %w", err)
			}
			return switchOn(cmd.Context(), fleet, p25v24sim.StartTunnel(fleet, *tunnel, p25v24sim.Options{})), nil
		}
		station, err := p25v24sim.StartAdapter(fleet, *device, p25v24sim.Options{})
		if err != nil {
			return nil, err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Give the link device = %q\n", station.Path())
		return switchOn(cmd.Context(), fleet, station), nil
	})
}

type closerFunc func() error

func (f closerFunc) Close() error { return f() }

// switchOn has each radio register until it succeeds, as a real one does when
// the gateway starts after it. Closing the result also closes far.
func switchOn(ctx context.Context, fleet *radiosim.Fleet, far io.Closer) io.Closer {
	ctx, stop := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for waiting, pause := fleet.Radios(), 200*time.Millisecond; len(waiting) > 0; pause = min(2*pause, 5*time.Second) {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pause):
			}
			waiting = slices.DeleteFunc(waiting, func(id lmr.ID) bool { return ctx.Err() == nil && fleet.Radio(id).Announce(ctx) == nil })
		}
	}()
	return closerFunc(func() error {
		stop()
		<-done
		return far.Close()
	})
}
