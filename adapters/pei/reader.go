package pei

import (
	"io"
	"slices"

	"github.com/iwfd/iwfd/adapters/internal/tetrasds"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra/at"
)

// maxLines bounds the replies that wait for the session.
const maxLines = 256

// reader passes what came over the air to the gateway, and all else to the
// session. It waits for neither, so no command can hold up an emergency.
type reader struct {
	link  *link
	lines chan at.Line
	own   lmr.ID // the terminal's number, once it has said it
}

// scan gives take each line from the port, until that fails.
func scan(port io.Reader, take func(at.Line)) error {
	var scanner at.Scanner
	for buffer := make([]byte, 1024); ; {
		n, err := port.Read(buffer)
		for _, line := range scanner.Scan(buffer[:n]) {
			take(line)
		}
		if err != nil {
			return err
		}
	}
}

func (r *reader) take(line at.Line) {
	receiver := r.link.receiver
	switch line := line.(type) {
	case at.Unknown:
	case at.Broken:
		receiver.Warn("a line from the radio cannot be read; check the cable and flow control", "error", line.Err)
	case at.Numbers:
		if own, ok := line.Own(); ok {
			r.own = lmr.ID(own.SSI)
		}
	case at.Received:
		if line.Service != at.ServiceSDS4 && line.Service != at.ServiceStatus {
			receiver.Warn("an SDS that is not of type 4 was dropped", "radio", line.From.SSI, "service", line.Service)
			return
		}
		receiver.Hear(tetrasds.Frame{
			From: lmr.ID(line.From.SSI), To: r.address(line.To), Status: line.Service == at.ServiceStatus, PDU: line.Data,
		}, nil)
	case at.Call:
		receiver.HearCall(lmr.ID(line.From.SSI), r.address(line.To), line.Priority)
	default:
		post(r.lines, line)
	}
}

// post drops a line that finds no room. A command that loses its answer times out.
func post(lines chan<- at.Line, line at.Line) {
	select {
	case lines <- line:
	default:
	}
}

// address relies on a terminal hearing only its own number and groups.
func (r *reader) address(to at.Party) lmr.Address {
	id := lmr.ID(to.SSI)
	switch {
	case id == r.own, id == 0:
		return lmr.Address{ID: id, Kind: lmr.Gateway}
	case r.own != 0, id == lmr.MaxID, slices.Contains(r.link.host.Plan().Talkgroups, id):
		return lmr.Address{ID: id, Kind: lmr.Group}
	default:
		return lmr.Address{ID: id, Kind: lmr.Gateway}
	}
}
