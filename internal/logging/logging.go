// Package logging writes the daemon's log, one line for each record.
//
// Under journald a line starts with its priority and has no time. No line holds
// a control character. A warning that floods is cut to [Burst] lines a minute
// and a count of the rest; errors, and anything about an emergency, never are.
//
// Records are made under the store's lock, so logging never waits for the reader
// of the log. If that falls behind, lines are dropped and counted, emergencies last.
package logging

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/iwfd/iwfd/internal/printable"
)

// Burst is how often in a minute one warning is written.
const Burst = 10

const (
	floodWindow = time.Minute
	backlog     = 8192 // lines waiting for the reader
	reserved    = 2048 // of them, for errors and emergencies
	closeWithin = 2 * time.Second
)

// Log is a logger and its output.
type Log struct {
	*slog.Logger
	level    slog.LevelVar
	journald bool
	lines    chan []byte
	written  chan struct{}

	mu      sync.Mutex
	json    bool
	buffer  bytes.Buffer // what the standard handlers write to
	floods  map[string]*flood
	dropped int
	closed  bool
}

// flood is one warning's count in the present window.
type flood struct {
	count int
	end   *time.Timer
	tell  func()
}

// New returns a log of text at the info level.
func New(w io.Writer) *Log {
	l := &Log{journald: isJournald(w), lines: make(chan []byte, backlog), written: make(chan struct{}), floods: map[string]*flood{}}
	l.Logger = slog.New(&handler{
		log:  l,
		text: slog.NewTextHandler(&l.buffer, &slog.HandlerOptions{ReplaceAttr: attributesOnly}),
		json: slog.NewJSONHandler(&l.buffer, nil),
	})
	go func() {
		defer close(l.written)
		for line := range l.lines {
			_, _ = w.Write(line) // there is nowhere left to report a failure
		}
	}()
	return l
}

// Configure sets the level and the format, which is text unless it is "json".
func (l *Log) Configure(level slog.Level, format string) {
	l.level.Set(level)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.json = format == "json"
}

// Close writes what is waiting, unless the reader has stopped.
func (l *Log) Close() {
	l.mu.Lock()
	for _, f := range l.floods {
		f.end.Stop()
		f.tell()
	}
	l.closed = true
	close(l.lines)
	l.mu.Unlock()
	select {
	case <-l.written:
	case <-time.After(closeWithin):
	}
}

// Fatal writes the text with which a program ends, as an error.
func Fatal(w io.Writer, text string) {
	if text = printable.Lines(text); isJournald(w) {
		text = priority(slog.LevelError) + strings.ReplaceAll(text, "\n", "\n"+priority(slog.LevelError))
	}
	fmt.Fprintln(w, text)
}

// isJournald is the test of systemd.exec(5). The variable alone may be inherited.
func isJournald(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := f.Stat()
	if err != nil {
		return false
	}
	stat := info.Sys().(*syscall.Stat_t)
	return os.Getenv("JOURNAL_STREAM") == fmt.Sprintf("%d:%d", stat.Dev, stat.Ino)
}

// priority is the prefix of sd-daemon(3).
func priority(level slog.Level) string {
	switch {
	case level >= slog.LevelError:
		return "<3>"
	case level >= slog.LevelWarn:
		return "<4>"
	case level >= slog.LevelInfo:
		return "<6>"
	default:
		return "<7>"
	}
}
