package main

import (
	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/control"
)

func (t *tool) reloadCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "reload",
		Short: "Put the changed configuration in force",
		Long:  "Have iwfd read its file again. If that fails, the running configuration stays and the reasons are printed.",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := ask(cmd.Context(), t, control.Reload, control.None{}, func(r control.Reloaded) {
				for _, warning := range r.Warnings {
					t.say("%s", warning)
				}
				t.say("Reloaded %s: %s", r.Configuration.File, r.Configuration.Summary)
			})
			return err
		},
	}
}
