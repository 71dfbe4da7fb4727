package p25v24

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/adapters/p25v24/p25v24sim"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/internal/testenv"
)

// quick returns options for a line that takes no time, and for radios that are waited for at length.
func quick() Options {
	o := DefaultOptions()
	o.BitRate, o.FrameGap, o.PacketGap, o.FragmentGap, o.ResponseTimeout = 10_000_000, 0, 0, 0, time.Minute
	return o
}

func contract(o Options, tunnel bool) linktest.Build {
	return func(t *testing.T, fleet *radiosim.Fleet) linktest.Rig {
		o, patient := o, p25v24sim.Options{Patience: linktest.Patience}
		var station *p25v24sim.Station
		if tunnel {
			o.Listen = "tcp://" + linktest.FreeAddress(t)
		} else {
			o.Device = filepath.Join(t.TempDir(), "v24")
		}
		return linktest.Rig{
			Link: New(o),
			Up: func() {
				var err error
				if tunnel {
					station = p25v24sim.StartTunnel(fleet, o.listenAddress().String(), patient)
				} else {
					station, err = p25v24sim.StartAdapter(fleet, o.Device, patient)
				}
				testenv.Must(t, err)
				t.Cleanup(func() { station.Close() })
			},
			Down:         func() { station.Close() },
			Hears:        linktest.Statuses | linktest.Alarms | linktest.Locations | linktest.Presences | linktest.Attachments,
			Acknowledges: linktest.Texts | linktest.Statuses | linktest.Alarms,
		}
	}
}

func TestContractThroughAdapter(t *testing.T) { linktest.Run(t, contract(quick(), false)) }

func TestContractThroughTunnel(t *testing.T) { linktest.Run(t, contract(quick(), true)) }

func TestContractWithOtherSettings(t *testing.T) {
	o := quick()
	o.Confirmed, o.StatusAs, o.RT, o.MaxText = false, "message", 4, 400
	linktest.Run(t, contract(o, true))
}
