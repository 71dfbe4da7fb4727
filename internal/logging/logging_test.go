package logging

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/iwfd/iwfd/internal/testenv"
)

func TestFormats(t *testing.T) {
	for _, c := range []struct {
		format string
		ours   bool
		want   string
	}{
		{"auto", false, `2000-01-01T00:00:00.000Z WARN  down\n link=roof reason="\x1b\u009b"`},
		{"auto", true, `<4>down\n link=roof reason="\x1b\u009b"`},
		{"json", false, `{"time":"2000-01-01T00:00:00Z","level":"WARN","msg":"down\n","link":"roof","reason":"\u001b\u009b"}`},
		{"json", true, `<4>{"level":"WARN","msg":"down\n","link":"roof","reason":"\u001b\u009b"}`},
	} {
		f, err := os.Create(filepath.Join(t.TempDir(), "log"))
		testenv.Must(t, err)
		defer f.Close()
		var stat syscall.Stat_t
		if testenv.Must(t, syscall.Stat(f.Name(), &stat)); !c.ours {
			stat.Ino++
		}
		t.Setenv("JOURNAL_STREAM", fmt.Sprintf("%d:%d", stat.Dev, stat.Ino))
		l := New(f)
		l.Configure(slog.LevelWarn, c.format)
		l.Info("below the level")
		r := slog.NewRecord(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC), slog.LevelWarn, "down\n", 0)
		r.Add("reason", "\x1b\u009b")
		testenv.Must(t, l.With("link", "roof").Handler().Handle(t.Context(), r))
		l.Close()
		if got, _ := os.ReadFile(f.Name()); string(got) != c.want+"\n" {
			t.Errorf("got  %swant %s", got, c.want)
		}
	}
}

func TestFloodsAreCutButNeverEmergencies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		l := New(&out)
		for i := range 100 {
			l.With("link", "roof").Warn("noise", "n", i)
			l.Warn("EMERGENCY")
			l.Error("not delivered")
		}
		l.With("link", "cellar").Warn("noise")
		time.Sleep(floodWindow + time.Second)
		l.With("link", "roof").Warn("noise", "n", "again")
		l.Close()
		for text, want := range map[string]int{"roof n=": Burst + 1, "noise link=roof suppressed=90": 1, "cellar": 1, "EMERGENCY": 100, "not delivered": 100} {
			if got := strings.Count(out.String(), text); got != want {
				t.Errorf("%q: %d times, want %d", text, got, want)
			}
		}
	})
}

func TestAStalledReaderHoldsUpNothing(t *testing.T) {
	reader, writer := io.Pipe()
	l := New(writer)
	for range 2 * backlog {
		l.Info("routine")
	}
	l.Warn("EMERGENCY")
	go func() { l.Close(); <-l.written; writer.Close() }()
	out, _ := io.ReadAll(reader)
	if !bytes.Contains(out, []byte("dropped=")) || !bytes.HasSuffix(out, []byte("EMERGENCY\n")) {
		t.Errorf("the log ends in %q", out[len(out)-200:])
	}
}
