package main

import (
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/control"
)

func (t *tool) sendCommand() *cobra.Command {
	var (
		r      control.SendRequest
		wait   bool
		within time.Duration
	)
	cmd := &cobra.Command{
		Use:   "send TO TEXT...",
		Short: "Send a test text to a radio or a talkgroup",
		Long: `Send a test text from the link's own number. TO is the number or the MCData ID of a radio or a talkgroup.

With --wait the exit status is 0 only if the radio reports the text delivered or,
where no report can come, as from a talkgroup, once it has been sent.`,
		Example: "  iwfctl send --wait 2001 Radio check\n  iwfctl send -- 2001 -5 degrees",
		Args:    cobra.MinimumNArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if within <= 0 {
				return errors.New("--within must be more than 0")
			}
			if !wait && !cmd.Flags().Changed("within") {
				within = 0
			}
			r.To, r.Text, r.WaitSeconds = args[0], strings.Join(args[1:], " "), within.Seconds()
			reply, err := call(cmd.Context(), t, control.Send, r, within)
			if err == nil {
				err = show(t, reply, func(s control.Sent) {
					t.say("Message %s to %s on %s: %s", short(s.MessageID), s.To, s.Network,
						words("; ", strings.ReplaceAll(string(s.Outcome), "_", " "), s.Reason))
				})
			}
			if err == nil && (reply.Outcome == control.Failed || reply.Outcome == control.TimedOut) {
				return exit(1)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&r.Network, "network", "", "the `network`, if TO is on several")
	cmd.Flags().BoolVarP(&wait, "wait", "w", false, "ask for a report and wait for it")
	cmd.Flags().DurationVar(&within, "within", time.Minute, "how long to wait; the text is still tried after that")
	return cmd
}
