package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/client"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// step is an action and what people should see after it.
type step struct {
	heading, line           string
	who, verb, to, argument string
	expected                []string
}

func parse(script string) (steps []step, err error) {
	heading := ""
	for line := range strings.Lines(script) {
		text := strings.TrimSpace(line)
		switch {
		case text == "":
		case strings.HasPrefix(line, "#"):
			heading = strings.TrimSpace(text[1:])
		case strings.HasPrefix(line, " ") && len(steps) > 0:
			steps[len(steps)-1].expected = append(steps[len(steps)-1].expected, text)
		default:
			action, argument, _ := strings.Cut(text, ": ")
			words := strings.Fields(action)
			if len(words) != 3 {
				return nil, fmt.Errorf("%q is not who, what and to whom", action)
			}
			steps = append(steps, step{heading: heading, line: text, who: words[0], verb: words[1], to: words[2], argument: argument})
			heading = ""
		}
	}
	return steps, nil
}

// play runs a script, and prints what happens as a ladder.
func (s *system) play(ctx context.Context, script string, out io.Writer) error {
	steps, err := parse(script)
	if err != nil {
		return err
	}
	for _, step := range steps {
		if step.heading != "" {
			fmt.Fprintf(out, "\n%s\n%s\n", step.heading, ladderHead)
		}
		s.add(at(columnOf(step.who)), step.line)
		err := s.take(ctx, step)
		s.print(out)
		if err != nil {
			return fmt.Errorf("%s: %w", step.line, err)
		}
	}
	return nil
}

func (s *system) take(ctx context.Context, step step) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err := s.act(ctx, step)
	if refusal, ok := errors.AsType[*client.Refusal](err); ok {
		s.refused(step.who, refusal)
	} else if err != nil {
		return err
	}
	err = await(ctx, "people to see it", func() bool { return s.seenCount() >= len(step.expected) })
	if err == nil {
		err = s.settle(ctx)
	}
	seen := s.takeSeen()
	if slices.Sort(seen); !slices.Equal(seen, slices.Sorted(slices.Values(step.expected))) {
		return fmt.Errorf("what people saw:\n    %s\nand not:\n    %s", strings.Join(seen, "\n    "), strings.Join(step.expected, "\n    "))
	}
	return err
}

func (s *system) act(ctx context.Context, step step) error {
	if c := s.clients[step.who]; c != nil {
		return clientActs(ctx, c, step)
	}
	id, _ := number(step.who)
	to, isNumber := number(step.to)
	address := lmr.Address{ID: to}
	switch {
	case !isNumber:
		address.Kind = lmr.Gateway
	case to > 9000 || to == 301 && step.verb == "presses-emergency": // P25 has no text to a talkgroup
		address.Kind = lmr.Group
	}
	if s.p25.Has(id) {
		return radioActs(ctx, s.p25.Radio(id), address, step)
	}
	return radioActs(ctx, s.tetra.Radio(id), address, step)
}

func clientActs(ctx context.Context, c *client.Client, step step) (err error) {
	to, m := idOf(step.to), client.Message{Payloads: []tlv.Payload{tlv.NewText(step.argument)}}
	switch step.verb {
	case "joins":
		return c.Affiliate(ctx, to)
	case "leaves":
		return c.Deaffiliate(ctx, to)
	case "presses-emergency":
		p, err := position(step.argument)
		return errors.Join(err, c.RaiseAlert(ctx, to, new(mcdata.PointAt(p.Latitude, p.Longitude))))
	case "cancels-emergency":
		if step.argument == "" {
			return c.CancelAlert(ctx, to, "")
		}
		return c.CancelAlert(ctx, to, idOf(step.argument))
	case "sends-status":
		m.Payloads[0] = tlv.NewStatus(statusOf(step.argument))
	case "asks":
		m.Want = tlv.WantDelivery
	case "tells":
	default:
		return fmt.Errorf("a client has no action %q", step.verb)
	}
	if step.to == "fire" || step.to == "rescue" {
		m.Group = to
	} else {
		m.To = to
	}
	_, err = c.Send(ctx, m)
	return err
}

func radioActs(ctx context.Context, r radiosim.Radio, to lmr.Address, step step) error {
	switch step.verb {
	case "tells":
		return r.Text(ctx, to, step.argument, 0)
	case "asks":
		return r.Text(ctx, to, step.argument, lmr.ReportReceived)
	case "sends-status":
		return r.Status(ctx, to, statusOf(step.argument))
	case "presses-emergency":
		return r.Emergency(ctx, to)
	case "reports-position":
		p, err := position(step.argument)
		return errors.Join(err, r.Locate(ctx, p))
	default:
		return fmt.Errorf("a radio has no action %q", step.verb)
	}
}

func number(word string) (lmr.ID, bool) {
	n, err := strconv.ParseUint(word, 10, 24)
	return lmr.ID(n), err == nil
}

func statusOf(word string) uint16 {
	n, _ := strconv.ParseUint(word, 0, 16) // a wrong one shows in what people see
	return uint16(n)
}

func position(words string) (p lmr.Position, err error) {
	_, err = fmt.Sscan(words, &p.Latitude, &p.Longitude)
	return p, err
}
