package demo

import (
	"os"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/testenv"
)

// People see the same whichever plane carries a message.
func TestTranscriptOverTheMediaPlane(t *testing.T) {
	script, err := os.ReadFile("testdata/media-plane.txt")
	testenv.Must(t, err)
	defer func(usual string) { configuration = usual }(configuration)
	configuration = strings.Replace(configuration, "[server]\n", "[server]\nmax_payload = 20\n", 1)
	for name, secure := range map[string]bool{"clear": false, "secure": true} {
		t.Run(name, func(t *testing.T) {
			s, err := start(t.Context(), Options{Log: testenv.Log(t), Secure: secure})
			testenv.Must(t, err)
			defer func() { testenv.Must(t, s.close()) }()
			var ladder strings.Builder
			err = s.play(t.Context(), string(script), &ladder)
			t.Log(ladder.String())
			testenv.Must(t, err)
			if !strings.Contains(ladder.String(), "INVITE") {
				t.Error("the ladder has no INVITE")
			}
		})
	}
}
