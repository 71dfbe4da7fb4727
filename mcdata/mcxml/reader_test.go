package mcxml

import (
	"encoding/xml"
	"fmt"
	"strings"
	"testing"
)

// outline prints an element as name[attributes]"text"(children).
func outline(e *element) string {
	s := e.name
	if e.space != "" {
		s = "{" + e.space + "}" + s
	}
	if len(e.attributes) > 0 {
		s += fmt.Sprint(e.attributes)
	}
	if e.text != "" {
		s += `"` + e.text + `"`
	}
	for i := range e.children {
		s += "(" + outline(&e.children[i]) + ")"
	}
	return s
}

var wellFormed = map[string]string{
	"<a/>\x00": "a",
	"<a>1\r\n2\r3&#13;<![CDATA[4\r\r\n5]]></a>":                                                "a\"1\n2\n3\r4\n\n5\"",
	"\uFEFF\r\n<?xml version='1.0'?><!-- <b> --><a\r\n x = ' 1>\"' y=\"&lt;\" ></a\t>\n<?pi?>": `a[{x 1>"} {y <}]`,
	`<a> x&amp;&#x1F692;&#252;<!--c--> <![CDATA[<&amp;]]><b-1.c/>y </a>`:                       `a"x&🚒ü <&amp;y"(b-1.c)`,
	`<a xmlns="d" xmlns:p="1"><p:b xmlns:p="2" p:x="3"/><p:b/><c xmlns=""/><c/><q:e/></a>`:     `{d}a({2}b)({1}b)(c)({d}c)(e)`,
	"<?xml version=\"1.0\" encoding='ISO-8859-1'?><a>\xfc</a>":                                 `a"ü"`,
	"<?xml version=\"1.0\" encoding=\"windows-1252\"?><a>\x80</a>":                             `a"€"`,
	`<?xml version="1.0" encoding="UTF-8"?><a>ü</a>`:                                           `a"ü"`,
	`<?xml version="1.0" encoding="KOI8-R"?><a>ascii</a>`:                                      `a"ascii"`,
	"\xff\xfe<\x00a\x00>\x00\x9f\x03<\x00/\x00a\x00>\x00":                                      `a"Ο"`,
}

func TestParse(t *testing.T) {
	for document, want := range wellFormed {
		if e, err := new(reader).parse([]byte(document)); err != nil {
			t.Errorf("%q: %v", document, err)
		} else if got := outline(e); got != want {
			t.Errorf("%q gives %s, want %s", document, got, want)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for _, document := range []string{
		"", "text", "<a/><a/>", "<a/>x", "x<a/>", "<a/></a>", "<a></b>", "<a><b></a></b>", "<p:a></q:a>", "<1/>", "<>",
		"<a x/>", "<a x=1/>", `<a x="1" x="2"/>`, `<a x="&"/>`, "<a>&nbsp;</a>", "<a>&amp</a>", "<a>&#0;</a>",
		"<a>&#xD800;</a>", "<a>&#x110000;</a>", "<a>\x01</a>", "<a>\xfc</a>", "<a>\uFFFF</a>",
		"<?xml version='1.0' encoding='KOI8-R'?><a>\xfc</a>",
		"<!DOCTYPE a><a/>", `<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>`,
	} {
		if e, err := new(reader).parse([]byte(document)); err == nil {
			t.Errorf("%q is accepted as %s", document, outline(e))
		}
	}
}

func TestEveryCutIsRefused(t *testing.T) {
	const document = `<?xml version="1.0"?><a x="1"><!--c--><b><![CDATA[d]]>&amp;</b><c/></a>`
	for n := range len(document) + 1 {
		if _, err := new(reader).parse([]byte(document[:n])); (err == nil) != (n == len(document)) {
			t.Errorf("%q: %v", document[:n], err)
		}
	}
}

func TestLimits(t *testing.T) {
	for limit, document := range map[int]func(int) string{
		MaxSize:  func(n int) string { return "<a>" + strings.Repeat("x", n-7) + "</a>" },
		MaxDepth: func(n int) string { return strings.Repeat("<a>", n) + strings.Repeat("</a>", n) },
	} {
		checkLimit(t, limit, document)
	}
	checkLimit(t, MaxAttributes, func(n int) string {
		tag := "<a"
		for i := range n {
			tag += fmt.Sprintf(` x%d=""`, i)
		}
		return tag + "/>"
	})
}

func checkLimit(t *testing.T, limit int, document func(int) string) {
	t.Helper()
	if _, err := new(reader).parse([]byte(document(limit))); err != nil {
		t.Errorf("at the limit of %d: %v", limit, err)
	}
	if _, err := new(reader).parse([]byte(document(limit + 1))); err == nil || !strings.Contains(err.Error(), fmt.Sprint(limit)) {
		t.Errorf("past the limit of %d: %v", limit, err)
	}
}

// standardElement is an element as encoding/xml reads it.
type standardElement struct {
	XMLName  xml.Name
	Text     string            `xml:",chardata"`
	Children []standardElement `xml:",any"`
}

func (s standardElement) equals(e *element) bool {
	if s.XMLName.Local != e.name && !strings.Contains(s.XMLName.Local, ":") ||
		trim(s.Text) != e.text || len(s.Children) != len(e.children) {
		return false
	}
	for i, child := range s.Children {
		if !child.equals(&e.children[i]) {
			return false
		}
	}
	return true
}

// FuzzParse checks that the reader agrees with encoding/xml wherever both accept.
func FuzzParse(f *testing.F) {
	for document := range wellFormed {
		f.Add(document)
	}
	f.Fuzz(func(t *testing.T, document string) {
		e, err := new(reader).parse([]byte(document))
		var want standardElement
		if err == nil && xml.Unmarshal([]byte(document), &want) == nil && !want.equals(e) {
			t.Errorf("%q gives %s, and encoding/xml %+v", document, outline(e), want)
		}
	})
}
