package chaos

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/affiliation"
)

// The messages of every script. 0 and 1 are in one lane, as are 3 and 4.
var cast = []Message{
	{Network: "brew", From: "anna", To: "2001", Text: "a"},
	{Network: "brew", From: "anna", To: "2001", Text: "ab", Report: true},
	{Network: "brew", To: "talkgroup 91", Text: "a", Alert: true},
	{Network: "p25", FromRadio: true, From: "4001", To: "anna", Text: "a"},
	{Network: "p25", FromRadio: true, From: "4001", To: "anna", Text: "a"},
}

// script reads events such as "accepted 0", "arrived 1 b ref=7", "+killed" and
// "-killed". Texts are one letter to a part.
func script(t *testing.T, events string) History {
	h := History{Messages: cast}
	for line := range strings.SplitSeq(events, ", ") {
		if kind, isFault := map[byte]EventKind{'+': Began, '-': Ended}[line[0]]; isFault {
			h.Events = append(h.Events, Event{Kind: kind, Message: Unknown, Fault: Fault(line[1:])})
			continue
		}
		words := strings.Fields(line)
		n, err := strconv.Atoi(words[1])
		if err != nil {
			t.Fatal(err)
		}
		e := Event{Kind: EventKind(words[0]), Message: n, Text: "a", Part: 1, Parts: 1}
		if n != Unknown {
			e.To, e.Parts = cast[n].To, len(cast[n].Text)
		}
		for _, word := range words[2:] {
			key, value, _ := strings.Cut(word, "=")
			if key == "b" {
				e.Text, e.Part = "b", 2
			} else {
				*map[string]*string{"ref": &e.Ref, "to": &e.To, "text": &e.Text}[key] = value
			}
		}
		h.Events = append(h.Events, e)
	}
	return h
}

func TestEachRuleFailsWhenItIsBroken(t *testing.T) {
	const sound Rule = ""
	for events, want := range map[string]Rule{
		"accepted 0, arrived 0":                           sound,
		"arrived 0, accepted 0":                           sound,
		"accepted 0, failed 0":                            sound,
		"+killed, -killed":                                sound,
		"accepted 0":                                      Ends,
		"accepted 0, missed 0":                            Ends,
		"accepted 3, +killed":                             Ends,
		"accepted 1, arrived 1, arrived 1 b, delivered 1": sound,
		"accepted 1, arrived 1, arrived 1 b":              Ends,

		"accepted 2, arrived 2": sound,
		"accepted 2":            NoAlertLost,
		"accepted 2, failed 2":  NoAlertLost,

		"accepted 1, missed 1, delivered 1":               Truthful,
		"accepted 1, arrived 1, delivered 1":              Truthful,
		"accepted 1, arrived 1, delivered 1, arrived 1 b": Truthful,

		"accepted 0, missed 0, failed 0":  sound,
		"accepted 0, failed 0, missed 0":  FailedStays,
		"accepted 0, failed 0, arrived 0": FailedStays,
		"accepted 3, failed 3, arrived 3": FailedStays,

		"arrived 0, +killed, -killed, arrived 0":                                 sound,
		"+brew unplugged, arrived 0, -brew unplugged, arrived 0":                 sound,
		"arrived 3, +peer restarted, -peer restarted, arrived 3":                 sound,
		"arrived 1, arrived 1 b, +killed, -killed, arrived 1, delivered 1":       sound,
		"arrived 0, arrived 0":                                                   Once,
		"arrived 2, arrived 2":                                                   Once,
		"+killed, -killed, arrived 0, arrived 0":                                 Once,
		"arrived 0, arrived 0, +killed, -killed":                                 Once,
		"arrived 0, +killed, -killed, arrived 0, arrived 0":                      Once,
		"arrived 0, +pei unplugged, -pei unplugged, arrived 0":                   Once,
		"arrived 0, +peer restarted, -peer restarted, arrived 0":                 Once,
		"arrived 3, +disk full, -disk full, arrived 3":                           Once,
		"arrived 0, arrived 1, +killed, -killed, arrived 0":                      Once,
		"arrived 3, arrived 4, +killed, -killed, arrived 3":                      Once,
		"arrived 1, arrived 1 b, delivered 1, +killed, -killed, arrived 1":       Once,
		"arrived 2 ref=1, +killed, -killed, accepted 2, arrived 2 ref=2":         sound,
		"accepted 2, arrived 2 ref=1, +killed, -killed, arrived 2 ref=2":         SameRef,
		"arrived 2 ref=1, accepted 2, +killed, -killed, arrived 2 ref=2":         SameRef,
		"arrived 0 ref=1, +killed, -killed, accepted 0, arrived 0 ref=2":         SameRef,
		"accepted 3, arrived 3 ref=one, +killed, -killed, arrived 3 ref=another": SameRef,

		"arrived 3, arrived 0, arrived 4":        sound,
		"arrived 4, +killed, -killed, arrived 3": InOrder,
		"arrived 1, arrived 0":                   InOrder,
		"arrived 1 b, arrived 1":                 InOrder,

		"arrived 0 text=x":  Intact,
		"arrived 0 to=2002": Intact,
		"arrived -1":        Intact,
		"delivered -1":      Intact,
		"arrived 0, +killed, -killed, arrived 0 text=x": Intact,
	} {
		got := Check(script(t, events))
		if want == sound && len(got) != 0 || want != sound && (len(got) != 1 || got[0].Rule != want) {
			t.Errorf("%s\n got %v\nwant %q", events, got, want)
		}
	}
}

func TestAffiliationsMustMatchBothWays(t *testing.T) {
	a, b := affiliation.Topic{Group: "fire", User: "2001"}, affiliation.Topic{Group: "fire", User: "2002"}
	both := []affiliation.Topic{a, b}
	for i, c := range []struct {
		wanted, held []affiliation.Topic
		breaches     int
	}{{both, []affiliation.Topic{b, a}, 0}, {both, both[:1], 1}, {both[:1], both, 1}, {both[:1], both[1:], 2}} {
		got := Check(History{Wanted: c.wanted, Held: c.held})
		if len(got) != c.breaches || slices.ContainsFunc(got, func(v Violation) bool { return v.Rule != Converges }) {
			t.Errorf("case %d: %v", i, got)
		}
	}
}
