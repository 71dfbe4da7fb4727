package config

import (
	"errors"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/spf13/pflag"

	"github.com/iwfd/iwfd/internal/communication"
	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/outbox"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/iwf"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/controlling"
	"github.com/iwfd/iwfd/mcdata/server"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const (
	gatewayText = `[gateway]
domain = "lmr.example.org"
state_dir = "/var/lib/iwfd"
participating_psi = "sip:iwf-pf@lmr.example.org"
controlling_psi = "sip:iwf-cf@lmr.example.org"
[sip]
listen = ["tcp://127.0.0.1:5060"]
[[link]]
name = "bench"
network = "city"
type = "loopback"
`
	peerText = `[[peer]]
name = "county"
domains = ["mc.example.org"]
address = "tcp://127.0.0.1:5070"
participating_psi = "sip:pf@mc.example.org"
controlling_psi = "sip:cf@mc.example.org"
`
	serverText = `[server]
domain = "mc.example.org"
listen = "tcp://127.0.0.1:0"
participating_psi = "sip:pf@mc.example.org"
controlling_psi = "sip:cf@mc.example.org"
`
	secretText = "token_secret = '0123456789abcdef0123456789abcdef'\n"
	fleetText  = gatewayText + peerText + "[[radios]]\nnetwork = 'city'\nfile = 'fleet.csv'\n"
)

var comparison = cmp.Options{
	cmpopts.IgnoreUnexported(Config{}), cmpopts.IgnoreFields(iwf.Link{}, "Open"), cmpopts.EquateComparable(netip.Prefix{}, netip.AddrPort{}),
}

func same[T any](t *testing.T, got, want T, options ...cmp.Option) {
	t.Helper()
	if diff := cmp.Diff(want, got, comparison, cmp.Options(options)); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

// write puts a file in a directory, and returns its path.
func write(t testing.TB, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// load reads a file as iwfd --config does. An empty path makes it search.
func load(path string) (*Config, error) {
	flags := pflag.NewFlagSet("iwfd", pflag.ContinueOnError)
	loader := Flags(flags)
	if err := flags.Set(configFlag, path); err != nil {
		return nil, err
	}
	return loader.Load()
}

func parsed(t testing.TB, dir, text string) *Config {
	t.Helper()
	c, err := Parse(filepath.Join(dir, "iwfd.toml"), []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func refused(t *testing.T, dir, text string) Mistakes {
	t.Helper()
	_, err := Parse(filepath.Join(dir, "iwfd.toml"), []byte(text))
	mistakes, ok := errors.AsType[Mistakes](err)
	if !ok {
		t.Fatalf("got %v, want mistakes", err)
	}
	return mistakes
}

func local(transport sipnet.Transport, port uint16) sipnet.Address {
	return sipnet.Address{Transport: transport, Host: "127.0.0.1", Port: port}
}

func county() mcnet.Peer {
	return mcnet.Peer{
		Name: "county", Domains: []string{"mc.example.org"}, Addresses: []sipnet.Address{local(sipnet.TCP, 5070)},
		Identity:        mcnet.Identity{ParticipatingPSI: "sip:pf@mc.example.org", ControllingPSI: "sip:cf@mc.example.org"},
		AffiliationRate: 50, MaxPayload: 16384,
		Codes: mcnet.Codes{SecurityData: 1, Technologies: []mcnet.TechnologyCodes{
			{Technology: "tetra", Message: 2, Network: 2}, {Technology: "p25", Message: 1, Network: 1},
		}},
	}
}

func TestDefaults(t *testing.T) {
	c := parsed(t, "/etc", gatewayText+peerText+"[[radios]]\nnetwork = 'city'\nids = ['1-16777214']")
	same(t, c, &Config{
		Path: "/etc/iwfd.toml", StateDir: "/var/lib/iwfd", ControlSocket: "/var/lib/iwfd/iwfd.sock",
		Log: Log{slog.LevelInfo, "auto"}, Journal: journal.Options{Keep: 72 * time.Hour, MaxSteps: 100000},
		Listen: []sipnet.Address{local(sipnet.TCP, 5060)},
		Gateway: &iwf.Options{
			Settings: mcnet.Settings{
				Domain: "lmr.example.org", Peers: []mcnet.Peer{county()}, Limits: outbox.Limits{ExpireAfter: time.Hour, MaxQueued: 10000},
				Identity: mcnet.Identity{ParticipatingPSI: "sip:iwf-pf@lmr.example.org", ControllingPSI: "sip:iwf-cf@lmr.example.org"},
			},
			Links: []iwf.Link{{Name: "bench", Network: "city"}},
			Radios: []iwf.Radios{{
				Network: "city", IDs: []iwf.Range{{First: 1, Last: 16777214}}, MCDataID: "sip:{id}@lmr.example.org",
				LocationEvery: time.Minute, MaxAffiliations: 32,
			}},
			MaxPerUser: 12000, MaxPerRadio: 600,
		},
	}, cmpopts.IgnoreFields(Config{}, "Warnings"), cmpopts.IgnoreFields(iwf.Link{}, "Fingerprint"))
	same(t, c.Summary(), "gateway lmr.example.org with 1 peer, 1 link on 1 network, 16777214 radios, 0 users and 0 groups")
}

func TestEveryKeyReachesItsOption(t *testing.T) {
	c, err := load("testdata/every-key.toml")
	if err != nil {
		t.Fatal(err)
	}
	dir, _ := filepath.Abs("testdata")
	const anna, ben, fire = "sip:anna@mc.example.org", "sip:ben@mc.example.org", "sip:fire@mc.example.org"
	limits := outbox.Limits{ExpireAfter: 90 * time.Minute, MaxQueued: 11}
	profile := controlling.Profile{Organisation: "Fire", AlertsForbidden: true, CancelAnyAlert: true}
	group := controlling.Group{
		ID: fire, Users: []mcdata.ID{anna}, Listeners: []mcdata.ID{ben}, Domains: []string{"mc.example.org"},
		Disabled: true, SDSForbidden: true, AlertsForbidden: true, MaxRequest: 31, MaxSDS: 32, Aggregate: 5 * time.Second,
	}
	served := group
	served.FDForbidden, served.PerilForbidden, served.MaxFile, served.MaxAutoReceive = true, true, 33, 34
	served.Domains = []string{"fleet.example.org", "lmr.example.org", "mc.example.org"}
	same(t, c, &Config{
		Path: "testdata/every-key.toml", StateDir: dir + "/state", ControlSocket: "/run/iwfd/control", MetricsListen: "127.0.0.1:9464",
		Log: Log{slog.LevelDebug, "json"}, Journal: journal.Options{Keep: time.Hour, MaxSteps: 14, Text: true},
		Listen: []sipnet.Address{local(sipnet.UDP, 5060), local(sipnet.TCP, 5060)}, ServerListen: []sipnet.Address{local(sipnet.TCP, 0)},
		MediaListen: []sipnet.Address{local(sipnet.TCP, 2855)}, ServerMediaListen: []sipnet.Address{local(sipnet.TCP, 2856)},
		Gateway: &iwf.Options{
			Settings: mcnet.Settings{
				Domain: "lmr.example.org", Limits: limits,
				Identity: mcnet.Identity{ParticipatingPSI: "sip:iwf-pf@lmr.example.org", ControllingPSI: "sip:iwf-cf@lmr.example.org"},
				Peers: []mcnet.Peer{{
					Name: "rail", Domains: []string{"rail.example.org"}, Route: "sip:core.example.org;lr",
					Identity:        mcnet.Identity{ParticipatingPSI: "sip:mcdata@rail.example.org", ControllingPSI: "sip:mcdata@rail.example.org"},
					Addresses:       []sipnet.Address{local(sipnet.TCP, 5071), local(sipnet.UDP, 5072)},
					Trusted:         []netip.Prefix{netip.MustParsePrefix("127.1.0.0/16"), netip.MustParsePrefix("::1/128")},
					AffiliationRate: 0.5, GatewayControls: true, MaxPayload: 15, MaxSignalling: 4,
					Codes: mcnet.Codes{SecurityData: 9, Technologies: []mcnet.TechnologyCodes{
						{Technology: "tetra", Message: 5, Network: 6}, {Technology: "p25", Message: 7, Network: 8},
					}},
				}},
			},
			Links: []iwf.Link{{Name: "bench", Network: "city", Rate: 2, DefaultUser: anna, CancelStatus: 0x8002}},
			Radios: []iwf.Radios{{
				Network: "city", IDs: []iwf.Range{{First: 2001, Last: 2004}, {First: 40, Last: 40}}, MCDataID: "sip:r{id}@fleet.example.org",
				EmergencyGroup: "sip:alarm@rail.example.org", StatusGroup: fire, LocationTo: ben, LocationEvery: 10 * time.Second, MaxAffiliations: 3,
				Profile: controlling.Profile{CancelForbidden: true, CancelGroupEmergency: true}, ReceiveFrom: []mcdata.ID{anna},
			}, {
				Network: "city", IDs: []iwf.Range{{First: 50, Last: 50}}, MCDataID: "sip:chief@lmr.example.org", Name: "Chief",
				LocationEvery: time.Minute, MaxAffiliations: 32,
			}},
			Users: []iwf.User{{ID: anna, Name: "Änna", LMRID: 7001, Profile: profile}},
			Groups: []iwf.Group{{
				Group:      group,
				Talkgroups: []iwf.Talkgroup{{Network: "city", ID: 9001, Alias: 9002, Radios: []iwf.Range{{First: 2001, Last: 2003}}}},
				Statuses:   []iwf.Status{{Network: "city", LMR: 0x8004, MCData: 2, Text: "En route"}},
			}, {
				Group: controlling.Group{ID: "sip:pattern@lmr.example.org", PreconfiguredOnly: true, SDSUnsupported: true},
			}},
			Applications: []iwf.Application{
				{ID: tlv.ApplicationID(0), Protocol: 0xC0, Network: "city", User: ben},
				{ID: tlv.Application{Extended: "urn:example:pump", IsURI: true}, Protocol: 0xC1},
			},
			MaxOneToOne: 10, MaxPerUser: 12, MaxPerRadio: 13,
		},
		Server: &server.Options{
			Settings: mcnet.Settings{Domain: "mc.example.org", Identity: county().Identity, Limits: limits},
			Core:     new(local(sipnet.UDP, 5080)), Clients: []netip.Prefix{netip.MustParsePrefix("127.0.0.2/32")},
			Tokens: server.Tokens{Secret: []byte("secret"), Issuer: "idms", Audience: "mcdata"},
			Users: []server.User{{
				ID: anna, Profile: profile, TransmitForbidden: true, MaxOneToOne: 25,
				SendTo: []mcdata.ID{"sip:r40@fleet.example.org"}, ReceiveFrom: []mcdata.ID{ben}, ImplicitGroups: []mcdata.ID{fire},
				EmergencyForbidden: true, CancelPerilForbidden: true, MayRelease: true,
			}},
			Groups:        []controlling.Group{served},
			MaxSignalling: 21, MaxOneToOne: 22, MaxAuthorisations: 23, MaxAffiliations: 24, Redeliver: 2 * time.Second,
			Sessions:           communication.Limits{Duration: 41 * time.Second, Volume: 42, Extensions: 43, TDC3: 44 * time.Second},
			ResourcePriorities: communication.ResourcePriorities{"mcpttq.1", "mcpttq.2", "mcpttq.3"},
			Files: server.Files{
				Host: "files.example.org:80", MaxSize: 45, MaxTotal: 46, MaxAutoReceive: 47, Availability: 48 * time.Second, MaxAvailability: 49 * time.Second,
			},
		},
		ServerHTTP: HTTPListener{Address: netip.MustParseAddrPort("127.0.0.1:5078")},
	}, cmpopts.IgnoreFields(Config{}, "Warnings"), cmpopts.IgnoreFields(iwf.Link{}, "Fingerprint"))
}

func TestServerAlone(t *testing.T) {
	c := parsed(t, "/srv", serverText+secretText+"state_dir = 'state'\n"+
		strings.NewReplacer("[peer]", "[server.peer]", "mc.", "far.").Replace(peerText)+"[[group]]\nid = 'sip:g@mc.example.org'\ndomains = 'far.example.org'")
	c.Join(nil, []sipnet.Address{local(sipnet.TCP, 1)})
	same(t, c.Gateway, nil)
	same(t, c.StateDir, "/srv/state")
	same(t, c.Server.Clients, []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")})
	same(t, c.Summary(), "server mc.example.org with 1 peer, 0 users and 1 group")
}

func TestFingerprintFollowsOnlyTheAdaptersOptions(t *testing.T) {
	const pei = "[[link]]\nname = 'roof'\nnetwork = 'hills'\ntype = 'tetra-pei'\n"
	of := func(keys string) string { return parsed(t, "/dev", gatewayText+pei+keys).Gateway.Links[1].Fingerprint }
	plain := of("device = '/dev/radio'")
	same(t, of("baud = 38400\ndevice = 'radio'\nrate = 1\ncancel_status = 0x8002"), plain)
	if of("device = '/dev/radio'\nbaud = 9600") == plain || of("device = 'a'\nstartup = ['AT', 'AT']") == of("device = 'a'\nstartup = ['AT AT']") {
		t.Error("different options have one fingerprint")
	}
}

func TestOpenUsesTheLinksOptions(t *testing.T) {
	same(t, parsed(t, "/etc", gatewayText+"technology = 'p25'").Gateway.Links[0].Open().Capabilities().Technology, "p25")
}
