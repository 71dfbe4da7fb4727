package source

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

const byteOrderMark = "\uFEFF"

// ReadFile reads a regular file of at most limit octets. Its errors leave out
// the path, which may be a secret that was given to the wrong key.
func ReadFile(path string, limit int64) (content []byte, mode fs.FileMode, err error) {
	defer func() {
		if withPath, ok := errors.AsType[*fs.PathError](err); ok {
			err = withPath.Err
		}
	}()
	// Opening a pipe or a serial port could block a reload for ever.
	info, err := os.Stat(path)
	if err != nil {
		return nil, 0, err
	}
	if !info.Mode().IsRegular() {
		return nil, 0, errors.New("not a regular file")
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	defer file.Close()
	if content, err = io.ReadAll(io.LimitReader(file, limit+1)); err == nil && int64(len(content)) > limit {
		return nil, 0, fmt.Errorf("larger than the limit of %d KiB", limit>>10)
	}
	return content, info.Mode(), err
}

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n")

// Text returns a file's content as UTF-8 with LF line ends and no byte order
// mark. It takes UTF-8, UTF-16 with or without a mark, and Windows-1252.
func Text(r *Report, file string, content []byte) (text string, ok bool) {
	after := func(before string) Place { return Place{File: file, Line: 1 + strings.Count(before, "\n")} }
	refuse := func(before, problem string) (string, bool) {
		r.Errorf(after(before), "%s; save it as plain text in UTF-8", problem)
		return "", false
	}
	if bytes.HasPrefix(content, []byte("PK\x03\x04")) || bytes.HasPrefix(content, []byte("\xD0\xCF\x11\xE0")) {
		return refuse("", "the file is in an office program's own format")
	}
	order, wide := utf16Order(content)
	if wide {
		content, _ = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(content) // damage becomes U+FFFD
	}
	text = lineEnds.Replace(string(content))
	if !utf8.ValidString(text) {
		other, mixed := mixedAt(text)
		if mixed {
			return refuse(text[:other], "this line is not UTF-8, though other parts of the file are")
		}
		// Nothing in a file tells one code page from another.
		r.Warnf(after(text[:other]), "not UTF-8, so read as Windows-1252, which suits only Western European letters; save it as UTF-8 to be sure")
		text, _ = charmap.Windows1252.NewDecoder().String(text) // unassigned octets become U+FFFD
	}
	if i := strings.IndexAny(text, "\x00\uFFFD"); i >= 0 {
		return refuse(text[:i], "the file is damaged here, or is not in UTF-8, UTF-16 or Windows-1252")
	}
	// Joining files leaves marks at the starts of lines, and DOS ends a file with Ctrl-Z.
	text = strings.ReplaceAll(strings.TrimLeft(text, byteOrderMark), "\n"+byteOrderMark, "\n")
	return strings.TrimSuffix(text, "\x1A"), true
}

// utf16Order knows UTF-16 by its mark, or by the zero halves of its ASCII characters.
func utf16Order(content []byte) (order unicode.Endianness, wide bool) {
	switch {
	case bytes.HasPrefix(content, []byte{0xFF, 0xFE}):
		return unicode.LittleEndian, true
	case bytes.HasPrefix(content, []byte{0xFE, 0xFF}):
		return unicode.BigEndian, true
	}
	var zeros [2]int
	for i, octet := range content {
		if octet == 0 {
			zeros[i%2]++
		}
	}
	if zeros[0] > zeros[1] {
		return unicode.BigEndian, zeros[0] > len(content)/16
	}
	return unicode.LittleEndian, zeros[1] > len(content)/16
}

// mixedAt returns where the first line that is not UTF-8 starts, and whether
// anything shows the rest of the text to be UTF-8.
func mixedAt(text string) (offset int, mixed bool) {
	offset, mixed = -1, strings.HasPrefix(text, byteOrderMark)
	at := 0
	for line := range strings.Lines(text) {
		if utf8.ValidString(line) {
			mixed = mixed || utf8.RuneCountInString(line) < len(line)
		} else if offset < 0 {
			offset = at
		}
		at += len(line)
	}
	return offset, mixed
}
