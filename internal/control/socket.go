package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"
)

const (
	// SocketName is that of the socket in the state directory, unless the configuration moves it.
	SocketName = "iwfd.sock"
	// MaxSocketPath is the length of sun_path on Linux, less its terminator.
	MaxSocketPath = 107
)

// withAddress calls use with a name for path that fits a socket address. A long
// path is reached through a descriptor of its directory.
func withAddress(path string, use func(address string) error) error {
	if len(path) <= MaxSocketPath {
		return use(path)
	}
	dir, err := unix.Open(filepath.Dir(path), unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(dir)
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", dir, filepath.Base(path)))
}

func dial(ctx context.Context, path string) (conn net.Conn, err error) {
	err = withAddress(path, func(address string) error {
		conn, err = new(net.Dialer).DialContext(ctx, "unix", address)
		return err
	})
	return conn, err
}

// listen binds a socket that only this process's user and group can open.
func listen(path string) (l net.Listener, err error) {
	if err := removeStale(path); err != nil {
		return nil, err
	}
	// Linux gives the file the mode that the socket had before bind, less the
	// umask. The group gets its access only once it is the right group.
	private := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) (failure error) {
		err := c.Control(func(fd uintptr) { failure = unix.Fchmod(int(fd), 0o600) })
		return errors.Join(err, failure)
	}}
	err = withAddress(path, func(address string) error {
		l, err = private.Listen(context.Background(), "unix", address)
		return err
	})
	if err != nil {
		return nil, err
	}
	l.(*net.UnixListener).SetUnlinkOnClose(false) // its address may be a descriptor that is gone
	if info, err := os.Lstat(path); err != nil || int(info.Sys().(*syscall.Stat_t).Gid) != os.Getegid() {
		if err := os.Lchown(path, -1, os.Getegid()); err != nil {
			return nil, errors.Join(err, l.Close())
		}
	}
	if err := os.Chmod(path, 0o660); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// removeStale removes a socket that nobody listens on, and nothing else.
func removeStale(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return errors.New("a file that is no socket is in the way")
	}
	conn, err := dial(context.Background(), path)
	switch {
	case err == nil:
		conn.Close()
		return errors.New("another program is listening on it")
	case errors.Is(err, syscall.ECONNREFUSED):
		return os.Remove(path)
	default:
		return err
	}
}
