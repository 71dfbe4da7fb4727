package strict

import (
	"encoding"
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/iwfd/iwfd/internal/config/source"
)

// field is a struct field that a key fills.
type field struct {
	reflect.StructField
	key      string
	required bool
}

var (
	tableType = reflect.TypeFor[*Table]()
	textType  = reflect.TypeFor[encoding.TextUnmarshaler]()
)

func fields(t reflect.Type) (all []field) {
	for _, f := range reflect.VisibleFields(t) {
		if key, option, _ := strings.Cut(f.Tag.Get("toml"), ","); key != "" {
			all = append(all, field{f, key, option == "required"})
		}
	}
	return all
}

func (f field) is(tag string) bool { return f.Tag.Get(tag) == "true" }

// advice shows the key with its example, if it has one.
func (f field) advice(otherwise string) string {
	example, ok := f.Tag.Lookup("example")
	if !ok {
		return otherwise
	}
	if !strings.HasPrefix(example, "0x") {
		example = `"` + example + `"`
	}
	if f.Type.Kind() == reflect.Slice {
		example = "[" + example + "]"
	}
	return fmt.Sprintf("write it like %s = %s", f.key, example)
}

func isTable(t reflect.Type) bool {
	return t == tableType || t.Kind() == reflect.Struct && !reflect.PointerTo(t).Implements(textType)
}

// Field returns the field that a key fills in the struct that target points to, or the zero Value.
func Field(target any, key string) reflect.Value {
	v := reflect.ValueOf(target).Elem()
	for _, f := range fields(v.Type()) {
		if f.key == key {
			return v.FieldByIndex(f.Index)
		}
	}
	return reflect.Value{}
}

// Fill sets the fields of the struct that target points to. Several structs may
// share a table, so [Table.Finish] must follow the last.
func (t *Table) Fill(target any) {
	v := reflect.ValueOf(target).Elem()
	if self, ok := v.Type().FieldByName("Table"); ok && self.Type == tableType {
		v.FieldByIndex(self.Index).Set(reflect.ValueOf(t))
	}
	for _, f := range fields(v.Type()) {
		t.known = append(t.known, f.key)
		into := v.FieldByIndex(f.Index)
		if text, ok := f.Tag.Lookup("default"); ok {
			setDefault(into, f, text)
		}
		switch n := t.nodes[f.key]; {
		case n != nil:
			t.decode(n, f, into)
		case f.required:
			t.missing = append(t.missing, f)
		}
		if into.Kind() == reflect.Struct && isTable(f.Type) && (t.nodes[f.key] == nil || t.nodes[f.key].spoilt) {
			t.child(f.key, t.line).Fill(into.Addr().Interface()) // for its defaults
		}
		if f.is("secret") {
			t.readSecret(f.key, into)
		}
	}
}

func (t *Table) refuse(n *node, f field, format string, args ...any) {
	t.doc.Errorf(source.Place{File: t.doc.File, Line: n.line, Key: t.dotted(f.key), Spoilt: n.spoilt}, format, args...)
	n.spoilt = true
}

func (t *Table) decode(n *node, f field, into reflect.Value) {
	switch {
	case n.spoilt:
	case isTable(into.Type()):
		t.decodeTable(n, f, into)
	case into.Kind() == reflect.Pointer:
		value := reflect.New(into.Type().Elem())
		if t.decode(n, f, value.Elem()); !n.spoilt {
			into.Set(value)
		}
	case into.Kind() == reflect.Slice && !into.Addr().Type().Implements(textType):
		t.decodeList(n, f, into)
	default:
		if err := setScalar(into, f, n); err != nil {
			t.refuse(n, f, "%v", err)
		} else if f.is("path") {
			into.SetString(t.Path(into.String()))
		}
	}
}

func (t *Table) decodeTable(n *node, f field, into reflect.Value) {
	switch {
	case n.kind == unstable.ArrayTable:
		t.refuse(n, f, "there is only one such table; write [%s] with single brackets", t.dotted(f.key))
	case n.table == nil:
		t.refuse(n, f, "must be a table, not %s; write { key = value, ... } or a header with keys under it", describe(n.kind))
	case into.Type() == tableType:
		into.Set(reflect.ValueOf(n.table))
	default:
		n.table.Fill(into.Addr().Interface())
		n.table.Finish()
	}
}

// decodeList keeps a bad value as a zero, so that indexes match [Table.Item]. A bad table is left out.
func (t *Table) decodeList(n *node, f field, into reflect.Value) {
	items, ofTables := n.items, isTable(into.Type().Elem())
	switch {
	case n.kind == unstable.Array || n.kind == unstable.ArrayTable:
	case ofTables && n.table != nil:
		t.doc.Errorf(t.At(f.key), "is a list of tables; write [[%s]] with double brackets", t.dotted(f.key))
		fallthrough
	default:
		items = []*node{n}
	}
	if len(items) == 0 && f.required {
		t.refuse(n, f, "is empty; %s", f.advice("list at least one"))
	}
	if most, err := strconv.Atoi(f.Tag.Get("items")); err == nil && len(items) > most {
		t.refuse(items[most], f, "there are more than %d; remove some", most)
		items = items[:most]
	}
	into.SetZero()
	for _, item := range items {
		value := reflect.New(into.Type().Elem()).Elem()
		if t.decode(item, f, value); !ofTables || !item.spoilt {
			into.Set(reflect.Append(into, value))
		}
	}
}

// Defaults fills the struct that target points to as an empty table would.
func Defaults(target any) { (&Table{doc: &document{Report: &source.Report{}}}).Fill(target) }
