package radiosim

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"sync"
	"unicode"

	"github.com/iwfd/iwfd/internal/printable"
	"github.com/iwfd/iwfd/lmr"
)

// maxLine bounds a console line, in octets.
const maxLine = 1 << 16

// command is one console command. Its usage is also its grammar: each word
// after the radio names an argument that [arguments.read] knows.
type command struct {
	name, usage, help string
	run               func(context.Context, Radio, arguments) error
}

var commands = []command{
	{"text", "TO WORDS", "send a text and ask for a delivery report", func(ctx context.Context, r Radio, a arguments) error {
		return r.Text(ctx, a.to, a.words, a.want(lmr.ReportReceived))
	}},
	{"ask", "TO WORDS", "the same, and ask for a read report too", func(ctx context.Context, r Radio, a arguments) error {
		return r.Text(ctx, a.to, a.words, a.want(lmr.ReportReceived|lmr.ReportRead))
	}},
	{"status", "TO VALUE", "send a status, such as 0x8004", func(ctx context.Context, r Radio, a arguments) error {
		return r.Status(ctx, a.to, a.value)
	}},
	{"emergency", "TO", "press the emergency button", func(ctx context.Context, r Radio, a arguments) error {
		return r.Emergency(ctx, a.to)
	}},
	{"cancel", "TO", "end the emergency", func(ctx context.Context, r Radio, a arguments) error {
		return r.CancelEmergency(ctx, a.to)
	}},
	{"position", "NORTH EAST", "report a position, in degrees", func(ctx context.Context, r Radio, a arguments) error {
		return r.Locate(ctx, a.position)
	}},
	{"register", "", "switch on", func(ctx context.Context, r Radio, _ arguments) error { return r.Register(ctx) }},
	{"deregister", "", "switch off", func(ctx context.Context, r Radio, _ arguments) error { return r.Deregister(ctx) }},
	{"attach", "TALKGROUP", "join a talkgroup", func(ctx context.Context, r Radio, a arguments) error {
		return r.Attach(ctx, a.to.ID)
	}},
	{"detach", "TALKGROUP", "leave a talkgroup", func(ctx context.Context, r Radio, a arguments) error {
		return r.Detach(ctx, a.to.ID)
	}},
	{"away", "", "go out of coverage", func(_ context.Context, r Radio, _ arguments) error { r.SetCoverage(false); return nil }},
	{"back", "", "return into coverage", func(_ context.Context, r Radio, _ arguments) error { r.SetCoverage(true); return nil }},
}

// Console prints the fleet's events to out and obeys the lines of in ("help"
// lists them). It returns at "quit" or when ctx ends, but not at the end of in,
// so that a simulator can run unattended. A read of in may outlast it.
func (f *Fleet) Console(ctx context.Context, in io.Reader, out io.Writer) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var mu sync.Mutex
	show := func(text string) {
		mu.Lock()
		defer mu.Unlock()
		for line := range strings.Lines(text) {
			fmt.Fprintln(out, printable.Line(strings.TrimSuffix(line, "\n")))
		}
	}
	defer f.Observe(func(e Event) {
		_, text := e.Message.Body.(lmr.Text)
		repeats := e.Kind == Transmitted || e.Kind == Heard && text && e.Message.Part.Total <= 1
		if !repeats {
			show(e.String())
		}
	})()
	for lines := readLines(ctx, in, cancel); ; {
		select {
		case <-ctx.Done():
			if err := context.Cause(ctx); errors.Is(err, bufio.ErrTooLong) {
				return fmt.Errorf("a console line is longer than %d octets: %w", maxLine, err)
			}
			return nil
		case line := <-lines:
			if strings.TrimSpace(line) == "quit" {
				return nil
			}
			show(f.obey(ctx, line))
		}
	}
}

func readLines(ctx context.Context, in io.Reader, fail func(error)) <-chan string {
	lines := make(chan string)
	go func() {
		scanner := bufio.NewScanner(in)
		scanner.Buffer(nil, maxLine)
		for scanner.Scan() {
			select {
			case lines <- scanner.Text():
			case <-ctx.Done():
				return
			}
		}
		if errors.Is(scanner.Err(), bufio.ErrTooLong) {
			fail(scanner.Err())
		}
	}()
	return lines
}

// obey runs one line and returns what to tell the person who typed it.
func (f *Fleet) obey(ctx context.Context, line string) string {
	name, rest := cutWord(line)
	switch name {
	case "":
		return ""
	case "help":
		return help()
	}
	for _, c := range commands {
		if c.name != name {
			continue
		}
		var a arguments
		if err := a.read("RADIO "+c.usage, rest); err != nil {
			return fmt.Sprintf("%v; write: %s RADIO %s", err, c.name, c.usage)
		}
		if !f.Has(a.radio) {
			return fmt.Sprintf("there is no radio %d in this fleet", a.radio)
		}
		if err := c.run(ctx, f.Radio(a.radio), a); err != nil {
			return "not done: " + err.Error()
		}
		return ""
	}
	return fmt.Sprintf("unknown command %q; try help", name)
}

func help() string {
	var text strings.Builder
	for _, c := range commands {
		fmt.Fprintf(&text, "%-28s%s\n", c.name+" RADIO "+c.usage, c.help)
	}
	return text.String() + "help, quit\nTO is a number (7001), a talkgroup (g9001) or gateway."
}

type arguments struct {
	radio    lmr.ID
	to       lmr.Address
	words    string
	value    uint16
	position lmr.Position
}

// want drops the request for reports from a text to a talkgroup, as radios do.
func (a *arguments) want(reports lmr.Reports) lmr.Reports {
	if a.to.Kind == lmr.Group {
		return 0
	}
	return reports
}

func (a *arguments) read(usage, line string) error {
	for name := range strings.FieldsSeq(usage) {
		word, rest := cutWord(line)
		if word == "" {
			return fmt.Errorf("%s is missing", name)
		}
		var err error
		switch name {
		case "RADIO":
			a.radio, err = parseID(word)
		case "TO":
			a.to, err = parseAddress(word)
		case "TALKGROUP":
			a.to.ID, err = parseID(strings.TrimPrefix(word, "g"))
		case "WORDS":
			a.words, rest = strings.TrimSpace(line), ""
		case "VALUE":
			a.value, err = parseStatus(word)
		case "NORTH":
			a.position.Latitude, err = parseDegrees(word, 90)
		case "EAST":
			a.position.Longitude, err = parseDegrees(word, 180)
		}
		if err != nil {
			return err
		}
		line = rest
	}
	if line != "" {
		return fmt.Errorf("%q is too much", line)
	}
	return nil
}

func cutWord(line string) (word, rest string) {
	line = strings.TrimSpace(line)
	if i := strings.IndexFunc(line, unicode.IsSpace); i >= 0 {
		return line[:i], strings.TrimSpace(line[i:])
	}
	return line, ""
}

func parseID(word string) (lmr.ID, error) {
	n, err := strconv.ParseUint(word, 10, 24)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%q is not a number from 1 to %d", word, lmr.MaxID)
	}
	return lmr.ID(n), nil
}

func parseAddress(word string) (to lmr.Address, err error) {
	if word == "gateway" {
		return lmr.Address{Kind: lmr.Gateway}, nil
	}
	word, group := strings.CutPrefix(word, "g")
	if group {
		to.Kind = lmr.Group
	}
	to.ID, err = parseID(word)
	return to, err
}

func parseStatus(word string) (uint16, error) {
	base := 10
	digits, hex := strings.CutPrefix(word, "0x")
	if hex {
		base = 16
	}
	n, err := strconv.ParseUint(digits, base, 16)
	if err != nil {
		return 0, fmt.Errorf("%q is not a status from 0 to 0xffff", word)
	}
	return uint16(n), nil
}

func parseDegrees(word string, limit float64) (float64, error) {
	degrees, err := strconv.ParseFloat(word, 64)
	if err != nil || math.IsNaN(degrees) || math.Abs(degrees) > limit {
		return 0, fmt.Errorf("%q is not from -%v to %v degrees", word, limit, limit)
	}
	return degrees, nil
}
