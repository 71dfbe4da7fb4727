package fleet

import (
	"fmt"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/internal/config/source"
)

func read(content string) (rows []string, r *source.Report) {
	r = &source.Report{}
	Read(r, "f", []byte(content), func(row *Row) {
		rows = append(rows, fmt.Sprintf("%d:%s|%s", row.At(Number).Line, row.Cells[Number], row.Cells[Name]))
	})
	return rows, r
}

func TestRows(t *testing.T) {
	for content, want := range map[string]string{
		"id\n1\n2":                                         "2:1| 3:2|",
		"Name,Radio_ID\n\"Smith, A\", 7 \n":                "2:7|Smith, A",
		"UNIT-ID;name\n7;a, b, c\n":                        "2:7|a, b, c",
		"ssi\tnote\tname\n7\t\tA\n":                        "2:7|A",
		"sep=;\n5\" list, 2026;;\n\n;issi;name;\n;7;A;;\n": "5:7|A",
		"\"Radio\nID\",name\n7,\"A\nB\"\n,\n\n8,C":         "3:7|A B 7:8|C",
		"id,name\n7,A\nid,name\n8,B":                       "2:7|A 4:8|B",
		"id;x\n007\n'007\n\"=\"\"007\"\"\"\n7.0\n7,00":     "2:007| 3:007| 4:007| 5:7| 6:7|",
		"id,name\n=\"007\",A\n":                            "2:007|A",
	} {
		if rows, r := read(content); strings.Join(rows, " ") != want || r.Err() != nil || len(r.Warnings()) > 0 {
			t.Errorf("%q gave %q, %v, %v; want %q", content, rows, r.Err(), r.Warnings(), want)
		}
	}
}

func TestWhatCouldBeMisreadIsSaid(t *testing.T) {
	for content, want := range map[string]string{
		"":                     "f:1: no header",
		"1,A\n2,B":             "f:1: no header",
		"ID,ISSI\n1,2":         `f:1: ISSI: means the same as the column "ID"`,
		"id\n4,000":            "f:2: the row has 2 cells",
		"id;name\n4,000;A":     `f:2: id: "4,000" is not`,
		"id,name\n4;A":         `f:2: id: "4;A" is not`,
		"id,name\n1,\"A\n2,B":  "f:2: a quote",
		"id,name\n":            "f:1: no radios",
		"id,emergancy group\n": "f:1: emergancy group: this column is ignored",
		"PK\x03\x04":           "f:1: the file is in an office program's own format",
		"id,name\n1,ö\n2,\xF6": "f:3: this line is not UTF-8",
		"id,name\n1,\x81":      "f:2: the file is damaged",
		"\xFF\xFEi\x00d\x00\n": "f:1: the file is damaged",
	} {
		rows, r := read(content)
		var said error = r.Warnings()
		if r.Err() != nil {
			said = r.Err()
		}
		if len(rows) > 0 || !strings.HasPrefix(said.Error(), want) {
			t.Errorf("%q gave %q and %q; want %q", content, rows, said, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte("Fleet;;\r\n\r\nISSI;Name\r\n4000;\"L\xF6schzug\"\r\n;;\r\n"))
	f.Add([]byte("i\x00d\x00\n\x001\x00"))
	f.Fuzz(func(t *testing.T, content []byte) {
		Read(&source.Report{}, "f", content, func(row *Row) {
			if n := row.Cells[Number]; n == "" || strings.Trim(n, "0123456789") != "" || row.At(Number).Line < 2 {
				t.Errorf("got %+v", row)
			}
		})
	})
}
