package demo

import (
	"context"
	"crypto/rand"
	_ "embed" // the configuration
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/iwfd/iwfd/adapters/p25v24/p25v24sim"
	"github.com/iwfd/iwfd/adapters/pei/peisim"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/accesstoken"
	"github.com/iwfd/iwfd/internal/config"
	"github.com/iwfd/iwfd/internal/daemon"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/scheduler"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/client"
)

var (
	//go:embed demo.toml
	configuration string
	//go:embed guest.toml
	guestConfiguration string
)

const (
	secretFile = "secret"
	// patience is how long any one step may take. Key work on a busy machine is slow.
	patience = time.Minute
)

// system is everything that a script can work and watch.
type system struct {
	witness
	dir, secret string
	password    string // of every user; empty without Options.Secure
	daemon      *daemon.Daemon
	tetra, p25  *radiosim.Fleet
	clients     map[string]*client.Client
	closers     []func() error
}

func start(ctx context.Context, o Options) (*system, error) {
	dir, err := os.MkdirTemp("", "iwfd-demo-")
	if err != nil {
		return nil, err
	}
	return startIn(ctx, dir, o)
}

// startIn starts a system in a folder, which goes when the system is closed.
func startIn(ctx context.Context, dir string, o Options) (*system, error) {
	s := &system{dir: dir, secret: rand.Text() + rand.Text(), clients: map[string]*client.Client{}}
	s.closers = append(s.closers, func() error { return os.RemoveAll(dir) })
	for _, part := range []func(context.Context) error{
		func(context.Context) error { return s.startRadios() },
		func(ctx context.Context) error { return s.startDaemon(ctx, o) },
		s.awaitLinks,
		func(ctx context.Context) error { return s.p25.Announce(ctx) },
		func(ctx context.Context) error { return s.connect(ctx, "anna") },
		func(ctx context.Context) error { return s.connect(ctx, "ben") },
		s.settle,
	} {
		ctx, cancel := context.WithTimeout(ctx, patience)
		err := part(ctx)
		if cancel(); err != nil {
			return nil, errors.Join(err, s.close())
		}
	}
	s.watch(s.daemon.Journal, s.tetra, s.p25)
	return s, nil
}

func (s *system) close() (err error) {
	s.stopWatching()
	for _, closer := range slices.Backward(s.closers) {
		err = errors.Join(err, closer())
	}
	return err
}

func (s *system) startRadios() error {
	s.tetra = radiosim.New(radiosim.Config{Radios: []lmr.ID{2001, 2002}, Talkgroups: []lmr.ID{9001, 9002}})
	s.p25 = radiosim.New(radiosim.Config{Radios: []lmr.ID{5001}, Talkgroups: []lmr.ID{301}})
	s.closers = append(s.closers, func() error {
		s.tetra.Close()
		s.p25.Close()
		return nil
	})
	terminal, err := peisim.Start(s.tetra, peisim.Config{Link: filepath.Join(s.dir, "tetra"), Observe: s.atLine})
	if err != nil {
		return err
	}
	s.closers = append(s.closers, terminal.Close)
	station, err := p25v24sim.StartAdapter(s.p25, filepath.Join(s.dir, "p25"), p25v24sim.Options{})
	if err == nil {
		s.closers = append(s.closers, station.Close)
	}
	return err
}

func (s *system) startDaemon(ctx context.Context, o Options) error {
	file := configuration
	if o.Keep {
		file += guestConfiguration
	}
	if o.Secure {
		if err := s.issue(ctx, o.Keep); err != nil {
			return err
		}
		file = secured.Replace(file)
	}
	file = strings.NewReplacer(`"DIR`, strings.TrimSuffix(fmt.Sprintf("%q", s.dir), `"`), `"SECRET`, `"`+s.secret).Replace(file)
	c, err := config.Parse("demo.toml", []byte(file))
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(s.dir, secretFile), []byte(s.secret), 0o600); err != nil {
		return err
	}
	if s.daemon, err = daemon.Start(c, o.Log); err == nil {
		s.closers = append(s.closers, s.daemon.Close)
	}
	return err
}

func (s *system) serverAddress() sipnet.Address {
	return s.daemon.Server.Node().Endpoint().Addresses()[0]
}

func (s *system) connect(ctx context.Context, name string) error {
	user := idOf(name)
	security, err := s.securityOf(name)
	if err != nil {
		return err
	}
	c, err := client.Connect(ctx, client.Options{
		Server: s.serverAddress().String(), User: user, ID: mcdata.DeriveClientID(user),
		Reports: client.ReportDelivery, Security: security,
		Observe: func(t client.Trace) { s.clientTrace(name, t) },
		Token: func() (string, error) {
			return accesstoken.Mint([]byte(s.secret), accesstoken.Claims{User: user, Expires: time.Now().Add(time.Hour)})
		},
	})
	if err != nil {
		return fmt.Errorf("%s cannot register: %w", name, err)
	}
	s.clients[name], s.closers = c, append(s.closers, c.Close)
	go func() {
		for e := range c.Events() {
			s.clientEvent(name, e)
		}
	}()
	return nil
}

// idOf returns the identity that a script's name stands for.
func idOf(name string) mcdata.ID {
	if _, isRadio := number(name); isRadio || name == "rescue" {
		return mcdata.ID("sip:" + name + "@lmr.example.org")
	}
	return mcdata.ID("sip:" + name + "@mc.example.org")
}

func (s *system) awaitLinks(ctx context.Context) error {
	return await(ctx, "the links to come up", func() bool {
		return !slices.ContainsFunc(s.daemon.Gateway.Links(), func(l scheduler.LinkState) bool { return !l.Up && l.Name != "guest" })
	})
}

// settle waits until nothing is queued or being affiliated anywhere, several times in a row.
func (s *system) settle(ctx context.Context) error {
	calm := 0
	return await(ctx, "the queues to drain", func() bool {
		var queued []outbox.Summary
		s.daemon.Store.View(func() {
			queued = slices.Collect(s.daemon.Gateway.Queued())
			for _, node := range s.daemon.Nodes() {
				queued = slices.AppendSeq(queued, node.Queued())
			}
		})
		if calm++; s.daemon.Gateway.Affiliating() > 0 || slices.ContainsFunc(queued, func(q outbox.Summary) bool { return !q.Parked }) {
			calm = 0
		}
		return calm == 4
	})
}

func await(ctx context.Context, what string, done func() bool) error {
	tick := time.NewTicker(5 * time.Millisecond)
	defer tick.Stop()
	for !done() {
		select {
		case <-tick.C:
		case <-ctx.Done():
			return fmt.Errorf("waiting for %s: %w", what, context.Cause(ctx))
		}
	}
	return nil
}
