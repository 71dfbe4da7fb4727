package main

import (
	"errors"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/security/certs"
	"github.com/iwfd/iwfd/mcdata/client"
)

var reportChoices = map[string]client.Reports{"none": client.ReportNothing, "delivered": client.ReportDelivery, "read": client.ReportRead}

func clientCommand() *cobra.Command {
	var (
		m       minter
		options client.Options
		t       = &terminal{arrived: make(chan struct{}, 1)}
	)
	cmd := &cobra.Command{
		Use:   "client",
		Short: "An MCData client, to type into or to script",
		Long:  "An MCData client. It prints what arrives, and obeys these commands, typed or given with --do:\n\n" + clientHelp(),
		Example: `  iwfsim client --user sip:anna@mc.example.org --secret-file secret.txt
  iwfsim client --user sip:anna@mc.example.org --secret-file secret.txt \
      --do 'text 2001@lmr.example.org Return to base' --do 'wait DELIVERED'`,
		Args: cobra.NoArgs,
	}
	m.addFlags(cmd)
	flags := cmd.Flags()
	token := flags.String("token", "", "an access token, in place of a secret")
	flags.StringVar(&options.Server, "server", "127.0.0.1:5070", "`host:port` of the MCData server or its SIP core, or tls://host:port")
	secure := securityFlags(cmd, &options.Security)
	flags.Func("psi", "`URI` of the participating function (default: sip:pf@ the user's domain)", func(text string) error {
		return options.PSI.UnmarshalText([]byte(text))
	})
	flags.StringVar((*string)(&options.ID), "client-id", "", "the MCData client ID (default: a new one)")
	reports := flags.String("reports", "read", "dispositions to send when asked: none, delivered or read")
	trace := flags.Bool("trace", false, "print each SIP request and answer")
	script := flags.StringArray("do", nil, "obey this `command` and exit, with status 1 if it fails; may be repeated")
	flags.DurationVar(&t.timeout, "timeout", 30*time.Second, "longest time for registration and for each command")
	flags.StringVar(&t.downloads, "downloads", "", "`folder` for files fetched without a path, and mandatory ones (default: check and discard them)")
	flags.Func("media", "`network` where the server has its media and files, if not at --server; may be repeated", func(text string) error {
		network, err := netip.ParsePrefix(text)
		options.Media = append(options.Media, network)
		return err
	})
	cmd.MarkFlagsOneRequired("token", "secret", "secret-file")
	cmd.MarkFlagsMutuallyExclusive("token", "secret", "secret-file")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var known bool
		if options.Reports, known = reportChoices[*reports]; !known {
			return errors.New("--reports must be none, delivered or read")
		}
		if t.timeout <= 0 {
			return errors.New("--timeout must be more than zero")
		}
		if err := secure(); err != nil {
			return err
		}
		t.out, options.User, options.Token = cmd.OutOrStdout(), m.user, m.mint
		if *token != "" {
			options.Token = func() (string, error) { return *token, nil }
		}
		if *trace {
			options.Observe = t.trace
		}
		return t.run(cmd.Context(), options, *script, cmd.InOrStdin())
	}
	return cmd
}

// securityFlags adds the flags for s, and returns what reads the files that they name.
func securityFlags(cmd *cobra.Command, s *client.Security) (read func() error) {
	flags := cmd.Flags()
	authorities := flags.String("ca-file", "", "PEM `file` that verifies a tls:// server (default: the system's authorities)")
	flags.StringVar(&s.ServerName, "tls-name", "", "`name` in the server's certificate (default: its host)")
	password := flags.String("password-file", "", "`file` with the password for SIP digest")
	flags.StringArrayVar(&s.KeyFiles, "keys", nil, "key `file` from iwfsim kms; may be repeated")
	flags.BoolVar(&s.CSK, "csk", false, "protect the XML and signalling to and from the server")
	flags.BoolVar(&s.EndToEnd, "end-to-end", false, "protect every payload, and refuse clear ones")
	return func() (err error) {
		if *authorities != "" {
			a, err := certs.LoadAuthorities(*authorities)
			if err != nil {
				return err
			}
			s.Roots = a.Pool()
		}
		if *password == "" {
			return nil
		}
		s.Password, err = readSecret("--password-file", *password)
		return err
	}
}
