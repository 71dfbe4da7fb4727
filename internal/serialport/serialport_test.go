package serialport

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/iwfd/iwfd/internal/serialport/simport"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func plug(t *testing.T, link string) *simport.Port {
	far := must(simport.Open(link))
	t.Cleanup(func() { far.Close() })
	return far
}

// eachKind runs test on both drivers and on a serial server.
func eachKind(t *testing.T, test func(t *testing.T, near, far io.ReadWriteCloser)) {
	for _, driver := range []string{DriverBugst, DriverTarm} {
		t.Run(driver, func(t *testing.T) {
			far := plug(t, "")
			near := must(Open(t.Context(), Options{Device: far.Path(), Baud: 38400, Driver: driver, DTR: true}))
			defer near.Close()
			test(t, near, far)
		})
	}
	t.Run("tcp", func(t *testing.T) {
		server := must(net.Listen("tcp", "127.0.0.1:0"))
		defer server.Close()
		near := must(Open(t.Context(), Options{Device: "tcp://" + server.Addr().String()}))
		defer near.Close()
		far := must(server.Accept())
		defer far.Close()
		test(t, near, far)
	})
}

func passesEveryOctet(t *testing.T, near, far io.ReadWriteCloser) {
	all := make([]byte, 256)
	for i := range all {
		all[i] = byte(i)
	}
	for _, way := range [][2]io.ReadWriter{{near, far}, {far, near}} {
		must(way[0].Write(all))
		got := make([]byte, len(all))
		if must(io.ReadFull(way[1], got)); !bytes.Equal(got, all) {
			t.Errorf("got %x", got)
		}
	}
}

func TestEveryOctetPasses(t *testing.T) { eachKind(t, passesEveryOctet) }

func TestHighDescriptors(t *testing.T) {
	for range 1100 {
		file, err := os.Open(os.DevNull)
		if err != nil {
			t.Skip("too few descriptors allowed:", err)
		}
		defer file.Close()
	}
	eachKind(t, passesEveryOctet)
}

func TestCloseUnblocksReadAndWrite(t *testing.T) {
	eachKind(t, func(t *testing.T, near, far io.ReadWriteCloser) {
		failures := make(chan error)
		go func() { _, err := near.Read(make([]byte, 1)); failures <- err }()
		go func() { _, err := near.Write(make([]byte, 64<<20)); failures <- err }()
		must(far.Read(make([]byte, 1))) // the write is under way
		near.Close()
		_, late := near.Write([]byte("late"))
		for _, err := range []error{<-failures, <-failures, late} {
			if !errors.Is(err, ErrClosed) {
				t.Errorf("got %v, want ErrClosed", err)
			}
		}
	})
}

func TestUnplugAndStallAreToldApart(t *testing.T) {
	eachKind(t, func(t *testing.T, near, far io.ReadWriteCloser) {
		near.(*port).patience = 20 * time.Millisecond
		if _, err := near.Write(make([]byte, 64<<20)); !errors.Is(err, ErrStalled) {
			t.Errorf("got %v, want ErrStalled", err)
		}
		far.Close()
		if _, err := near.Read(make([]byte, 1)); !errors.Is(err, ErrUnplugged) || errors.Is(err, io.EOF) {
			t.Errorf("got %v, want ErrUnplugged", err)
		}
	})
}

func TestLineSettings(t *testing.T) {
	far := plug(t, "")
	for _, o := range []Options{{RTSCTS: true}, {}, {Driver: DriverTarm, RTSCTS: true}, {Driver: DriverTarm}} {
		o.Device, o.Baud = far.Path(), 115200
		near := must(Open(t.Context(), o))
		err := near.(*port).line.(*device).control(func(fd int) error {
			flags := must(unix.IoctlGetTermios(fd, unix.TCGETS)).Cflag
			if flags&unix.CBAUD != unix.B115200 || (flags&unix.CRTSCTS != 0) != o.RTSCTS {
				t.Errorf("%+v gives control flags %#o", o, flags)
			}
			return nil
		})
		if err := errors.Join(err, near.Close()); err != nil {
			t.Fatal(err)
		}
	}
}

func TestErrorsSayWhatToCheck(t *testing.T) {
	taken, free := plug(t, ""), plug(t, "")
	defer must(Open(t.Context(), Options{Device: taken.Path(), Baud: 9600})).Close()
	file := filepath.Join(t.TempDir(), "file")
	must(os.Create(file)).Close()
	for advice, o := range map[string]Options{
		"plugged in":          {Device: file + "-absent", Baud: 9600},
		"is a serial port":    {Device: file, Baud: 9600},
		"no other link":       {Device: taken.Path(), Baud: 9600},
		"support 12345 baud":  {Device: free.Path(), Baud: 12345, Driver: DriverTarm},
		"neither":             {Device: free.Path(), Baud: 9600, Driver: "other"},
		"port from 1":         {Device: "tcp://127.0.0.1"},
		"for a serial server": {Device: "udp://127.0.0.1:1"},
	} {
		if _, err := Open(t.Context(), o); err == nil || !strings.Contains(err.Error(), advice) {
			t.Errorf("%+v: got %v, want advice %q", o, err, advice)
		}
	}
	if _, err := simport.Open(file); err == nil {
		t.Error("a simulator's link replaced an ordinary file")
	}
}

func TestKeepReopensAfterAnUnplug(t *testing.T) {
	link := filepath.Join(t.TempDir(), "radio")
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		echo := func(p io.ReadWriteCloser) error { _, err := io.Copy(p, p); return err }
		Keep(ctx, Options{Device: link, Baud: 9600}, echo, func(error) {})
	}()
	for round := range byte(2) {
		far, got := plug(t, link), make([]byte, 1)
		must(far.Write([]byte{round}))
		if must(far.Read(got)); got[0] != round {
			t.Errorf("echo of %d is %d", round, got[0])
		}
		if round == 0 {
			far.Close()
		}
	}
	stop()
	<-done
}

func TestRetryPauses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		var pauses []int64
		failed := time.Now()
		Retry(ctx, func() error {
			switch pauses = append(pauses, time.Since(failed).Milliseconds()); len(pauses) {
			case 8:
				time.Sleep(time.Minute)
			case 9:
				stop()
			}
			return io.EOF
		}, func(error) { failed = time.Now() })
		if want := []int64{0, 100, 200, 400, 800, 1600, 3000, 3000, 100}; !slices.Equal(pauses, want) {
			t.Errorf("pauses are %v ms, want %v", pauses, want)
		}
	})
}
