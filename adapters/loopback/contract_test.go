package loopback

import (
	"testing"

	"github.com/iwfd/iwfd/adapters/internal/linktest"
	"github.com/iwfd/iwfd/adapters/radiosim"
	"github.com/iwfd/iwfd/lmr"
)

func TestContract(t *testing.T) {
	linktest.Run(t, func(_ *testing.T, fleet *radiosim.Fleet) linktest.Rig {
		return linktest.Rig{
			Link:         &link{options: DefaultOptions(), fleet: fleet},
			Hears:        ^linktest.Traffic(0),
			Acknowledges: linktest.Texts | linktest.Statuses | linktest.Alarms,
			Native:       []byte{1, 2, 3},
			NativeHeard:  lmr.Native{PDU: []byte{1, 2, 3}},
		}
	})
}
