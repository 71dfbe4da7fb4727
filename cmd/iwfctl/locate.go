package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/internal/control"
)

const (
	serviceFile     = "/etc/iwfd/iwfd.toml"
	defaultStateDir = "/var/lib/iwfd"
	maxFileSize     = 8 << 20
)

// paths is all that iwfctl needs of the configuration. The rest is not checked,
// because the daemon may be running on an earlier version of a file that is now
// broken, and the operator may not read the secrets that it names.
type paths struct {
	Gateway, Server struct {
		StateDir string `toml:"state_dir"`
	}
	Control struct{ Socket string }
}

func (t *tool) findSocket() (control.Socket, error) {
	if t.socket != "" {
		return control.Socket(t.socket), nil
	}
	stateDir, socket, err := t.locate()
	if socket != "" {
		return control.Socket(socket), nil
	}
	if errors.Is(err, errNoStateDir) {
		err = fmt.Errorf("%w; mend it, or give --socket", err)
	}
	return control.Socket(filepath.Join(stateDir, control.SocketName)), err
}

var errNoStateDir = errors.New("has no state_dir that can be read")

// locate looks where iwfd would. The socket is empty unless the file moves it.
// Only the service's file, or none, leads to the default directory: a testbed's
// broken file must not lead to the gateway that is in service.
func (t *tool) locate() (stateDir, socket string, err error) {
	var p paths
	file := cmp.Or(t.config, os.Getenv("IWFD_CONFIG"))
	if file != "" {
		if p, err = readPaths(file); err != nil {
			return "", "", fmt.Errorf("cannot read %s: %w", file, err)
		}
	} else {
		file = serviceFile
		for _, name := range []string{serviceFile, "iwfd.toml"} {
			if p, err = readPaths(name); !errors.Is(err, fs.ErrNotExist) {
				file = name
				break
			}
		}
	}
	beside := func(path string) string {
		if path == "" || filepath.IsAbs(path) {
			return path
		}
		return filepath.Join(filepath.Dir(file), path)
	}
	stateDir, socket = cmp.Or(os.Getenv("IWFD_STATE_DIR"), beside(p.Gateway.StateDir), beside(p.Server.StateDir)), beside(p.Control.Socket)
	if stateDir == "" && file != serviceFile {
		return "", socket, fmt.Errorf("%s %w", file, errNoStateDir)
	}
	return cmp.Or(stateDir, defaultStateDir), socket, nil
}

func readPaths(file string) (paths, error) {
	if _, err := os.Stat(file); errors.Is(err, fs.ErrNotExist) {
		return paths{}, fs.ErrNotExist
	}
	content, _, err := source.ReadFile(file, maxFileSize)
	text, _ := source.Text(&source.Report{}, file, content)
	return parsePaths(text), err
}

// parsePaths reads a broken file line by line, each under its table's header.
func parsePaths(text string) (p paths) {
	if toml.Unmarshal([]byte(text), &p) == nil {
		return p
	}
	header := ""
	for line := range strings.Lines(text) {
		if strings.HasPrefix(strings.TrimSpace(line), "[") {
			header = line[:min(len(line), 256)] + "\n"
		} else if strings.Contains(line, "state_dir") || strings.Contains(line, "socket") {
			_ = toml.Unmarshal([]byte(header+line), &p) // it may be the broken one
		}
	}
	return p
}
