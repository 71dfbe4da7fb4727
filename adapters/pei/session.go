package pei

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra/at"
)

const (
	commandWithin = 5 * time.Second
	airWithin     = 20 * time.Second // for commands that wait for the network
	// quiet is how long stray answers get to arrive before the next command.
	quiet = 100 * time.Millisecond

	pollInService    = 10 * time.Second
	pollOutOfService = 2 * time.Second
	renewEvery       = time.Minute
)

var (
	errSilence   = errors.New("no answer")
	errRestarted = errors.New("the radio has restarted")
)

// step is one command's worth of work. An error ends the session.
type step func() error

// session is the dialogue with a terminal, from start-up until the two are out
// of step. One goroutine runs it, so there is one command at a time.
type session struct {
	link  *link
	ctx   context.Context // ends with the port, for the port's reason
	port  io.Writer
	lines <-chan at.Line

	todo    []step
	started bool // start-up is complete
	up      bool
	pollAt  time.Time
	plan    lmr.Plan        // that the terminal was last set up for
	refused map[string]bool // commands whose refusal has been logged

	registration *at.Registration // nil if the terminal does not say
	mode         at.Mode
	hold         error // why the terminal can send nothing, until the next poll
	groups       at.Groups
	echoed       bool // since the last poll began
	echoWasOff   bool
	sent         [256]sent // the last send with each reference
}

func (s *session) run() error {
	if err := s.synchronise(syncTries, syncWithin); err != nil {
		return err
	}
	s.todo = s.startUp()
	renew := time.NewTicker(renewEvery)
	defer renew.Stop()
	for {
		var err error
		if len(s.todo) > 0 {
			err = s.work()
		} else {
			err = s.idle(renew.C)
		}
		if err != nil {
			return err
		}
		if s.echoWasOff && s.echoed {
			return errRestarted
		}
	}
}

// requests returns nil while nothing can be sent.
func (s *session) requests() <-chan request {
	if !s.up {
		return nil
	}
	return s.link.requests
}

// work does the next step and then a waiting send, so neither starves the other.
func (s *session) work() error {
	next := s.todo[0]
	s.todo = s.todo[1:]
	if err := next(); err != nil {
		return err
	}
	select {
	case r := <-s.requests():
		return s.send(r)
	default:
		return nil
	}
}

func (s *session) idle(renew <-chan time.Time) error {
	select {
	case <-s.ctx.Done():
		return context.Cause(s.ctx)
	case line := <-s.lines:
		s.note(line)
	case r := <-s.requests():
		return s.send(r)
	case <-time.After(time.Until(s.pollAt)):
		s.todo = append(s.todo, s.poll)
	case <-renew:
		s.todo = s.routing()
	}
	return nil
}

// note takes in what a line says of the terminal. A result while no command is
// waiting says nothing.
func (s *session) note(line at.Line) {
	switch line := line.(type) {
	case at.Echo:
		s.echoed = true
	case at.Registration:
		s.registration = &line
		s.assess()
	case at.Mode:
		s.mode = line
		s.assess()
	case at.Groups:
		s.groups = append(s.groups, line...)
		s.groups = s.groups[:min(len(s.groups), maxLines)]
	case at.SendResult:
		s.lateResult(line)
	case at.Limit:
		if most := line.Bits / 8; most > 0 && most < s.link.options.MaxOctets {
			s.link.host.Log().Warn("the radio will refuse long messages; lower max_octets", "radio_takes", most)
		}
	}
}

// assess tells the gateway whether the terminal can send.
func (s *session) assess() {
	if !s.started {
		return
	}
	reason := ""
	switch r := s.registration; {
	case s.hold != nil:
		reason = "the radio cannot send: " + s.hold.Error()
	case r != nil && !r.InService() && !s.mode.Direct() && !s.link.options.AssumeService:
		reason = fmt.Sprintf("the radio is out of service (+CREG: %d); check its aerial and subscription", r.State)
	}
	if s.up && reason != "" {
		s.pollAt = time.Now().Add(pollOutOfService)
	}
	if !s.up && reason == "" && !s.pollAt.IsZero() {
		s.todo = s.claims() // it may have restarted meanwhile
	}
	s.up = reason == ""
	s.link.setState(reason)
}

// await passes lines to done until it returns true, or fails with errSilence.
func (s *session) await(within time.Duration, done func(at.Line) bool) error {
	timer := time.NewTimer(within)
	defer timer.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		case <-timer.C:
			return errSilence
		case line := <-s.lines:
			if done(line) {
				return nil
			}
		}
	}
}

// settle lets stray answers go by.
func (s *session) settle() {
	_ = s.await(quiet, func(line at.Line) bool { s.note(line); return false }) // it can only run out
}

// command sends one line. A refusal comes as an [at.Error].
func (s *session) command(text string, within time.Duration) error {
	return s.exchange(public(text), text+"\r", within, s.note)
}

// exchange writes a command and gives other all lines up to its final result.
func (s *session) exchange(name, octets string, within time.Duration, other func(at.Line)) error {
	for range len(s.lines) { // what came before the command does not answer it
		s.note(<-s.lines)
	}
	if _, err := io.WriteString(s.port, octets); err != nil {
		return err
	}
	var refusal error
	err := s.await(within, func(line at.Line) bool {
		switch line := line.(type) {
		case at.OK:
		case at.Error:
			refusal = line
		default:
			other(line)
			return false
		}
		return true
	})
	if errors.Is(err, errSilence) {
		return fmt.Errorf("%w to %s; check that the radio is on, and its PEI speed and flow control", err, name)
	}
	if refusal != nil {
		// The error may have been an earlier send's, with this command's own result to come.
		s.settle()
		return refusal
	}
	return err
}
