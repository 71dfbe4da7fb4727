package config

import (
	"maps"
	"path/filepath"
	"slices"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/internal/config/strict"
	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
)

// builder checks the tables against each other while it makes the options.
type builder struct {
	*source.Report
	file   file
	links  []link
	config Config
	// options become the gateway's, if there is one.
	options iwf.Options
	secrets secrets

	gateway, server domain                  // empty if there is none
	peerDomains     map[domain]source.Place // of the gateway's peers
	farDomains      map[domain]source.Place // of the server's peers
	radioDomains    map[domain]bool
	networks        map[label]*network
	groups          map[mcdata.ID]*groupTable
	// served has the radios whose alerts, status or positions go to an identity.
	served      map[mcdata.ID]*reach
	ids         identities
	userNumbers spans[lmr.ID] // the same on every network
	listeners   []listener
	claims      int

	// A table that could not be read may have had the domain, network or radio
	// that another refers to. References are then not checked.
	domainsUnsure, networksUnsure, radiosUnsure bool
}

func (b *builder) build() {
	f := &b.file
	if f.Gateway == nil && f.Server == nil {
		b.Errorf(source.Place{File: b.File, Line: 1}, "there is nothing to run; add a [gateway] table, a [server] table or both")
		return
	}
	b.radioDomains, b.networks, b.groups = map[domain]bool{}, map[label]*network{}, map[mcdata.ID]*groupTable{}
	b.served = map[mcdata.ID]*reach{}
	b.ids = identities{map[mcdata.ID]claim{}, map[family]*spans[digits]{}, map[string]shape{}}
	b.buildProcess()
	b.buildSecurity()
	b.buildGateway()
	b.buildServer()
	for i, g := range f.Groups {
		b.groups[g.ID] = &f.Groups[i]
	}
	b.buildLinks()
	b.buildRadios()
	b.claimUsersAndGroups()
	b.settleIDs()
	b.settleRadios()
	b.buildUsers()
	b.buildGroups()
	b.buildApplications()
	b.checkCorrespondents()
	b.checkNumbers()
	b.prepareJoin()
	b.checkEndToEnd()
	if f.Gateway != nil {
		options := b.options
		b.config.Gateway = &options
	}
}

func (b *builder) claim(at source.Place, what string) claim {
	b.claims++
	return claim{at: at, what: what, order: b.claims}
}

func (b *builder) buildProcess() {
	f, c := &b.file, &b.config
	_ = c.Log.Level.UnmarshalText([]byte(f.Log.Level)) // one of slog's names
	c.Log.Format = f.Log.Format
	c.Journal = journal.Options{Keep: f.Journal.Keep, MaxSteps: f.Journal.MaxSteps, Text: f.Journal.Text}
	if c.MetricsListen = string(f.Metrics.Listen); c.MetricsListen != "" {
		b.listen("tcp://"+c.MetricsListen, f.Metrics.At("listen"))
	}
	if f.Gateway != nil && f.Server != nil && f.Server.Has("state_dir") {
		b.Errorf(f.Server.At("state_dir"), "the server shares the gateway's state; keep state_dir in [gateway] only")
	}
	c.StateDir = b.stateHolder().StateDir
}

// stateHolder is the table that has state_dir, or nil.
func (b *builder) stateHolder() *systemKeys {
	switch f := &b.file; {
	case f.Gateway != nil:
		return &f.Gateway.systemKeys
	case f.Server != nil:
		return &f.Server.systemKeys
	}
	return nil
}

// placeState follows the overrides, which may give the directory.
func (b *builder) placeState() {
	c, t, holder := &b.config, b.file.Control, b.stateHolder()
	if holder == nil {
		return
	}
	if c.StateDir == "" {
		b.Errorf(holder.At("state_dir"), `is missing; write it like state_dir = "/var/lib/iwfd"`)
	}
	if c.ControlSocket = t.Socket; len(c.ControlSocket) > control.MaxSocketPath {
		b.Errorf(t.At("socket"), "the path is too long for a socket; keep it within %d octets", control.MaxSocketPath)
	}
	if c.ControlSocket == "" {
		c.ControlSocket = filepath.Join(c.StateDir, control.SocketName) // of any length, since it is reached through its directory
	}
}

// warnUnused warns of each of the keys that a table has.
func (b *builder) warnUnused(t *strict.Table, why string, keys ...string) {
	for _, key := range keys {
		if t.Has(key) {
			b.Warnf(t.At(key), "has no effect, because %s; remove it", why)
		}
	}
}

func sortedKeys[K ~string, V any](m map[K]V) []string {
	return texts(slices.Sorted(maps.Keys(m)))
}

// texts leaves out empty values, which stand for those that could not be read.
func texts[T ~string](values []T) (all []string) {
	for _, v := range values {
		if v != "" {
			all = append(all, string(v))
		}
	}
	return all
}
