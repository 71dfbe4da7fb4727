package p25data

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/iwfd/iwfd/adapters/internal/p25app"
	"github.com/iwfd/iwfd/lmr"
)

// Options are the keys of a p25-data link.
type Options struct {
	Listen       string         `toml:"listen"`
	RadioSubnets []netip.Prefix `toml:"radio_subnets"`

	p25app.Keys
}

// DefaultOptions returns the options that need only Listen and RadioSubnets.
func DefaultOptions() Options {
	return Options{Keys: p25app.Keys(p25app.Defaults)}
}

// Check returns the mistakes in o.
func (o Options) Check() []lmr.OptionError {
	mistakes := p25app.Config(o.Keys).Check()
	note := func(key, problem string) { mistakes = append(mistakes, lmr.OptionError{Key: key, Problem: problem}) }
	if !o.address().IsValid() {
		note("listen", `must be the IPv4 address that the radios write to, without a port, such as "udp://10.71.0.1"`)
	}
	if len(o.RadioSubnets) == 0 {
		note("radio_subnets", `must list the radios' networks, such as ["10.71.0.0/16"]`)
	}
	for _, subnet := range o.RadioSubnets {
		if !subnet.Addr().Is4() {
			note("radio_subnets", fmt.Sprintf("%v is not an IPv4 network, and radios have no other kind", subnet))
		}
	}
	return mistakes
}

// address returns the address to listen on, or the zero address if Listen is wrong.
func (o Options) address() netip.Addr {
	host, isUDP := strings.CutPrefix(o.Listen, "udp://")
	if address, _ := netip.ParseAddr(host); isUDP && address.Is4() && !address.IsMulticast() {
		return address
	}
	return netip.Addr{}
}
