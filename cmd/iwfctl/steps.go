package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/journal"
)

const subjectHelp = `SUBJECT is a message ID or its first four or more characters, the number of a radio
or a talkgroup, or an MCData ID. A radio is found under both its names.`

func (t *tool) traceCommand() *cobra.Command {
	var q control.TraceQuery
	cmd := &cobra.Command{
		Use:     "trace [SUBJECT]",
		Short:   "Show what happened to a message, or to a radio's messages",
		Long:    "Show the newest steps in the journal, with their times and reasons.\n\n" + subjectHelp,
		Example: "  iwfctl trace 2001\n  iwfctl trace 7c9e6679",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			q.Name = strings.Join(args, "")
			reply, err := ask(cmd.Context(), t, control.Trace, q, func(list control.Steps) {
				table(t, list.Steps, "The journal has no such steps.", "TIME,MESSAGE,EVENT,WHAT,FROM,TO,VIA,DETAIL", func(s control.Step) []string {
					return []string{s.At.Local().Format("Jan 02 15:04:05.000"), short(s.MessageID), s.Event, s.What, bare(s.From), bare(s.To), s.Via, s.Detail}
				})
			})
			t.truncated(reply.Truncated)
			return err
		},
	}
	cmd.Flags().StringVar(&q.Network, "network", "", "the `network` of the number, if it is on several")
	limitFlag(cmd, &q.Page)
	return cmd
}

func (t *tool) watchCommand() *cobra.Command {
	var subject control.Subject
	cmd := &cobra.Command{
		Use:   "watch [SUBJECT]",
		Short: "Show messages as they pass, as a ladder",
		Long:  "Show messages as they pass, until interrupted. With --json each line is one step.\n\n" + subjectHelp,
		Args:  cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			subject.Name = strings.Join(args, "")
			stream, err := open(cmd.Context(), t, control.Watch, subject)
			if err != nil {
				return err
			}
			defer stream.Close()
			if !t.json {
				t.say("%-12s %-*s%-*s%s", "", rungWidth, "MCData", rungWidth-1, "iwfd", "radio")
			}
			for in := json.NewDecoder(stream); err == nil; {
				var step control.Step
				switch {
				case in.Decode(&step) == nil:
					err = show(t, step, t.rung)
				case cmd.Context().Err() != nil:
					return nil
				default:
					err = fmt.Errorf("%w any more: it has stopped, or the output was not read", control.ErrUnreachable)
				}
			}
			return err
		},
	}
	cmd.Flags().StringVar(&subject.Network, "network", "", "the `network` of the number, if it is on several")
	return cmd
}

// rungWidth is the space between two of the ladder's rails.
const rungWidth = 23

// rung draws a step. What comes or goes is an arrow, and what happens in the gateway is not.
func (t *tool) rung(s control.Step) {
	if s.Missed > 0 {
		t.say("%12s (%d steps were missed)", "", s.Missed)
	}
	travels := s.What
	if journal.Event(s.Event) == journal.Reported {
		travels = "report" // and not the message that it is about
	}
	label, blank := fmt.Sprintf(" %.*s ", rungWidth-5, travels), strings.Repeat(" ", rungWidth)
	shaft := strings.Repeat("-", rungWidth-2-len([]rune(label)))
	rightwards, leftwards := "-"+label+shaft+">", "<"+shaft+label+"-"
	in, out := rightwards, leftwards
	if s.Side == control.RadioSide {
		in, out = out, in
	}
	arrow, note := in, s.Event
	switch event := journal.Event(s.Event); {
	case s.Side == "", event == journal.Queued, event == journal.Deferred, event == journal.Failed:
		arrow, note = blank, s.Event+" "+s.What
	case event == journal.Sent:
		arrow = out
	case event == journal.Refused:
		arrow = strings.NewReplacer("->", "-x", "<-", "x-").Replace(in)
	}
	left, right := arrow, blank
	if s.Side == control.RadioSide {
		left, right = right, left
	}
	if s.Via != "" {
		s.Via = "via " + s.Via
	}
	t.say("%s |%s|%s| %-8s %s", s.At.Local().Format("15:04:05.000"), left, right, short(s.MessageID),
		words(": ", words(" ", note, user(s.From), ">", user(s.To), s.Via), s.Detail))
}

// user leaves out an MCData ID's domain, for which a ladder has no room.
func user(name string) string {
	name, _, _ = strings.Cut(bare(name), "@")
	return cmp.Or(name, "-")
}
