package interop

import (
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/testenv"
)

const module = "github.com/iwfd/iwfd/"

// TestLayers holds the packages to what docs/architecture.md says they must not know.
func TestLayers(t *testing.T) {
	for packages, forbidden := range map[string][]string{
		"./iwf ./lmr ./lmr/scheduler": {"adapters/", "lmr/tetra", "lmr/p25", "internal/serialport", "mcdata/server", "internal/config"},
		"./adapters/...":              {"internal/sipnet", "internal/mcnet", "internal/store", "mcdata", "iwf"},
		"./mcdata/...":                {"lmr", "iwf", "adapters/", "internal/config"},
		"./mcdata ./mcdata/tlv ./mcdata/mcxml ./mcdata/bodies ./lmr/tetra/... ./lmr/p25/...": {"internal/", "lmr/scheduler"},
		"./internal/sipnet ./internal/store ./internal/outbox ./internal/serialport":         {"mcdata", "lmr", "iwf"},
	} {
		list := exec.Command(testenv.Tool(t, "go"), append([]string{"list", "-deps"}, strings.Fields(packages)...)...)
		list.Dir = testenv.Root(t)
		imported, err := list.Output()
		testenv.Must(t, err)
		for path := range strings.FieldsSeq(string(imported)) {
			if slices.ContainsFunc(forbidden, func(prefix string) bool { return strings.HasPrefix(path, module+prefix) }) {
				t.Errorf("%s depends on %s", packages, path)
			}
		}
	}
}
