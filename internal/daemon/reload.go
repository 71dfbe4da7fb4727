package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/iwfd/iwfd/internal/config"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/lmr"
)

// Reload puts a new configuration in force. After an error the old one still is.
func (d *Daemon) Reload(c *config.Config) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return store.ErrClosed
	}
	old := d.inForce.Load().Config
	if keys := needsRestart(old, c); keys != nil {
		return fmt.Errorf("a change of %s needs a restart", strings.Join(keys, " and "))
	}
	if c.Gateway != nil {
		if err := tryLinks(old.Gateway.Links, c.Gateway.Links); err != nil {
			return err
		}
	}
	d.join(c)
	if err := d.configure(c); err != nil {
		return errors.Join(err, d.configure(old))
	}
	d.inForce.Store(&inForce{Config: c, since: time.Now()})
	return nil
}

// refuse keeps the reason why a reload failed, for the status.
func (d *Daemon) refuse(reason error) {
	now := *d.inForce.Load()
	now.refused = reason
	d.inForce.Store(&now)
}

// needsRestart names every difference that a reload cannot make.
func needsRestart(old, c *config.Config) (keys []string) {
	note := func(key string, same bool) {
		if !same {
			keys = append(keys, key)
		}
	}
	note("state_dir", old.StateDir == c.StateDir)
	note("sip.listen", slices.Equal(old.Listen, c.Listen)) // a gateway has at least one, and so has a server
	note("sip.msrp_listen", slices.Equal(old.MediaListen, c.MediaListen))
	note("server.listen", slices.Equal(old.ServerListen, c.ServerListen))
	note("server.msrp_listen", slices.Equal(old.ServerMediaListen, c.ServerMediaListen))
	note("server.http_listen", old.ServerHTTP == c.ServerHTTP)
	// The socket follows state_dir unless the file places it.
	note("control.socket", old.ControlSocket == c.ControlSocket ||
		strings.TrimPrefix(old.ControlSocket, old.StateDir) == strings.TrimPrefix(c.ControlSocket, c.StateDir))
	note("metrics.listen", old.MetricsListen == c.MetricsListen)
	return keys
}

// tryLinks finds a new link that cannot bind before anything has changed. Going
// back afterwards would restart links, and lose the attachments to groups that
// the refused file had removed.
func tryLinks(running, wanted []iwf.Link) error {
	same := func(l iwf.Link) func(iwf.Link) bool {
		return func(other iwf.Link) bool { return other.Fingerprint == l.Fingerprint }
	}
	// A link that is about to close may hold the address.
	mayFree := slices.ContainsFunc(running, func(l iwf.Link) bool { return !slices.ContainsFunc(wanted, same(l)) })
	for _, l := range wanted {
		if slices.ContainsFunc(running, same(l)) {
			continue
		}
		adapter := l.Open()
		err := adapter.Start(nobody{})
		if err == nil {
			err = adapter.Close()
		}
		if err != nil && (!mayFree || !errors.Is(err, syscall.EADDRINUSE)) {
			return fmt.Errorf("link %s: %w", l.Name, err)
		}
	}
	return nil
}

// nobody is the host of a link on trial. It takes nothing, so nothing is acknowledged.
type nobody struct{}

func (nobody) Receive(lmr.Message) error     { return lmr.ErrDown }
func (nobody) Remember(lmr.ID, []byte) error { return lmr.ErrDown }
func (nobody) Recall() map[lmr.ID][]byte     { return map[lmr.ID][]byte{} }
func (nobody) SetState(bool, string)         {}
func (nobody) Offer(lmr.Message)             {}
func (nobody) Plan() lmr.Plan                { return lmr.Plan{} }
func (nobody) Log() *slog.Logger             { return slog.New(slog.DiscardHandler) }
