package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/security/certs"
	"github.com/iwfd/iwfd/internal/security/keyring"
	"github.com/iwfd/iwfd/internal/security/keys"
	"github.com/iwfd/iwfd/internal/security/mikey"
	"github.com/iwfd/iwfd/mcdata/client"
)

const (
	// The keys are issued for two periods of this length.
	keyPeriod    = 30 * 24 * time.Hour
	passwordFile = "password"
)

// secured turns on every protection in the demonstration's configuration.
var secured = strings.NewReplacer(
	`"tcp://127.0.0.1:0"`, `"tls://127.0.0.1:0"`,
	"[server]\n", "[server]\nrequire_tls = true\nrequire_digest = true\nrequire_csk = true\nprotect_gateway = true\n",
	"[[user]]\n", "[[user]]\npassword_file = \"DIR/password\"\n",
	"\ntalkgroups =", "\nend_to_end = true\ntalkgroups =",
	"[journal]\n", `[[user]]
id = "sip:ben@mc.example.org"
password_file = "DIR/password"

[security]
key_files = ["DIR/kms.toml", "DIR/iwfd.toml", "DIR/spk.toml", "DIR/fire.toml", "DIR/rescue.toml"]
tls_certificate_file = "DIR/iwfd.pem"
tls_key_file = "DIR/iwfd.key"
tls_ca_file = "DIR/ca.pem"

[journal]
`)

func (s *system) path(name string) string { return filepath.Join(s.dir, name) }

// issue plays the certificate authority and the KMS. Neither's secrets are kept.
func (s *system) issue(ctx context.Context, guests bool) error {
	now := time.Now()
	ca, err := certs.NewIssuer(s.path("ca.pem"), now.Add(2*keyPeriod))
	if err != nil {
		return err
	}
	kms, err := keyring.NewAuthority("kms.example.org", keys.Periods{Length: uint32(keyPeriod / time.Second)})
	if err != nil {
		return err
	}
	held := []string{"pf", "2001", "2002", "5001"}
	if guests {
		held = append(held, "3001", "3002", "3003")
	}
	s.password = rand.Text()
	errs := []error{
		ca.Issue(s.path("iwfd.pem"), s.path("iwfd.key"), "127.0.0.1", now.Add(2*keyPeriod)),
		kms.WritePublic(s.path("kms.toml")),
		keyring.WriteSPK(s.path("spk.toml"), keys.Generate(keys.SPK), "server", "gateway"),
		os.WriteFile(s.path(passwordFile), []byte(s.password), 0o600),
	}
	for file, names := range map[string][]string{"iwfd": held, "anna": {"anna"}, "ben": {"ben"}} {
		var users []string
		for _, name := range names {
			users = append(users, string(idOf(name)))
		}
		_, err := kms.WriteUsers(ctx, s.path(file+".toml"), users, now, 2)
		errs = append(errs, err)
	}
	for _, group := range []string{"fire", "rescue"} {
		errs = append(errs, keyring.WriteGMK(s.path(group+".toml"), idOf(group), mikey.Grant{Key: keys.Generate(keys.GMK)}))
	}
	return errors.Join(errs...)
}

func (s *system) keyFilesOf(name string) []string {
	return []string{s.path("kms.toml"), s.path(name + ".toml"), s.path("fire.toml"), s.path("rescue.toml")}
}

// securityOf returns a client's, which is none unless keys have been issued.
func (s *system) securityOf(name string) (client.Security, error) {
	if s.password == "" {
		return client.Security{}, nil
	}
	ca, err := certs.LoadAuthorities(s.path("ca.pem"))
	if err != nil {
		return client.Security{}, err
	}
	return client.Security{Roots: ca.Pool(), Password: s.password, KeyFiles: s.keyFilesOf(name), CSK: true, EndToEnd: true}, nil
}

// flagsOf is securityOf for iwfsim client.
func (s *system) flagsOf(name string) string {
	if s.password == "" {
		return ""
	}
	return fmt.Sprintf(" \\\n      --ca-file %s --password-file %s --csk --end-to-end \\\n      --keys %s",
		s.path("ca.pem"), s.path(passwordFile), strings.Join(s.keyFilesOf(name), " --keys "))
}
