package serialport

import (
	"context"
	"io"
	"time"
)

const (
	firstPause   = 100 * time.Millisecond
	longestPause = 3 * time.Second
	// An attempt that lasted this long had worked, so the pauses start afresh.
	settled = 10 * time.Second
)

// Keep opens the line and calls serve with it, again and again until ctx ends,
// at the pace of [Retry]. It closes the port when serve returns or ctx ends.
func Keep(ctx context.Context, o Options, serve func(port io.ReadWriteCloser) error, down func(error)) {
	Retry(ctx, func() error {
		port, err := Open(ctx, o)
		if err != nil {
			return err
		}
		defer port.Close()
		defer context.AfterFunc(ctx, func() { port.Close() })()
		return serve(port)
	}, down)
}

// Retry calls attempt until ctx ends, and down with each error that it returns
// before then. The pause between attempts doubles from 0.1 s to 3 s.
func Retry(ctx context.Context, attempt func() error, down func(error)) {
	for pause := firstPause; ctx.Err() == nil; pause = min(2*pause, longestPause) {
		began := time.Now()
		if err := attempt(); err != nil && ctx.Err() == nil {
			down(err)
		}
		if time.Since(began) >= settled {
			pause = firstPause
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
}
