// Package daemon wires the parts of iwfd together and runs their life cycle:
// one store and one journal, under the gateway, the embedded server, or both.
// The two talk to each other only through SIP, even in one process.
//
// [Start] gives a bare [Daemon]. [Run] makes a service of it, with a log, the
// control socket, metrics, signals and systemd's notifications.
package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/internal/config"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/mcdata/server"
)

// Daemon is a running iwfd. Gateway or Server is nil if the file has no table for it.
type Daemon struct {
	Store   *store.Store
	Journal *journal.Journal
	Gateway *iwf.Gateway
	Server  *server.Server

	log     *slog.Logger
	started time.Time
	inForce atomic.Pointer[inForce]
	stuck   atomic.Pointer[string] // why the watchdog is not being fed
	mu      sync.Mutex             // held for a reload or Close
	closed  bool
}

// inForce is the running configuration. It is replaced, never changed.
type inForce struct {
	*config.Config
	since   time.Time
	refused error // the last reload, if it was
}

// Start returns once the store is open and every listener is bound, whether or
// not radios and peers are up.
func Start(c *config.Config, log *slog.Logger) (*Daemon, error) {
	d := &Daemon{log: log, started: time.Now()}
	d.inForce.Store(&inForce{Config: c, since: d.started})
	err := d.open(c)
	if err == nil {
		d.join(c)
		err = d.configure(c)
	}
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	if d.Server != nil {
		d.Server.Start()
	}
	if d.Gateway != nil {
		d.Gateway.Start()
	}
	return d, nil
}

func (d *Daemon) open(c *config.Config) (err error) {
	if err := os.MkdirAll(c.StateDir, 0o750); err != nil {
		return fmt.Errorf("state_dir: %w", err)
	}
	if d.Store, err = store.Open(filepath.Join(c.StateDir, store.FileName), d.log); err != nil {
		return err
	}
	if d.Journal, err = journal.Open(d.Store, c.Journal, d.log); err != nil {
		return err
	}
	if c.Server != nil {
		env := server.Environment{Store: d.Store, Journal: d.Journal, Log: d.log.With("part", "server"), Listen: c.ServerListen, MediaListen: c.ServerMediaListen}
		env.FileDir, env.HTTP, env.HTTPS = filepath.Join(c.StateDir, "media-storage"), c.ServerHTTP.Address, c.ServerHTTP.TLS
		if d.Server, err = server.Open(env); err != nil {
			return err
		}
	}
	if c.Gateway != nil {
		d.Gateway, err = iwf.Open(iwf.Environment{Store: d.Store, Journal: d.Journal, Log: d.log, Listen: c.Listen, MediaListen: c.MediaListen})
	}
	return err
}

// join makes the gateway and the server each other's peer, now that their ports are known.
func (d *Daemon) join(c *config.Config) {
	if d.Gateway != nil && d.Server != nil {
		c.Join(d.Gateway.Node().Endpoint().Addresses(), d.Server.Node().Endpoint().Addresses())
	}
}

func (d *Daemon) configure(c *config.Config) (err error) {
	d.Journal.Configure(c.Journal)
	if d.Server != nil {
		err = d.Server.Configure(*c.Server)
	}
	if d.Gateway != nil && err == nil {
		err = d.Gateway.Configure(*c.Gateway)
	}
	return err
}

// Nodes returns the SIP ends of the gateway and the server, as far as they run.
func (d *Daemon) Nodes() (nodes []*mcnet.Node) {
	if d.Gateway != nil {
		nodes = append(nodes, d.Gateway.Node())
	}
	if d.Server != nil {
		nodes = append(nodes, d.Server.Node())
	}
	return nodes
}

// Close lets what is under way finish. What is queued stays in the store.
func (d *Daemon) Close() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.closed = true
	if d.Gateway != nil {
		d.Gateway.Close()
	}
	if d.Server != nil {
		d.Server.Close()
	}
	if d.Journal != nil {
		d.Journal.Flush()
	}
	if d.Store == nil {
		return nil
	}
	return d.Store.Close()
}
