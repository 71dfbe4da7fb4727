package server_test

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/iwfd/iwfd/internal/sipnet"
	"github.com/iwfd/iwfd/internal/testenv"
)

func TestBindingEndsWithItsConnectionThoughThePortIsReused(t *testing.T) {
	s := newSite(t, home)
	from, to := &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}, &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(s.listen[0].Port)}
	statusOf := func(req sipnet.Request) string { // each on a new connection from the same port
		conn, err := net.DialTCP("tcp", from, to)
		testenv.Must(t, err)
		defer conn.Close()
		from = conn.LocalAddr().(*net.TCPAddr)
		testenv.Must(t, conn.SetLinger(0))
		testenv.Must(t, conn.SetDeadline(time.Now().Add(patience)))
		head := fmt.Sprintf("%s %s SIP/2.0\r\nVia: SIP/2.0/TCP %v;branch=z9hG4bK%[1]s\r\nFrom: <%[4]s>;tag=1\r\nTo: <%[4]s>\r\nCall-ID: 1\r\nCSeq: 1 %[1]s\r\n",
			req.Method, req.URI, from, anna)
		for _, h := range req.Headers {
			head += h.Name + ": " + h.Value + "\r\n"
		}
		_, err = fmt.Fprintf(conn, "%sContent-Type: %s\r\nContent-Length: %d\r\n\r\n%s", head, req.ContentType, len(req.Body), req.Body)
		testenv.Must(t, err)
		line, err := bufio.NewReader(conn).ReadString('\n')
		testenv.Must(t, err)
		return strings.Fields(line)[1]
	}
	if got := statusOf(register(anna, tokenFor(t, anna, time.Hour), "Contact: <sip:127.0.0.1:1>")); got != "200" {
		t.Fatal("REGISTER got", got)
	}
	if got := statusOf(message(anna, pf, oneToOne(t, anna))); got != "404" {
		t.Error("a MESSAGE from the next user of the port got", got)
	}
}
