package daemon

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/control"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/metrics"
	"github.com/iwfd/iwfd/internal/security/certs"
	"github.com/iwfd/iwfd/internal/testenv"
)

func TestVerdicts(t *testing.T) {
	link := func(network string, state control.State) control.Link {
		return control.Link{Network: network, State: state}
	}
	for name, c := range map[string]struct {
		change func(*control.Status)
		want   int
	}{
		"untried peer":    {func(s *control.Status) { s.Peers = []control.Peer{{State: control.Untried}} }, 0},
		"busy queue":      {func(s *control.Status) { s.Queues = []control.QueueLoad{{Waiting: 7, Limit: 10}} }, 0},
		"covered link":    {func(s *control.Status) { s.Links = []control.Link{link("a", control.Down), link("a", control.Up)} }, 1},
		"spare address":   {func(s *control.Status) { s.Peers = []control.Peer{{State: control.Up, Reason: "silent"}} }, 1},
		"filling queue":   {func(s *control.Status) { s.Queues = []control.QueueLoad{{Waiting: 8, Limit: 10}} }, 1},
		"alert":           {func(s *control.Status) { s.Alerts = []control.Alert{{}} }, 1},
		"low disk":        {func(s *control.Status) { s.Store.FreeBytes = 1 << 20 }, 1},
		"failed reload":   {func(s *control.Status) { s.Configuration.ReloadError = "broken" }, 1},
		"old certificate": {func(s *control.Status) { s.CertificateExpiresAt = time.Now() }, 2},
		"network cut":     {func(s *control.Status) { s.Links = []control.Link{link("a", control.Down), link("b", control.Up)} }, 2},
		"peer down": {func(s *control.Status) {
			s.Alerts, s.Peers = []control.Alert{{}}, []control.Peer{{State: control.Down}}
		}, 2},
		"full queue":     {func(s *control.Status) { s.Queues = []control.QueueLoad{{Waiting: 10, Limit: 10}} }, 2},
		"unrouted alert": {func(s *control.Status) { s.Alerts = []control.Alert{{Reason: "no group"}} }, 2},
		"broken disk":    {func(s *control.Status) { s.Store.Writable = false }, 2},
		"hung commit":    {func(s *control.Status) { s.Stuck = "no progress" }, 2},
	} {
		s := control.Status{Store: control.Store{Writable: true, FreeBytes: 1 << 30}}
		c.change(&s)
		if v := judge(s); v.Health.Code() != c.want {
			t.Errorf("%s: %v, want %d", name, v, c.want)
		}
	}
}

func TestStatusFollowsTheCertificateThroughAReload(t *testing.T) {
	r := newRig(t)
	const security = "[security]\ntls_certificate_file = 'own.crt'\ntls_key_file = 'own.key'"
	issuer, err := certs.NewIssuer(filepath.Join(r.dir, "ca.crt"), time.Now().AddDate(1, 0, 0))
	testenv.Must(t, err)
	p := r.peer(200)
	d := r.start(p.table)
	for days, warned := range map[int]bool{13: true, 15: false} {
		testenv.Must(t, issuer.Issue(filepath.Join(r.dir, "own.crt"), filepath.Join(r.dir, "own.key"), "localhost", time.Now().AddDate(0, 0, days)))
		testenv.Must(t, d.Reload(r.config(p.table, security)))
		if got := fmt.Sprint(d.status().Problems); strings.Contains(got, "certificate runs out on") != warned {
			t.Errorf("with %d days left: %s", days, got)
		}
	}
}

func TestMetricsHaveAllThatTheRulesAndTheManualName(t *testing.T) {
	r := newRig(t)
	fleet, p := r.plugIn(), r.peer(200)
	d := r.start(p.table)
	r.until("the link is up", func() bool { return linkOf(d, "roof").State == control.Up })
	testenv.Must(t, fleet.Radio(2001).Text(r.ctx, toGateway, "hello", 0))
	testenv.Must(t, fleet.Radio(4000).Emergency(r.ctx, toGateway))
	r.until("both have passed", func() bool {
		s := d.status()
		return s.Peers[0].State == control.Up && len(s.Alerts) == 1 && d.Journal.Count(journal.Accepted) >= 2
	})
	server, err := metrics.Listen("127.0.0.1:0", metrics.Source{Status: d.status, Steps: d.Journal.Count}, testenv.Log(t))
	testenv.Must(t, err)
	defer server.Close()
	get := func(path string) (int, string) {
		res, err := http.Get("http://" + server.Addr + path)
		testenv.Must(t, err)
		defer res.Body.Close()
		body, err := io.ReadAll(res.Body)
		testenv.Must(t, err)
		return res.StatusCode, string(body)
	}
	if status, _ := get("/"); status != http.StatusNotFound {
		t.Error("there is a web page:", status)
	}
	wanted := []string{`iwfd_link_up{link="roof",network="city"} 1`, "iwfd_alerts_unrouted 1", "iwfd_health 2", `{event="accepted"} 2`}
	for _, file := range []string{"../../configs/alerts.yml", "../../docs/operations.md"} {
		text, err := os.ReadFile(file)
		testenv.Must(t, err)
		for _, name := range regexp.MustCompile(`iwfd_[a-z_]+`).FindAllString(string(text), -1) {
			wanted = append(wanted, "# TYPE "+name+" ")
		}
	}
	_, page := get("/metrics")
	for _, want := range wanted {
		if !strings.Contains(page, want) {
			t.Errorf("%q is missing", want)
		}
	}
}
