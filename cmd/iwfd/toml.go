package main

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/iwfd/iwfd/internal/printable"
)

// quote returns a TOML string.
func quote(s string) string {
	var b strings.Builder
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			b.WriteString(`\` + string(r))
		case printable.Line(string(r)) != string(r):
			fmt.Fprintf(&b, `\U%08X`, r)
		default:
			b.WriteRune(r)
		}
	}
	return `"` + b.String() + `"`
}

var (
	aroundDash = regexp.MustCompile(`\s*-\s*`)
	listItem   = regexp.MustCompile(`[^,;\s]+`)
)

// list returns a TOML array of the items that commas or spaces separate.
func list(items string) string {
	quoted := listItem.FindAllString(aroundDash.ReplaceAllString(items, "-"), -1)
	for i := range quoted {
		quoted[i] = quote(quoted[i])
	}
	return "[" + strings.Join(quoted, ", ") + "]"
}
