package chaos

import (
	"fmt"
	"slices"
	"strings"
)

// Rule is a promise that a history is held to.
type Rule string

// The rules.
const (
	Ends        Rule = "each accepted message ends delivered, sent or reported failed"
	NoAlertLost Rule = "no alert is lost"
	Truthful    Rule = "DELIVERED is never false"
	FailedStays Rule = "nothing is sent after its failure was reported"
	Once        Rule = "the only repeats are what was in flight at a fault"
	SameRef     Rule = "a repeat has the same reference or message ID"
	InOrder     Rule = "order per recipient holds"
	Intact      Rule = "what arrives was sent, with that text and to that recipient"
	Converges   Rule = "affiliations converge"
)

// Violation is one breach of a rule.
type Violation struct {
	Rule    Rule
	Message int // or Unknown
	Detail  string
}

func (v Violation) String() string {
	return fmt.Sprintf("%s: message %d: %s", v.Rule, v.Message, v.Detail)
}

type checker struct {
	*index
	violations []Violation
}

// Check returns every breach of the rules in a finished history.
func Check(h History) []Violation {
	c := &checker{index: newIndex(h)}
	overtaken := c.order()
	for n := range h.Messages {
		c.outcome(n)
		c.content(n)
		c.repeats(n, overtaken)
	}
	for _, e := range h.Events {
		if e.Message == Unknown && e.Fault == "" {
			c.breach(Intact, Unknown, "%s at %v: %q for %s", e.Kind, e.At, e.Text, e.To)
		}
	}
	for _, topic := range h.Wanted {
		if !slices.Contains(h.Held, topic) {
			c.breach(Converges, Unknown, "the peer lacks %v", topic)
		}
	}
	for _, topic := range h.Held {
		if !slices.Contains(h.Wanted, topic) {
			c.breach(Converges, Unknown, "the peer still has %v", topic)
		}
	}
	return c.violations
}

func (c *checker) breach(rule Rule, message int, format string, args ...any) {
	c.violations = append(c.violations, Violation{rule, message, fmt.Sprintf(format, args...)})
}

func (c *checker) outcome(n int) {
	m, f := c.Messages[n], &c.fates[n]
	switch {
	case f.accepted == never:
	case m.Alert && f.whole() == never:
		c.breach(NoAlertLost, n, "it never arrived")
	case m.Report && f.delivered == never && f.failed == never:
		c.breach(Ends, n, "its sender was never told its fate")
	case f.whole() == never && f.failed == never && f.delivered == never:
		c.breach(Ends, n, "it never arrived whole")
	}
	if f.delivered < f.whole() {
		c.breach(Truthful, n, "it had not arrived whole at %v", c.Events[f.delivered].At)
	}
	// A radio that has not heard of the failure yet may send the message anew. The
	// gateway then gives it another ID, and the recipient may take that one.
	for _, at := range f.sent {
		if e := c.Events[at]; at > f.failed && (!m.FromRadio || e.Kind == Arrived) {
			c.breach(FailedStays, n, "%s at %v", e.Kind, e.At)
		}
	}
}

func (c *checker) content(n int) {
	m, f := c.Messages[n], &c.fates[n]
	var text strings.Builder
	for _, arrivals := range f.parts {
		for i, at := range arrivals {
			e := c.Events[at]
			if i == 0 {
				text.WriteString(e.Text)
			}
			if e.To != m.To || e.Text != c.Events[arrivals[0]].Text {
				c.breach(Intact, n, "%q reached %s", e.Text, e.To)
			}
		}
	}
	if f.whole() != never && text.String() != m.Text {
		c.breach(Intact, n, "it arrived as %q", &text)
	}
}

// order checks that the parts and messages from one sender to one recipient first
// arrive in turn. For each first arrival it returns when the next one came.
// Alerts overtake, and have no order.
func (c *checker) order() (overtaken map[int]int) {
	type lane struct{ from, to string }
	last := map[lane]int{}
	overtaken = map[int]int{}
	for n, m := range c.Messages {
		for _, arrivals := range c.fates[n].parts {
			if m.Alert || len(arrivals) == 0 {
				continue
			}
			if before, ok := last[lane{m.From, m.To}]; ok {
				if overtaken[before] = arrivals[0]; before > arrivals[0] {
					c.breach(InOrder, n, "it came before message %d", c.Events[before].Message)
				}
			}
			last[lane{m.From, m.To}] = arrivals[0]
		}
	}
	return overtaken
}

// repeats allows a part to come again only if a fault on its own path struck
// while it was in flight. It is no longer in flight once the gateway has shown
// that it has the answer: by DELIVERED if it awaited a radio's report, and
// otherwise by sending the recipient's next.
func (c *checker) repeats(n int, overtaken map[int]int) {
	m, f := c.Messages[n], &c.fates[n]
	faults := []Fault{Killed, Unplugged(m.Network)}
	if m.FromRadio {
		faults = []Fault{Killed, PeerRestarted, PeerStalled, LossyUDP}
	}
	for part, arrivals := range f.parts {
		for i := 1; i < len(arrivals); i++ {
			before, again := arrivals[i-1], arrivals[i]
			landed, known := overtaken[arrivals[0]]
			if !known || m.Report && !m.FromRadio {
				landed = f.delivered
			}
			if m.FromRadio && !known {
				landed = never // the peer's DELIVERED may overtake its answer
			}
			if !c.struck(faults, before, min(again, max(landed, before))) {
				c.breach(Once, n, "part %d came at %v and again at %v", part+1, c.Events[before].At, c.Events[again].At)
			}
			// An alert goes on the air before it is stored. If the gateway dies in
			// between, it has not accepted it, and the sender's repeat is a new one.
			unstored := m.Alert && c.struck([]Fault{Killed}, before, max(f.accepted, before))
			if a, b := c.Events[before].Ref, c.Events[again].Ref; a != b && (!unstored || f.accepted < before) {
				c.breach(SameRef, n, "part %d came as %s and as %s", part+1, a, b)
			}
		}
	}
}
