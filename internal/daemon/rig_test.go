package daemon

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/adapters/pei/peisim"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/config"
	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

const patience = 30 * time.Second

const gatewayTables = `
[gateway]
domain = "lmr.example.org"
state_dir = "state"
participating_psi = "sip:iwf-pf@lmr.example.org"
controlling_psi = "sip:iwf-cf@lmr.example.org"
[sip]
listen = ["tcp://127.0.0.1:0"]
[[link]]
name = "roof"
network = "city"
type = "tetra-pei"
device = "radio"
default_user = "sip:dispatch@mc.example.org"
[[radios]]
network = "city"
ids = ["2001-2003"]
`

func peerAt(address string) string {
	return fmt.Sprintf(`
[[peer]]
name = "county"
domains = ["mc.example.org"]
address = %q
participating_psi = "sip:pf@mc.example.org"
controlling_psi = "sip:cf@mc.example.org"
`, address)
}

// rig is a directory for a gateway whose radio is not plugged in yet.
type rig struct {
	t   testing.TB
	ctx context.Context
	dir string
}

func newRig(t testing.TB) *rig {
	ctx, cancel := context.WithTimeout(t.Context(), 4*patience)
	t.Cleanup(cancel)
	return &rig{t, ctx, t.TempDir()}
}

func (r *rig) config(tables ...string) *config.Config {
	r.t.Helper()
	c, err := config.Parse(filepath.Join(r.dir, "iwfd.toml"), []byte(gatewayTables+strings.Join(tables, "\n")))
	testenv.Must(r.t, err)
	return c
}

func (r *rig) start(tables ...string) *Daemon {
	r.t.Helper()
	d, err := Start(r.config(tables...), testenv.Log(r.t))
	testenv.Must(r.t, err)
	r.t.Cleanup(func() { testenv.Must(r.t, d.Close()) })
	return d
}

func (r *rig) plugIn() *radiosim.Fleet {
	fleet := radiosim.New(radiosim.Config{Radios: []lmr.ID{2001, 2002, 2003, 4000}})
	terminal, err := peisim.Start(fleet, peisim.Config{Link: filepath.Join(r.dir, "radio")})
	testenv.Must(r.t, err)
	r.t.Cleanup(func() { terminal.Close(); fleet.Close() })
	return fleet
}

func (r *rig) until(what string, done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatal("waited in vain until", what)
		}
	}
}

func linkOf(d *Daemon, name string) control.Link {
	for _, l := range d.status().Links {
		if l.Name == name {
			return l
		}
	}
	return control.Link{}
}
