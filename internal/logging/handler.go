package logging

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/printable"
)

// handler keeps both formats ready, since a reload may change which is used.
type handler struct {
	log        *Log
	text, json slog.Handler
	scope      string // its attributes, so that one link's flood does not silence another link
}

func (h *handler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= h.log.level.Level()
}

func (h *handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return &handler{h.log, h.text.WithAttrs(attrs), h.json.WithAttrs(attrs), h.scope + fmt.Sprint(attrs)}
}

func (h *handler) WithGroup(name string) slog.Handler {
	return &handler{h.log, h.text.WithGroup(name), h.json.WithGroup(name), h.scope + name}
}

func (h *handler) Handle(_ context.Context, r slog.Record) error {
	vital := r.Level >= slog.LevelError || strings.Contains(strings.ToLower(r.Message), "emergenc")
	h.log.mu.Lock()
	defer h.log.mu.Unlock()
	if vital || r.Level != slog.LevelWarn || h.admits(r.Message) {
		h.write(r, vital)
	}
	return nil
}

// admits counts a warning, and reports whether it is within the burst.
func (h *handler) admits(warning string) bool {
	l, key := h.log, h.scope+warning
	f := l.floods[key]
	if f == nil {
		f = &flood{}
		f.tell = func() {
			if delete(l.floods, key); f.count > Burst {
				r := slog.NewRecord(time.Now(), slog.LevelWarn, warning, 0)
				r.Add("suppressed", f.count-Burst)
				h.write(r, false)
			}
		}
		f.end = time.AfterFunc(floodWindow, func() {
			l.mu.Lock()
			defer l.mu.Unlock()
			f.tell()
		})
		l.floods[key] = f
	}
	f.count++
	return f.count <= Burst
}

func (h *handler) write(r slog.Record, vital bool) {
	l, room := h.log, backlog-1 // one line is for the count of those dropped
	if !vital {
		room -= reserved
	}
	if l.closed || len(l.lines) >= room {
		l.dropped++
		return
	}
	if l.dropped > 0 {
		gap := slog.NewRecord(r.Time, slog.LevelWarn, "lines were dropped because the log was read too slowly", 0)
		gap.Add("dropped", l.dropped)
		l.dropped = 0
		l.lines <- h.format(gap)
	}
	l.lines <- h.format(r)
}

func (h *handler) format(r slog.Record) (line []byte) {
	l := h.log
	l.buffer.Reset()
	if l.journald {
		line, r.Time = []byte(priority(r.Level)), time.Time{}
	}
	if l.json {
		_ = h.json.Handle(context.Background(), r) // a buffer takes everything
		return append(line, printable.JSON(l.buffer.Bytes())...)
	}
	if !l.journald {
		line = fmt.Appendf(line, "%s %-5s ", r.Time.Format("2006-01-02T15:04:05.000Z07:00"), r.Level)
	}
	line = append(line, printable.Line(r.Message)...)
	r.Time, r.Message = time.Time{}, ""
	_ = h.text.Handle(context.Background(), r)
	if l.buffer.Len() > 1 {
		line = append(line, ' ')
	}
	return append(line, l.buffer.Bytes()...)
}

// attributesOnly drops the level and the emptied message, which format writes itself.
func attributesOnly(_ []string, a slog.Attr) slog.Attr {
	if _, isLevel := a.Value.Any().(slog.Level); a.Key == slog.LevelKey && isLevel || a.Key == slog.MessageKey && a.Value.String() == "" {
		return slog.Attr{}
	}
	return a
}
