// Package config turns the TOML file into each package's own options.
package config

import (
	"errors"
	"log/slog"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/mcdata/server"
	"github.com/spf13/pflag"
)

// Config is a file without mistakes.
type Config struct {
	Path          string
	Warnings      Mistakes
	StateDir      string
	Log           Log
	Journal       journal.Options
	ControlSocket string
	MetricsListen string
	Listen        []sipnet.Address
	Gateway       *iwf.Options
	ServerListen  []sipnet.Address
	Server        *server.Options
}

// Log says what to log and how.
type Log struct {
	Level  slog.Level
	Format string
}

// Mistake is one thing wrong with a file.
type Mistake struct {
	File                     string
	Line                     int
	Key, Problem, Suggestion string
}

// Mistakes are in file order.
type Mistakes []Mistake

func (m Mistakes) Error() string { return "" }

// Loader loads with the overrides of the command line.
type Loader struct{}

// Flags adds --config, --state-dir and --log-level to flags.
func Flags(*pflag.FlagSet) *Loader { return &Loader{} }

// Load reads the file that --config names.
func (*Loader) Load() (*Config, error) { return nil, errors.ErrUnsupported }

// Load reads a file.
func Load(string) (*Config, error) { return nil, errors.ErrUnsupported }

// Parse reads a file's content.
func Parse(string, []byte) (*Config, error) { return nil, errors.ErrUnsupported }

// Join makes the gateway and the server each other's peer.
func (c *Config) Join(gateway, server []sipnet.Address) {}

// Summary describes c in one line.
func (c *Config) Summary() string { return "" }
