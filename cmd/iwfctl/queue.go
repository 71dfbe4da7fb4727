package main

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/control"
)

func (t *tool) queueCommand() *cobra.Command {
	cmd := t.listQueueCommand("queue", "List or drop waiting messages")
	cmd.AddCommand(t.listQueueCommand("list", "List waiting messages, emergencies and then the oldest first"), t.dropCommand())
	return cmd
}

func (t *tool) listQueueCommand(use, summary string) *cobra.Command {
	var q control.QueueQuery
	cmd := &cobra.Command{
		Use:   use,
		Short: summary,
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			reply, err := ask(cmd.Context(), t, control.ListQueue, q, t.queue)
			t.truncated(reply.Truncated)
			return err
		},
	}
	cmd.Flags().StringVar(&q.Queue, "queue", "", "only those for the network or peer of this `name`")
	limitFlag(cmd, &q.Page)
	return cmd
}

func (t *tool) queue(list control.Queue) {
	table(t, list.Entries, "Nothing is queued.", "ID,QUEUE,AGE,MESSAGE,WHAT,FROM,TO,STATE", func(e control.Entry) []string {
		if e.Emergency {
			e.What = "EMERGENCY " + e.What
		}
		state := words(": ", strings.ReplaceAll(e.State, "_", " "), e.Reason)
		return []string{e.ID, e.Queue, seconds(e.AgeSeconds), short(e.MessageID), e.What, bare(e.From), bare(e.To), state}
	})
}

func (t *tool) dropCommand() *cobra.Command {
	var r control.DropRequest
	cmd := &cobra.Command{
		Use:     "drop {ID... | --all NAME}",
		Short:   "Give up waiting messages",
		Long:    "Give up waiting messages. Their senders are told as for any other failure.",
		Example: "  iwfctl queue drop n12 p7\n  iwfctl queue drop --all city",
		RunE: func(cmd *cobra.Command, args []string) error {
			if r.IDs = args; (len(args) == 0) == (r.Queue == "") {
				return errors.New("give either IDs from iwfctl queue, or --all and the name of a queue")
			}
			reply, err := ask(cmd.Context(), t, control.Drop, r, func(d control.Dropped) {
				for _, kept := range d.Kept {
					t.say("%s", kept.Reason)
				}
				t.say("Dropped %d of %d.", len(d.Dropped), len(d.Dropped)+len(d.Kept))
			})
			if err == nil && len(reply.Kept) > 0 {
				return exit(1)
			}
			return err
		},
	}
	cmd.Flags().StringVar(&r.Queue, "all", "", "drop all for the network or peer of this `name`")
	cmd.Flags().BoolVar(&r.Emergencies, "emergencies", false, "drop emergencies too")
	return cmd
}
