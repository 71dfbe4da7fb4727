package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/security/keyring"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/mikey"
	"github.com/iwfd/iwfd/mcdata"
)

const kmsSecretFile = "kms-secret.toml"

func kmsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "kms",
		Short: "Make key files for a testbed",
		Long:  "Make key files for a testbed. Each is written with mode 0600, and never over another.",
		Example: `  iwfsim kms init kms.example.org
  iwfsim kms issue --radios 2001-2099 --template 'sip:{id}@lmr.example.org' --out radios.toml
  iwfsim kms issue sip:dispatch@mc.example.org --out dispatch.toml
  iwfsim kms gmk sip:fire@mc.example.org --out fire.toml
  iwfsim kms spk county --out county.toml`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(kmsInitCommand(), kmsIssueCommand(), kmsGMKCommand(), kmsSPKCommand())
	return cmd
}

func kmsInitCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "init URI", Short: "Make a KMS: its public file and its secrets", Args: cobra.ExactArgs(1)}
	public := cmd.Flags().String("out", "kms.toml", "public file to write")
	secret := cmd.Flags().String("secret", kmsSecretFile, "file of secrets to write")
	period := cmd.Flags().Duration("period", 30*24*time.Hour, "length of a key period")
	domains := cmd.Flags().StringSlice("domains", nil, "domains whose users it serves (default any)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *period < time.Second || *period%time.Second != 0 || *period/time.Second > math.MaxUint32 {
			return errors.New("--period must be whole seconds, from 1 second to 136 years")
		}
		authority, err := keyring.NewAuthority(args[0], keys.Periods{Length: uint32(*period / time.Second)}, *domains...)
		if err != nil {
			return err
		}
		if err := authority.WriteSecret(*secret); err != nil {
			return err
		}
		if err := authority.WritePublic(*public); err != nil {
			return errors.Join(err, os.Remove(*secret))
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s for every user, and %s for issuing keys only.\n", *public, *secret)
		return nil
	}
	return cmd
}

func kmsIssueCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "issue [USER...]", Short: "Issue key material to users and radios"}
	out := kmsOutFlag(cmd)
	secret := cmd.Flags().String("secret", kmsSecretFile, "the KMS's file of secrets")
	radios := cmd.Flags().StringSlice("radios", nil, "radio numbers and ranges")
	template := cmd.Flags().String("template", "", "a radio's MCData ID, with {id} for its number")
	periods := cmd.Flags().Int("periods", 2, "number of key periods")
	from := kmsTimeFlag(cmd, "from", "a time in the first key period (default now)")
	cmd.RunE = func(cmd *cobra.Command, users []string) error {
		fleet, err := radioIdentities(*radios, *template)
		if err != nil {
			return err
		}
		if users = append(users, fleet...); len(users) == 0 {
			return errors.New("name at least one user, or give --radios")
		}
		authority, err := keyring.LoadAuthority(*secret)
		if err != nil {
			return err
		}
		if from.IsZero() {
			*from = time.Now()
		}
		until, err := authority.WriteUsers(cmd.Context(), *out, users, *from, *periods)
		if err == nil {
			fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s, with keys until %s.\n", *out, until.Format(time.RFC3339))
		}
		return err
	}
	return cmd
}

// radioIdentities spells each ID as the gateway will.
func radioIdentities(ranges []string, template string) ([]string, error) {
	numbers, err := parseNumbers(ranges)
	if err != nil {
		return nil, fmt.Errorf("--radios: %w", err)
	}
	if len(numbers) > 0 && !strings.Contains(template, "{id}") {
		return nil, errors.New("--radios needs a --template such as 'sip:{id}@lmr.example.org'")
	}
	uris := make([]string, len(numbers))
	for i, number := range numbers {
		id, err := mcdata.ParseID(strings.ReplaceAll(template, "{id}", strconv.Itoa(int(number))))
		if err != nil {
			return nil, fmt.Errorf("--template: %w", err)
		}
		uris[i] = string(id)
	}
	return uris, nil
}

func kmsGMKCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "gmk GROUP", Short: "Make a group's key", Args: cobra.ExactArgs(1)}
	out := kmsOutFlag(cmd)
	activation := kmsTimeFlag(cmd, "activation", "when the key comes into use (default at once)")
	expiry := kmsTimeFlag(cmd, "expiry", "when the key goes out of use (default never)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		group, err := mcdata.ParseID(args[0])
		if err != nil {
			return err
		}
		key := keys.Generate(keys.GMK)
		grant := mikey.Grant{Key: key, Parameters: mikey.Parameters{Activation: *activation, Expiry: *expiry}}
		return kmsReport(cmd, *out, key, keyring.WriteGMK(*out, group, grant))
	}
	return cmd
}

func kmsSPKCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "spk PEER [PEER]",
		Short: "Make the key of two servers, under the name that each has for the other",
		Args:  cobra.RangeArgs(1, 2),
	}
	out := kmsOutFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, peers []string) error {
		key := keys.Generate(keys.SPK)
		return kmsReport(cmd, *out, key, keyring.WriteSPK(*out, key, peers...))
	}
	return cmd
}

func kmsReport(cmd *cobra.Command, path string, key keys.Key, err error) error {
	if err == nil {
		fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s, with %v.\n", path, key)
	}
	return err
}

func kmsOutFlag(cmd *cobra.Command) *string {
	out := cmd.Flags().String("out", "", "file to write")
	cobra.CheckErr(cmd.MarkFlagRequired("out"))
	return out
}

func kmsTimeFlag(cmd *cobra.Command, name, usage string) *time.Time {
	return cmd.Flags().Time(name, time.Time{}, []string{time.RFC3339, time.DateOnly}, usage)
}
