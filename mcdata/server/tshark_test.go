package server_test

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/iwfd/iwfd/internal/sdp"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/mcdata"
	"github.com/iwfd/iwfd/mcdata/client"
	"github.com/iwfd/iwfd/mcdata/server"
	"github.com/iwfd/iwfd/mcdata/tlv"
)

// tap is a TCP proxy that records each direction of each connection.
type tap struct {
	net.Listener
	mu      sync.Mutex
	streams []*bytes.Buffer
}

// newTap changes what it passes on, but not what it records.
func newTap(t *testing.T, target string, change *strings.Replacer) *tap {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	p := &tap{Listener: listener}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", target); err == nil {
				go p.pass(near, far, change)
				go p.pass(far, near, change)
			}
		}
	}()
	return p
}

func (p *tap) pass(from, to net.Conn, change *strings.Replacer) {
	defer to.Close()
	stream, buffer := new(bytes.Buffer), make([]byte, 1<<16)
	p.mu.Lock()
	p.streams = append(p.streams, stream)
	p.mu.Unlock()
	for n, err := from.Read(buffer); err == nil; n, err = from.Read(buffer) {
		p.mu.Lock()
		stream.Write(buffer[:n])
		p.mu.Unlock()
		_, _ = to.Write([]byte(change.Replace(string(buffer[:n])))) // a broken connection fails the test by itself
	}
}

// decode gives each message to tshark as a packet, and returns the fields that it finds.
func (p *tap) decode(t *testing.T, protocol string, start *regexp.Regexp, fields ...string) string {
	p.mu.Lock()
	defer p.mu.Unlock()
	var dump strings.Builder
	packets := 0
	for _, stream := range p.streams {
		starts := append(start.FindAllIndex(stream.Bytes(), -1), []int{stream.Len()})
		for i := range len(starts) - 1 {
			dump.WriteString(hex.Dump(stream.Bytes()[starts[i][0]:starts[i+1][0]]))
			packets++
		}
	}
	capture := filepath.Join(t.TempDir(), "pcap")
	convert := exec.Command(testenv.Tool(t, "text2pcap"), "-T", "5000,5001", "-", capture)
	convert.Stdin = strings.NewReader(dump.String())
	testenv.Must(t, convert.Run())
	args := []string{"-n", "-r", capture, "-d", "tcp.port==5001," + protocol, "-Y", protocol + " && !_ws.malformed", "-T", "fields", "-E", "separator=|"}
	for _, field := range fields {
		args = append(args, "-e", field)
	}
	out, err := exec.Command(testenv.Tool(t, "tshark"), args...).Output()
	testenv.Must(t, err)
	if sound := bytes.Count(out, []byte("\n")); sound != packets {
		t.Errorf("only %d of %d %s packets are sound:\n%s", sound, packets, protocol, out)
	}
	return string(out)
}

func TestWiresharkReadsEveryService(t *testing.T) {
	s := newSite(t, home, withUsers(server.User{ID: ben, MayRelease: true}))
	probe, err := s.Node().Media().Offer(s.Node().ClientParty(s.listen[0], nil), sdp.MSRP{}) // to learn the listener's port
	testenv.Must(t, err)
	probe.Close()
	media := fmt.Sprint("127.0.0.1:", probe.Local.Port)
	msrp := newTap(t, media, strings.NewReplacer())
	sip := newTap(t, fmt.Sprint("127.0.0.1:", s.listen[0].Port), strings.NewReplacer(media+"/", msrp.Addr().String()+"/"))
	tapped := func(o *client.Options) { o.Server = sip.Addr().String() }
	a, b := s.member(anna, tapped), s.member(ben, tapped)

	session := a.open(client.Invitation{Group: fire, Priority: mcdata.ImminentPeril})
	testenv.Must(t, sayIn(t, session, "hello"))
	a.sees("DELIVERED")
	testenv.Must(t, session.SetPriority(deadline(t), mcdata.Emergency))
	testenv.Must(t, releasing(t, b.sees("now has priority").Session, tlv.AuthorisedRelease, 0))
	a.sees("closed")
	content := strings.Repeat("0123456789", 5000)
	testenv.Must(t, a.stream(toBen, content, func() { b.downloads(b.offered(), content) }))
	a.sees("COMPLETED")
	a.share(fileFor(toBen, "map"))
	b.downloads(b.offered(), "map")
	testenv.Must(t, a.try(client.Message{To: ben, Payloads: []tlv.Payload{tlv.NewText("standalone")}, MediaPlane: true}))
	_, err = a.OpenTunnel(deadline(t), ben)
	testenv.Must(t, err)
	b.sees("IP connectivity")

	decoded := sip.decode(t, "sip", regexp.MustCompile(`SIP/2.0 \d{3} |(INVITE|ACK|BYE|INFO|MESSAGE|REGISTER|PUBLISH|SUBSCRIBE|NOTIFY) sip:\S+ SIP/2.0\r\n`),
		"sip.Method", "sip.Status-Code", "sip.Resource-Priority", "sdp.media.media", "sdp.media.proto")
	decoded += msrp.decode(t, "msrp", regexp.MustCompile(`MSRP \w+ (SEND|REPORT|\d{3})`), "msrp.method", "msrp.status.code", "msrp.content.type", "msrp.cnt.flg")
	for _, want := range []string{
		"INVITE||mcpttp.14|message|TCP/MSRP", "INVITE||mcpttp.15|message|TCP/MSRP", "INVITE||mcpttp.0|application|udp", "|200||message|TCP/MSRP",
		"ACK||||", "INFO||||", "BYE||||", "MESSAGE||||", "SEND||application/vnd.3gpp.mcdata-file|+", "SEND||application/vnd.3gpp.mcdata-signalling|$", "|200||$",
	} {
		if !slices.Contains(strings.Split(decoded, "\n"), want) {
			t.Errorf("no %s in\n%s", want, decoded)
		}
	}
}
