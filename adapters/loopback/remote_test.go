package loopback

import (
	"bufio"
	"fmt"
	"hash/crc32"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/internal/testenv"
	"github.com/iwfd/iwfd/lmr"
)

func TestSocket(t *testing.T) {
	options := Options{Technology: "tetra", Socket: filepath.Join(t.TempDir(), "air")}
	stale, err := net.ListenUnix("unix", &net.UnixAddr{Name: options.Socket})
	testenv.Must(t, err)
	stale.SetUnlinkOnClose(false)
	testenv.Must(t, stale.Close())

	link, host := New(options), linktest.NewHost(t)
	host.Start(link)
	if New(options).Start(host) == nil {
		t.Error("a second link took the socket")
	}
	conn, err := net.Dial("unix", options.Socket)
	testenv.Must(t, err)
	defer conn.Close()
	lines := bufio.NewScanner(conn)
	expect := func(command, want string) {
		t.Helper()
		fmt.Fprint(conn, command)
		if lines.Scan(); !strings.HasPrefix(lines.Text(), want) {
			t.Errorf("%q was answered %q, want %q", command, lines.Text(), want)
		}
	}
	for _, bad := range []string{"", "dance", "talk", "talk 1 2-1 7-7 1", "talk 1 1-1 7-7 1025", "talk 1 1-1 7-7 1 1", "alarm 0", "alarm 16777216"} {
		expect(bad+"\n", "error ")
	}
	expect("talk 12 1-3 7-10 4\n", "ok 12 0")
	expect("alarm 5\n", "ok")
	pairs, got := map[[2]lmr.ID]bool{}, host.Received.All()
	for _, m := range got {
		pairs[[2]lmr.ID{m.From, m.To.ID}] = true
	}
	if len(got) != 13 || len(pairs) != 13 || got[12].From != 5 || got[12].Body != (lmr.Alarm{}) {
		t.Errorf("the gateway received %+v", got)
	}

	send := func(text string, urgent bool) {
		testenv.Must(t, link.Send(t.Context(), lmr.Message{To: lmr.Address{ID: 1}, Urgent: urgent, Body: lmr.Text{Text: text}}))
	}
	send("a", false)
	send("unwatched", true)
	send("b", false)
	expect("count\n", fmt.Sprint("ok 2 ", crc32.ChecksumIEEE([]byte("a"))+crc32.ChecksumIEEE([]byte("b")), " "))
	expect("watch\n", "ok")
	send("routine", false)
	send("EMERGENCY\nok", true)
	expect("", `"EMERGENCY\nok"`)
}

func TestSocketReplacesNoFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "notes")
	testenv.Must(t, os.WriteFile(path, []byte("kept"), 0o600))
	err := New(Options{Socket: path}).Start(linktest.NewHost(t))
	if content, _ := os.ReadFile(path); err == nil || string(content) != "kept" {
		t.Errorf("Start gave %v, and the file holds %q", err, content)
	}
}
