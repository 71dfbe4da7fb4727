// Package simport gives a simulator the far end of a serial line: a
// pseudo-terminal that the gateway opens as it would a real device.
//
// The line outlives the gateway closing it, being killed and opening it again.
// Closing the [Port] is an unplug, and opening another with the same link plugs
// the device back in.
package simport

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/creack/pty"
	"golang.org/x/sys/unix"
)

// patience is how long a full line may go unread before its content is dropped.
const patience = 5 * time.Second

// Port is the equipment's end of the line. Close unblocks Read and Write.
type Port struct {
	master *os.File
	// slave is held open because the master fails while nobody else has it.
	slave   *os.File
	link    string
	writing sync.Mutex
}

// Open makes a line. Unless link is empty, it becomes a symbolic link to the
// line, in place of an older link but of nothing else.
func Open(link string) (*Port, error) {
	blocking, slave, err := pty.Open()
	if err != nil {
		return nil, fmt.Errorf("cannot make a pseudo-terminal: %w", err)
	}
	defer blocking.Close()
	// Only a non-blocking file can be closed during a Read.
	fd, err := unix.FcntlInt(blocking.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		slave.Close()
		return nil, fmt.Errorf("cannot make a pseudo-terminal: %w", err)
	}
	err = errors.Join(unix.SetNonblock(fd, true), makeRaw(fd))
	p := &Port{master: os.NewFile(uintptr(fd), blocking.Name()), slave: slave, link: link}
	if err == nil && link != "" {
		err = replaceLink(slave.Name(), link)
	}
	if err != nil {
		p.Close()
		return nil, err
	}
	return p, nil
}

// makeRaw stops the line echoing and editing before the gateway has set it up.
func makeRaw(fd int) error {
	settings, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return err
	}
	settings.Iflag, settings.Oflag, settings.Lflag = 0, 0, 0
	return unix.IoctlSetTermios(fd, unix.TCSETS, settings)
}

func replaceLink(target, link string) error {
	if old, err := os.Lstat(link); err == nil {
		if old.Mode()&fs.ModeSymlink == 0 {
			return fmt.Errorf("%s exists and is not a symbolic link; choose another path", link)
		}
		if err := os.Remove(link); err != nil {
			return err
		}
	}
	return os.Symlink(target, link)
}

// Path returns the device for the gateway to open: the link, if there is one.
func (p *Port) Path() string {
	if p.link != "" {
		return p.link
	}
	return p.slave.Name()
}

func (p *Port) Read(b []byte) (int, error) { return p.master.Read(b) }

// Write sends b in one piece. As on a real line, what nobody reads is lost in the end.
func (p *Port) Write(b []byte) (int, error) {
	p.writing.Lock()
	defer p.writing.Unlock()
	for written := 0; ; {
		if err := p.master.SetWriteDeadline(time.Now().Add(patience)); err != nil {
			return written, err
		}
		n, err := p.master.Write(b[written:])
		written += n
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return written, err
		}
		if n == 0 {
			if err := p.dropUnread(); err != nil {
				return written, err
			}
		}
	}
}

func (p *Port) dropUnread() error {
	raw, err := p.slave.SyscallConn()
	if err != nil {
		return err
	}
	var failure error
	err = raw.Control(func(fd uintptr) { failure = unix.IoctlSetInt(int(fd), unix.TCFLSH, unix.TCIFLUSH) })
	return errors.Join(err, failure)
}

// Close unplugs the line, and removes the link unless another line has taken it.
func (p *Port) Close() error {
	var unlinked error
	if target, err := os.Readlink(p.link); err == nil && target == p.slave.Name() {
		unlinked = os.Remove(p.link)
	}
	return errors.Join(unlinked, p.master.Close(), p.slave.Close())
}
