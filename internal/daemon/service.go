package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/iwfd/iwfd/internal/config"
	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/logging"
	"github.com/iwfd/iwfd/internal/metrics"
	"github.com/iwfd/iwfd/internal/store"
)

// service is a daemon and what surrounds it.
type service struct {
	*Daemon
	out       *logging.Log
	load      func() (*config.Config, error)
	reloading sync.Mutex
	notifier  notifier
}

// Run is the service: it starts a daemon, reloads it at SIGHUP, and closes it
// when ctx ends. It logs to stderr, and tells systemd if that is listening.
func Run(ctx context.Context, load func() (*config.Config, error), stderr io.Writer) error {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGHUP)
	defer signal.Stop(signals)
	signal.Ignore(syscall.SIGPIPE) // the gateway outlives the reader of its log

	c, err := load()
	if err != nil {
		return err
	}
	s := &service{out: logging.New(stderr), load: load}
	defer s.out.Close()
	s.out.Configure(c.Log.Level, c.Log.Format)
	if s.Daemon, err = Start(c, s.out.Logger); err != nil {
		return err
	}
	err = s.serve(ctx, c, signals)
	s.notify(systemd.SdNotifyStopping, "STATUS=Stopping")
	s.log.Info("stopping")
	return errors.Join(err, s.Close())
}

// Hopeless reports whether an error of [Run] would come again after a restart.
func Hopeless(err error) bool {
	_, isConfig := errors.AsType[config.Mistakes](err)
	return isConfig || store.Unusable(err) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ENOTDIR)
}

func (s *service) serve(ctx context.Context, c *config.Config, hangup <-chan os.Signal) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if c.MetricsListen != "" {
		server, err := metrics.Listen(c.MetricsListen, metrics.Source{Status: s.status, Steps: s.Journal.Count}, s.log)
		if err != nil {
			return err
		}
		defer server.Close()
		s.log.Info("serving metrics", "url", "http://"+server.Addr+"/metrics")
	}
	defer s.serveControl(c.ControlSocket)()
	s.announce("started", c)
	s.notify(systemd.SdNotifyReady, s.statusLine())
	go s.tend(ctx)

	failed := s.failures(ctx)
	for {
		select {
		case <-hangup:
			_, _ = s.reload(ctx, control.None{}) // it logs its failure
		case err := <-failed:
			return err
		case <-ctx.Done():
			return nil
		}
	}
}

// serveControl keeps trying in the background if the socket cannot be made: a full
// disk has no room for one, and emergencies matter more than iwfctl.
func (s *service) serveControl(path string) (stop func()) {
	socket, err := control.Listen(path, s.log, s.handlers()...)
	if err == nil {
		return socket.Close
	}
	s.log.Error("iwfctl will not work until this is mended", "reason", err)
	ctx, cancel := context.WithCancel(context.Background())
	var trying sync.WaitGroup
	trying.Go(func() {
		for err != nil {
			select {
			case <-time.After(time.Second):
				socket, err = control.Listen(path, s.log, s.handlers()...)
			case <-ctx.Done():
				return
			}
		}
		s.log.Info("iwfctl works again")
		<-ctx.Done()
		socket.Close()
	})
	return func() { cancel(); trying.Wait() }
}

func (s *service) handlers() []control.Handler {
	return []control.Handler{
		control.GetStatus.Handle(func(context.Context, control.None) (control.Status, error) { return s.status(), nil }),
		control.ListAlerts.Handle(func(context.Context, control.None) (control.Alerts, error) {
			return control.Alerts{Alerts: s.alerts()}, nil
		}),
		control.Backup.Handle(func(_ context.Context, _ control.None, w io.Writer) error { return s.Store.Backup(w) }),
		control.ListRadios.Handle(s.radios), control.ListGroups.Handle(s.groups),
		control.ListQueue.Handle(s.queue), control.Drop.Handle(s.drop),
		control.CancelAlert.Handle(s.cancelAlert), control.Send.Handle(s.send),
		control.Trace.Handle(s.trace), control.Watch.Handle(s.watch),
		control.Reload.Handle(s.reload),
	}
}

func (s *service) reload(context.Context, control.None) (control.Reloaded, error) {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	s.notify(systemd.SdNotifyReloading, systemd.SdNotifyMonotonicUsec(), "STATUS=Reloading")
	defer func() { s.notify(systemd.SdNotifyReady, s.statusLine()) }()

	c, err := s.load()
	if err == nil {
		err = s.Reload(c)
	}
	if err != nil {
		s.refuse(err)
		for reason := range strings.SplitSeq(err.Error(), "\n") {
			s.log.Error("reload failed; the running configuration stays", "reason", reason)
		}
		return control.Reloaded{}, fmt.Errorf("reload failed; the running configuration stays:\n%w", err)
	}
	s.out.Configure(c.Log.Level, c.Log.Format)
	s.announce("reloaded", c)
	reply := control.Reloaded{Configuration: s.inForce.Load().public(), Warnings: []string{}}
	for _, warning := range c.Warnings {
		reply.Warnings = append(reply.Warnings, warning.String())
	}
	return reply, nil
}

func (s *service) announce(event string, c *config.Config) {
	for _, warning := range c.Warnings {
		s.log.Warn(warning.String())
	}
	s.log.Info(event, "configuration", c.Summary())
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
