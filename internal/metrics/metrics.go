// Package metrics serves the daemon's status to Prometheus at /metrics, and
// nothing else. Values are read at each scrape, so they cost nothing between.
// No label names a radio or a user.
package metrics

import (
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/journal"
)

const (
	maxScrapes = 2 // at once
	timeout    = 10 * time.Second
)

// Source is where the values come from.
type Source struct {
	Status func() control.Status
	Steps  func(journal.Event) uint64
}

// Listen serves at a host and port until the server is closed. Its Addr is the one bound.
func Listen(address string, source Source, log *slog.Logger) (*http.Server, error) {
	socket, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("metrics.listen: %w", err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{source}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	server := &http.Server{
		Addr: socket.Addr().String(), Handler: mux, ReadTimeout: timeout, WriteTimeout: timeout, MaxHeaderBytes: 8 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	go func() { _ = server.Serve(socket) }() // it retries by itself until Close
	return server, nil
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("iwfd_"+name, help, labels, nil)
}

var (
	build      = describe("build_info", "The running version.", "version")
	health     = describe("health", "The verdict of iwfctl status: 0 ok, 1 warning, 2 critical.")
	reloadOK   = describe("config_last_reload_successful", "Whether the last reload was put in force.")
	writable   = describe("store_writable", "Whether the last commit succeeded.")
	size       = describe("store_size_bytes", "Size of the state file.")
	free       = describe("store_free_bytes", "Free space on the state file's file system.")
	commits    = describe("store_commits_total", "Commits to the state file.")
	linkUp     = describe("link_up", "Whether a link can send.", "link", "network")
	peerUp     = describe("peer_up", "Whether a peer answers; absent until it has been tried.", "peer", "part")
	waiting    = describe("queue_waiting", "Messages not yet sent, emergencies aside.", "queue", "kind")
	limit      = describe("queue_limit", "The most messages that may wait.", "queue", "kind")
	urgent     = describe("queue_emergencies", "Emergencies not yet sent.", "queue", "kind")
	unreported = describe("queue_awaiting_report", "Messages sent whose report has not come.", "queue", "kind")
	oldest     = describe("queue_oldest_seconds", "Age of the oldest message not yet sent.", "queue", "kind")
	alerts     = describe("alerts_outstanding", "Emergency alerts not cancelled.")
	unrouted   = describe("alerts_unrouted", "Outstanding alerts that could not be passed to their group.")
	steps      = describe("message_steps_total", "Steps noted in the journal.", "event")
)

type collector struct{ Source }

// Describe names nothing, because links, peers and queues come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, value, labels...)
	}
	s := c.Status()
	gauge(build, 1, s.Version)
	gauge(health, float64(s.Health.Code()))
	gauge(reloadOK, one(s.Configuration.ReloadError == ""))
	gauge(writable, one(s.Store.Writable))
	gauge(size, float64(s.Store.SizeBytes))
	gauge(free, float64(s.Store.FreeBytes))
	for _, l := range s.Links {
		gauge(linkUp, one(l.State == control.Up), l.Name, l.Network)
	}
	for _, p := range s.Peers {
		if p.State != control.Untried {
			gauge(peerUp, one(p.State == control.Up), p.Name, string(p.Part))
		}
	}
	for _, q := range s.Queues {
		gauge(waiting, float64(q.Waiting), q.Name, string(q.Kind))
		gauge(limit, float64(q.Limit), q.Name, string(q.Kind))
		gauge(urgent, float64(q.Emergencies), q.Name, string(q.Kind))
		gauge(unreported, float64(q.AwaitingReport), q.Name, string(q.Kind))
		gauge(oldest, q.OldestSeconds, q.Name, string(q.Kind))
	}
	lost := 0.0
	for _, a := range s.Alerts {
		lost += one(a.Reason != "")
	}
	gauge(alerts, float64(len(s.Alerts)))
	gauge(unrouted, lost)
	out <- prometheus.MustNewConstMetric(commits, prometheus.CounterValue, float64(s.Store.Commits))
	for _, event := range journal.Events {
		out <- prometheus.MustNewConstMetric(steps, prometheus.CounterValue, float64(c.Steps(event)), string(event))
	}
}

func one(is bool) float64 {
	if is {
		return 1
	}
	return 0
}
