package config

import (
	"net/netip"
	"net/url"

	"github.com/iwfd/iwfd/internal/config/source"
	"github.com/iwfd/iwfd/internal/config/strict"
	"github.com/iwfd/iwfd/internal/sipnet"
)

func (b *builder) listenSIP(t *strict.Table, addresses []sipnet.Address) []sipnet.Address {
	for i, address := range addresses {
		if isTLS(address) {
			b.checkCertificate(t.Item("listen", i))
		}
		b.listen(address.String(), t.Item("listen", i))
	}
	return addresses
}

func (b *builder) listenMSRP(t *strict.Table, addresses []sipnet.Address) []sipnet.Address {
	for i, address := range addresses {
		at := t.Item("msrp_listen", i)
		switch _, err := netip.ParseAddr(address.Host); {
		case at.Spoilt:
		case err != nil || address.Transport == sipnet.UDP:
			b.Errorf(at, `MSRP needs TCP or TLS at an IP address; write it like "tcp://192.0.2.1:2855"`)
		case i > 0 && address.Transport == addresses[0].Transport:
			b.Errorf(at, "MSRP has one tcp:// and one tls:// listener at most; remove this one")
		default:
			if isTLS(address) {
				b.checkCertificate(at)
			}
			b.listen(address.String(), at)
		}
	}
	return addresses
}

// listener is a socket that will be bound.
type listener struct {
	udp        bool
	host, port string // the port is empty for a link with fixed ports
	at         source.Place
}

// listen reports a listener that could not be bound beside an earlier one.
func (b *builder) listen(address string, at source.Place) {
	u, err := url.Parse(address)
	if err != nil || at.Spoilt || u.Port() == "0" {
		return
	}
	l := listener{u.Scheme == "udp", u.Hostname(), u.Port(), at}
	for _, other := range b.listeners {
		if l.udp == other.udp && l.port == other.port && (l.host == other.host || isWildcard(l.host) || isWildcard(other.host)) {
			b.Errorf(at, "%s is taken by %s on %s; choose another address or port", address, other.at.Key, other.at.From(at))
			return
		}
	}
	b.listeners = append(b.listeners, l)
}

func isWildcard(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return host == "" || ip.IsUnspecified()
}
