package strict

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/iwfd/iwfd/internal/config/source"
)

const maxSecretFile = 64 << 10

// readSecret sets a secret from the file that <key>_file names, if it does.
func (t *Table) readSecret(key string, into reflect.Value) {
	f := field{key: key + "_file", required: true}
	t.known = append(t.known, f.key)
	n := t.nodes[f.key]
	if n == nil {
		return
	}
	var name string
	t.decode(n, f, reflect.ValueOf(&name).Elem())
	if t.Has(key) {
		t.refuse(n, f, "cannot stand beside %s; keep one of them", key)
	}
	if !n.spoilt {
		into.SetString(t.secretIn(n, f, name))
	}
	if n.spoilt {
		t.excuse(key)
	}
}

func (t *Table) secretIn(n *node, f field, name string) string {
	content, mode, err := source.ReadFile(t.Credential(name), maxSecretFile)
	if err != nil {
		t.refuse(n, f, "cannot read the file: %v; name a credential of the service, or a path relative to %s", err, t.doc.dir)
		return ""
	}
	if mode.Perm()&0o004 != 0 {
		t.doc.Warnf(t.At(f.key), "everyone on this machine can read the file; run chmod o-r on it")
	}
	// Without a byte order mark the octets stay as they are, since a key need not be text.
	secret, _, _ := transform.String(unicode.BOMOverride(transform.Nop), string(content))
	if secret = strings.TrimRight(secret, "\r\n"); secret == "" {
		t.refuse(n, f, "the file is empty; put the secret on its first line")
	}
	return secret
}

// Credential is [Table.Path], except that a bare name is first looked for among
// the credentials that systemd gives the service.
func (t *Table) Credential(name string) string {
	if dir := os.Getenv("CREDENTIALS_DIRECTORY"); dir != "" && name == filepath.Base(name) {
		if _, err := os.Stat(filepath.Join(dir, name)); err == nil {
			return filepath.Join(dir, name)
		}
	}
	return t.Path(name)
}
