package interop

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/iwfd/iwfd/adapters/pei/peisim"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/config"
	"github.com/iwfd/iwfd/internal/daemon"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testbed"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

const gatewayFile = `
[gateway]
domain = "lmr.example.org"
state_dir = %q
participating_psi = "sip:iwf-pf@lmr.example.org"
controlling_psi = "sip:iwf-cf@lmr.example.org"

[sip]
listen = ["udp://127.0.0.1:0", "tcp://127.0.0.1:0"]

[[peer]]
name = "core"
domains = ["mc.example.org"]
address = "tcp://%s"
participating_psi = "sip:pf@mc.example.org"
controlling_psi = "sip:cf@mc.example.org"

[[link]]
name = "roof"
network = "city"
type = "tetra-pei"
device = %q

[[radios]]
network = "city"
ids = [2001]
`

func TestTextFromSIPpThroughKamailioReachesTheAirAndIsReported(t *testing.T) {
	sipp, kamailio, dir := testenv.Tool(t, "sipp"), testenv.Tool(t, "kamailio"), t.TempDir()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()

	fleet := radiosim.New(radiosim.Config{Radios: []lmr.ID{2001}})
	defer fleet.Close()
	air := fleet.Record()
	terminal, err := peisim.Start(fleet, peisim.Config{})
	testenv.Must(t, err)
	defer terminal.Close()

	port, err := testbed.FreePort()
	testenv.Must(t, err)
	core := testbed.HostPort(port)
	c, err := config.Parse("iwfd.toml", fmt.Appendf(nil, gatewayFile, dir, core, terminal.Path()))
	testenv.Must(t, err)
	d, err := daemon.Start(c, testenv.Log(t))
	testenv.Must(t, err)
	defer d.Close()
	server, requests := mcdataServer(t)
	startCore(ctx, t, kamailio, core, d.Gateway.Node().Endpoint().Addresses()[0], server)

	// The date starts with a zero octet, and the IDs hold zeros and line ends.
	ids := bytes.Repeat([]byte("\x00\r\n-"), 8)
	signalling := append(append([]byte{0x01, 0x00, 0x6A, 0xB6, 0x62, 0x40}, ids...), 0x81)
	testenv.Must(t, os.WriteFile(filepath.Join(dir, "signalling.bin"), signalling, 0o600))
	testenv.Must(t, os.WriteFile(filepath.Join(dir, "payload.bin"), []byte("\x03\x01\x78\x00\x0A\x01Brücke 4"), 0o600))
	run := exec.CommandContext(ctx, sipp, "-sf", testdata(t, "sds.xml"), "-m", "1", "-i", "127.0.0.1", "-ci", "127.0.0.1", "-nostdin", core)
	run.Dir = dir
	if output, err := run.CombinedOutput(); err != nil {
		t.Fatalf("SIPp: %v\n%s", err, output)
	}

	shown, err := air.Take(ctx, func(e radiosim.Event) bool { return e.Kind == radiosim.Shown })
	if err != nil || shown.Radio != 2001 || shown.Text != "anna: Brücke 4" {
		t.Fatalf("the air has %v, %v", shown, err)
	}
	select {
	case req := <-requests:
		if req.Kind != mcnet.Disposition || req.Notifications[0].Type != tlv.Delivered || !bytes.Contains(req.Signalling[0], ids) {
			t.Errorf("the MCData server got %+v", req.Message)
		}
	case <-ctx.Done():
		t.Error("no disposition came back through the core")
	}
}

func mcdataServer(t *testing.T) (sipnet.Address, <-chan *mcnet.Request) {
	endpoint, err := sipnet.Listen(sipnet.Options{Listen: []sipnet.Address{{Transport: sipnet.TCP, Host: "127.0.0.1"}}, Log: testenv.Log(t)})
	testenv.Must(t, err)
	t.Cleanup(endpoint.Close)
	requests := make(chan *mcnet.Request, 10)
	endpoint.Serve(func(_ context.Context, in *sipnet.Incoming) sipnet.Response {
		req, _ := mcnet.Parse(in)
		requests <- req
		return sipnet.Response{Status: mcnet.Accepted}
	})
	return endpoint.Addresses()[0], requests
}

func startCore(ctx context.Context, t *testing.T, kamailio, address string, gateway, server sipnet.Address) {
	uri := func(a sipnet.Address) string {
		return fmt.Sprintf(`"sip:%s:%d;transport=%s"`, a.Host, a.Port, a.Transport)
	}
	dir := t.TempDir()
	cmd := exec.Command(kamailio, "-f", testdata(t, "core.cfg"), "-DD", "-E", "-Y", dir, "-w", dir,
		"-l", "udp:"+address, "-l", "tcp:"+address, "-A", "GATEWAY="+uri(gateway), "-A", "MCDATA="+uri(server))
	cmd.Stderr, cmd.SysProcAttr = t.Output(), &syscall.SysProcAttr{Setpgid: true}
	testenv.Must(t, cmd.Start())
	t.Cleanup(func() {
		testenv.Must(t, syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)) // with its workers
		_ = cmd.Wait()                                                   // it was killed
	})
	for ctx.Err() == nil {
		if conn, err := net.Dial("tcp", address); err == nil {
			conn.Close()
			return
		}
		time.Sleep(20 * time.Millisecond)
	}
	t.Fatal("Kamailio did not start")
}

func testdata(t *testing.T, name string) string {
	path, err := filepath.Abs(filepath.Join("testdata", name))
	testenv.Must(t, err)
	return path
}
