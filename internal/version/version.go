// Package version says which release is running.
package version

import (
	"runtime/debug"
	"strings"
)

// Version is set by the linker when a release is built.
var Version string

// String returns Version, or else what the Go tool recorded of the source.
func String() string {
	if Version != "" {
		return Version
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	return "unreleased"
}
