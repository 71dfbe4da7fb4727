package pei

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/iwfd/iwfd/internal/serialport"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/at"
)

const (
	probeTries  = 3
	probeWithin = 700 * time.Millisecond
)

// Terminal is what a terminal says of itself. What it would not say is zero or nil.
type Terminal struct {
	Identity     tetra.Identity
	Registration *at.Registration
	Mode         *at.Mode
	Groups       at.Groups
	MaxOctets    int
}

// ErrNoTerminal means that the line opened, and nothing on it took a command.
var ErrNoTerminal = errors.New("no radio answers")

// Probe questions the terminal on a line, at the speed of the options. It
// changes none of the terminal's settings and transmits nothing.
func Probe(ctx context.Context, o Options) (t Terminal, err error) {
	port, err := serialport.Open(ctx, o.port())
	if err != nil {
		return t, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	lines := make(chan at.Line, maxLines)
	var reading sync.WaitGroup
	reading.Go(func() { cancel(scan(port, func(line at.Line) { post(lines, line) })) })
	defer reading.Wait()
	defer port.Close()
	defer context.AfterFunc(ctx, func() { port.Close() })() // a write may be waiting for CTS

	s := &session{link: &link{}, ctx: ctx, port: port, lines: lines}
	if err := s.synchronise(probeTries, probeWithin); errors.Is(err, errNoCommands) {
		return t, ErrNoTerminal
	} else if err != nil {
		return t, err
	}
	for _, query := range []string{"AT+CNUMF?", "AT+CTOM?", "AT+CREG?", "AT+CTGS?", "AT+CMGS=?"} {
		if err := s.exchange(query, query+"\r", commandWithin, t.note); err != nil && !isRefusal(err) {
			return t, fmt.Errorf("the radio answered at first: %w", err)
		}
	}
	return t, nil
}

func (t *Terminal) note(line at.Line) {
	switch line := line.(type) {
	case at.Numbers:
		if own, ok := line.Own(); ok {
			t.Identity = own
		}
	case at.Registration:
		t.Registration = &line
	case at.Mode:
		t.Mode = &line
	case at.Groups:
		t.Groups = append(t.Groups, line...)
		t.Groups = t.Groups[:min(len(t.Groups), maxLines)]
	case at.Limit:
		t.MaxOctets = line.Bits / 8
	}
}
