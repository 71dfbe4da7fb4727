package msrp

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/iotest"
)

const paths = "To-Path: msrp://b:1/x;tcp\r\nFrom-Path: msrp://a:2/y;tcp\r\n"

var frames = []struct {
	wire, body string
	flag       byte
}{
	{"MSRP a786 SEND\r\n" + paths + "Message-ID: 8765\r\nByte-Range: 1-0/0\r\n-------a786$\r\n", "", '$'},
	{"MSRP a786 200 OK\r\n" + paths + "-------a786$\r\n", "", '$'},
	{"MSRP a786 REPORT\r\n" + paths + "Message-ID: 8765\r\nByte-Range: 1-9/9\r\nStatus: 000 200 OK\r\n-------a786$\r\n", "", '$'},
	{"MSRP a786 SEND\r\n" + paths + "Content-Type: a/b\r\n\r\n\r\n-------a786#\r\n", "", '#'},
	{"MSRP a786 SEND\r\n" + paths + "Content-Type: a/b\r\n\r\n\x00\r\n-------a7867$\r\n\r\n-------a786+\r\n", "\x00\r\n-------a7867$\r\n", '+'},
}

func readWhole(r io.Reader) (h *head, body []byte, flag byte, err error) {
	p := newParser(r)
	h, err = p.head()
	for err == nil && p.flag == 0 {
		var piece []byte
		piece, err = p.piece()
		body = append(body, piece...)
	}
	return h, body, p.flag, err
}

func TestFixedFrames(t *testing.T) {
	for _, c := range frames {
		for _, r := range []io.Reader{strings.NewReader(c.wire), iotest.OneByteReader(strings.NewReader(c.wire))} {
			h, body, flag, err := readWhole(r)
			fails(t, err, nil)
			same(t, []string{string(body), string(flag)}, []string{c.body, string(c.flag)})
			same(t, string(h.appendFrame(nil, body, flag)), c.wire)
		}
	}
}

func TestBadFraming(t *testing.T) {
	for _, wire := range []string{
		"GET / HTTP/1.1\r\n", "MSRP a786\r\n", "MSRP a786 SEND\n", "MSRP a786 SEND\r\n-------a786$\r\n",
		"MSRP a786 SEND\r\nno colon\r\n", "MSRP a786 SEND\r\nX: a\rb\r\n", "MSRP a786 SEND\r\nX: " + strings.Repeat("x", maxHead),
	} {
		_, _, _, err := readWhole(strings.NewReader(wire))
		fails(t, err, errFraming)
	}
}

func TestURI(t *testing.T) {
	u, err := parseURI("MSRPS://user@[2001:db8::1]/a+b=/c;TCP;x=1")
	fails(t, err, nil)
	same(t, u.String(), "msrps://[2001:db8::1]:2855/a+b=/c;tcp")
	for _, bad := range []string{"", "sip:a", "msrp://h:1/s", "msrp://h:70000/s;tcp", "msrp://h/s t;tcp", "msrp:///s;tcp"} {
		if _, err := parseURI(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}

// What is parsed does not depend on how the stream is cut, and survives writing.
func FuzzParser(f *testing.F) {
	for _, c := range frames {
		f.Add([]byte(c.wire))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		h, body, flag, err := readWhole(bytes.NewReader(wire))
		_, slowBody, slowFlag, slowErr := readWhole(iotest.OneByteReader(bytes.NewReader(wire)))
		same(t, errors.Is(slowErr, io.EOF), errors.Is(err, io.EOF))
		if err != nil {
			return
		}
		same(t, append(slowBody, slowFlag), append(bytes.Clone(body), flag))
		_ = sessionIn(h.to)
		if r, ok := parseRange(h.byteRange); ok {
			again, _ := parseRange(r.String())
			same(t, again == r, true)
		}
		if written := h.appendFrame(nil, body, flag); len(written) < maxHead {
			again, _, _, err := readWhole(bytes.NewReader(written))
			fails(t, err, nil)
			same(t, *again == *h, true)
		}
	})
}
