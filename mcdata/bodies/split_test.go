package bodies

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"mime"
	stdmultipart "mime/multipart"
	"slices"
	"strings"
	"testing"
)

const mixed = "multipart/mixed;boundary=b"

func show(parts []Part) string {
	var s []string
	for _, p := range parts {
		s = append(s, p.Type+"="+string(p.Content))
	}
	return strings.Join(s, "|")
}

// withLength is a multipart of one part that states a length.
func withLength(length int, content string) string {
	return fmt.Sprintf("--b\r\nContent-Type: a/a\r\nContent-Length:   %d \r\n\r\n%s--b--", length, content)
}

var accepted = []struct{ name, contentType, body, want string }{
	{"no body", "", "", ""},
	{"lone body", "A/B; charset=x", "\x00\r\n", "a/b=\x00\r\n"},
	{"binary stays exact", mixed,
		"--b\r\nContent-Type: a/a\r\n\r\n\r\n\x00--b\r\n--bb\r\n--b--x\r\n\r\n--b\r\ncontent-type:B/B;x=y\r\n\r\n\r\r\n--b--\r\n",
		"a/a=\r\n\x00--b\r\n--bb\r\n--b--x\r\n|b/b=\r"},
	{"preamble, padding and epilogue", mixed, "hello\r\n--b \t\r\nc: a/a\r\n\r\nx\r\n--b-- \r\nbye", "a/a=x"},
	{"bare line feeds", mixed, "--b\nContent-Type: a/a\n\nx\r\n--b--", "a/a=x\r"},
	{"folded header", mixed, "--b\r\nContent-Type:\r\n a/a;\r\n\tx=y\r\nContent-ID: <1>\r\n\r\n x\r\n--b--", "a/a= x"},
	{"no header, no content", mixed, "--b\r\n\r\nx\r\n--b\r\nc: a/a\r\n\r\n--b\r\nc: b/b\r\n--b--", "text/plain=x|a/a=|b/b="},
	{"unquoted boundary", "Multipart/Related; type=x/y ; Boundary = =_a/b:c. ;z", "--=_a/b:c.\r\n\r\nx\r\n--=_a/b:c.--", "text/plain=x"},
	{"quoted boundary", `multipart/mixed;x=";boundary=no";boundary="a; b"`, "--a; b\r\n\r\nx\r\n--a; b--", "text/plain=x"},
	{"base64", mixed, "--b\r\nc: a/a\r\nContent-Transfer-Encoding: BASE64\r\n\r\nAAEC\r\n /w==\r\n\r\n--b--", "a/a=\x00\x01\x02\xff"},
	{"quoted-printable", mixed, "--b\r\nc: a/a\r\nContent-Transfer-Encoding: quoted-printable\r\n\r\n=00=\r\nx\r\n--b--", "a/a=\x00x"},
	{"nested", mixed, "--b\r\nc: multipart/mixed;boundary=i\r\n\r\n--i\r\nc: a/a\r\n\r\nx\r\n--i--\r\n--b\r\nc: b/b\r\n\r\ny\r\n--b--", "a/a=x|b/b=y"},
	{"true length", mixed, withLength(3, "x\r\n\r\n"), "a/a=x\r\n"},
	{"length before a blank line", mixed, withLength(1, "x\r\n\r\n"), "a/a=x"},
	{"length without a line end", mixed, withLength(1, "x"), "a/a=x"},
	{"length around a boundary", mixed, withLength(9, "x\r\n--b\r\ny\r\n"), "a/a=x\r\n--b\r\ny"},
	{"length too short", mixed, withLength(1, "xyz\r\n"), "a/a=xyz"},
	{"length one too long", mixed, withLength(2, "x\r\n"), "a/a=x"},
	{"length two too long", mixed, withLength(3, "x\r\n"), "a/a=x"},
	{"length far too long", mixed, withLength(999, "x\r\n"), "a/a=x"},
}

func TestSplit(t *testing.T) {
	for _, c := range accepted {
		if parts, err := Split(c.contentType, []byte(c.body)); err != nil || show(parts) != c.want {
			t.Errorf("%s: got %q, %v; want %q", c.name, show(parts), err, c.want)
		}
	}
}

func TestSplitRefuses(t *testing.T) {
	for _, c := range []struct{ contentType, body, want string }{
		{"", "x", "no media type"},
		{"multipart/mixed", "--\r\n\r\nx\r\n----", "needs a boundary"},
		{mixed, "--c\r\n\r\nx\r\n--c--", "does not hold its boundary"},
		{mixed, "--b\r\nx\r\n--b--", "without a colon"},
		{mixed, "--b\r\nc: a/a\rVia: x\r\n\r\nx\r\n--b--", "no media type"},
		{mixed, "--b\r\nContent-Transfer-Encoding: base64\r\n\r\n!!\r\n--b--", "base64"},
		{mixed, "--b\r\nContent-Transfer-Encoding: gzip\r\n\r\nx\r\n--b--", "unsupported"},
	} {
		if _, err := Split(c.contentType, []byte(c.body)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v, want %q", c.body, err, c.want)
		}
	}
}

func TestEveryCutIsRefused(t *testing.T) {
	const body = "--b\r\nc: a/a\r\n\r\nx\r\n--b\r\nc: b/b\r\nContent-Length: 1\r\n\r\ny\r\n--b--"
	for n := 1; n <= len(body); n++ {
		if parts, err := Split(mixed, []byte(body[:n])); (err == nil) != (n == len(body)) {
			t.Errorf("%q gives %q, %v", body[:n], show(parts), err)
		}
	}
}

func TestLimits(t *testing.T) {
	for limit, build := range map[int]func(int) (string, []byte){
		MaxSize:  func(n int) (string, []byte) { return "a/a", make([]byte, n) },
		MaxParts: func(n int) (string, []byte) { return Join(make([]Part, n)) },
		MaxDepth: func(n int) (contentType string, body []byte) {
			for range n {
				contentType, body = Join([]Part{{Type: contentType, Content: body}, {}})
			}
			return contentType, body
		},
	} {
		if _, err := Split(build(limit)); err != nil {
			t.Errorf("at the limit of %d: %v", limit, err)
		}
		if _, err := Split(build(limit + 1)); !errors.Is(err, ErrTooLarge) {
			t.Errorf("past the limit of %d: %v", limit, err)
		}
	}
}

func TestJoin(t *testing.T) {
	for _, c := range []struct {
		parts             []Part
		contentType, body string
	}{
		{nil, "", ""},
		{[]Part{{Type: "a/a", Content: []byte("x")}}, "a/a", "x"},
		{[]Part{{Type: "a/a\r\nVia: x", Content: []byte("x")}}, "application/octet-stream", "x"},
		{[]Part{{Type: "a/a", Content: []byte("\x00")}, {Type: "b/b"}}, "multipart/mixed;boundary=mcdata-part",
			"--mcdata-part\r\nContent-Type: a/a\r\n\r\n\x00\r\n--mcdata-part\r\nContent-Type: b/b\r\n\r\n\r\n--mcdata-part--\r\n"},
	} {
		if contentType, body := Join(c.parts); contentType != c.contentType || string(body) != c.body {
			t.Errorf("got %q %q, want %q %q", contentType, body, c.contentType, c.body)
		}
	}
}

// standardSplit is Split by the standard library.
func standardSplit(t *testing.T, contentType string, body []byte) (parts []Part) {
	t.Helper()
	_, parameters, err := mime.ParseMediaType(contentType)
	reader := stdmultipart.NewReader(bytes.NewReader(body), parameters["boundary"])
	for err == nil {
		var p *stdmultipart.Part
		if p, err = reader.NextRawPart(); err == nil {
			var content []byte
			content, err = io.ReadAll(p)
			parts = append(parts, Part{Type: p.Header.Get("Content-Type"), Content: content})
		}
	}
	if !errors.Is(err, io.EOF) {
		t.Fatalf("%q: %v", body, err)
	}
	return parts
}

func TestJoinedContentStaysExact(t *testing.T) {
	pieces := []string{"\r", "\n", "\r\n", "--", "--mcdata-part", "\r\n--mcdata-part--\r\n", "\x00", "\xff", " "}
	random := rand.New(rand.NewPCG(5, 6))
	for range 1000 {
		parts := make([]Part, 2+random.IntN(3))
		for i := range parts {
			parts[i].Type = "a/a"
			for range random.IntN(6) {
				parts[i].Content = append(parts[i].Content, pieces[random.IntN(len(pieces))]...)
			}
		}
		contentType, body := Join(parts)
		ours, err := Split(contentType, body)
		if theirs := standardSplit(t, contentType, body); err != nil || show(ours) != show(parts) || show(theirs) != show(parts) {
			t.Fatalf("%q splits into %q, %v, and by the standard library into %q", body, show(ours), err, show(theirs))
		}
	}
}

func FuzzSplit(f *testing.F) {
	for _, c := range accepted {
		f.Add(c.contentType, []byte(c.body))
	}
	f.Fuzz(func(t *testing.T, contentType string, body []byte) {
		before := slices.Clone(body)
		parts, err := Split(contentType, body)
		if !bytes.Equal(body, before) {
			t.Error("the input was changed")
		}
		if err != nil || len(parts) < 2 {
			return
		}
		if again, err := Split(Join(parts)); err != nil || show(again) != show(parts) {
			t.Errorf("%q is relayed as %q, %v", show(parts), show(again), err)
		}
	})
}

func TestContentID(t *testing.T) {
	contentType, body := Join([]Part{{Type: "a/a", ID: "1@h"}, {Type: "b/b", ID: "2\r\nVia: x"}})
	const want = "--mcdata-part\r\nContent-Type: a/a\r\nContent-ID: <1@h>\r\n\r\n\r\n" +
		"--mcdata-part\r\nContent-Type: b/b\r\n\r\n\r\n--mcdata-part--\r\n"
	if string(body) != want {
		t.Errorf("got %q, want %q", body, want)
	}
	if parts, err := Split(contentType, body); err != nil || parts[0].ID != "1@h" || parts[1].ID != "" {
		t.Errorf("got %q, %v", parts, err)
	}
}
