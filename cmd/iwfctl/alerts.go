package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/control"
)

func (t *tool) alertsCommand() *cobra.Command {
	list := func(cmd *cobra.Command, _ []string) error {
		_, err := ask(cmd.Context(), t, control.ListAlerts, control.None{}, t.alerts)
		return err
	}
	cmd := &cobra.Command{Use: "alerts", Short: "List or cancel emergency alerts", Args: cobra.NoArgs, RunE: list}
	cmd.AddCommand(&cobra.Command{Use: "list", Short: "List outstanding alerts, oldest first", Args: cobra.NoArgs, RunE: list}, &cobra.Command{
		Use:   "cancel {ID | RADIO | MCDATA-ID}",
		Short: "Cancel an alert as its caller would",
		Long: `Cancel an alert as its caller would, and tell its group and talkgroups.

An MCData user's alert in a peer's group can be cancelled only at that peer. It is just struck from the list.`,
		Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			_, err := ask(cmd.Context(), t, control.CancelAlert, control.CancelRequest{Alert: args[0]}, func(c control.Cancelled) {
				if c.Cancelled {
					t.say("Cancelled the alert of %s.", caller(c.Alert))
				} else {
					t.say("Struck the alert of %s from the list. It stands until it is cancelled at the home of %s.", caller(c.Alert), c.Alert.Group)
				}
			})
			return err
		},
	})
	return cmd
}

func caller(a control.Alert) string {
	if a.Network == "" {
		return bare(a.MCDataID)
	}
	return words(" ", a.Network, fmt.Sprint(a.Radio), a.Name)
}

func (t *tool) alerts(list control.Alerts) {
	table(t, list.Alerts, "No alerts.", "ALERT,FROM,GROUP,FOR,POSITION,CAUSE,STATE", func(a control.Alert) []string {
		state := "not confirmed"
		if a.Reason != "" {
			state = "NOT PASSED ON: " + a.Reason
		} else if a.Confirmed {
			state = "confirmed"
		}
		return []string{a.ID, caller(a), bare(a.Group), span(time.Since(a.Since)), place(a.Position), a.Cause, state}
	})
}
