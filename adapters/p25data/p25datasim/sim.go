// Package p25datasim is the far end of a p25-data link: radios that speak ARS,
// TMS and LRRP over UDP, each from an address of its own. Linux has all of
// 127.0.0.0/8 ready for that.
package p25datasim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/p25app/p25radio"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

// maxRadios bounds a fleet, because each radio takes three sockets.
const maxRadios = 1000

// Options says where the radios and the gateway are.
type Options struct {
	Gateway netip.Addr
	// First is the address of the radio with the lowest number, and the others
	// follow it. By default it follows Gateway.
	First netip.Addr
	// Patience is how long a radio waits for an answer; 5 s by default.
	Patience time.Duration
}

// Network is the radios' packet data service.
type Network struct {
	gateway netip.Addr
	fleet   *radiosim.Fleet
	radios  *p25radio.Radios
	sockets map[endpoint]*net.UDPConn
	stop    context.CancelFunc
	readers sync.WaitGroup
}

type endpoint struct {
	unit lmr.ID
	port uint16
}

// Start binds the ports of the fleet's radios and becomes its far end. The
// radios are unknown to the gateway until they register.
func Start(fleet *radiosim.Fleet, o Options) (*Network, error) {
	units, address := fleet.Radios(), cmp.Or(o.First, o.Gateway.Next())
	if !o.Gateway.Is4() || !address.Is4() || len(units) > maxRadios {
		return nil, fmt.Errorf("the addresses must be IPv4, and the radios at most %d", maxRadios)
	}
	ctx, stop := context.WithCancel(context.Background())
	n := &Network{gateway: o.Gateway, fleet: fleet, sockets: map[endpoint]*net.UDPConn{}, stop: stop}
	n.radios = p25radio.New(fleet, n.carry, cmp.Or(o.Patience, p25radio.DefaultPatience))
	for _, unit := range units {
		for _, port := range []uint16{p25.PortLRRP, p25.PortARS, p25.PortTMS} {
			socket, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(address, port)))
			if err != nil {
				return nil, errors.Join(fmt.Errorf("radio %d: %w", unit, err), n.Close())
			}
			n.sockets[endpoint{unit, port}] = socket
		}
		address = address.Next()
	}
	for at := range n.sockets {
		n.readers.Go(func() { n.listen(ctx, at) })
	}
	fleet.Connect(n.radios)
	return n, nil
}

// Close takes the radios off the network.
func (n *Network) Close() (err error) {
	n.fleet.Connect(nil)
	n.stop()
	for _, socket := range n.sockets {
		err = errors.Join(err, socket.Close())
	}
	n.readers.Wait()
	n.radios.Wait()
	return err
}

func (n *Network) carry(_ context.Context, unit lmr.ID, port uint16, payload []byte) error {
	socket := n.sockets[endpoint{unit, port}]
	if socket == nil {
		return fmt.Errorf("%w: the radio has no IP address", radiosim.ErrNoFarEnd)
	}
	_, err := socket.WriteToUDPAddrPort(payload, netip.AddrPortFrom(n.gateway, port))
	return err
}

func (n *Network) listen(ctx context.Context, at endpoint) {
	buffer := make([]byte, p25.MaxDatagram)
	for {
		size, err := n.sockets[at].Read(buffer)
		if err != nil {
			return
		}
		if n.fleet.Carry(ctx, at.unit) {
			n.radios.Receive(ctx, at.unit, at.port, slices.Clone(buffer[:size]))
		}
	}
}
