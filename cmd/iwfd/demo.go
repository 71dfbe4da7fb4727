package main

import (
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/demo"
)

func demoCommand() *cobra.Command {
	var options demo.Options
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Show the gateway at work, with a simulated MCData system and radios",
		Long: "Start an MCData server, the gateway and simulated radios, pass messages between them,\n" +
			"and print what happens. It needs no set-up, and uses only loopback and a temporary folder.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			options.In, options.Out = cmd.InOrStdin(), cmd.OutOrStdout()
			options.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelError}))
			return demo.Run(cmd.Context(), options)
		},
	}
	cmd.Flags().BoolVar(&options.Keep, "keep", false, "leave the system running, and say how to join in")
	cmd.Flags().BoolVar(&options.Secure, "secure", false, "turn on TLS, SIP digest, protected XML and end-to-end protection, with new keys")
	return cmd
}
