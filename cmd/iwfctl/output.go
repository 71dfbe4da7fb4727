package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/printable"
)

// show prints a reply as JSON on one line, or else for people.
func show[R any](t *tool, reply R, forPeople func(R)) error {
	if !t.json {
		forPeople(reply)
		return nil
	}
	encoded, err := json.Marshal(reply)
	if err == nil {
		_, err = t.out.Write(append(printable.JSON(encoded), '\n'))
	}
	return err
}

// say prints one line.
func (t *tool) say(format string, values ...any) {
	fmt.Fprintln(t.out, printable.Line(fmt.Sprintf(format, values...)))
}

// table prints a row for each item, under headings that commas separate, or the sentence none.
func table[T any](t *tool, items []T, none, headings string, row func(T) []string) {
	if len(items) == 0 {
		t.say("%s", none)
		return
	}
	w := tabwriter.NewWriter(t.out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, strings.ReplaceAll(headings, ",", "\t"))
	for _, item := range items {
		cells := row(item)
		for i, cell := range cells {
			cells[i] = printable.Line(cmp.Or(cell, "-"))
		}
		fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	w.Flush()
}

func (t *tool) truncated(is bool) {
	if is && !t.json {
		fmt.Fprintln(t.errOut, "There are more; narrow the search or raise --limit.")
	}
}

// span gives a duration in its two largest units.
func span(d time.Duration) string {
	switch s := int(max(d, 0).Seconds()); {
	case s < 60:
		return fmt.Sprintf("%ds", s)
	case s < 3600:
		return fmt.Sprintf("%dm%02ds", s/60, s%60)
	case s < 86400:
		return fmt.Sprintf("%dh%02dm", s/3600, s/60%60)
	default:
		return fmt.Sprintf("%dd%02dh", s/86400, s/3600%24)
	}
}

func seconds(s float64) string { return span(time.Duration(s * float64(time.Second))) }

func size(octets int64) string {
	if octets >= 1<<30 {
		return fmt.Sprintf("%.1f GiB", float64(octets)/(1<<30))
	}
	return fmt.Sprintf("%.1f MiB", float64(octets)/(1<<20))
}

// short is enough of a message ID for trace.
func short(id string) string { return id[:min(len(id), 8)] }

// bare drops the scheme that every MCData ID has, and the client that may follow it.
func bare(name string) string {
	if id, isID := strings.CutPrefix(name, "sip:"); isID {
		name, _, _ = strings.Cut(id, " ")
	}
	return name
}

func place(p *control.Position) string {
	if p == nil {
		return ""
	}
	text := fmt.Sprintf("%.5f,%.5f", p.Latitude, p.Longitude)
	if !p.At.IsZero() {
		text += " (" + span(time.Since(p.At)) + " ago)"
	}
	return text
}

// words joins those that are not empty.
func words(separator string, all ...string) string {
	var kept []string
	for _, word := range all {
		if word != "" {
			kept = append(kept, word)
		}
	}
	return strings.Join(kept, separator)
}
