package at

import (
	"reflect"
	"strings"
	"testing"

	"github.com/iwfd/iwfd/lmr/tetra"
)

const emergency = "\r\n+CTSDSR: 13,2001,0,1000,0,16\r\n0000\r\n"

var heard = Received{
	Service: ServiceStatus, Bits: 16, Data: tetra.PDU{Octets: []byte{0, 0}},
	From: Party{Identity: tetra.Identity{SSI: 2001}}, To: Party{Identity: tetra.Identity{SSI: 1000}},
}

func messages(lines []Line) (found []Line) {
	for _, line := range lines {
		if _, ok := line.(Received); ok {
			found = append(found, line)
		}
	}
	return found
}

func TestNoiseSwallowsNothing(t *testing.T) {
	for _, input := range []string{
		emergency,
		"\r\n+CTSDSR: 12,2002,0,1000,0,800\r\n82\r\n" + emergency,
		"\r\n+CTSDSR: 12,2002,0,1000,0,16\r\n" + emergency,
		"\r\n+CTSDSR: 12,20" + emergency[2:],
		"+CTSDSR: 13,2002,0,1000,0,16\r\n+CTS\xffSR: 13,2003,0,1000,0,16\r\n0000\r\n" + emergency,
		strings.Repeat("\xfe\x00noise", 5000) + emergency[2:],
		"> +CTSDSR:13,2001,0,1000,0,16\r\n\r\nOK\r\n0000\r",
	} {
		// Reads may end anywhere.
		for _, size := range []int{1, 7, len(input)} {
			var s Scanner
			var lines []Line
			for rest := input; rest != ""; rest = rest[min(size, len(rest)):] {
				lines = append(lines, s.Scan([]byte(rest[:min(size, len(rest))]))...)
			}
			if got := messages(lines); !reflect.DeepEqual(got, []Line{heard}) {
				t.Errorf("%.80q in reads of %d: got %+v", input, size, got)
			}
		}
	}
}

func TestResultAfterHalfAMessage(t *testing.T) {
	lines := new(Scanner).Scan([]byte("+CTSDSR: 12,2002,0,1000,0,16\r\nOK\r\n+CME ERROR: busy\r\n"))
	if !reflect.DeepEqual(lines, []Line{OK{}, ErrPlain}) {
		t.Errorf("got %v", lines)
	}
}

func TestListsRunOverLines(t *testing.T) {
	lines := new(Scanner).Scan([]byte("+CNUMF: 2,16777184\r\n0,2620100100001000\r\nOK\r\n2,5\r\n+CTGS: 1,091\r\n3,92\r\n"))
	if own, ok := lines[1].(Numbers).Own(); !ok || own.SSI != 1000 || lines[3] != (Unknown{}) {
		t.Errorf("got %v", lines)
	}
	groups := append(lines[4].(Groups), lines[5].(Groups)...)
	if got := Attach(append(groups, Entry{Digits: "7"})); got != "AT+CTGS=1,091,3,92" {
		t.Errorf("got %s", got)
	}
}

func TestTelephoneNumberIsNoRadio(t *testing.T) {
	if r := Parse("+CTSDSR: 12,2001,4,1000,0,16").(Received); r.From.SSI != 0 {
		t.Errorf("got %+v", r.From)
	}
}

func FuzzScanner(f *testing.F) {
	f.Add("+CTSDSR: 12,1,0,2,0,84\r\n0A\r\n+CMGS: (1),(8-1184)\r+CREG: 1,1,90109999\r+CTGS: 1,2\r3,4\r+CTICN: 1,0,0")
	f.Add(Send(1, heard.Data))
	f.Fuzz(func(t *testing.T, noise string) {
		var s Scanner
		s.Scan([]byte(noise))
		if got := messages(s.Scan([]byte(emergency))); len(got) == 0 || !reflect.DeepEqual(got[len(got)-1], heard) {
			t.Errorf("got %+v", got)
		}
		if _, p, err := ParseSend(noise); err == nil && p.Bits() > 4*len(noise) {
			t.Errorf("%d bits from %d octets", p.Bits(), len(noise))
		}
	})
}
