package strict

import (
	"errors"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/iwfd/iwfd/internal/config/source"
)

// maxKeyParts bounds the tables that one dotted key can make.
const maxKeyParts = 8

// parser builds tables from go-toml's expressions.
type parser struct {
	toml    unstable.Parser
	data    []byte
	starts  []int // the offset of each line
	base    int   // the offset at which toml's input starts
	root    *Table
	current *Table
	whole   bool
}

// Parse reads the text of the report's file. After a syntax error it goes on at
// the next key or header. Whole is false if that may have lost a table, which
// makes it pointless to check the tables against each other.
func Parse(r *source.Report, text string) (root *Table, whole bool) {
	dir, err := filepath.Abs(filepath.Dir(r.File))
	if err != nil {
		dir = filepath.Dir(r.File)
	}
	root = &Table{doc: &document{r, dir}, nodes: map[string]*node{}}
	p := &parser{data: []byte(text + "\n"), root: root, current: root, whole: true}
	offset := 0
	for line := range strings.Lines(text + "\n") {
		p.starts = append(p.starts, offset)
		offset += len(line)
	}
	for line, tries := 1, 0; line <= len(p.starts); tries++ {
		if tries > source.MaxMistakes {
			return root, false
		}
		line = p.parseFrom(line)
	}
	return root, p.whole
}

// parseFrom reads until a syntax error, and returns the line to go on at.
func (p *parser) parseFrom(line int) (resume int) {
	p.base = p.starts[line-1]
	p.toml.Reset(p.data[p.base:])
	first, last := line, line-1 // the lines of the latest expression
	for p.toml.NextExpression() {
		e := p.toml.Expression()
		keys, at := p.keys(e)
		first, last = at, at
		if e.Kind == unstable.KeyValue {
			last = p.lineOf(e.Raw.Offset + e.Raw.Length - 1)
			p.set(p.current, e)
		} else {
			p.open(keys, at, e.Kind == unstable.ArrayTable)
		}
	}
	failure, failed := errors.AsType[*unstable.ParserError](p.toml.Error())
	if !failed {
		return len(p.starts) + 1
	}
	// The highlight is a slice of data, so its capacity tells where it starts.
	at := p.lineOf(uint32(max(0, cap(p.data)-cap(failure.Highlight)-p.base)))
	if at > last {
		for first = last + 1; first < at && blankLine.MatchString(p.line(first)); {
			first++
		}
	}
	return p.skip(first, at, failure.Message)
}

var (
	blankLine  = regexp.MustCompile(`^\s*(#.*)?$`)
	keyLine    = regexp.MustCompile(`^\s*([\w-]+)\s*=\s*(.*)`)
	headerLine = regexp.MustCompile(`^\s*\[\[?\s*[A-Za-z]`)
	// go-toml shows the first octet of a longer character as if it were one.
	halfCharacter = regexp.MustCompile(` U\+00[89A-F].( '.')?`)
	secretWord    = regexp.MustCompile(`(?i)pass|secret`)
)

// skip reports an error at a line of the expression that starts at first.
func (p *parser) skip(first, at int, problem string) (resume int) {
	starts := func(line int) bool { return keyLine.MatchString(p.line(line)) || headerLine.MatchString(p.line(line)) }
	for resume = max(at, first+1); resume <= len(p.starts) && !starts(resume); {
		resume++
	}
	if at == resume || at == len(p.starts) {
		at = first // it was left open, which showed only at the next one
	}
	place := source.Place{File: p.root.doc.File, Line: at}
	advice := `write key = "value", a [table] or a # comment`
	if match := keyLine.FindStringSubmatch(p.line(first)); match != nil {
		place.Key, advice = p.current.dotted(match[1]), valueAdvice(match[2], p.line(at))
		p.current.nodes[match[1]] = &node{line: first, spoilt: true}
	} else {
		p.whole = false
		if strings.HasPrefix(strings.TrimSpace(p.line(first)), "[") {
			advice = "write a header as [name] or [[name]], alone on its line"
			p.current = p.root.child("", first)
		}
	}
	if secretWord.MatchString(p.line(first)) {
		problem = "this cannot be read" // the parser's own words quote a character
	}
	p.root.doc.Errorf(place, "not TOML: %s; %s", halfCharacter.ReplaceAllString(problem, ""), advice)
	return resume
}

func valueAdvice(value, line string) string {
	switch {
	case strings.ContainsAny(line, "“”„‘’"):
		return `use straight quotes (")`
	case strings.ContainsAny(line, "\u00A0\u202F\u200B"):
		return "replace the no-break or invisible spaces by plain ones"
	case strings.Contains(line, `\`):
		return "put text that has a backslash in 'single quotes'"
	case strings.HasPrefix(value, "[") || strings.HasPrefix(value, "{"):
		return "quote text and ranges, put commas between items, and close every bracket"
	case strings.HasPrefix(value, `"`) || strings.HasPrefix(value, "'"):
		return "close the quotes, and put nothing after them but a # comment"
	}
	return `put text and durations in "quotes", and write numbers without leading zeros, true and false in lower case`
}

func (p *parser) line(n int) string {
	end := len(p.data)
	if n < len(p.starts) {
		end = p.starts[n]
	}
	return string(p.data[p.starts[n-1] : end-1])
}

func (p *parser) lineOf(offset uint32) int {
	line, _ := slices.BinarySearch(p.starts, p.base+int(offset)+1)
	return line
}

func (p *parser) keys(e *unstable.Node) (keys []string, line int) {
	for parts := e.Key(); parts.Next(); {
		keys, line = append(keys, string(parts.Node().Data)), p.lineOf(parts.Node().Raw.Offset)
	}
	if len(keys) > maxKeyParts {
		keys = append(keys[:maxKeyParts-1], strings.Join(keys[maxKeyParts-1:], "."))
	}
	return keys, line
}

// descend returns the table that holds the last part of a dotted key.
func (p *parser) descend(t *Table, keys []string, line int) (holder *Table, key string) {
	for _, key := range keys[:len(keys)-1] {
		n := t.nodes[key]
		switch {
		case n == nil:
			n = tableNode(t, key, line)
			t.nodes[key] = n
		case n.kind == unstable.ArrayTable:
			n = n.items[len(n.items)-1]
		case n.table == nil:
			p.twice(t, key, line)
			n = tableNode(t, key, line)
		}
		t = n.table
	}
	return t, keys[len(keys)-1]
}

func tableNode(parent *Table, key string, line int) *node {
	return &node{kind: unstable.Table, line: line, table: parent.child(key, line)}
}

// open makes a header's table the current one.
func (p *parser) open(keys []string, line int, repeated bool) {
	t, key := p.descend(p.root, keys, line)
	n := tableNode(t, key, line)
	switch old := t.nodes[key]; {
	case old == nil && repeated:
		t.nodes[key] = &node{kind: unstable.ArrayTable, line: line, items: []*node{n}}
	case old == nil:
		t.nodes[key] = n
	case repeated && old.kind == unstable.ArrayTable:
		old.items = append(old.items, n)
	case !repeated && old.table != nil && !old.table.declared:
		n, old.line, old.table.line = old, line, line
	default:
		p.twice(t, key, line)
		p.whole = false
	}
	p.current, n.table.declared = n.table, true
}

func (p *parser) set(t *Table, e *unstable.Node) {
	keys, line := p.keys(e)
	t, key := p.descend(t, keys, line)
	if t.nodes[key] != nil {
		p.twice(t, key, line)
		return
	}
	t.nodes[key] = p.value(t, key, e.Value(), line, 0)
}

func (p *parser) value(t *Table, key string, v *unstable.Node, line, depth int) *node {
	if v.Raw.Length > 0 {
		line = p.lineOf(v.Raw.Offset)
	}
	n := &node{kind: v.Kind, line: line}
	switch {
	case strings.Count(t.name, ".") > maxKeyParts || depth > 1:
		// Nothing takes a value this deep, so its holder is reported.
	case v.Kind == unstable.Array:
		for items := v.Children(); items.Next(); {
			n.items = append(n.items, p.value(t, key, items.Node(), line, depth+1))
		}
	case v.Kind == unstable.InlineTable:
		n = tableNode(t, key, line)
		n.table.declared = true
		for pairs := v.Children(); pairs.Next(); {
			p.set(n.table, pairs.Node())
		}
	default:
		n.text = string(v.Data)
	}
	return n
}

func (p *parser) twice(t *Table, key string, line int) {
	at := source.Place{File: t.doc.File, Line: line, Key: t.dotted(key)}
	t.doc.Errorf(at, "is already set on line %d; keep one, or start each table of a list with its own [[header]]", t.nodes[key].line)
}
