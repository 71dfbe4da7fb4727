package interop

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/testenv"
)

var (
	testName     = regexp.MustCompile(`\b(?:Test|Fuzz)[A-Z0-9_]\w*`)
	testFunction = regexp.MustCompile(`(?m)^func (` + testName.String() + `)\(\w+ \*testing\.[TF]\)`)
	code         = regexp.MustCompile("(?s)```.*?```|`[^`\n]*`")
	// link matches an inline link or a link's definition, and gives the target less any fragment.
	link = regexp.MustCompile(`(?m)(?:\]\(|^\[[^\]]+\]: +)([^\s)#]+)`)
)

// TestManualNamesOnlyWhatExists keeps a renamed test or page from leaving a false claim behind.
func TestManualNamesOnlyWhatExists(t *testing.T) {
	root := os.DirFS(testenv.Root(t))

	t.Run("tests", func(t *testing.T) {
		exists := map[string]bool{}
		for _, file := range filesIn(t, root, ".", "_test.go") {
			for _, found := range testFunction.FindAllStringSubmatch(textOf(t, root, file), -1) {
				exists[found[1]] = true
			}
		}
		const page = "docs/conformance.md"
		named := testName.FindAllString(textOf(t, root, page), -1)
		if len(named) == 0 {
			t.Errorf("%s names no test", page)
		}
		for _, name := range named {
			if !exists[name] {
				t.Errorf("%s names %s, which does not exist", page, name)
			}
		}
	})

	t.Run("links", func(t *testing.T) {
		for _, page := range append(filesIn(t, root, "docs", ".md"), "README.md") {
			for _, found := range link.FindAllStringSubmatch(code.ReplaceAllString(textOf(t, root, page), ""), -1) {
				target := found[1]
				if strings.Contains(target, ":") { // it has a scheme
					continue
				}
				if _, err := fs.Stat(root, path.Join(path.Dir(page), target)); err != nil {
					t.Errorf("%s links to %s, which does not exist", page, target)
				}
			}
		}
	})
}

// filesIn lists the files under dir whose names have the suffix, outside the folders that the go command ignores.
func filesIn(t *testing.T, root fs.FS, dir, suffix string) (files []string) {
	t.Helper()
	testenv.Must(t, fs.WalkDir(root, dir, func(name string, entry fs.DirEntry, err error) error {
		switch base := path.Base(name); {
		case err != nil:
			return err
		case entry.IsDir() && name != dir && (base == "testdata" || base[0] == '.' || base[0] == '_'):
			return fs.SkipDir
		case !entry.IsDir() && strings.HasSuffix(name, suffix):
			files = append(files, name)
		}
		return nil
	}))
	return files
}

func textOf(t *testing.T, root fs.FS, name string) string {
	t.Helper()
	content, err := fs.ReadFile(root, name)
	testenv.Must(t, err)
	return string(content)
}
