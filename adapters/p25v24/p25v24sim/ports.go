package p25v24sim

import (
	"context"
	"errors"
	"net"
	"slices"
	"time"

	"github.com/iwfd/iwfd/adapters/p25v24/internal/stream"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/serialport"
	"github.com/iwfd/iwfd/internal/serialport/simport"
	"github.com/iwfd/iwfd/lmr/p25"
)

// StartAdapter puts a station behind a USB adapter on a pseudo-terminal, and
// makes it the fleet's far end. Unless link is empty, it becomes a symbolic link
// to the device.
func StartAdapter(fleet *radiosim.Fleet, link string, o Options) (*Station, error) {
	port, err := simport.Open(link)
	if err != nil {
		return nil, err
	}
	s := newStation(fleet, o)
	s.path = port.Path()
	write := func(octets []byte) error {
		_, err := port.Write(octets)
		return err
	}
	s.workers.Go(func() {
		<-s.ctx.Done()
		port.Close()
	})
	s.workers.Go(func() {
		// Reading ends only with the port.
		_ = stream.Read(port, stream.SerialGap, p25.CutAdapterFrame, func(frame p25.AdapterFrame) error {
			switch frame.Command {
			case p25.CommandVersion:
				frame.Data = slices.Concat([]byte{4, 2}, make([]byte, 16), []byte("iwfsim"))
				return write(frame.Marshal())
			case p25.CommandStatus:
				s.setWrite(func(frame []byte) error { return write(p25.AdapterData(frame).Marshal()) })
				frame.Data = []byte{0x88 | p25.StationLinked, 0, 0, 0, 0, 0, 0, 0x40, 0}
				return write(append(frame.Marshal(), 0, 0, 0)) // the adapter writes three octets more than it declares
			case p25.CommandData:
				s.fromGateway(frame.Station())
			}
			return nil
		})
	})
	return s, nil
}

// Path returns the device for the gateway to open, if the station is behind an adapter.
func (s *Station) Path() string { return s.path }

// StartTunnel puts a station behind a router that keeps connecting to a
// gateway's host:port, and makes it the fleet's far end.
func StartTunnel(fleet *radiosim.Fleet, gateway string, o Options) *Station {
	s := newStation(fleet, o)
	s.workers.Go(func() {
		serialport.Retry(s.ctx, func() error { return s.tunnel(gateway) }, func(error) {})
	})
	return s
}

func (s *Station) tunnel(gateway string) error {
	const group, site, quantar = 1, 1, 0xC2
	conn, err := new(net.Dialer).DialContext(s.ctx, "tcp", gateway)
	if err != nil {
		return err
	}
	defer s.setWrite(nil)
	defer conn.Close()
	defer context.AfterFunc(s.ctx, func() { conn.Close() })()
	write := func(frame p25.HDLC) error {
		_, err := conn.Write(p25.TunnelFrame{Group: group, HDLC: frame}.Marshal())
		return err
	}
	expect := func() error { return conn.SetDeadline(time.Now().Add(10 * time.Second)) }
	if err := errors.Join(expect(), write(p25.Supervisory(p25.ControlSABM))); err != nil {
		return err
	}
	return stream.Read(conn, 0, p25.CutTunnelFrame, func(frame p25.TunnelFrame) error {
		switch frame.Control {
		case p25.ControlUA:
			// Radios may speak as soon as the gateway has our identification.
			s.writing.Lock()
			defer s.writing.Unlock()
			s.write = func(frame []byte) error { return write(p25.UI(frame)) }
			return write(p25.XID(site, quantar))
		case p25.ControlRR:
			return errors.Join(expect(), write(frame.HDLC))
		case p25.ControlUI:
			s.fromGateway(frame.Information)
		}
		return nil
	})
}
