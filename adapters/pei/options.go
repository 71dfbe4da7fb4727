package pei

import (
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/iwfd/iwfd/adapters/internal/tetrasds"
	"github.com/iwfd/iwfd/internal/serialport"
	"github.com/iwfd/iwfd/lmr"
)

// Options are the keys of a tetra-pei link.
type Options struct {
	// Device is a path, or tcp://host:port for a serial server.
	Device string `toml:"device"`
	Baud   int    `toml:"baud" min:"300" max:"4000000"`
	Driver string `toml:"driver" oneof:"bugst,tarm"`
	RTSCTS bool   `toml:"rtscts"`

	// Startup is sent after every opening and restart, before the routing of the
	// configured applications, the talkgroups and AT+CREG?.
	Startup []string `toml:"startup"`
	// Attach has the radio scan the configured talkgroups.
	Attach bool `toml:"attach"`
	// AssumeService ignores +CREG, for a radio that words it differently.
	AssumeService bool `toml:"assume_service"`

	// ResultWithin is how long after OK the radio may say that a send failed.
	ResultWithin time.Duration `toml:"result_within" min:"0s" max:"1m"`
	// UrgentPriority is the access priority that an emergency is sent with.
	UrgentPriority int `toml:"urgent_priority" min:"0" max:"2"`

	tetrasds.Keys
}

// DefaultOptions returns all but the device.
func DefaultOptions() Options {
	return Options{
		Baud: 38400, Driver: serialport.DriverBugst, Attach: true,
		// No ATZ: a Sepura can be programmed to reboot on it.
		Startup: []string{
			"ATE0", "AT+CNUMF?", "AT+CTOM?", routeStatus,
			"AT+CTSP=1,3,2", "AT+CTSP=1,3,9", "AT+CTSP=1,3,10", "AT+CTSP=1,3,130", "AT+CTSP=1,3,137", "AT+CTSP=1,3,138", "AT+CTSP=1,3,140",
			"AT+CTSP=2,0,0", "AT+CTSP=1,1,11", "AT+CMGS=?",
		},
		ResultWithin: 4 * time.Second, Keys: tetrasds.DefaultKeys(2 * time.Minute),
	}
}

const (
	routeStatus = "AT+CTSP=1,2,20"
	maxStartup  = 64
)

var oneCommand = regexp.MustCompile(`^(AT|at)[ -~]{0,200}$`)

// Check returns the mistakes that the tags do not cover.
func (o Options) Check() []lmr.OptionError {
	var mistakes []lmr.OptionError
	add := func(key, problem string) { mistakes = append(mistakes, lmr.OptionError{Key: key, Problem: problem}) }
	if err := serialport.CheckDevice(o.Device); err != nil {
		add("device", err.Error())
	}
	if len(o.Startup) > maxStartup {
		add("startup", fmt.Sprintf("write at most %d commands", maxStartup))
	}
	for _, command := range o.Startup {
		upper := strings.ToUpper(command)
		if !oneCommand.MatchString(command) {
			add("startup", fmt.Sprintf("%q is not one command; write AT and at most 200 printable ASCII characters", command))
		} else if strings.Contains(upper, "+CMGS=") && !strings.HasSuffix(upper, "?") {
			add("startup", fmt.Sprintf("%q would leave the radio waiting for a message; remove it", command))
		}
	}
	return mistakes
}

func (o Options) port() serialport.Options {
	return serialport.Options{Device: o.Device, Baud: o.Baud, Driver: o.Driver, RTSCTS: o.RTSCTS}
}
