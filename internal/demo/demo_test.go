package demo

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/testenv"
)

func TestDemoEndsInTheDeliveryReports(t *testing.T) {
	var out strings.Builder
	err := Run(t.Context(), Options{Out: &out, Log: testenv.Log(t)})
	t.Log(out.String())
	testenv.Must(t, err)
	for _, want := range []string{"AT+CMGS=2001,", "+CTSDSR: 12,2001,", "SIP MESSAGE DELIVERED for anna", "V.24 text for 5001"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the ladder lacks %q", want)
		}
	}
}

func play(t *testing.T, script string, secure bool) error {
	s, err := start(t.Context(), Options{Log: testenv.Log(t), Secure: secure})
	testenv.Must(t, err)
	defer func() { testenv.Must(t, s.close()) }()
	return s.play(t.Context(), script, t.Output())
}

func TestTranscripts(t *testing.T) {
	files, _ := filepath.Glob("testdata/*.txt")
	if len(files) == 0 {
		t.Fatal("there are no transcripts")
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			script, err := os.ReadFile(file)
			testenv.Must(t, err)
			t.Run("clear", func(t *testing.T) { testenv.Must(t, play(t, string(script), false)) })
			t.Run("secure", func(t *testing.T) { testenv.Must(t, play(t, string(script), true)) })
		})
	}
}

func TestScriptFailsWhenPeopleSeeSomethingElse(t *testing.T) {
	err := play(t, "anna tells 2001: Left\n    2001 shows \"anna: Right\"\n", false)
	if err == nil || !strings.Contains(err.Error(), `2001 shows "anna: Left"`) {
		t.Errorf("got %v", err)
	}
}
