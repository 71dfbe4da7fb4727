package p25v24

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/iwfd/iwfd/adapters/p25v24/internal/stream"
	"github.com/iwfd/iwfd/internal/serialport"
	"github.com/iwfd/iwfd/lmr/p25"
)

const (
	adapterBaud    = 115200
	statusEvery    = time.Second
	adapterSilence = 5 * time.Second
)

var errAdapterSilent = errors.New("the adapter does not answer; check that the device is a V.24 adapter")

// keepAdapter serves the USB adapter, and opens it again whenever it is lost.
func (l *link) keepAdapter() {
	// The first boards are silent without DTR.
	port := serialport.Options{Device: l.options.Device, Baud: adapterBaud, Driver: l.options.Driver, DTR: true}
	serialport.Keep(l.ctx, port, l.serveAdapter, func(err error) { l.host.SetState(false, err.Error()) })
}

// serveAdapter runs until the port fails. The adapter keeps the HDLC link
// itself, and its status says whether that is working.
func (l *link) serveAdapter(port io.ReadWriteCloser) error {
	ctx, fail := context.WithCancelCause(l.ctx)
	context.AfterFunc(ctx, func() { port.Close() })
	var writing sync.Mutex
	write := func(frame p25.AdapterFrame) error {
		writing.Lock()
		defer writing.Unlock()
		_, err := port.Write(frame.Marshal())
		if err != nil {
			fail(err)
		}
		return err
	}
	watchdog := time.AfterFunc(adapterSilence, func() { fail(errAdapterSilent) })
	defer watchdog.Stop()
	l.workers.Go(func() {
		// A failed write ends ctx, and with it the polling.
		_ = write(p25.AdapterFrame{Command: p25.CommandVersion})
		for polling := true; polling; polling = sleep(ctx, statusEvery) {
			_ = write(p25.AdapterFrame{Command: p25.CommandStatus})
		}
	})

	s := &station{link: l, write: func(frame []byte) error { return write(p25.AdapterData(frame)) }}
	fail(stream.Read(port, stream.SerialGap, p25.CutAdapterFrame, func(frame p25.AdapterFrame) error {
		watchdog.Reset(adapterSilence)
		switch {
		case frame.Command == p25.CommandData:
			s.up() // or an alarm that comes before the first status would get no answer
			s.hear(frame.Station())
		case frame.Command == p25.CommandRefused:
			l.drops.Note("the adapter refused a frame", "command and reason", fmt.Sprintf("% x", frame.Data))
		case frame.Command != p25.CommandStatus || len(frame.Data) == 0:
		case frame.Data[0]&p25.StationLinked != 0:
			s.up()
		default:
			s.down("the adapter has no link to the station; check the V.24 cable and the station's wireline settings")
		}
		return nil
	}))
	err := context.Cause(ctx)
	s.down(err.Error())
	return err
}
