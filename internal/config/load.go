package config

import (
	"path/filepath"
	"strings"

	"github.com/sagikazarmark/locafero"
	"github.com/spf13/pflag"
	"github.com/spf13/viper"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/internal/config/strict"
)

const (
	fileName    = "iwfd.toml"
	maxFileSize = 8 << 20
)

// The flags. Each has a variable too, such as IWFD_STATE_DIR.
const (
	configFlag   = "config"
	stateDirFlag = "state-dir"
	logLevelFlag = "log-level"
)

// searchPath is where to look for a file that was not named, in order.
var searchPath = []string{"/etc/iwfd", "."}

// Loader loads with the overrides of the command line and the environment, which count in that order.
type Loader struct{ settings *viper.Viper }

// Flags adds --config, --state-dir and --log-level to a command's flags, and returns the Loader that obeys them.
func Flags(flags *pflag.FlagSet) *Loader {
	flags.StringP(configFlag, "c", "", "configuration `file` (default /etc/iwfd/iwfd.toml, else ./iwfd.toml)")
	flags.String(stateDirFlag, "", "`directory` to use in place of the file's state_dir")
	flags.String(logLevelFlag, "", "`level` to use in place of the file's: debug, info, warn or error")
	settings := viper.NewWithOptions(viper.EnvKeyReplacer(strings.NewReplacer("-", "_")))
	settings.SetEnvPrefix("iwfd")
	settings.AutomaticEnv()
	_ = settings.BindPFlags(flags) // fails only for a nil flag
	return &Loader{settings}
}

// Load reads the file afresh, so it serves for a reload too. The error is [Mistakes].
func (l *Loader) Load() (*Config, error) {
	r := &source.Report{File: l.settings.GetString(configFlag)}
	if r.File == "" {
		r.File = search()
	}
	if r.File == "" {
		r.Errorf(source.Place{File: fileName}, "not found in /etc/iwfd or the current directory; name the file with --config")
		return nil, r.Err()
	}
	content, _, err := source.ReadFile(r.File, maxFileSize)
	if err != nil {
		r.Errorf(source.Place{File: r.File}, "cannot read the file: %v; check its path and permissions", err)
		return nil, r.Err()
	}
	return parse(r, content, overrides{l.settings.GetString(stateDirFlag), l.settings.GetString(logLevelFlag)})
}

// search uses viper only to find the file. Its reading is ignored, because it
// folds the case of keys, wraps numbers and knows no lines.
func search() string {
	v := viper.NewWithOptions(viper.WithFinder(locafero.Finder{Paths: searchPath, Names: []string{fileName}, Type: locafero.FileTypeFile}))
	_ = v.ReadInConfig()
	return v.ConfigFileUsed()
}

// Parse reads content as the file of that name, with no overrides. The error is [Mistakes].
func Parse(name string, content []byte) (*Config, error) {
	r := &source.Report{File: name}
	if len(content) > maxFileSize {
		r.Errorf(source.Place{File: name}, "larger than the limit of %d KiB; put radios in ranges or a fleet file", maxFileSize>>10)
		return nil, r.Err()
	}
	return parse(r, content, overrides{})
}

// overrides are empty where the file has the say.
type overrides struct{ stateDir, logLevel string }

func parse(r *source.Report, content []byte, o overrides) (*Config, error) {
	text, ok := source.Text(r, r.File, content)
	if !ok {
		return nil, r.Err()
	}
	root, whole := strict.Parse(r, text)
	b := &builder{Report: r}
	root.Fill(&b.file)
	root.Finish()
	b.readLinks()
	if !whole || root.At("gateway").Spoilt || root.At("server").Spoilt {
		return nil, r.Err()
	}
	b.build()
	b.override(o)
	b.placeState()
	if err := r.Err(); err != nil {
		return nil, err
	}
	b.config.Path, b.config.Warnings = r.File, r.Warnings()
	config := b.config // the builder's indexes need not live as long
	return &config, nil
}

func (b *builder) override(o overrides) {
	if o.logLevel != "" && b.config.Log.Level.UnmarshalText([]byte(o.logLevel)) != nil {
		b.Errorf(source.Place{File: "--log-level or IWFD_LOG_LEVEL"}, "cannot be %q; choose from debug, info, warn, error", o.logLevel)
	}
	if o.stateDir != "" {
		var err error
		if b.config.StateDir, err = filepath.Abs(o.stateDir); err != nil {
			b.Errorf(source.Place{File: "--state-dir or IWFD_STATE_DIR"}, "%v; give an absolute path", err)
		}
	}
}
