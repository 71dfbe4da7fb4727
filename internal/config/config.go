// Package config turns the TOML file into each package's own options.
//
// Loading reads the file and the files it names, and touches no device, socket
// or name server. It gives either a [Config], whose options are consistent with
// each other, or [Mistakes]: all of them, in file order, each with its line,
// key and a suggestion. No message holds a secret. Ranges of numbers are never
// expanded. docs/configuration.md is the reference of the keys.
package config

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/mcdata/server"
)

type (
	// Mistake is one thing wrong with a file.
	Mistake = source.Mistake
	// Mistakes is the error of a file that cannot be used. It prints one on each line.
	Mistakes = source.Mistakes
)

// Config is a file without mistakes. The paths that it gave are absolute.
type Config struct {
	Path     string // of the file, as it was named or found
	Warnings Mistakes

	StateDir      string
	Log           Log
	Journal       journal.Options
	ControlSocket string
	MetricsListen string // host:port, or empty for no metrics

	// Gateway is nil without a [gateway] table, and Server without a [server] table.
	Listen       []sipnet.Address
	Gateway      *iwf.Options
	ServerListen []sipnet.Address
	Server       *server.Options
	// The MSRP listeners of each, if the file chooses them.
	MediaListen, ServerMediaListen []sipnet.Address
	ServerHTTP                     HTTPListener

	// The peers that Join adds, if any.
	serverPeer, gatewayPeer *mcnet.Peer
}

// Log says what to log and how.
type Log struct {
	Level  slog.Level
	Format string // "auto", "text" or "json"
}

// Summary says in one line what the file sets up.
func (c *Config) Summary() string {
	var parts []string
	if g := c.Gateway; g != nil {
		radios, networks := 0, map[string]bool{}
		for _, link := range g.Links {
			networks[link.Network] = true
		}
		for _, set := range g.Radios {
			radios += size(set.IDs)
		}
		parts = append(parts, fmt.Sprintf("gateway %s with %s, %s on %s, %s, %s and %s", g.Domain, peers(g.Peers, c.serverPeer),
			count(len(g.Links), "link"), count(len(networks), "network"), count(radios, "radio"),
			count(len(g.Users), "user"), count(len(g.Groups), "group")))
	}
	if s := c.Server; s != nil {
		parts = append(parts, fmt.Sprintf("server %s with %s, %s and %s", s.Domain,
			peers(s.Peers, c.gatewayPeer), count(len(s.Users), "user"), count(len(s.Groups), "group")))
	}
	return strings.Join(parts, "; ")
}

// peers counts the other part of the same file, both before and after [Config.Join].
func peers(listed []mcnet.Peer, joined *mcnet.Peer) string {
	n := len(listed)
	if joined != nil && !slices.ContainsFunc(listed, func(p mcnet.Peer) bool { return p.Name == joined.Name }) {
		n++
	}
	return count(n, "peer")
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}
