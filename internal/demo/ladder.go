package demo

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"
)

const (
	clientColumn = iota
	serverColumn
	gatewayColumn
	radioColumn
	columnWidth = 8
	ladderHead  = "   ms  client  server gateway  radio"
)

// arrow goes from one column to another, or marks one.
type arrow struct{ from, to int }

func at(column int) arrow { return arrow{column, column} }

func columnOf(name string) int {
	if _, isRadio := number(name); isRadio {
		return radioColumn
	}
	return clientColumn
}

func (a arrow) String() string {
	rails := bytes.Repeat([]byte{' '}, radioColumn*columnWidth+1)
	for column := range radioColumn + 1 {
		rails[column*columnWidth] = '|'
	}
	from, to := a.from*columnWidth, a.to*columnWidth
	for i := min(from, to) + 1; i < max(from, to); i++ {
		rails[i] = '-'
	}
	switch {
	case from < to:
		rails[to-1] = '>'
	case from > to:
		rails[to+1] = '<'
	default:
		rails[from] = '*'
	}
	return string(rails)
}

type rung struct {
	at    time.Time
	arrow arrow
	text  string
}

// ladder gathers rungs from many goroutines while it is open, and prints them in order of time.
type ladder struct {
	mu     sync.Mutex
	opened time.Time // zero while shut
	rungs  []rung
}

func (l *ladder) open() { l.set(time.Now()) }
func (l *ladder) shut() { l.set(time.Time{}) }

func (l *ladder) set(opened time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.opened = opened
}

func (l *ladder) add(a arrow, text string) bool { return l.addAt(time.Now(), a, text) }

// addAt reports whether the ladder is open.
func (l *ladder) addAt(at time.Time, a arrow, text string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.opened.IsZero() {
		return false
	}
	l.rungs = append(l.rungs, rung{at, a, text})
	return true
}

func (l *ladder) print(out io.Writer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	slices.SortStableFunc(l.rungs, func(a, b rung) int { return a.at.Compare(b.at) })
	for _, r := range l.rungs {
		fmt.Fprintf(out, "%5d    %v  %s\n", r.at.Sub(l.opened).Milliseconds(), r.arrow, r.text)
	}
	l.rungs = nil
}
