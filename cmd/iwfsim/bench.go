package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/bench"
)

// subject is the binary under trial, and the place for its files.
type subject struct {
	binary, dir string
	keep        bool
}

func (s *subject) flags(cmd *cobra.Command) {
	cmd.Flags().StringVar(&s.binary, "iwfd", "", "the binary (default: the iwfd beside iwfsim, else the one on PATH)")
	cmd.Flags().StringVar(&s.dir, "dir", "/var/tmp", "where to make a folder for stores and logs; use a real disk")
	cmd.Flags().BoolVar(&s.keep, "keep", false, "keep that folder, as after a failure")
}

// try runs a trial in a new folder.
func (s *subject) try(cmd *cobra.Command, trial func(binary, dir string) error) error {
	binary, err := exec.LookPath(s.binary)
	if s.binary == "" {
		self, _ := os.Executable() // if unknown, PATH remains
		if binary, err = exec.LookPath(filepath.Join(filepath.Dir(self), "iwfd")); err != nil {
			binary, err = exec.LookPath("iwfd")
		}
	}
	if err != nil {
		return fmt.Errorf("%w; name the binary with --iwfd", err)
	}
	parent, err := filepath.Abs(s.dir)
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp(parent, "iwfsim")
	if err != nil {
		return err
	}
	if err = trial(binary, dir); !s.keep && (err == nil || cmd.Context().Err() != nil) {
		return errors.Join(err, os.RemoveAll(dir))
	}
	if os.Remove(dir) != nil { // it is not empty
		fmt.Fprintln(cmd.ErrOrStderr(), "The stores and logs are in", dir)
	}
	return err
}

func benchCommand() *cobra.Command {
	var s subject
	var o bench.Options
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure iwfd beside Kamailio",
		Long: `Measure the iwfd binary, with fsync on, beside Kamailio as a stateful relay (-x tlsf).

  down    CPU per SDS from TCP to a loopback link, stored and drained, 64 in flight
  up      the same from radios to MCData
  alert   p99 of alerts with full queues and texts offered at twice the rate of "down"
  paced   use of a paced link with a backlog
  memory  with every radio affiliated to three groups of the peer
  scale   CPU per SDS and start-up time per radio, against a tenth of the radios
  fanout  commits before the 202 for a text to 1,000 members

All traffic stays on loopback. The gateway's limits per sender and on the pace of
affiliation are switched off. The exit status is 1 if a figure misses its "must".`,
		Args: cobra.NoArgs,
	}
	s.flags(cmd)
	flags := cmd.Flags()
	flags.StringSliceVar(&o.Rows, "rows", bench.Rows(), "what to measure")
	flags.DurationVar(&o.Duration, "duration", 10*time.Second, "of each measurement")
	flags.IntVar(&o.Radios, "radios", 100_000, "in the large fleet")
	flags.IntVar(&o.Backlog, "backlog", 10_000, "texts queued each way while alerts are timed")
	flags.StringVar(&o.Kamailio, "kamailio", "/usr/sbin/kamailio", "the baseline's binary")
	flags.StringVar(&o.Extra, "append", "", "TOML to add to the gateway's configuration")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var results []bench.Result
		err := s.try(cmd, func(binary, dir string) (err error) {
			o.Binary, o.Dir, o.Progress = binary, dir, cmd.ErrOrStderr()
			results, err = bench.Run(cmd.Context(), o)
			return err
		})
		if len(results) > 0 {
			fmt.Fprintln(cmd.OutOrStdout(), "\nfsync is on. max_per_user, max_per_radio and affiliation_rate are 0, which is no limit.")
			bench.Print(cmd.OutOrStdout(), results)
		}
		if err == nil && slices.ContainsFunc(results, func(r bench.Result) bool { return r.Verdict() == bench.Missed }) {
			err = errors.New("a target was missed")
		}
		return err
	}
	return cmd
}
