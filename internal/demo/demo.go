// Package demo runs a whole system in one process and plays scripts on it: the
// embedded MCData server with two clients, the gateway, and simulated TETRA and
// P25 radios on pseudo-terminals. Everything travels by the real protocols.
//
// A script is also its own transcript. A line that starts with # is a heading.
// A line such as "anna asks 2001: Are you safe?" is an action: who, what, to whom,
// and its argument. The indented lines under it are all that people then see,
// in any order. Seeing less, or more, fails the script.
package demo

import (
	"context"
	_ "embed" // the configuration and the script
	"errors"
	"fmt"
	"io"
	"log/slog"
	"path/filepath"
	"time"
)

//go:embed demo.txt
var script string

// Options say how to run the demonstration.
type Options struct {
	// Keep leaves the system running until the context ends.
	Keep bool
	// Secure turns on TLS, digest, and the protection of every hop and payload.
	Secure bool
	In     io.Reader // what a person types to the TETRA radios meanwhile
	Out    io.Writer
	Log    *slog.Logger
}

// Run plays the demonstration. It fails if anything happens otherwise than it should.
func Run(ctx context.Context, o Options) (err error) {
	began := time.Now()
	s, err := start(ctx, o)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.close()) }()

	fmt.Fprintf(o.Out, "The MCData server is at %v, and the gateway at %v.\n", s.serverAddress(), s.daemon.Gateway.Node().Endpoint().Addresses()[0])
	fmt.Fprintf(o.Out, "Simulated radios: 2001 and 2002 (TETRA, AT commands) and 5001 (P25, V.24), on pseudo-terminals.\n")
	if o.Secure {
		fmt.Fprintln(o.Out, "Protection is on: TLS, SIP digest, a CSK for each client, an SPK between server and gateway, and a PCK or GMK for each payload.")
	}
	if err := s.play(ctx, script, o.Out); err != nil {
		return err
	}
	fmt.Fprintf(o.Out, "\nEvery message arrived, and every report was its recipient's own (%.1f s).\n", time.Since(began).Seconds())
	if !o.Keep {
		return nil
	}
	s.stopWatching()
	fmt.Fprintf(o.Out, `
The system keeps running until Ctrl-C. To join in from other terminals:

  iwfsim client --server %v --user sip:ben@mc.example.org --secret-file %s%s
  iwfsim radio --link %s --radios 3001-3003

The TETRA radios 2001 and 2002 take commands here; "help" lists them.
`, s.serverAddress(), filepath.Join(s.dir, secretFile), s.flagsOf("ben"), filepath.Join(s.dir, "guest"))
	if err := s.tetra.Console(ctx, o.In, o.Out); ctx.Err() == nil {
		return err
	}
	return nil
}
