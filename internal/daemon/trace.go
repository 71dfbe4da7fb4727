package daemon

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/mcdata"
)

// maxFollowed is how many of a subject's messages are followed at once.
const maxFollowed = control.MaxRows

var startOfID = regexp.MustCompile(`^[0-9a-f]{4}[-0-9a-f]{0,32}$`)

// subject picks steps. On the air a radio has a number and elsewhere an MCData
// ID, and some steps of its messages name neither.
type subject struct {
	d        *Daemon
	all      bool
	prefix   string   // of a message ID
	names    []string // as steps write them
	networks []string // on which a number counts
	followed map[uuid.UUID]bool
}

func (d *Daemon) subjectOf(asked control.Subject) (*subject, error) {
	name := canonical(asked.Name)
	s := &subject{d: d, all: name == "", networks: d.networks(), followed: map[uuid.UUID]bool{}}
	if asked.Network != "" {
		s.networks = []string{asked.Network}
	}
	_, notNumber := strconv.ParseUint(name, 10, 24)
	if _, notID := mcdata.ParseID(name); notNumber == nil || notID == nil {
		s.names = []string{name, "talkgroup " + name}
	}
	radios := d.radiosCalled(name)
	for _, r := range radios {
		if name == string(r.ID) {
			s.names, s.networks = append(s.names, fmt.Sprint(r.Number)), []string{r.Network}
		} else if slices.Contains(s.networks, r.Network) {
			s.names = append(s.names, string(r.ID))
		}
	}
	// Digits may begin an ID too, if they are as many as iwfctl shows.
	if prefix := strings.ToLower(asked.Name); len(radios) == 0 && startOfID.MatchString(prefix) && (notNumber != nil || len(prefix) >= 8) {
		s.prefix = prefix
	}
	if !s.all && s.prefix == "" && s.names == nil {
		return nil, fmt.Errorf("%q is no number, MCData ID or start of a message ID", asked.Name)
	}
	return s, d.checkNetwork(asked.Network)
}

func (d *Daemon) radiosCalled(name string) []iwf.Radio {
	if d.Gateway == nil {
		return nil
	}
	return d.Gateway.RadiosCalled(name)
}

// party strips the client or dialogue that may follow a recipient's MCData ID.
func party(name string) string {
	if id, _, _ := strings.Cut(name, " "); strings.Contains(id, ":") {
		return id
	}
	return name
}

// named reports whether a step names the subject, and then follows its message.
func (s *subject) named(step journal.Step) bool {
	if s.all || s.prefix != "" && step.Message != uuid.Nil && strings.HasPrefix(step.Message.String(), s.prefix) {
		return true
	}
	is := func(name string) bool {
		return slices.Contains(s.names, party(name)) && (strings.Contains(name, ":") || slices.Contains(s.networks, step.Via))
	}
	if !is(step.From) && !is(step.To) {
		return false
	}
	if len(s.followed) == maxFollowed {
		clear(s.followed)
	}
	s.followed[step.Message] = step.Message != uuid.Nil
	return true
}

// follows reports whether a step is about one of the subject's messages, and not another radio's copy of it.
func (s *subject) follows(step journal.Step) bool {
	if !s.followed[step.Message] {
		return false
	}
	isRadio := func(name string) bool { return len(s.d.radiosCalled(party(name))) > 0 }
	isOther := func(name string) bool { return isRadio(name) && !slices.Contains(s.names, party(name)) }
	return !slices.ContainsFunc(s.names, isRadio) || !isOther(step.To) && !isOther(step.From)
}

func (d *Daemon) trace(ctx context.Context, q control.TraceQuery) (control.Steps, error) {
	reply := control.Steps{Steps: []control.Step{}}
	s, err := d.subjectOf(q.Subject)
	if err != nil {
		return reply, err
	}
	steps, found, networks := d.Journal.Backward(), 0, d.networks()
	// The step that names the subject may be older than the others of its message.
	for step := range steps {
		if s.named(step) {
			found++
		}
		if found > q.Rows() || ctx.Err() != nil {
			break
		}
	}
	for step := range steps {
		if !s.named(step) && !s.follows(step) {
			continue
		}
		if reply.Truncated = len(reply.Steps) == q.Rows(); reply.Truncated {
			break
		}
		reply.Steps = append(reply.Steps, publicStep(step, networks))
	}
	slices.Reverse(reply.Steps)
	slices.SortStableFunc(reply.Steps, func(a, b control.Step) int { return a.At.Compare(b.At) }) // a step may wait for its commit
	return reply, ctx.Err()
}

func (d *Daemon) watch(ctx context.Context, asked control.Subject, w io.Writer) error {
	s, err := d.subjectOf(asked)
	if err != nil {
		return err
	}
	steps, out, missed := d.Journal.Watch(ctx), json.NewEncoder(w), 0
	if _, err := w.Write(nil); err != nil {
		return err
	}
	for step := range steps {
		if missed += step.Missed; s.named(step) || s.follows(step) {
			step.Missed, missed = missed, 0
			if err := out.Encode(publicStep(step, d.networks())); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

func publicStep(s journal.Step, networks []string) control.Step {
	public := control.Step{
		At: s.At, MessageID: messageID(s.Message), Event: string(s.Event), What: s.What,
		From: s.From, To: s.To, Via: s.Via, Detail: s.Detail, Missed: s.Missed,
	}
	if slices.Contains(networks, s.Via) {
		public.Side = control.RadioSide
	} else if s.Via != "" {
		public.Side = control.MCDataSide
	}
	return public
}
