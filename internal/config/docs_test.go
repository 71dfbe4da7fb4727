package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
)

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestExamplesHaveNoMistakeOrWarning(t *testing.T) {
	names, _ := filepath.Glob("../../configs/*.toml")
	if len(names) < 2 {
		t.Fatalf("found only %v", names)
	}
	for _, name := range names {
		if c, err := load(name); err != nil {
			t.Error(err)
		} else if len(c.Warnings) > 0 {
			t.Error(c.Warnings)
		}
	}
}

func TestExampleIsRightWithNothingCommentedOut(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, "brew-password", "secret")
	write(t, dir, "fleet.csv", "id\n5000\n")
	text := regexp.MustCompile(`(?m)^#([\w\[])`).ReplaceAllString(read(t, "../../configs/iwfd.toml"), "$1")
	same(t, len(parsed(t, dir, text).Gateway.Links), 4)
}

// keysOf gives the fields that have a key, each with its key.
func keysOf(table reflect.Type, use func(key string, f reflect.StructField)) {
	for _, f := range reflect.VisibleFields(table) {
		if key, _, _ := strings.Cut(f.Tag.Get("toml"), ","); key != "" {
			use(key, f)
			if f.Tag.Get("secret") != "" {
				use(key+"_file", reflect.StructField{Type: f.Type})
			}
		}
	}
}

func TestReferenceHasEveryKeyWithItsDefault(t *testing.T) {
	sections := map[string]string{}
	for section := range strings.SplitSeq(read(t, "../../docs/configuration.md"), "\n## ") {
		heading, body, _ := strings.Cut(section, "\n")
		sections[strings.Trim(heading, "`[]")] = body
	}
	sections["radios"] += sections["Permissions"]
	sections["user"] += sections["Permissions"]
	var check func(path string, table reflect.Type)
	check = func(path string, table reflect.Type) {
		keysOf(table, func(key string, f reflect.StructField) {
			row := "| `" + key + "` | "
			if value, ok := f.Tag.Lookup("default"); ok {
				row += "`" + value + "` |"
			} else if strings.HasSuffix(f.Tag.Get("toml"), ",required") {
				row += "required |"
			}
			if path != "" && !strings.Contains(strings.ReplaceAll(sections[path], `"`, ""), row) {
				t.Errorf("the section on %s lacks the row %s", path, row)
			}
			inner := f.Type
			for inner.Kind() == reflect.Pointer || inner.Kind() == reflect.Slice {
				inner = inner.Elem()
			}
			if inner.Kind() == reflect.Struct {
				check(strings.TrimPrefix(strings.TrimPrefix(path+"."+key, "."), "server."), inner)
			}
		})
	}
	check("", reflect.TypeFor[file]())
	check("link", reflect.TypeFor[linkKeys]())
}

func TestEachLinkTypesPageHasEveryKey(t *testing.T) {
	for name, fresh := range linkTypes {
		t.Run(name, func(t *testing.T) {
			page := read(t, "../../docs/links/"+name+".md")
			keysOf(reflect.TypeOf(fresh().options).Elem(), func(key string, _ reflect.StructField) {
				if !strings.Contains(page, "`"+key+"`") {
					t.Errorf("the page lacks `%s`", key)
				}
			})
		})
	}
}
