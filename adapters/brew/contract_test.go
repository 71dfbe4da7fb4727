package brew

import (
	"crypto/x509"
	"encoding/pem"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/adapters/brew/brewsim"
	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func listening(t *testing.T) Options {
	o := DefaultOptions()
	o.Listen = "ws://" + linktest.FreeAddress(t)
	o.Username, o.Password, o.AckWithin = "100200", "correct horse", linktest.Patience
	return o
}

func connecting(to Options) Options {
	to.Listen, to.Connect, to.TLSCert, to.TLSKey = "", to.Listen, "", ""
	return to
}

func TestContract(t *testing.T) {
	for _, role := range []string{"server", "client"} {
		t.Run(role, func(t *testing.T) {
			linktest.Run(t, func(t *testing.T, fleet *radiosim.Fleet) linktest.Rig {
				o, start := listening(t), brewsim.StartCell
				config := brewsim.Config{URL: o.Listen, Username: o.Username, Password: o.Password}
				if role == "client" {
					o, start = connecting(o), brewsim.StartCore
				}
				var station *brewsim.Station
				return linktest.Rig{
					Link: New(o),
					Up: func() {
						station = must(start(fleet, config))
						t.Cleanup(func() { station.Close() })
					},
					Down: func() { station.Close() },
					Hears: linktest.ReportRequests | linktest.GroupTexts | linktest.Statuses | linktest.Data | linktest.Alarms |
						linktest.Locations | linktest.Presences | linktest.Attachments,
					Native: []byte{0x09, 0x01, 'h', 'i'}, NativeHeard: lmr.Text{Text: "hi", Immediate: true},
				}
			})
		})
	}
}

func TestSimulatedCellReturnsAndDropsGroups(t *testing.T) {
	s := newSite(t, func(o *Options) { o.AckWithin = 100 * time.Millisecond })
	fleet := radiosim.New(radiosim.Config{Radios: []lmr.ID{1}, Talkgroups: []lmr.ID{91}})
	defer fleet.Close()
	o := s.options
	cell := must(brewsim.StartCell(fleet, brewsim.Config{URL: o.Listen, Username: o.Username, Password: o.Password, Announce: true, DropGroups: true}))
	defer cell.Close()
	s.expect("1>0 lmr.Presence{true}", "1>91 lmr.Attachment{true}")
	s.restart()
	s.expect("1>0 lmr.Presence{true}", "1>91 lmr.Attachment{true}")
	if err := s.send(lmr.Address{ID: 91, Kind: lmr.Group}, 1, 0); err == nil || !strings.Contains(err.Error(), "set fan_out") {
		t.Errorf("got %v", err)
	}
}

// reasons is a host that keeps why its link is down.
type reasons struct {
	*linktest.Host
	radiosim.Journal[string]
}

func (r *reasons) SetState(_ bool, reason string) { r.Add(reason) }

func TestTLS(t *testing.T) {
	server := listening(t)
	address := strings.TrimPrefix(server.Listen, "ws://")
	authority := testenv.NewAuthority(t)
	certificate := authority.Issue(netip.MustParseAddrPort(address).Addr().String())
	write := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "file.pem")
		if err := os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	server.Listen = "wss://" + address
	server.TLSCert = write("CERTIFICATE", certificate.Certificate[0])
	server.TLSKey = write("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)))
	core := linktest.NewHost(t)
	core.Start(New(server))

	for advice, change := range map[string]func(*Options){
		"certificate":                      func(o *Options) { o.TLSCA = "" },
		"check the user name and password": func(o *Options) { o.Password = "wrong" },
		"":                                 func(*Options) {},
	} {
		client := connecting(server)
		client.TLSCA = write("CERTIFICATE", authority.Root.Certificate[0])
		change(&client)
		host, l := &reasons{Host: linktest.NewHost(t)}, New(client)
		if err := l.Start(host); err != nil {
			t.Fatal(err)
		}
		reason := must(host.Take(linktest.Context(t), func(string) bool { return true }))
		if !strings.Contains(reason, advice) || (reason == "") != (advice == "") {
			t.Errorf("down because of %q, want %q", reason, advice)
		}
		l.Close()
	}
}

func TestCheck(t *testing.T) {
	for keys, o := range map[string]Options{
		"":                  {Connect: "wss://core.example.org"},
		"listen":            {},
		"username password": {Listen: "ws://127.0.0.1:8080"},
		"connect":           {Connect: "ws://user:secret@core.example.org"},
		"connect listen":    {Listen: "tcp://127.0.0.1:1", Connect: "ws://127.0.0.1", Username: "1", Password: "p"},
		"username tls_cert": {Listen: "wss://127.0.0.1", Username: `a"b`, Password: "p"},
		"tls_cert tls_ca":   {Connect: "wss://127.0.0.1", TLSKey: "key", TLSCA: os.DevNull},
	} {
		var got []string
		for _, mistake := range o.Check() {
			got = append(got, mistake.Key)
		}
		if strings.Join(got, " ") != keys {
			t.Errorf("%+v: got %v, want mistakes in %q", o, o.Check(), keys)
		}
	}
}
