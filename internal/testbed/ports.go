package testbed

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/iwfd/iwfd/internal/sipnet"
)

// FreePort returns a port that is free for TCP and UDP, and stays so while its owner
// is not running: it lies below those that the kernel gives to connections, and no
// call in any process returns it again while this process lives.
func FreePort() (port uint16, err error) {
	for range 100 {
		port = 10000 + rand.N[uint16](20000)
		if err = reserve(port); err != nil { // first, so that another's port is never bound
			continue
		}
		if err = tryPort(port); err == nil {
			return port, nil
		}
	}
	return 0, err
}

func tryPort(port uint16) error {
	// A child that was forked meanwhile would keep the sockets bound until its exec.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	stream, err := net.Listen("tcp", HostPort(port))
	if err != nil {
		return err
	}
	defer stream.Close()
	packets, err := net.ListenPacket("udp", HostPort(port))
	if err != nil {
		return err
	}
	return packets.Close()
}

// reserve takes an abstract socket name, which the kernel frees when the process ends.
func reserve(port uint16) error {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	if err := unix.Bind(fd, &unix.SockaddrUnix{Name: fmt.Sprint("@iwfd-testbed-port-", port)}); err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	return nil
}

// HostPort returns a loopback address for package net.
func HostPort(port uint16) string { return fmt.Sprint("127.0.0.1:", port) }

// At returns a loopback address for SIP.
func At(transport sipnet.Transport, port uint16) sipnet.Address {
	return sipnet.Address{Transport: transport, Host: "127.0.0.1", Port: port}
}
