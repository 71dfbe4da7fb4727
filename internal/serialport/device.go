package serialport

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	tarm "github.com/tarm/serial"
	bugst "go.bug.st/serial"
	"golang.org/x/sys/unix"
)

// device is a local serial port.
type device struct {
	*os.File
	rtscts bool
}

func openDevice(o Options) (line, error) {
	file, err := os.OpenFile(o.Device, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, advise(err)
	}
	d := &device{File: file, rtscts: o.RTSCTS}
	if err := d.control(func(fd int) error { return setUp(fd, o) }); err != nil {
		file.Close()
		return nil, advise(err)
	}
	return d, nil
}

func setUp(fd int, o Options) error {
	if _, err := unix.IoctlGetTermios(fd, unix.TCGETS); err != nil {
		return err
	}
	// Unlike TIOCEXCL, this lock binds root too and ends with a killed owner.
	if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); err != nil {
		return err
	}
	// The settings belong to the device and outlast the library's handle,
	// because our descriptor keeps the device open.
	handle, err := configure(o)
	if err != nil {
		return fmt.Errorf("%w; check that the port and the driver support %d baud", err, o.Baud)
	}
	if err := handle.Close(); err != nil {
		return err
	}
	if o.DTR {
		// A pseudo-terminal has no modem lines.
		if err := unix.IoctlSetPointerInt(fd, unix.TIOCMBIS, unix.TIOCM_DTR); err != nil && !errors.Is(err, unix.ENOTTY) {
			return fmt.Errorf("raising DTR: %w", err)
		}
	}
	if !o.RTSCTS {
		return nil
	}
	settings, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return err
	}
	settings.Cflag |= unix.CRTSCTS // both libraries clear it
	return unix.IoctlSetTermios(fd, unix.TCSETS, settings)
}

// configure has the driver's library set speed, framing and raw mode.
func configure(o Options) (io.Closer, error) {
	if o.Baud <= 0 {
		return nil, errors.New("no speed")
	}
	switch o.Driver {
	case "", DriverBugst:
		return bugst.Open(o.Device, &bugst.Mode{BaudRate: o.Baud})
	case DriverTarm:
		return tarm.OpenPort(&tarm.Config{Name: o.Device, Baud: o.Baud})
	default:
		return nil, fmt.Errorf("driver %q is neither %q nor %q", o.Driver, DriverBugst, DriverTarm)
	}
}

// control runs f on the descriptor. File.Fd would make it blocking.
func (d *device) control(f func(fd int) error) error {
	raw, err := d.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Control(func(fd uintptr) { failure = f(int(fd)) })
	return errors.Join(err, failure)
}

func (d *device) Close() error {
	if d.rtscts {
		// The kernel would wait 30 s for output that CTS holds back. This fails
		// only on a device that is gone, and then nothing is waiting.
		_ = d.control(func(fd int) error { return unix.IoctlSetInt(fd, unix.TCFLSH, unix.TCOFLUSH) })
	}
	return d.File.Close()
}

// advise adds what to check to a failure to open.
func advise(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		err = path.Err // the caller names the device
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return fmt.Errorf("%w; check that it is plugged in, and its name under /dev/serial/by-id", err)
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; check that this user is in the device's group, usually dialout", err)
	case errors.Is(err, unix.EBUSY), errors.Is(err, unix.EWOULDBLOCK):
		return fmt.Errorf("%w; check that no other link or program, such as ModemManager, is using it", unix.EBUSY)
	case errors.Is(err, unix.ENOTTY), errors.Is(err, unix.EISDIR):
		return fmt.Errorf("%w; check that it is a serial port", err)
	default:
		return err
	}
}
