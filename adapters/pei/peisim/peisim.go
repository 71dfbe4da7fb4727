// Package peisim simulates the TETRA terminal at the far end of a tetra-pei
// link, on a pseudo-terminal, with a fleet of radios around it.
//
// Like a real terminal it echoes until told not to, passes on only what has been
// routed to the computer, hears only its own number and the talkgroups that it
// is attached to, and says "transmitted" whether or not anybody was listening.
package peisim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/iwfd/iwfd/adapters/internal/tetrasds"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/serialport/simport"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/tetra/at"
)

// DefaultISSI is the terminal's number unless [Config] gives another.
const DefaultISSI lmr.ID = 1000

// maxOctets is the longest PDU that the terminal and the radios send.
const maxOctets = 148

// Config describes the terminal. The zero value works.
type Config struct {
	ISSI lmr.ID
	// Link is a path to become a symbolic link to the pseudo-terminal.
	Link string
	// Observe sees each line on the cable, one call at a time. It must not use the [Terminal].
	Observe func(Line)
}

// Line is one command or answer, without control characters.
type Line struct {
	FromGateway bool
	Text        string
}

func (l Line) String() string {
	if l.FromGateway {
		return "> " + l.Text
	}
	return "< " + l.Text
}

// Terminal is the gateway's radio.
type Terminal struct {
	config  Config
	fleet   *radiosim.Fleet
	port    *simport.Port
	decoder tetrasds.Decoder
	stop    context.CancelFunc
	running sync.WaitGroup
	cable   sync.Mutex // keeps the observer's order that of the line

	mu           sync.Mutex
	outOfService bool
	noEcho       bool
	service      at.Service
	routes       map[string]bool // by the layers of AT+CTSP
	groups       at.Groups
}

// Start switches a terminal on and connects the fleet to it.
func Start(fleet *radiosim.Fleet, config Config) (*Terminal, error) {
	if config.ISSI >= lmr.MaxID {
		return nil, fmt.Errorf("the terminal's number must be below %d", lmr.MaxID)
	}
	port, err := simport.Open(config.Link)
	if err != nil {
		return nil, err
	}
	config.ISSI = cmp.Or(config.ISSI, DefaultISSI)
	ctx, stop := context.WithCancel(context.Background())
	t := &Terminal{config: config, fleet: fleet, port: port, stop: stop, service: at.ServiceSDS4, routes: map[string]bool{}}
	t.running.Go(func() { t.serve(ctx) })
	fleet.Connect(t)
	return t, nil
}

// Path returns the device for the link's configuration.
func (t *Terminal) Path() string { return t.port.Path() }

// Close unplugs the terminal. Starting another with the same Link plugs it back in.
func (t *Terminal) Close() error {
	var err error
	if t.stop != nil {
		t.stop()
		err, t.stop = t.port.Close(), nil
	}
	t.running.Wait()
	return err
}

// SetService takes the terminal into or out of service, and says so on the cable.
func (t *Terminal) SetService(inService bool) error {
	t.mu.Lock()
	t.outOfService = !inService
	line := t.registration()
	t.mu.Unlock()
	return t.say(line)
}

// say writes lines to the gateway in one piece.
func (t *Terminal) say(lines ...string) error {
	t.cable.Lock()
	defer t.cable.Unlock()
	for _, line := range lines {
		t.observe(false, line)
	}
	_, err := io.WriteString(t.port, "\r\n"+strings.Join(lines, "\r\n")+"\r\n")
	return err
}

func (t *Terminal) observe(fromGateway bool, text string) {
	if t.config.Observe != nil {
		words := strings.FieldsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' })
		t.config.Observe(Line{FromGateway: fromGateway, Text: strings.Join(words, " ")})
	}
}

// TextLimits implements [radiosim.FarEnd].
func (t *Terminal) TextLimits() lmr.TextLimits { return tetrasds.Capabilities(maxOctets, 0).Text }

// Uplink implements [radiosim.FarEnd].
func (t *Terminal) Uplink(_ context.Context, m lmr.Message) error {
	switch m.Body.(type) {
	case lmr.Presence, lmr.Attachment:
		return fmt.Errorf("%w: a terminal does not see other radios come and go", radiosim.ErrUnsupported)
	}
	if m.To.Kind == lmr.Gateway {
		m.To.ID = t.config.ISSI
	}
	f, err := tetrasds.Simulate(m, maxOctets)
	if err != nil {
		return fmt.Errorf("%w: %w", radiosim.ErrUnsupported, err)
	}
	service, route := at.ServiceSDS4, fmt.Sprintf("3,%d", f.PDU.Octets[0])
	if f.Status {
		service, route = at.ServiceStatus, "2,20"
	}
	if err := t.hears(m.To.ID, route); err != nil {
		return err
	}
	return t.say(fmt.Sprintf("+CTSDSR: %d,%d,0,%d,0,%d", service, f.From, f.To.ID, f.PDU.Bits()), f.PDU.Hex())
}

func (t *Terminal) hears(to lmr.ID, route string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.outOfService:
		return errors.New("the gateway's radio is out of service")
	case !t.routes[route]:
		return fmt.Errorf("%w: no AT+CTSP has asked for %s", radiosim.ErrNoFarEnd, route)
	case to != t.config.ISSI && !t.attached(to):
		return fmt.Errorf("%w: the gateway's radio hears only %d and its talkgroups", radiosim.ErrUnsupported, t.config.ISSI)
	}
	return nil
}

func (t *Terminal) attached(group lmr.ID) bool {
	return slices.ContainsFunc(t.groups, func(e at.Entry) bool { return lmr.ID(e.SSI) == group })
}
