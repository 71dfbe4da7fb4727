// Package serialport opens a serial line, local or behind a TCP serial server,
// as 8 data bits, no parity and 1 stop bit.
//
// Whatever the driver, the port that [Open] returns behaves alike:
//
//   - Read, Write and Close may be called from different goroutines.
//   - Close unblocks Read and Write. They then fail with [ErrClosed], and nothing
//     more is written anywhere.
//   - When the device or server goes away they fail with [ErrUnplugged].
//   - Read waits for ever. Write fails with [ErrStalled] after ten seconds.
//   - A device is opened by one gateway link at a time, and no child process inherits it.
//
// The driver's library sets the line up, and the octets then pass through a
// non-blocking descriptor of this package's own. Neither library is safe for
// that part: go.bug.st/serial panics on descriptors above 1023 and writes to a
// stale one after Close, and tarm/serial cannot be closed during a Read.
package serialport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// The drivers that [Options] can name.
const (
	DriverBugst = "bugst" // go.bug.st/serial, the default
	DriverTarm  = "tarm"  // github.com/tarm/serial
)

const (
	serverScheme = "tcp://"
	dialTimeout  = 5 * time.Second
	writeTimeout = 10 * time.Second
)

// The failures of an open port.
var (
	ErrClosed    = errors.New("the port is closed")
	ErrUnplugged = errors.New("the device went away; check its cable and power")
	ErrStalled   = errors.New("the device takes no data; check the flow control setting and the cable")
)

// Options describes a line. All but Device are ignored for a serial server,
// which has its own settings.
type Options struct {
	Device string // a path, or tcp://host:port
	Baud   int
	Driver string // DriverBugst if empty
	RTSCTS bool   // hardware flow control
	DTR    bool   // raise DTR; otherwise it stays as the system sets it
}

// CheckDevice says what is wrong with a value for [Options].Device, without opening it.
func CheckDevice(device string) error {
	address, server := strings.CutPrefix(device, serverScheme)
	if !server {
		if device == "" || strings.Contains(device, "://") {
			return errors.New(`write a path such as "/dev/serial/by-id/usb-radio", or "tcp://host:port" for a serial server`)
		}
		return nil
	}
	host, port, err := net.SplitHostPort(address)
	if n, badPort := strconv.ParseUint(port, 10, 16); err != nil || host == "" || badPort != nil || n == 0 {
		return errors.New(`write a serial server as "tcp://host:port", with a port from 1 to 65535`)
	}
	return nil
}

// Open opens the line. The context bounds only the opening.
func Open(ctx context.Context, o Options) (io.ReadWriteCloser, error) {
	if err := CheckDevice(o.Device); err != nil {
		return nil, fmt.Errorf("device %q: %w", o.Device, err)
	}
	line, err := openLine(ctx, o)
	if err != nil {
		return nil, fmt.Errorf("cannot open %s: %w", o.Device, err)
	}
	return &port{name: o.Device, line: line, patience: writeTimeout}, nil
}

// line is what a device and a TCP connection have in common.
type line interface {
	io.ReadWriteCloser
	SetWriteDeadline(time.Time) error
}

func openLine(ctx context.Context, o Options) (line, error) {
	address, server := strings.CutPrefix(o.Device, serverScheme)
	if !server {
		return openDevice(o)
	}
	dialer := net.Dialer{Timeout: dialTimeout}
	conn, err := dialer.DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%w; check the serial server's address, and that its port is in raw TCP mode", err)
	}
	return conn, nil
}

// port gives a line this package's errors.
type port struct {
	name     string
	line     line
	patience time.Duration
	closed   atomic.Bool
}

func (p *port) Read(b []byte) (int, error) {
	n, err := p.line.Read(b)
	return n, p.explain(err)
}

func (p *port) Write(b []byte) (int, error) {
	if err := p.line.SetWriteDeadline(time.Now().Add(p.patience)); err != nil {
		return 0, p.explain(err)
	}
	n, err := p.line.Write(b)
	return n, p.explain(err)
}

func (p *port) Close() error {
	if p.closed.Swap(true) {
		return nil
	}
	return p.line.Close()
}

func (p *port) explain(err error) error {
	switch {
	case err == nil:
		return nil
	case p.closed.Load():
		return fmt.Errorf("%s: %w", p.name, ErrClosed)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("%s: %w", p.name, ErrStalled)
	default:
		// The cause is only quoted, so that nobody takes an unplug for a clean io.EOF.
		return fmt.Errorf("%s: %w (%s)", p.name, ErrUnplugged, err.Error())
	}
}
