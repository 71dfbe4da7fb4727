package main

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
)

// maxFleet bounds the numbers that one flag may list.
const maxFleet = 100_000

// withFleet makes cmd a radio simulator. It adds the flags that describe a
// fleet, and runs the far end that start returns under the fleet's console.
func withFleet(cmd *cobra.Command, start func(*cobra.Command, *radiosim.Fleet) (io.Closer, error)) *cobra.Command {
	var config radiosim.Config
	flags := cmd.Flags()
	radios := flags.StringSlice("radios", []string{"2001-2003"}, "radio numbers and ranges")
	talkgroups := flags.StringSlice("talkgroups", nil, "talkgroups that every radio starts attached to")
	flags.DurationVar(&config.Airtime, "airtime", 0, "time for which each frame holds the channel")
	flags.DurationVar(&config.Delay, "delay", 0, "time before a radio answers")
	flags.DurationVar(&config.ReadAfter, "read-after", time.Second, "time before a user reads a text")
	flags.Float64Var(&config.Loss, "loss", 0, "share of frames lost each way, from 0 to 1")
	flags.Uint64Var(&config.Seed, "seed", 1, "seed of the losses")
	flags.BoolVar(&config.Echo, "echo", false, "send each text back to its sender")

	cmd.Args = cobra.NoArgs
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if config.Radios, err = parseNumbers(*radios); err != nil {
			return fmt.Errorf("--radios: %w", err)
		}
		if config.Talkgroups, err = parseNumbers(*talkgroups); err != nil {
			return fmt.Errorf("--talkgroups: %w", err)
		}
		if inRange := config.Loss >= 0 && config.Loss <= 1; !inRange {
			return errors.New("--loss must be from 0 to 1")
		}
		if min(config.Airtime, config.Delay, config.ReadAfter) < 0 {
			return errors.New("--airtime, --delay and --read-after cannot be negative")
		}
		fleet := radiosim.New(config)
		defer fleet.Close()
		far, err := start(cmd, fleet)
		if err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Radios %s are on. Type help for the commands.\n", strings.Join(*radios, ", "))
		return errors.Join(fleet.Console(cmd.Context(), cmd.InOrStdin(), cmd.OutOrStdout()), far.Close())
	}
	return cmd
}

// parseNumbers expands a list such as 2001-2003,4000.
func parseNumbers(ranges []string) ([]lmr.ID, error) {
	var ids []lmr.ID
	for _, text := range ranges {
		from, to, isRange := strings.Cut(text, "-")
		if !isRange {
			to = from
		}
		first, errFirst := strconv.ParseUint(from, 10, 24)
		last, errLast := strconv.ParseUint(to, 10, 24)
		if errFirst != nil || errLast != nil || first == 0 || last < first {
			return nil, fmt.Errorf("%q is not a number from 1 to %d or a range such as 2001-2010", text, lmr.MaxID)
		}
		if len(ids)+int(last-first) >= maxFleet {
			return nil, fmt.Errorf("more than %d numbers", maxFleet)
		}
		for id := first; id <= last; id++ {
			ids = append(ids, lmr.ID(id))
		}
	}
	return ids, nil
}
