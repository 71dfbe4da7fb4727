package pei

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/at"
)

const (
	syncTries  = 5
	syncWithin = time.Second
	// maxAttach bounds the talkgroups to attach to. Terminals scan far fewer.
	maxAttach = 32
)

var errNoCommands = errors.New("the radio does not take commands")

// synchronise repeats AT until the terminal agrees. The first commands after
// opening may meet a half-written line, or a message that awaits its end.
func (s *session) synchronise(tries int, within time.Duration) error {
	var err error
	for try := range tries {
		escape := strings.Repeat("\x1B", min(try, 1)) // abandons such a message
		if err = s.exchange("AT", escape+"AT\r", within, s.note); err == nil {
			s.settle()
			return nil
		}
		if !isRefusal(err) && !errors.Is(err, errSilence) {
			return err
		}
	}
	return fmt.Errorf("%w: %w", errNoCommands, err)
}

func isRefusal(err error) bool { return errors.As(err, new(at.Error)) }

func (s *session) startUp() []step {
	var steps []step
	for _, command := range s.link.options.Startup {
		steps = append(steps, s.optional(command))
	}
	s.plan = s.link.host.Plan()
	return slices.Concat(steps, s.applications(), []step{s.attach, s.poll})
}

// claims returns the steps that make the terminal hear all that is planned.
func (s *session) claims() []step {
	s.plan = s.link.host.Plan()
	return append(s.routing(), s.attach)
}

// routing returns the part of start-up that is safe to repeat at any time.
func (s *session) routing() []step {
	var steps []step
	for _, command := range s.link.options.Startup {
		if strings.HasPrefix(strings.ToUpper(command), "AT+CTSP=") {
			steps = append(steps, s.optional(command))
		}
	}
	return append(steps, s.applications()...)
}

// applications routes each planned protocol that the start-up list does not.
func (s *session) applications() []step {
	var steps []step
	for _, pid := range s.plan.Protocols {
		routes := func(command string) bool { return strings.HasSuffix(command, fmt.Sprintf(",3,%d", pid)) }
		if !slices.ContainsFunc(s.link.options.Startup, routes) {
			steps = append(steps, s.optional(at.Route(tetra.PID(pid))))
		}
	}
	return steps
}

func (s *session) optional(command string) step {
	return func() error { return s.tolerate(command, s.command(command, commandWithin)) }
}

// tolerate logs a refusal once and carries on, since terminals differ in what they offer.
func (s *session) tolerate(command string, err error) error {
	if !isRefusal(err) {
		return err
	}
	if !s.refused[command] && !errors.Is(err, at.ErrAlreadyRouted) {
		s.refused[command] = true
		level, message := slog.LevelWarn, "the radio refused a command"
		if command == routeStatus {
			level, message = slog.LevelError, "the radio refused to pass on statuses, so emergencies may go unheard"
		}
		s.link.host.Log().Log(context.Background(), level, message, "command", public(command), "error", err)
	}
	return nil
}

// attach asks which groups the terminal has, and adds a step for each that it lacks.
func (s *session) attach() error {
	const query = "AT+CTGS?"
	if !s.link.options.Attach || len(s.plan.Talkgroups) == 0 {
		return nil
	}
	s.groups = nil
	if err := s.command(query, commandWithin); err != nil {
		return s.tolerate(query, err) // without its list, setting one might detach a group
	}
	// Every command repeats the whole list, in case a terminal takes it as a replacement.
	list := slices.Clone(s.groups)
	var steps []step
	for _, id := range s.plan.Talkgroups {
		group := tetra.SSI(id)
		if slices.ContainsFunc(list, func(e at.Entry) bool { return e.SSI == group && e.Type != 0 }) {
			continue
		}
		if len(steps) == maxAttach {
			s.link.host.Log().Warn("too many talkgroups for one radio; the rest are not attached", "from", group)
			break
		}
		steps = append(steps, func() error {
			longer := append(slices.Clone(list), at.Entry{Party: at.Party{Type: at.Scanned}, Digits: strconv.Itoa(int(group))})
			err := s.command(at.Attach(longer), airWithin)
			if err == nil {
				list = longer
			}
			return s.tolerate(fmt.Sprintf("AT+CTGS for talkgroup %d", group), err)
		})
	}
	s.todo = append(steps, s.todo...)
	return nil
}

// poll is the keep-alive. A terminal that will not say counts as in service,
// since sending is then the only way to find out.
func (s *session) poll() error {
	const query = "AT+CREG?"
	s.echoed = false
	if err := s.tolerate(query, s.command(query, commandWithin)); err != nil {
		return err
	}
	s.echoWasOff = s.echoWasOff || !s.echoed
	s.started, s.hold = true, nil
	s.assess()
	s.pollAt = time.Now().Add(pollOutOfService)
	if s.up {
		s.pollAt = time.Now().Add(pollInService)
	}
	if plan := s.link.host.Plan(); !slices.Equal(plan.Talkgroups, s.plan.Talkgroups) || !slices.Equal(plan.Protocols, s.plan.Protocols) {
		s.todo = s.claims()
	}
	return nil
}

// public returns a command as it may be logged: a start-up list can hold a PIN.
func public(command string) string {
	if strings.Contains(strings.ToUpper(command), "PIN") {
		command, _, _ = strings.Cut(command, "=")
	}
	return command
}
