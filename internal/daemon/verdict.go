package daemon

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/iwfd/iwfd/internal/control"
)

const (
	lowSpace   = 64 << 20 // octets
	nearlyFull = 0.8      // of a queue's limit
	// renewWithin is how long before the certificate runs out that the status warns.
	renewWithin = 14 * 24 * time.Hour
)

type findings []control.Problem

func (f *findings) add(severity control.Health, format string, values ...any) {
	*f = append(*f, control.Problem{Severity: severity, Text: fmt.Sprintf(format, values...)})
}

// judge finds critical whatever stops messages now, and warns of what may.
func judge(s control.Status) control.Verdict {
	f := findings{}
	if f.judgeAlerts(s.Alerts); s.Stuck != "" {
		f.add(control.Critical, "%s", s.Stuck)
	}
	switch {
	case !s.Store.Writable:
		f.add(control.Critical, "%s", s.Store.Reason)
	case s.Store.FreeBytes < lowSpace:
		f.add(control.Warning, "the store's disk has only %d MiB free", s.Store.FreeBytes>>20)
	}
	for _, l := range s.Links {
		switch covers := func(other control.Link) bool { return other.Network == l.Network && other.State == control.Up }; {
		case l.State == control.Up:
		case slices.ContainsFunc(s.Links, covers):
			f.add(control.Warning, "link %s is down, and another covers for it", l.Name)
		default:
			f.add(control.Critical, "link %s is down, and network %s is cut off", l.Name, l.Network)
		}
	}
	for _, p := range s.Peers {
		if p.State == control.Down {
			f.add(control.Critical, "peer %s is not answering", p.Name)
		} else if p.Reason != "" {
			f.add(control.Warning, "an address of peer %s is not answering", p.Name)
		}
	}
	for _, q := range s.Queues {
		if q.Waiting >= q.Limit {
			f.add(control.Critical, "queue %s is full", q.Name)
		} else if float64(q.Waiting) >= nearlyFull*float64(q.Limit) {
			f.add(control.Warning, "queue %s is nearly full", q.Name)
		}
	}
	f.judgeCertificate(s.CertificateExpiresAt)
	if first, _, _ := strings.Cut(s.Configuration.ReloadError, "\n"); first != "" {
		f.add(control.Warning, "the last reload failed: %s", first)
	}
	if len(f) == 0 {
		return control.Verdict{Health: control.OK, Problems: f}
	}
	slices.SortStableFunc(f, func(a, b control.Problem) int { return b.Severity.Code() - a.Severity.Code() })
	return control.Verdict{Health: f[0].Severity, Problems: f}
}

func (f *findings) judgeAlerts(alerts []control.Alert) {
	unrouted := 0
	for _, a := range alerts {
		if a.Reason != "" {
			unrouted++
		}
	}
	if unrouted > 0 {
		f.add(control.Critical, "emergency alerts that could not be passed on: %d", unrouted)
	}
	if len(alerts) > unrouted {
		f.add(control.Warning, "emergency alerts outstanding: %d", len(alerts))
	}
}

func (f *findings) judgeCertificate(until time.Time) {
	switch left := time.Until(until); {
	case until.IsZero():
	case left <= 0:
		f.add(control.Critical, "the TLS certificate has run out")
	case left < renewWithin:
		f.add(control.Warning, "the TLS certificate runs out on %s", until.UTC().Format(time.DateOnly))
	}
}
