package pei

import (
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/adapters/pei/peisim"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
)

func plug(t *testing.T, fleet *radiosim.Fleet, config peisim.Config) *peisim.Terminal {
	terminal, err := peisim.Start(fleet, config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { terminal.Close() })
	return terminal
}

func TestContract(t *testing.T) {
	linktest.Run(t, func(t *testing.T, fleet *radiosim.Fleet) linktest.Rig {
		o := DefaultOptions()
		o.Device = filepath.Join(t.TempDir(), "pei")
		var terminal *peisim.Terminal
		return linktest.Rig{
			Link:   New(o),
			Up:     func() { terminal = plug(t, fleet, peisim.Config{Link: o.Device}) },
			Down:   func() { terminal.Close() },
			Hears:  linktest.ReportRequests | linktest.GroupTexts | linktest.Statuses | linktest.Data | linktest.Alarms | linktest.Locations,
			Native: []byte{0x09, 0x01, 'h', 'i'}, NativeHeard: lmr.Text{Text: "hi", Immediate: true},
		}
	})
}

func TestTextThroughASerialServer(t *testing.T) {
	var cable radiosim.Journal[peisim.Line]
	b := linktest.Start(t, func(t *testing.T, fleet *radiosim.Fleet) linktest.Rig {
		device, err := os.OpenFile(plug(t, fleet, peisim.Config{Observe: cable.Add}).Path(), os.O_RDWR|syscall.O_NOCTTY, 0)
		if err != nil {
			t.Fatal(err)
		}
		server, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { server.Close(); device.Close() })
		go func() {
			if conn, err := server.Accept(); err == nil {
				defer conn.Close()
				go func() { _, _ = io.Copy(conn, device) }()
				_, _ = io.Copy(device, conn)
			}
		}()
		o := DefaultOptions()
		o.Device = "tcp://" + server.Addr().String()
		return linktest.Rig{Link: New(o)}
	})
	b.Send(lmr.Message{To: lmr.Address{ID: linktest.Radio}, Ref: 7, Want: lmr.ReportReceived, Body: lmr.Text{Text: "\x1aAT\r"}})
	linktest.Await[lmr.Report](b.Host)
	for _, want := range []string{"> AT+CMGS=2001,64 820407011A41540D", "< +CMGS: 0,4,7", "< 82100007"} {
		if _, err := cable.Take(linktest.Context(t), func(l peisim.Line) bool { return l.String() == want }); err != nil {
			t.Errorf("%s is not among %v", want, cable.All())
		}
	}
}

func TestCheck(t *testing.T) {
	o := DefaultOptions()
	if o.Device = "/dev/ttyUSB0"; o.Check() != nil {
		t.Errorf("the defaults give %v", o.Check())
	}
	o.Device, o.Startup = "", []string{"ATE0\rATZ", "+CREG?", "AT+CMGS=1,16", "AT+CMGS=?"}
	var keys []string
	for _, mistake := range o.Check() {
		keys = append(keys, mistake.Key)
	}
	if got := strings.Join(keys, " "); got != "device startup startup startup" {
		t.Errorf("mistakes in %s", got)
	}
}
