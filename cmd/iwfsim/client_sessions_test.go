package main

import (
	"bufio"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/testenv"
)

func TestTwoScriptsUseEverySessionAndFileService(t *testing.T) {
	const packet, content = "4500001400000000400100007f0000017f000001", "a map"
	at, dir := mcdataServer(t), t.TempDir()
	path := func(name string) string { return filepath.Join(dir, name) }
	testenv.Must(t, os.WriteFile(path("map"), []byte(content), 0o600))
	testenv.Must(t, os.Mkdir(path("downloads"), 0o700))
	script := func(user string, out io.Writer, lines ...string) error {
		args := []string{"client", at, "--user=sip:" + user + "@lab.test", "--secret=" + tokenSecret, "--downloads=" + path("downloads"), "--do=join fire"}
		for _, line := range lines {
			for command := range strings.SplitSeq(line, "; ") {
				args = append(args, "--do="+command)
			}
		}
		return runCommand(t, nil, out, args...)
	}

	screen, out := io.Pipe()
	go func() {
		out.CloseWithError(script("ben", out, "groups",
			"wait 123456789",
			"wait IMMINENT PERIL; wait hello; say reply; wait EMERGENCY; release warn; wait EXTENSION REQUEST; release deny; wait closed",
			"wait "+packet+"; packet "+packet+"; wait IP connectivity session closed",
			"wait offered; later; deferred; fetch "+path("first"),
			"wait offered; fetch "+path("second"),
			"wait mandatory; wait downloaded; wait downloaded; wait downloaded; tell anna done",
			"wait offered; wait FILE DELETED",
			"wait offered; decline"))
	}()
	lines := bufio.NewScanner(screen)
	lines.Buffer(nil, 1<<20)
	for lines.Scan() && lines.Text() != "groups: sip:fire@lab.test affiliated" {
		t.Log(lines.Text())
	}
	anna := make(chan error, 1)
	go func() {
		anna <- script("anna", io.Discard,
			"bulk ben 65534; wait DELIVERED",
			"session #fire peril; say hello; wait reply; priority emergency; wait INTENT TO RELEASE; release extend; wait REJECTED; wait closed",
			"tunnel ben; packet "+packet+"; wait "+packet+"; bye",
			"file ben "+path("map")+"; wait DEFERRED; wait COMPLETED",
			"stream ben "+path("map")+" emergency; wait COMPLETED",
			"stream ben "+path("map")+" mandatory; wait COMPLETED; wait done",
			"file ben "+path("map")+"; withdraw; wait TERMINATION RESPONSE",
			"file ben "+path("map")+"; wait REQUEST REJECTED")
	}()
	for lines.Scan() {
		t.Logf("%.200s", lines.Text())
	}
	testenv.Must(t, <-anna)
	testenv.Must(t, lines.Err())
	mandatory, _ := filepath.Glob(path("downloads/*"))
	if len(mandatory) != 1 {
		t.Fatal("the downloads are", mandatory)
	}
	for _, name := range append(mandatory, path("first"), path("second")) {
		if got, err := os.ReadFile(name); string(got) != content {
			t.Errorf("%s holds %q (%v)", name, got, err)
		}
	}
}
