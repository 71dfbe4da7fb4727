package p25v24

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/iwfd/iwfd/adapters/p25v24/internal/stream"
	"github.com/iwfd/iwfd/lmr/p25"
)

const (
	keepAliveEvery = 3 * time.Second // a station wants one every 5 s
	stationSilence = 10 * time.Second
	maxConnections = 8
)

// acceptRouters serves the tunnel's port. A connection takes over from the one
// before only when a station speaks on it, so a port scan disturbs nothing.
func (l *link) acceptRouters(listener *net.TCPListener) {
	defer listener.Close()
	defer context.AfterFunc(l.ctx, func() { listener.Close() })()
	var connections atomic.Int32
	var current atomic.Pointer[net.TCPConn]
	for l.ctx.Err() == nil {
		conn, err := listener.AcceptTCP()
		switch {
		case errors.Is(err, net.ErrClosed):
		case err != nil:
			l.drops.Note("cannot accept a router", "error", err)
			sleep(l.ctx, time.Second)
		case !l.allows(conn):
			l.drops.Note("refused a connection from outside allowed_sources", "from", conn.RemoteAddr())
			conn.Close()
		case connections.Load() >= maxConnections:
			l.drops.Note("refused a connection because too many are open", "from", conn.RemoteAddr())
			conn.Close()
		default:
			connections.Add(1)
			l.workers.Go(func() {
				defer connections.Add(-1)
				l.serveTunnel(conn, func() {
					if old := current.Swap(conn); old != nil {
						old.Close()
					}
				})
			})
		}
	}
}

// allows admits the allowed sources, or without any the subnet of the address that was dialled.
func (l *link) allows(conn net.Conn) bool {
	address := func(a net.Addr) netip.Addr { return a.(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("") }
	local, remote := address(conn.LocalAddr()), address(conn.RemoteAddr())
	if len(l.options.AllowedSources) > 0 {
		return slices.ContainsFunc(l.options.AllowedSources, func(subnet netip.Prefix) bool { return subnet.Contains(remote) })
	}
	attached, _ := net.InterfaceAddrs() // without them nobody is admitted
	return slices.ContainsFunc(attached, func(a net.Addr) bool {
		subnet, err := netip.ParsePrefix(a.String())
		return err == nil && subnet.Contains(local) && subnet.Contains(remote)
	})
}

// tunnel is the gateway's end of the HDLC link in one connection.
type tunnel struct {
	conn  net.Conn
	group atomic.Uint32 // the router's, which we repeat
	// linked is set from the station's identification until it opens the link anew.
	linked atomic.Bool
}

func (t *tunnel) write(frame p25.HDLC) error {
	err := t.conn.SetWriteDeadline(time.Now().Add(stationSilence))
	if err == nil {
		_, err = t.conn.Write(p25.TunnelFrame{Group: uint8(t.group.Load()), HDLC: frame}.Marshal())
	}
	if err != nil {
		t.conn.Close() // half a frame may have gone
	}
	return err
}

func (l *link) serveTunnel(conn net.Conn, takeOver func()) {
	ctx, stop := context.WithCancel(l.ctx)
	context.AfterFunc(ctx, func() { conn.Close() })
	t := &tunnel{conn: conn}
	s := &station{link: l, write: func(frame []byte) error { return t.write(p25.UI(frame)) }}
	var keepAlive sync.WaitGroup
	keepAlive.Go(func() {
		for sleep(ctx, keepAliveEvery) {
			if t.linked.Load() && t.write(p25.Supervisory(p25.ControlRR)) != nil {
				return
			}
		}
	})

	// A failure to set a deadline means a closed connection, which the next read reports.
	heard := func() { _ = conn.SetReadDeadline(time.Now().Add(stationSilence)) }
	heard()
	spoke := false
	err := stream.Read(conn, 0, p25.CutTunnelFrame, func(frame p25.TunnelFrame) (err error) {
		heard()
		if !spoke {
			takeOver()
			spoke = true
		}
		t.group.Store(uint32(frame.Group))
		switch frame.Control {
		case p25.ControlSABM:
			t.linked.Store(false)
			s.down("the station is opening its link")
			return t.write(p25.Supervisory(p25.ControlUA))
		case p25.ControlXID:
			err = errors.Join(t.write(p25.XID(l.options.Site, 0)), t.write(p25.Supervisory(p25.ControlRR)))
		case p25.ControlRR, p25.ControlUI: // the link outlived an earlier connection
		default:
			return nil
		}
		t.linked.Store(true)
		s.up()
		if frame.Control == p25.ControlUI {
			s.hear(frame.Information)
		}
		return err
	})
	stop()
	keepAlive.Wait()
	switch {
	case !spoke:
	case errors.Is(err, os.ErrDeadlineExceeded):
		s.down("the station has been silent for 10 s")
	default:
		s.down("the router's connection ended: " + err.Error())
	}
}
