// Package at encodes and decodes the AT lines of a TETRA terminal's peripheral
// equipment interface, the PEI (EN 300 392-5).
//
// A [Scanner] turns what the terminal writes, cut anywhere, into [Line] values.
// Commands carry users' data only as hex digits, so no text can become a command.
package at

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/iwfd/iwfd/lmr/tetra"
)

// Service is the kind of short data that is sent or received.
type Service int

// The services that carry more than opaque bits.
const (
	ServiceSDS4   Service = 12
	ServiceStatus Service = 13
)

// Line is something a terminal says. The types of this package are all there are.
type Line interface{ line() }

// OK ends a command that succeeded. One that failed ends in an [Error].
type OK struct{}

// Echo is a command repeated by the terminal.
type Echo struct{}

// Unknown is a line that means nothing here, to be ignored.
type Unknown struct{}

// Broken stands for a known line, or a received message, that could not be read.
type Broken struct{ Err error }

// Party is one end of a message or call. Its SSI is zero if the terminal gave
// none, or gave a short or telephone number.
type Party struct {
	Type int
	tetra.Identity
}

// Received is +CTSDSR: a status or SDS from the air.
type Received struct {
	Service   Service
	From, To  Party
	Bits      int
	Encrypted bool      // end to end
	Data      tetra.PDU // from the next line, so only a Scanner fills it
}

// SendResult is +CMGS. It comes once without a State when the terminal takes a
// message, and perhaps again later.
type SendResult struct {
	Instance int
	State    int // SendDone, SendFailed, or less if it says neither
	Ref      int // the SDS-TL reference, or -1
}

// The states that end a transmission. Neither says anything of delivery.
const (
	SendDone   = 4
	SendFailed = 5
)

// Limit is the answer to AT+CMGS=?.
type Limit struct{ Bits int }

// Registration is +CREG.
type Registration struct {
	State    int // 0 searching, 1 home, 2 no network, 3 rejected, 4 unknown, 5 visiting
	Area     int
	MCC, MNC int
}

// InService reports whether the terminal is registered on a network.
func (r Registration) InService() bool { return r.State == 1 || r.State == 5 }

// Mode is +CTOM, the operating mode.
type Mode int

// Direct reports whether the terminal works without a network.
func (m Mode) Direct() bool { return m == 1 || m == 3 || m == 6 }

// Entry is one identity in a list.
type Entry struct {
	Party
	Digits string // as the terminal wrote it
}

// Numbers is a line of the answer to AT+CNUMF?.
type Numbers []Entry

// Own returns the terminal's individual identity, if it is on this line.
func (n Numbers) Own() (tetra.Identity, bool) {
	for _, e := range n {
		if (e.Type == 0 || e.Type == 6) && e.SSI != 0 {
			return e.Identity, true
		}
	}
	return tetra.Identity{}, false
}

// Groups is a line of +CTGS. Type 1 is the selected group, and 2 to 7 are scanned.
type Groups []Entry

// Scanned is the type of a group that is scanned at the first priority.
const Scanned = 2

// Call is +CTICN: an incoming call.
type Call struct {
	Instance, State, Service int
	From, To                 Party
	Communication            int
	Priority                 int
}

func (OK) line()           {}
func (Error) line()        {}
func (Echo) line()         {}
func (Unknown) line()      {}
func (Broken) line()       {}
func (Received) line()     {}
func (SendResult) line()   {}
func (Limit) line()        {}
func (Registration) line() {}
func (Mode) line()         {}
func (Numbers) line()      {}
func (Groups) line()       {}
func (Call) line()         {}

// Select returns the command that says what later sends are. They go to an SSI,
// without end-to-end encryption.
func Select(service Service, accessPriority int) string {
	return fmt.Sprintf("AT+CTSDS=%d,0,0,%d,0", service, accessPriority)
}

// Route returns the command that hands a protocol's messages to the computer.
func Route(pid tetra.PID) string { return fmt.Sprintf("AT+CTSP=1,3,%d", pid) }

// Attach returns the command that sets the terminal's groups. It leaves out
// entries of type 0, which would detach every group.
func Attach(groups Groups) string {
	var list []string
	for _, e := range groups {
		if e.Type != 0 {
			list = append(list, fmt.Sprintf("%d,%s", e.Type, e.Digits))
		}
	}
	return "AT+CTGS=" + strings.Join(list, ",")
}

// Send returns all of the command that sends a PDU, to be written in one piece.
func Send(to tetra.SSI, p tetra.PDU) string {
	return fmt.Sprintf("AT+CMGS=%d,%d\r\n%s\x1A", to, p.Bits(), p.Hex())
}

// ParseSend reads what [Send] writes, as a terminal does.
func ParseSend(command string) (tetra.Identity, tetra.PDU, error) {
	rest, begun := strings.CutPrefix(command, "AT+CMGS=")
	rest, ended := strings.CutSuffix(rest, "\x1A")
	head, digits, _ := strings.Cut(rest, "\r")
	destination, length, _ := strings.Cut(head, ",")
	bits, err := strconv.Atoi(length)
	if !begun || !ended || err != nil {
		return tetra.Identity{}, tetra.PDU{}, errors.New("not a whole AT+CMGS command")
	}
	to, badTo := tetra.ParseIdentity(destination)
	p, badData := tetra.ParseHex(strings.TrimSpace(digits), bits)
	return to, p, errors.Join(badTo, badData)
}
