package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/accesstoken"
	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/mcdata"
)

const maxSecretFile = 4 << 10

// minter makes access tokens as its flags say.
type minter struct {
	user                                 mcdata.ID
	secret, secretFile, issuer, audience string
	lasts                                time.Duration
}

func (m *minter) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.Func("user", "the user's MCData `ID`, such as sip:anna@mc.example.org", func(text string) (err error) {
		m.user, err = mcdata.ParseID(text)
		return err
	})
	flags.StringVar(&m.secret, "secret", "", "the server's token secret")
	flags.StringVar(&m.secretFile, "secret-file", "", "`file` that holds the secret, which other users then cannot see")
	flags.StringVar(&m.issuer, "issuer", "", "the token's issuer, if the server checks it")
	flags.StringVar(&m.audience, "audience", "", "the token's audience, if the server checks it")
	flags.DurationVar(&m.lasts, "lasts", 24*time.Hour, "time until the token expires")
	cmd.MarkFlagsMutuallyExclusive("secret", "secret-file")
	cobra.CheckErr(cmd.MarkFlagRequired("user"))
}

func (m *minter) mint() (_ string, err error) {
	if m.lasts <= 0 {
		return "", errors.New("--lasts must be more than zero")
	}
	secret := m.secret
	if m.secretFile != "" {
		if secret, err = readSecret("--secret-file", m.secretFile); err != nil {
			return "", err
		}
	}
	return accesstoken.Mint([]byte(secret), accesstoken.Claims{User: m.user, Expires: time.Now().Add(m.lasts), Issuer: m.issuer, Audience: m.audience})
}

// readSecret returns the content of a flag's file, less its line end.
func readSecret(flag, path string) (string, error) {
	content, _, err := source.ReadFile(path, maxSecretFile)
	if err != nil {
		return "", fmt.Errorf("%s: %w", flag, err)
	}
	return strings.TrimRight(string(content), "\r\n"), nil
}

func tokenCommand() *cobra.Command {
	var m minter
	cmd := &cobra.Command{
		Use:     "token",
		Short:   "Print an access token for the embedded MCData server",
		Example: "  iwfsim token --user sip:anna@mc.example.org --secret-file secret.txt",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			token, err := m.mint()
			if err == nil {
				fmt.Fprintln(cmd.OutOrStdout(), token)
			}
			return err
		},
	}
	m.addFlags(cmd)
	cmd.MarkFlagsOneRequired("secret", "secret-file")
	return cmd
}
