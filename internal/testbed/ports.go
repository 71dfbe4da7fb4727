package testbed

import (
	"fmt"
	"math/rand/v2"
	"net"

	"github.com/iwfd/iwfd/internal/sipnet"
)

// FreePort returns a port that is free for TCP and UDP. It lies below those that
// the kernel gives out, so no connection takes it while its owner is restarting.
func FreePort() (port uint16, err error) {
	for range 100 {
		port = 10000 + rand.N[uint16](20000)
		var stream net.Listener
		if stream, err = net.Listen("tcp", HostPort(port)); err != nil {
			continue
		}
		var packets net.PacketConn
		packets, err = net.ListenPacket("udp", HostPort(port))
		if stream.Close(); err == nil {
			return port, packets.Close()
		}
	}
	return 0, err
}

// HostPort returns a loopback address for package net.
func HostPort(port uint16) string { return fmt.Sprint("127.0.0.1:", port) }

// At returns a loopback address for SIP.
func At(transport sipnet.Transport, port uint16) sipnet.Address {
	return sipnet.Address{Transport: transport, Host: "127.0.0.1", Port: port}
}
