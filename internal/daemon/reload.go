package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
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
	if key := needsRestart(old, c); key != "" {
		return fmt.Errorf("a change of %s needs a restart", key)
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

// needsRestart names the first difference that a reload cannot make.
func needsRestart(old, c *config.Config) string {
	switch {
	case old.StateDir != c.StateDir:
		return "state_dir"
	case (old.Gateway == nil) != (c.Gateway == nil) || !slices.Equal(old.Listen, c.Listen):
		return "sip.listen"
	case (old.Server == nil) != (c.Server == nil) || !slices.Equal(old.ServerListen, c.ServerListen):
		return "server.listen"
	case !slices.Equal(old.MediaListen, c.MediaListen):
		return "sip.msrp_listen"
	case !slices.Equal(old.ServerMediaListen, c.ServerMediaListen):
		return "server.msrp_listen"
	case old.ServerHTTP != c.ServerHTTP:
		return "server.http_listen"
	case old.ControlSocket != c.ControlSocket:
		return "control.socket"
	case old.MetricsListen != c.MetricsListen:
		return "metrics.listen"
	default:
		return ""
	}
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
