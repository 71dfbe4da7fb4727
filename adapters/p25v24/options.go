package p25v24

import (
	"net/netip"
	"strings"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/p25app"
	"github.com/iwfd/iwfd/internal/serialport"
	"github.com/iwfd/iwfd/lmr"
)

// Options are the keys of a p25-v24 link. It has either a Device or a Listen.
type Options struct {
	Device string `toml:"device"`
	Driver string `toml:"driver" oneof:"bugst,tarm"`

	Listen         string         `toml:"listen"`
	AllowedSources []netip.Prefix `toml:"allowed_sources"`
	Site           uint8          `toml:"site" min:"0" max:"127"`

	BitRate   int    `toml:"bit_rate" min:"1200" max:"10000000"`
	RT        uint8  `toml:"rt" min:"2" max:"4"`
	TSBKStops string `toml:"tsbk_stops" oneof:"auto,always,never"`

	StatusAs    string `toml:"status_as" oneof:"status,message"`
	AlarmCancel bool   `toml:"alarm_cancel"`

	Confirmed       bool          `toml:"confirmed"`
	FragmentSize    int           `toml:"fragment_size" min:"12" max:"508"`
	Tries           int           `toml:"tries" min:"1" max:"5"`
	ResponseTimeout time.Duration `toml:"response_timeout" min:"100ms" max:"1m"`
	FrameGap        time.Duration `toml:"frame_gap" min:"0s" max:"200ms"`
	PacketGap       time.Duration `toml:"packet_gap" min:"0s" max:"2s"`
	FragmentGap     time.Duration `toml:"fragment_gap" min:"0s" max:"2s"`

	p25app.Keys
}

// DefaultOptions returns the options that need only a Device or a Listen. The
// sizes and times are those reported to work with APX radios and a Quantar.
func DefaultOptions() Options {
	return Options{
		Driver: serialport.DriverBugst, Site: 13, BitRate: 9600, RT: 2, TSBKStops: "auto", StatusAs: "status",
		Confirmed: true, FragmentSize: 76, Tries: 2, ResponseTimeout: 5 * time.Second,
		FrameGap: 20 * time.Millisecond, PacketGap: 250 * time.Millisecond, FragmentGap: 300 * time.Millisecond,
		Keys: p25app.Keys(p25app.Defaults),
	}
}

// Check returns the mistakes in o.
func (o Options) Check() []lmr.OptionError {
	mistakes := p25app.Config(o.Keys).Check()
	note := func(key, problem string) { mistakes = append(mistakes, lmr.OptionError{Key: key, Problem: problem}) }
	switch {
	case o.Device == "" && o.Listen == "":
		note("device", `is missing; write device = "/dev/ttyACM0" for an adapter, or listen = "tcp://192.0.2.1:1994" for a router's tunnel`)
	case o.Device != "" && o.Listen != "":
		note("listen", "cannot stand beside device; keep one, or make two links")
	case o.Device != "":
		if err := serialport.CheckDevice(o.Device); err != nil {
			note("device", err.Error())
		}
		if len(o.AllowedSources) > 0 {
			note("allowed_sources", "applies only to a router's tunnel; remove it, or write listen in place of device")
		}
	case o.listenAddress().Port() == 0:
		note("listen", `must be an IP address and a port, such as "tcp://192.0.2.1:1994"`)
	}
	if o.RT == 3 {
		note("rt", "must be 2 or 4")
	}
	return mistakes
}

// listenAddress is zero if Listen is wrong.
func (o Options) listenAddress() netip.AddrPort {
	text, isTCP := strings.CutPrefix(o.Listen, "tcp://")
	if address, err := netip.ParseAddrPort(text); isTCP && err == nil {
		return address
	}
	return netip.AddrPort{}
}

// stopsAfterTSBK follows by default what is known to work over each kind of connection.
func (o Options) stopsAfterTSBK() bool {
	return o.TSBKStops == "always" || o.TSBKStops == "auto" && o.Listen != ""
}
