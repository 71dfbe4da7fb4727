package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/iwfd/iwfd/internal/control"
)

// alertsOnScreen is how many of the newest alerts the status shows.
const alertsOnScreen = 5

func (t *tool) statusCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "status",
		Short: "Show links, peers, queues, the store and alerts",
		Long: `Show links, peers, queues, the store and alerts. The first line is the verdict.

The exit status is 0 for OK, 1 for WARNING, 2 for CRITICAL and 3 if iwfd cannot be asked.`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := call(cmd.Context(), t, control.GetStatus, control.None{}, 0)
			if err != nil { // monitoring reads only standard output
				s.Verdict = control.Verdict{Health: control.Unknown, Problems: []control.Problem{{Severity: control.Unknown, Text: err.Error()}}}
				err = show(t, s.Verdict, t.verdict)
			} else {
				err = show(t, s, t.status)
			}
			if err != nil {
				return err
			}
			return exit(s.Health.Code())
		},
	}
}

func (t *tool) verdict(v control.Verdict) {
	if len(v.Problems) == 0 {
		t.say("OK")
	}
	for _, p := range v.Problems {
		t.say("%s: %s", strings.ToUpper(string(p.Severity)), p.Text)
	}
}

func (t *tool) status(s control.Status) {
	t.verdict(s.Verdict)
	t.say("")
	t.say("iwfd   %s, up %s", s.Version, span(time.Since(s.StartedAt)))
	t.say("file   %s, loaded %s ago", s.Configuration.File, span(time.Since(s.Configuration.LoadedAt)))
	health := "writable"
	if !s.Store.Writable {
		health = "NOT WRITABLE"
	}
	t.say("store  %s, %s, %s, %s free", s.Store.File, health, size(s.Store.SizeBytes), size(s.Store.FreeBytes))
	t.say("")
	table(t, s.Links, "No links.", "LINK,NETWORK,STATE,FOR,REASON", func(l control.Link) []string {
		return []string{l.Name, l.Network, string(l.State), span(time.Since(l.Since)), l.Reason}
	})
	t.say("")
	table(t, s.Peers, "No peers.", "PEER,OF THE,STATE,ADDRESS,REASON", func(p control.Peer) []string {
		return []string{p.Name, string(p.Part), string(p.State), p.Address, p.Reason}
	})
	t.say("")
	table(t, s.Queues, "No queues.", "QUEUE,KIND,WAITING,EMERGENCIES,OLDEST,AWAITING REPORT", func(q control.QueueLoad) []string {
		oldest := ""
		if q.Waiting+q.Emergencies > 0 {
			oldest = seconds(q.OldestSeconds)
		}
		return []string{q.Name, string(q.Kind), fmt.Sprintf("%d/%d", q.Waiting, q.Limit), fmt.Sprint(q.Emergencies), oldest, fmt.Sprint(q.AwaitingReport)}
	})
	t.say("")
	older := max(len(s.Alerts)-alertsOnScreen, 0)
	if t.alerts(control.Alerts{Alerts: s.Alerts[older:]}); older > 0 {
		t.say("and %d older; see iwfctl alerts", older)
	}
}
