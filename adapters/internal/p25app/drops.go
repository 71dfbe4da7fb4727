package p25app

import (
	"log/slog"
	"sync"
	"time"
)

// quiet is the least time between two warnings of one kind.
const quiet = 10 * time.Second

// Drops warns of unusable traffic without letting it fill the log.
type Drops struct {
	log *slog.Logger

	mu    sync.Mutex
	kinds map[string]dropKind
}

type dropKind struct {
	count  int
	logged time.Time
}

// NewDrops returns a Drops that writes to log.
func NewDrops(log *slog.Logger) *Drops { return &Drops{log: log, kinds: map[string]dropKind{}} }

// Note counts an event, and logs it with the count so far unless its kind was
// logged in the last ten seconds. The message, a constant, is the kind.
func (d *Drops) Note(message string, attributes ...any) {
	d.mu.Lock()
	defer d.mu.Unlock()
	kind := d.kinds[message]
	kind.count++
	if time.Since(kind.logged) >= quiet {
		kind.logged = time.Now()
		d.log.Warn(message, append(attributes, "count", kind.count)...)
	}
	d.kinds[message] = kind
}
