package p25app

import (
	"fmt"
	"time"

	"github.com/iwfd/iwfd/lmr"
	"github.com/iwfd/iwfd/lmr/p25"
)

// Keys are the options that both P25 link types embed in their own.
type Keys struct {
	Number       lmr.ID        `toml:"number" min:"1" max:"16777215"`
	MaxText      int           `toml:"max_text" min:"20" max:"400"`
	Refresh      time.Duration `toml:"ars_refresh" min:"0s" max:"63h"`
	PollInterval time.Duration `toml:"poll_interval" min:"0s" max:"24h"`
	Announce     bool          `toml:"announce"`
	NegativeAck  bool          `toml:"negative_ack"`
	Surrogates   bool          `toml:"surrogates"`
}

// Config is the keys with their methods, which embedding would export.
type Config Keys

// Defaults are the values of the keys that are not given.
var Defaults = Config{
	Number: p25.FixedNetwork, MaxText: 120, Refresh: p25.RefreshStep, PollInterval: 5 * time.Minute,
	Announce: true, NegativeAck: true, Surrogates: true,
}

// Check returns the mistakes in c that a range cannot express.
func (c Config) Check() (mistakes []lmr.OptionError) {
	if c.Refresh%p25.RefreshStep != 0 {
		mistakes = append(mistakes, lmr.OptionError{Key: "ars_refresh", Problem: `must be a multiple of 30 minutes, such as "1h", or "0s" for never`})
	}
	if c.PollInterval != 0 && c.PollInterval < minPollInterval {
		mistakes = append(mistakes, lmr.OptionError{Key: "poll_interval", Problem: `must be at least "10s", or "0s" for never`})
	}
	return mistakes
}

const (
	refs     = 32 // APX radios are only known to take sequence numbers below this
	maxParts = 20
)

// Capabilities returns what the applications can do. The link adds its window and rate.
func (c Config) Capabilities() lmr.Capabilities {
	part := c.MaxText - len(marker(lmr.Part{Number: maxParts, Total: maxParts}))
	return lmr.Capabilities{
		Technology:   "p25",
		OwnSource:    true,
		Reports:      lmr.ReportReceived,
		ReportWithin: 15 * time.Second,
		Refs:         refs,
		Text:         lmr.TextLimits{Whole: lmr.Room{Narrow: c.MaxText, Wide: c.MaxText}, Part: lmr.Room{Narrow: part, Wide: part}, Parts: maxParts},
		Data:         lmr.DataLimits{FirstReported: 256},
	}
}

// marker shows the reader a part's place, because TMS has no concatenation.
func marker(part lmr.Part) string {
	if part.Total <= 1 {
		return ""
	}
	return fmt.Sprintf("(%d/%d) ", part.Number, part.Total)
}

// Destination returns the address that a unit number stands for on receipt.
func (c Config) Destination(unit lmr.ID) lmr.Address {
	if unit == 0 || unit == c.Number || unit >= p25.FixedNetwork {
		return lmr.Address{ID: unit, Kind: lmr.Gateway}
	}
	return lmr.Address{ID: unit}
}

// Source returns the unit number from which m is sent.
func (c Config) Source(m lmr.Message) uint32 {
	if m.From == 0 {
		return uint32(c.Number)
	}
	return uint32(m.From)
}

// IsRadio reports whether a radio can have this unit number.
func IsRadio(unit lmr.ID) bool { return unit != 0 && unit < p25.FixedNetwork }

// CheckAddresses refuses a message that is not from a unit to one radio.
func CheckAddresses(m lmr.Message) error {
	if m.To.Kind != lmr.Individual || !IsRadio(m.To.ID) || m.From > lmr.MaxID {
		return fmt.Errorf("%w: P25 cannot carry a message from %d to %v", lmr.ErrRefused, m.From, m.To)
	}
	return nil
}
