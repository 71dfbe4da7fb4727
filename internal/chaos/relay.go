package chaos

import (
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/internal/testbed"
)

// cable relays TCP connections, and can be pulled out.
type cable struct {
	net.Listener
	port uint16

	mu    sync.Mutex
	out   bool
	conns []net.Conn
}

func newCable(target string) (c *cable, err error) {
	c = &cable{}
	if c.port, err = testbed.FreePort(); err != nil {
		return nil, err
	}
	if c.Listener, err = net.Listen("tcp", testbed.HostPort(c.port)); err != nil {
		return nil, err
	}
	go func() {
		for {
			near, err := c.Accept()
			if err != nil {
				c.pull(true)
				return
			}
			c.join(near, target)
		}
	}()
	return c, nil
}

func (c *cable) join(near net.Conn, target string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.out {
		near.Close()
		return
	}
	far, err := net.Dial("tcp", target)
	if err != nil {
		near.Close()
		return
	}
	c.conns = append(c.conns, near, far)
	pass := func(to, from net.Conn) {
		_, _ = io.Copy(to, from) // either way the connection is over
		to.Close()
	}
	go pass(near, far)
	go pass(far, near)
}

func (c *cable) pull(out bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range c.conns {
		conn.Close()
	}
	c.out, c.conns = out, nil
}

// lossy relays datagrams between a target and whoever else last sent one. While
// bad, it drops a quarter of them and repeats another quarter a little later.
type lossy struct {
	*net.UDPConn
	port uint16
}

func newLossy(target uint16, bad *atomic.Bool, random *rand.Rand) (l *lossy, err error) {
	l = &lossy{}
	if l.port, err = testbed.FreePort(); err != nil {
		return nil, err
	}
	at := func(port uint16) netip.AddrPort { return netip.MustParseAddrPort(testbed.HostPort(port)) }
	if l.UDPConn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(at(l.port))); err != nil {
		return nil, err
	}
	go func() {
		var other netip.AddrPort
		for buffer := make([]byte, 1<<16); ; {
			n, from, err := l.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			to, datagram := other, slices.Clone(buffer[:n])
			if from.Port() != target {
				other, to = from, at(target)
			}
			send := func() { _, _ = l.WriteToUDPAddrPort(datagram, to) } // a failure is one more loss
			switch luck := random.IntN(4); {
			case bad.Load() && luck == 0:
				continue
			case bad.Load() && luck == 1:
				time.AfterFunc(time.Duration(random.IntN(20))*time.Millisecond, send)
			}
			send()
		}
	}()
	return l, nil
}
