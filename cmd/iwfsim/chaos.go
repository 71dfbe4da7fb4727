package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/chaos"
)

func chaosCommand() *cobra.Command {
	var s subject
	var o chaos.Options
	cmd := &cobra.Command{
		Use:   "chaos",
		Short: "Show that faults lose no message",
		Long: `Send mixed traffic both ways through the iwfd binary while it is killed, its disk
fills, links are unplugged, the peer restarts, stalls or answers 5xx, and UDP is
dropped and repeated. Then check the history, which is saved as history.json if
it breaks a rule. All traffic stays on loopback.`,
		Args: cobra.NoArgs,
	}
	s.flags(cmd)
	cmd.Flags().Uint64Var(&o.Seed, "seed", 1, "of the traffic and the faults")
	cmd.Flags().IntVar(&o.Messages, "messages", 100_000, "how many to send at least")
	cmd.Flags().IntVar(&o.Kills, "kills", 200, "how often to kill the gateway")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return s.try(cmd, func(binary, dir string) error {
			o.Binary, o.Dir, o.Progress = binary, dir, cmd.ErrOrStderr()
			h, err := chaos.Run(cmd.Context(), o)
			if len(h.Events) == 0 {
				return err
			}
			violations := chaos.Check(h)
			if chaos.Print(cmd.OutOrStdout(), h, violations); len(violations) > 0 {
				err = errors.Join(err, fmt.Errorf("the rules were broken %d times", len(violations)))
			}
			if err == nil && !s.keep {
				return nil
			}
			saved, unencoded := json.Marshal(h)
			return errors.Join(err, unencoded, os.WriteFile(filepath.Join(dir, "history.json"), saved, 0o600))
		})
	}
	return cmd
}
