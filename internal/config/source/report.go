// Package source reads the text files that people write, and collects what is
// wrong with them as a compiler would: all of it, each mistake with its place.
package source

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/agnivade/levenshtein"
)

const (
	// MaxMistakes is how many mistakes, and how many warnings, are listed. The rest are counted.
	MaxMistakes = 1000
	maxMessage  = 600 // characters
)

// Mistake is one thing wrong with a file.
type Mistake struct {
	File       string
	Line       int    // from 1, or 0 for the file as a whole
	Key        string // such as "link.baud", or a column's heading; may be empty
	Problem    string
	Suggestion string // may be empty
}

// String gives "file:line: key: problem; suggestion".
func (m Mistake) String() string {
	s := Place{File: m.File, Line: m.Line}.String()
	if m.Key != "" {
		s += ": " + m.Key
	}
	s += ": " + m.Problem
	if m.Suggestion != "" {
		s += "; " + m.Suggestion
	}
	return s
}

// Mistakes are in file order.
type Mistakes []Mistake

// Error gives one mistake on each line.
func (ms Mistakes) Error() string {
	lines := make([]string, len(ms))
	for i, m := range ms {
		lines[i] = m.String()
	}
	return strings.Join(lines, "\n")
}

// Place is where something was written, or should have been.
type Place struct {
	File string
	Line int
	Key  string
	// Spoilt marks a value that could not be read. That has been reported, and
	// whatever follows from it is not.
	Spoilt bool
}

func (p Place) String() string {
	if p.Line == 0 {
		return p.File
	}
	return p.File + ":" + strconv.Itoa(p.Line)
}

// From names p for a reader who is looking at here.
func (p Place) From(here Place) string {
	if p.File == here.File {
		return "line " + strconv.Itoa(p.Line)
	}
	return p.String()
}

// Report collects mistakes and warnings. A message is "problem; suggestion".
type Report struct {
	// File is the main file, whose mistakes come first.
	File               string
	mistakes, warnings list
}

type list struct {
	kept    Mistakes
	dropped int
}

// Errorf notes a mistake.
func (r *Report) Errorf(at Place, format string, args ...any) { r.mistakes.add(at, format, args...) }

// Warnf notes something that works, though probably not as it was meant to.
func (r *Report) Warnf(at Place, format string, args ...any) { r.warnings.add(at, format, args...) }

// Count is the number of mistakes so far.
func (r *Report) Count() int { return len(r.mistakes.kept) + r.mistakes.dropped }

// Err returns the [Mistakes], or nil if there are none.
func (r *Report) Err() error {
	if len(r.mistakes.kept) == 0 {
		return nil
	}
	return r.mistakes.sorted(r.File)
}

// Warnings returns the warnings.
func (r *Report) Warnings() Mistakes { return r.warnings.sorted(r.File) }

// urlPassword finds the password of a URL that a message quotes.
var urlPassword = regexp.MustCompile(`(//[^\s:/@"]*:|\bsips?:[^\s:/@"]*:)(?:[^"\\]|\\.)*@`)

func (l *list) add(at Place, format string, args ...any) {
	switch {
	case at.Spoilt:
	case len(l.kept) == MaxMistakes:
		l.dropped++
	default:
		problem, suggestion := urlPassword.ReplaceAllString(fmt.Sprintf(format, args...), "$1…@"), ""
		if i := strings.LastIndex(problem, "; "); i >= 0 {
			problem, suggestion = problem[:i], problem[i+2:]
		}
		l.kept = append(l.kept, Mistake{printable(at.File), at.Line, printable(at.Key), printable(problem), printable(suggestion)})
	}
}

func (l *list) sorted(main string) Mistakes {
	main = printable(main)
	rank := func(m Mistake) string {
		if m.File == main {
			return ""
		}
		return m.File
	}
	all := slices.Clone(l.kept)
	slices.SortStableFunc(all, func(a, b Mistake) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(a.Line, b.Line))
	})
	if l.dropped > 0 {
		all = append(all, Mistake{File: main, Problem: fmt.Sprintf("%d more are not listed", l.dropped), Suggestion: "mend these first"})
	}
	return all
}

// printable keeps a file's content from steering a terminal or flooding a log.
func printable(s string) string {
	runes := []rune(s)
	if len(runes) > maxMessage {
		runes = slices.Concat(runes[:maxMessage/2], []rune{'…'}, runes[len(runes)-maxMessage/2:])
	}
	for i, r := range runes {
		if !unicode.IsPrint(r) {
			runes[i] = unicode.ReplacementChar
		}
	}
	return string(runes)
}

// Nearest returns the name that word is probably a slip for, or "".
func Nearest(word string, names []string) (nearest string) {
	const longest = 256 // the distance costs the product of the lengths
	if len(word) > longest {
		return ""
	}
	word = strings.ToLower(word)
	least := min(max(2, len(word)/3), len(word)/2, 4) + 1
	for _, name := range names {
		if d := levenshtein.ComputeDistance(word, strings.ToLower(name)); d < least {
			nearest, least = name, d
		}
	}
	return nearest
}

// Choose suggests the name nearest to word, or else all of the names.
func Choose(word string, names []string) string {
	if nearest := Nearest(word, names); nearest != "" {
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	return "choose from " + strings.Join(names, ", ")
}
