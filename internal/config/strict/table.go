// Package strict reads TOML into structs and reports every mistake with its
// line, where an ordinary decoder stops at the first or silently converts.
//
// A field is a string, bool, integer, float64, time.Duration, a type with
// UnmarshalText, a struct (a table), a pointer to one of these (optional), or a
// slice of them, for which a single value may stand. A *[Table] is left for the
// caller to fill. A struct that embeds *Table learns where its keys were
// written, and the fields of other embedded structs count as its own. The tags:
//
//	toml:"key" or toml:"key,required"
//	default:"1h"      the value when the key is absent
//	example:"..."     shown in suggestions
//	min:"1" max:"9"   for numbers and durations
//	items:"9"         the most that a list may have
//	oneof:"a,b"       for a string
//	path:"true"       relative to the file
//	secret:"true"     never quoted, and may be given as <key>_file
//
// A value that cannot be read leaves its field as it was, and its place spoilt.
package strict

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/iwfd/iwfd/internal/config/source"
)

// document is what all the tables of a file share.
type document struct {
	*source.Report
	dir string
}

// node is a value, a list or a table.
type node struct {
	kind   unstable.Kind
	line   int
	text   string
	items  []*node
	table  *Table
	spoilt bool
}

// Table is a TOML table.
type Table struct {
	doc      *document
	name     string // dotted; empty at the top
	line     int
	declared bool // by a header or braces of its own
	nodes    map[string]*node

	known    []string
	missing  []field
	misspelt map[string]bool // the keys that unknown ones were taken for
}

func (t *Table) child(key string, line int) *Table {
	return &Table{doc: t.doc, name: t.dotted(key), line: line, nodes: map[string]*node{}}
}

func (t *Table) dotted(key string) string {
	if t.name == "" {
		return key
	}
	return t.name + "." + key
}

// Has reports whether the key was written, rightly or not.
func (t *Table) Has(key string) bool { return t.nodes[key] != nil || t.misspelt[key] }

// Start is the place of the table itself.
func (t *Table) Start() source.Place {
	return source.Place{File: t.doc.File, Line: t.line, Key: t.name}
}

// At is the place of a key. That of an absent key is the table's line.
func (t *Table) At(key string) source.Place {
	at := source.Place{File: t.doc.File, Line: t.line, Key: t.dotted(key), Spoilt: t.misspelt[key]}
	if n := t.nodes[key]; n != nil {
		at.Line = n.line
		at.Spoilt = n.spoilt || slices.ContainsFunc(n.items, func(item *node) bool { return item.spoilt })
	}
	return at
}

// Item is the place of one item of a list.
func (t *Table) Item(key string, i int) source.Place {
	if n := t.nodes[key]; n != nil && i < len(n.items) {
		return source.Place{File: t.doc.File, Line: n.items[i].line, Key: t.dotted(key), Spoilt: n.items[i].spoilt}
	}
	return t.At(key)
}

// Path makes a path relative to the file absolute. A URL stays as it is.
func (t *Table) Path(path string) string {
	switch {
	case path == "" || strings.Contains(path, "://"):
		return path
	case filepath.IsAbs(path):
		return filepath.Clean(path)
	}
	return filepath.Join(t.doc.dir, path)
}

// Finish reports the keys that no [Table.Fill] took, and the required ones that are absent.
func (t *Table) Finish() {
	for _, key := range slices.Sorted(maps.Keys(t.nodes)) {
		if slices.Contains(t.known, key) {
			continue
		}
		at := t.At(key)
		t.doc.Errorf(at, "unknown key; %s", source.Choose(key, t.known))
		if meant := source.Nearest(key, t.known); meant != "" {
			t.excuse(meant)
		}
	}
	for _, f := range t.missing {
		t.doc.Errorf(t.At(f.key), "is missing; %s", f.advice("add it"))
		t.nodes[f.key] = &node{line: t.line, spoilt: true}
	}
}

func (t *Table) excuse(key string) {
	if t.misspelt == nil {
		t.misspelt = map[string]bool{}
	}
	t.misspelt[key] = true
}
