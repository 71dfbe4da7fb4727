package msrp

import (
	"encoding/hex"
	"io"
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/testenv"
)

// recorder keeps each frame that is written to it.
type recorder struct {
	piped
	frames chan string
}

func (r recorder) Write(frame []byte) (int, error) {
	r.frames <- hex.Dump(frame)
	return len(frame), nil
}

func TestWiresharkReadsOurFrames(t *testing.T) {
	tshark, text2pcap := testenv.Tool(t, "tshark"), testenv.Tool(t, "text2pcap")
	e := endpoint(t, Options{})
	s := awaiting(t, e, SessionOptions{})
	near, far := net.Pipe()
	defer far.Close()
	wire := recorder{piped{near}, make(chan string, 8)}
	e.accept(wire, false)
	_, err := io.WriteString(far, chunk(s, "m001", "1-2/2", "ab$", "Success-Report: yes\r\n"))
	testenv.Must(t, err)
	m := receive(t, s)
	_, err = io.ReadAll(m)
	testenv.Must(t, err)
	m.Answer(OK)
	dump := <-wire.frames + <-wire.frames
	send(t, s, Outgoing{Body: strings.NewReader(strings.Repeat("x", chunkSize+5)), Size: chunkSize + 5})
	dump += <-wire.frames + <-wire.frames

	capture := filepath.Join(t.TempDir(), "msrp.pcap")
	convert := exec.Command(text2pcap, "-T", "2855,2855", "-", capture)
	convert.Stdin = strings.NewReader(dump)
	testenv.Must(t, convert.Run())
	out, err := exec.Command(tshark, "-n", "-r", capture, "-d", "tcp.port==2855,msrp", "-Y", "!_ws.malformed", "-T", "fields", "-E", "separator=|",
		"-e", "msrp.method", "-e", "msrp.status.code", "-e", "msrp.byte.range", "-e", "msrp.status", "-e", "msrp.cnt.flg").Output()
	testenv.Must(t, err)
	same(t, string(out), "|200|||$\nREPORT||1-2/2|000 200 OK|$\nSEND||1-*/32773||+\nSEND||32769-32773/32773||$\n")
}
