package daemon

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/iwfd/iwfd/internal/config"
)

// Run is the service: it starts a daemon, reloads it at SIGHUP, and closes it
// when ctx ends. It logs to stderr, and tells systemd if that is listening.
func Run(ctx context.Context, load func() (*config.Config, error), stderr io.Writer) error {
	hangup := make(chan os.Signal, 1)
	signal.Notify(hangup, syscall.SIGHUP)
	defer signal.Stop(hangup)

	c, err := load()
	if err != nil {
		return err
	}
	var level slog.LevelVar
	log := slog.New(slog.NewTextHandler(stderr, &slog.HandlerOptions{Level: &level}))
	announce := func(event string, c *config.Config) {
		level.Set(c.Log.Level)
		for _, warning := range c.Warnings {
			log.Warn(config.Mistakes{warning}.Error())
		}
		log.Info(event, "configuration", c.Summary())
	}
	d, err := Start(c, log)
	if err != nil {
		return err
	}
	announce("started", c)
	notify(log, systemd.SdNotifyReady)

	failed := d.failures(ctx)
	for err == nil && ctx.Err() == nil {
		select {
		case <-hangup:
			c, err := load()
			if err == nil {
				err = d.Reload(c)
			}
			if err != nil {
				log.Error("reload failed; the running configuration stays", "reason", err)
				continue
			}
			announce("reloaded", c)
		case err = <-failed:
		case <-ctx.Done():
		}
	}
	notify(log, systemd.SdNotifyStopping)
	log.Info("stopping")
	return errors.Join(err, d.Close())
}

// failures delivers the death of any SIP listener, which only a restart mends.
func (d *Daemon) failures(ctx context.Context) <-chan error {
	nodes := d.Nodes()
	failed := make(chan error, len(nodes))
	for _, node := range nodes {
		go func() {
			select {
			case err := <-node.Endpoint().Failed():
				failed <- err
			case <-ctx.Done():
			}
		}()
	}
	return failed
}

func notify(log *slog.Logger, state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		log.Warn("systemd could not be told", "state", state, "error", err)
	}
}
