// Package bench measures the real iwfd binary, with fsync on, beside Kamailio as
// a stateful relay.
//
// Each row starts a gateway of its own, with an empty store, loopback links and
// the defaults, except that the limits per sender and on the pace of
// affiliation are off, and the queues are long. A figure counts only if every
// text arrived exactly once. CPU time is user plus system time of the measured
// processes, from the first message until the last has left the queue.
package bench

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/iwfd/iwfd/internal/testbed"
)

// Options say what to measure.
type Options struct {
	Binary, Kamailio string
	Dir              string        // for stores and logs; it should be on a real disk
	Rows             []string      // of [Rows]
	Duration         time.Duration // of each measurement
	Radios           int           // in the large fleet; the small one has a tenth
	Backlog          int           // texts queued while alerts are timed
	Extra            string        // TOML for the end of each configuration
	Progress         io.Writer
}

// Result is one figure and its targets.
type Result struct {
	Measure          string
	Value, Must, Aim float64
	Unit             string
	Detail           string
	Messages         int64 // that were seen to arrive
	Stolen           float64
}

// Verdict says which target the figure reaches.
func (r Result) Verdict() string {
	value, must, aim := r.Value, r.Must, r.Aim
	if aim > must { // more is better
		value, must, aim = -value, -must, -aim
	}
	switch {
	case value <= aim:
		return "aim"
	case value <= must:
		return "must"
	default:
		return Missed
	}
}

// Missed is the verdict on a figure that reaches neither target.
const Missed = "MISSED"

type row struct {
	name    string
	measure func(*bench, context.Context) ([]Result, error)
}

var rows = []row{
	{"down", (*bench).down}, {"up", (*bench).up}, {"alert", (*bench).alert}, {"paced", (*bench).paced},
	{"memory", (*bench).memory}, {"scale", (*bench).scale}, {"fanout", (*bench).fanOut},
}

// Rows names what can be measured.
func Rows() (names []string) {
	for _, r := range rows {
		names = append(names, r.name)
	}
	return names
}

// bench is one run. It keeps what several rows need.
type bench struct {
	Options
	kamailio cost
	fleets   map[int]fleet // by size
}

func (o Options) check() error {
	for _, name := range o.Rows {
		if !slices.Contains(Rows(), name) {
			return fmt.Errorf("there is no row %q; choose from %s", name, strings.Join(Rows(), ", "))
		}
	}
	switch {
	case o.Duration < 100*time.Millisecond || o.Duration > 5*time.Minute:
		return errors.New("the duration must be from 100ms to 5m")
	case o.Radios < 100 || o.Radios > 1_000_000:
		return errors.New("the fleet must have from 100 to 1000000 radios")
	case o.Backlog < 100 || o.Backlog > 1_000_000:
		return errors.New("the backlog must be from 100 to 1000000 texts")
	}
	return nil
}

// Run measures the rows in turn. After an error it returns the results so far.
func Run(ctx context.Context, options Options) (results []Result, err error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	b := &bench{Options: options, fleets: map[int]fleet{}}
	for _, r := range rows {
		if !slices.Contains(b.Rows, r.name) {
			continue
		}
		fmt.Fprintf(b.Progress, "%s\n", r.name)
		stolen := watchTheft()
		measured, err := r.measure(b, ctx)
		if err != nil {
			return results, fmt.Errorf("%s: %w", r.name, err)
		}
		for _, result := range measured {
			result.Stolen = stolen()
			results = append(results, result)
		}
	}
	return results, nil
}

// watchTheft returns a function for the percentage of all CPU time that the hypervisor has taken since.
func watchTheft() func() float64 {
	all, stolen, _ := testbed.MachineTime() // without /proc no row gets a result
	return func() float64 {
		allNow, stolenNow, _ := testbed.MachineTime()
		return 100 * float64(stolenNow-stolen) / float64(max(allNow-all, 1))
	}
}

func (b *bench) say(format string, args ...any) { fmt.Fprintf(b.Progress, "  "+format+"\n", args...) }

func (b *bench) smallFleet() int { return b.Radios / 10 }

// Print writes the results as a table.
func Print(w io.Writer, results []Result) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "Measure\tResult\tMust\tAim\tReaches\tStolen\tFrom")
	for _, r := range results {
		fmt.Fprintf(table, "%s\t%.4g%s\t%g\t%g\t%s\t%.0f %%\t%s\n", r.Measure, r.Value, r.Unit, r.Must, r.Aim, r.Verdict(), r.Stolen, r.Detail)
	}
	table.Flush()
}
