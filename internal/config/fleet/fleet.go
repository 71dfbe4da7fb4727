// Package fleet reads lists of radios as spreadsheets save them: with commas,
// semicolons or tabs, titles above the header, empty rows and extra columns.
// What could be read in two ways is a mistake, never a guess.
package fleet

import (
	"encoding/csv"
	"errors"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/iwfd/iwfd/internal/config/source"
)

// Limits of one file.
const (
	MaxSize  = 32 << 20
	MaxRows  = 1_000_000
	maxTitle = 50 // lines above the header
)

// Column is a column that means something.
type Column int

// The columns. Only Number must be there.
const (
	Number Column = iota
	Name
	MCDataID
	EmergencyGroup
	columns
)

// headings are in lower case, without spaces and punctuation.
var headings = map[string]Column{
	"id": Number, "issi": Number, "ssi": Number, "unitid": Number, "radioid": Number,
	"name": Name, "mcdataid": MCDataID, "emergencygroup": EmergencyGroup,
}

// Row is one radio. Its cells have no white space at their ends.
type Row struct {
	Cells [columns]string
	line  int
	head  *header
}

// At is the place of a cell.
func (r *Row) At(c Column) source.Place {
	at := source.Place{File: r.head.file, Line: r.line}
	if i := r.head.index[c]; i >= 0 {
		at.Key = r.head.cells[i]
	}
	return at
}

type header struct {
	file         string
	separator    rune
	line, offset int
	cells        []string
	index        [columns]int // -1 if absent
	found        int
}

// formula is ="007", which exports write to keep leading zeros, and which is not CSV.
var formula = regexp.MustCompile(`="(\d+)"([,;\t\n]|$)`)

// Read gives each row of a file's content to use. The Number of a row is all digits.
func Read(r *source.Report, file string, content []byte, use func(*Row)) {
	text, ok := source.Text(r, file, content)
	if !ok {
		return
	}
	text = formula.ReplaceAllString(text, "$1$2")
	head := findHeader(file, text)
	if head == nil {
		r.Errorf(source.Place{File: file, Line: 1}, "no header in the first %d lines; head the radios' numbers with "+
			"ID, ISSI, SSI, Unit ID or Radio ID, and separate columns by commas, semicolons or tabs", maxTitle)
		return
	}
	if !head.check(r) {
		return
	}
	reader, rows := newReader(text[head.offset:], head.separator), 0
	for rows <= MaxRows {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			r.Errorf(source.Place{File: file, Line: head.line + bad.StartLine - 1},
				"a quote is out of place or never closed; put the whole cell in quotes, and double the quotes inside it")
			rows++
			continue
		}
		if cells = tidy(cells); len(cells) == 0 || slices.Equal(cells, head.cells) {
			continue
		}
		rows++
		line, _ := reader.FieldPos(0)
		if row := head.row(r, cells, head.line+line-1); row != nil {
			use(row)
		}
	}
	if rows == 0 {
		r.Warnf(source.Place{File: file, Line: head.line}, "no radios follow the header; check that the export is complete")
	} else if rows > MaxRows {
		r.Errorf(source.Place{File: file}, "more than %d rows; write ranges in ids instead", MaxRows)
	}
}

func newReader(text string, separator rune) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.FieldsPerRecord = separator, -1
	reader.TrimLeadingSpace = separator != '\t' // or it would swallow empty cells
	return reader
}

// tidy makes each run of white space in a cell one space, and drops empty cells from the row's end.
func tidy(cells []string) []string {
	for i, cell := range cells {
		cells[i] = strings.Join(strings.Fields(cell), " ")
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// findHeader returns the first line with a heading for the numbers, split by
// the separator that reveals the most headings.
func findHeader(file, text string) (best *header) {
	offset, number := 0, 0
	for line := range strings.Lines(text) {
		if number++; number > maxTitle {
			break
		}
		for _, separator := range ",;\t" {
			cells, err := newReader(text[offset:], separator).Read()
			if err != nil || line == "\n" {
				continue
			}
			h := &header{file: file, separator: separator, line: number, offset: offset, cells: tidy(cells)}
			for c := range columns {
				if h.index[c] = slices.IndexFunc(h.cells, c.headedBy); h.index[c] >= 0 {
					h.found++
				}
			}
			if h.index[Number] >= 0 && (best == nil || h.found > best.found || h.found == best.found && len(h.cells) > len(best.cells)) {
				best = h
			}
		}
		if best != nil {
			break
		}
		offset += len(line)
	}
	return best
}

func (c Column) headedBy(cell string) bool {
	meant, known := headings[plain(cell)]
	return known && meant == c
}

func plain(heading string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune(",;", r) {
			return unicode.ToLower(r)
		}
		return -1
	}, heading)
}

func (h *header) check(r *source.Report) (ok bool) {
	ok = true
	names := slices.Sorted(maps.Keys(headings))
	for i, cell := range h.cells {
		at := source.Place{File: h.file, Line: h.line, Key: cell}
		if c, known := headings[plain(cell)]; known && h.index[c] != i {
			r.Errorf(at, "means the same as the column %q; rename the one that is not to be used", h.cells[h.index[c]])
			ok = false
		} else if meant := source.Nearest(plain(cell), names); !known && meant != "" && h.index[headings[meant]] < 0 {
			r.Warnf(at, "this column is ignored; the headings that count are Name, MCData ID and Emergency group")
		}
	}
	return ok
}

// wholeNumber takes the ways in which a spreadsheet keeps leading zeros, and a
// fraction of one or two zeros. Three might be thousands.
var wholeNumber = regexp.MustCompile(`^(?:="(\d+)"|'?(\d+)(?:[.,]00?)?)$`)

func (h *header) row(r *source.Report, cells []string, line int) *Row {
	row := &Row{line: line, head: h}
	for c, i := range h.index {
		if i >= 0 && i < len(cells) {
			row.Cells[c] = cells[i]
		}
	}
	digits := wholeNumber.FindStringSubmatch(row.Cells[Number])
	switch {
	case len(cells) > len(h.cells):
		r.Errorf(source.Place{File: h.file, Line: line}, "the row has %d cells and the header %d; "+
			"give every column a heading, and put quotes round a cell that holds the separator", len(cells), len(h.cells))
	case row.Cells[Number] == "":
		r.Errorf(row.At(Number), "the radio's number is missing; fill it in, or delete the row")
	case digits == nil:
		r.Errorf(row.At(Number), "%q is not a radio's number; write only digits, with no separator or exponent, "+
			"and delete rows that are not radios", row.Cells[Number])
	default:
		row.Cells[Number] = digits[1] + digits[2]
		return row
	}
	return nil
}
