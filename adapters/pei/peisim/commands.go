package peisim

import (
	"bufio"
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/iwfd/iwfd/adapters/internal/tetrasds"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra"
	"github.com/iwfd/iwfd/lmr/tetra/at"
)

const (
	maxCommand = 1024 // octets; the rest of a longer one is lost
	maxRoutes  = 512
	network    = "90109999" // MCC 901, which no country has, and an MNC
)

var sendCommand = regexp.MustCompile(`^AT\+CMGS=\d`)

// serve reads commands until the port is closed.
func (t *Terminal) serve(ctx context.Context) {
	const escape, endOfData = 0x1B, 0x1A
	var command []byte
	for in := bufio.NewReader(t.port); ; {
		b, err := in.ReadByte()
		switch {
		case err != nil:
			return
		case b == escape:
			command = nil
		case b == endOfData, b == '\r' && len(command) > 0 && !sendCommand.Match(command):
			t.obey(ctx, string(command))
			command = nil
		case len(command) < maxCommand && (len(command) > 0 || b > ' '):
			command = append(command, b)
		}
	}
}

// obey ignores a failure to answer, because the next read then fails too.
func (t *Terminal) obey(ctx context.Context, command string) {
	t.cable.Lock()
	t.observe(true, command)
	t.cable.Unlock()
	t.mu.Lock()
	echo := !t.noEcho
	t.mu.Unlock()
	if echo {
		_, _ = t.port.Write([]byte(command + "\r"))
	}
	if sendCommand.MatchString(command) {
		_ = t.send(ctx, command)
	} else {
		_ = t.say(t.answer(strings.ToUpper(command))...)
	}
}

func refusal(e at.Error) string { return fmt.Sprintf("+CME ERROR: %d", int(e)) }

func (t *Terminal) registration() string {
	if t.outOfService {
		return "+CREG: 2"
	}
	return "+CREG: 1,1," + network
}

func (t *Terminal) answer(command string) []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	var lines []string
	name, arguments, _ := strings.Cut(command, "=")
	first, rest, _ := strings.Cut(arguments, ",")
	switch name {
	case "AT":
	case "ATE0", "ATE1":
		t.noEcho = name == "ATE0"
	case "AT+CNUMF?":
		lines = []string{fmt.Sprintf("+CNUMF: 0,%s%08d", network, t.config.ISSI)}
	case "AT+CTOM?":
		lines = []string{"+CTOM: 0"}
	case "AT+CREG?":
		lines = []string{t.registration()}
	case "AT+CMGS":
		lines = []string{fmt.Sprintf("+CMGS: (0-16777214),(8-%d)", 8*maxOctets)}
	case "AT+CTSP":
		if rest == "" || len(t.routes) >= maxRoutes {
			return []string{refusal(at.ErrNotAllowed)}
		}
		t.routes[rest] = first != "0"
	case "AT+CTSDS":
		service, err := strconv.Atoi(first)
		if err != nil {
			return []string{refusal(at.ErrSyntax)}
		}
		t.service = at.Service(service)
	case "AT+CTGS?":
		for _, e := range t.groups {
			lines = append(lines, fmt.Sprintf("+CTGS: %d,%s", e.Type, e.Digits))
		}
	case "AT+CTGS":
		groups, ok := at.Parse("+CTGS: " + arguments).(at.Groups)
		if !ok || t.outOfService {
			return []string{refusal(at.ErrNotAllowed)}
		}
		t.groups = groups
	default:
		return []string{refusal(at.ErrUnsupported)}
	}
	return append(lines, "OK")
}

func (t *Terminal) send(ctx context.Context, command string) error {
	to, pdu, err := at.ParseSend(command + "\x1A")
	f := tetrasds.Frame{To: lmr.Address{ID: lmr.ID(to.SSI)}, PDU: pdu}
	header, _ := tetra.ParseSDS(pdu) // the terminal sends what it cannot read, too
	t.mu.Lock()
	outOfService := t.outOfService
	f.Status = t.service == at.ServiceStatus
	if t.attached(f.To.ID) || (header.Service && !t.fleet.Has(f.To.ID)) {
		f.To.Kind = lmr.Group
	}
	t.mu.Unlock()
	switch {
	case err != nil:
		return t.say(refusal(at.ErrSyntax))
	case len(pdu.Octets) > maxOctets:
		return t.say(refusal(at.ErrTooLong))
	case outOfService:
		return t.say(refusal(at.ErrNoService))
	}
	if err := t.say("+CMGS: 0", "OK"); err != nil {
		return err
	}
	reading, _ := t.decoder.Decode(f) // radios ignore what they cannot read
	for _, m := range reading.Messages {
		t.fleet.Downlink(ctx, m)
	}
	result := fmt.Sprintf("+CMGS: 0,%d", at.SendDone)
	if !f.Status && header.Kind != tetra.Plain {
		result += fmt.Sprintf(",%d", header.Ref)
	}
	return t.say(result)
}
