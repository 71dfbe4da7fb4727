package demo

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/iwfd/iwfd/adapters/pei/peisim"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/client"
)

// witness watches every hop for the ladder, and keeps what people see.
type witness struct {
	ladder
	seen []string // guarded by the ladder's lock
	stop []func()
}

func (w *witness) watch(steps *journal.Journal, tetra, p25 *radiosim.Fleet) {
	w.open()
	ctx, cancel := context.WithCancel(context.Background())
	w.stop = []func(){w.shut, cancel, tetra.Observe(w.radioEvent), p25.Observe(w.radioEvent), p25.Observe(w.p25Frame)}
	watched := steps.Watch(ctx)
	go func() {
		for step := range watched {
			w.journalStep(step)
		}
	}()
}

func (w *witness) stopWatching() {
	for _, stop := range w.stop {
		stop()
	}
	w.stop = nil
}

// sees notes what a client's or a radio's user sees.
func (w *witness) sees(who, what string) {
	if w.add(at(columnOf(who)), who+" "+what) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.seen = append(w.seen, who+" "+what)
	}
}

func (w *witness) seenCount() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.seen)
}

func (w *witness) takeSeen() (seen []string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	seen, w.seen = w.seen, nil
	return seen
}

func (w *witness) clientTrace(name string, t client.Trace) {
	switch {
	case t.Status != 0 && t.Status < 300: // the ladder shows refusals alone
	case t.Sent:
		w.add(arrow{clientColumn, serverColumn}, fmt.Sprintf("SIP %v (%s)", t, name))
	default:
		w.add(arrow{serverColumn, clientColumn}, fmt.Sprintf("SIP %v (%s)", t, name))
	}
}

// journalStep shows the requests between the server and the gateway, as their receiver took them in.
func (w *witness) journalStep(step journal.Step) {
	hop, between := map[string]arrow{"server": {serverColumn, gatewayColumn}, "gateway": {gatewayColumn, serverColumn}}[step.Via]
	if !between || step.Event != journal.Accepted && step.Event != journal.Refused {
		return
	}
	text := fmt.Sprintf("SIP MESSAGE %s for %s", step.What, mcdata.ID(step.To).User())
	if step.Event == journal.Refused {
		text += ": refused with " + step.Detail
	}
	w.addAt(step.At, hop, text)
}

func (w *witness) atLine(line peisim.Line) {
	const widest = 60
	text := line.Text
	if len(text) > widest {
		text = text[:widest-3] + "..."
	}
	switch {
	case strings.HasPrefix(text, "AT+CMGS"):
		w.add(arrow{gatewayColumn, radioColumn}, text)
	case strings.HasPrefix(text, "+CTSDSR"):
		w.add(arrow{radioColumn, gatewayColumn}, text)
	}
}

func (w *witness) p25Frame(e radiosim.Event) {
	what := strings.ToLower(strings.TrimPrefix(fmt.Sprintf("%T", e.Message.Body), "lmr."))
	switch e.Kind {
	case radiosim.Transmitted:
		w.add(arrow{gatewayColumn, radioColumn}, fmt.Sprintf("V.24 %s for %v", what, e.Message.To))
	case radiosim.Said:
		w.add(arrow{radioColumn, gatewayColumn}, fmt.Sprintf("V.24 %s from %d", what, e.Radio))
	}
}

func (w *witness) radioEvent(e radiosim.Event) {
	who, from := fmt.Sprint(e.Radio), ""
	if source := e.Message.From; source != 0 && source != peisim.DefaultISSI && source < 0xFFFF00 {
		from = fmt.Sprint(" from ", source)
	}
	if e.Kind == radiosim.Shown {
		w.sees(who, "shows "+strconv.Quote(e.Text)+from)
	}
	if e.Kind != radiosim.Heard {
		return
	}
	switch body := e.Message.Body.(type) {
	case lmr.Report:
		w.sees(who, "hears that it was "+body.Outcome.String())
	case lmr.Status:
		w.sees(who, fmt.Sprintf("hears status %#04x%s", body.Value, from))
	}
}

func (w *witness) refused(name string, r *client.Refusal) {
	what := fmt.Sprint("is refused with ", r.Status)
	if r.Warning != 0 {
		what += fmt.Sprint(", warning ", uint16(r.Warning))
	}
	w.sees(name, what)
}

func (w *witness) clientEvent(name string, e client.Event) {
	in := ""
	if e.Group != "" {
		in = " in " + e.Group.User()
	}
	from := " from " + e.From.User() + in
	switch e.Kind {
	case client.SDS:
		w.sees(name, "gets "+content(e)+from)
	case client.Disposition:
		w.sees(name, "gets "+e.Disposition.String()+from)
	case client.Alert:
		if e.Position != nil {
			from += " at " + degrees(*e.Position)
		}
		w.sees(name, "gets EMERGENCY"+from)
	case client.Cancellation:
		w.sees(name, "gets the end of "+e.Originator.User()+"'s emergency"+in)
	case client.Receipt:
		w.sees(name, "gets a receipt: the alert "+map[bool]string{true: "stands", false: "has ended"}[e.Outstanding])
	case client.Affiliation:
	default:
		w.sees(name, "gets "+e.String())
	}
}

func content(e client.Event) string {
	for _, p := range e.Payloads {
		if status, err := p.Status(); err == nil {
			return fmt.Sprint("status ", status)
		}
		if point, err := p.Point(); err == nil {
			return "position " + degrees(point)
		}
	}
	return strconv.Quote(e.Text())
}

func degrees(p mcdata.Point) string {
	north, east := p.Degrees()
	return fmt.Sprintf("%.4f %.4f", north, east)
}
