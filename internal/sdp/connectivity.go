package sdp

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"
)

const (
	connectivityFormat = "MCDATA"
	sourcePortName     = "mcdata-ipconn-s-port"
)

// IPConnectivity is an "m=application udp MCDATA" stream (TS 24.282 20.2.0a). The
// name of its fmtp parameter follows another implementation, and is not confirmed
// against TS 24.582 13.6.
type IPConnectivity struct {
	Address    netip.AddrPort // where the author receives
	SourcePort uint16         // where it sends from, or 0 if not stated
}

func isIPConnectivity(s *section) bool {
	return strings.EqualFold(s.media, "application") && strings.EqualFold(s.protocol, "udp") &&
		strings.EqualFold(strings.TrimSpace(s.formats), connectivityFormat)
}

func parseIPConnectivity(s *section) (*IPConnectivity, error) {
	ip, err := netip.ParseAddr(s.host)
	if ip = ip.Unmap(); err != nil || ip.IsUnspecified() || ip.IsMulticast() || ip.Zone() != "" {
		return nil, errors.New("IP connectivity needs a unicast IP address")
	}
	c := &IPConnectivity{Address: netip.AddrPortFrom(ip, s.port)}
	fmtp, _ := s.get("fmtp")
	for parameter := range strings.FieldsFuncSeq(fmtp, func(r rune) bool { return r == ' ' || r == ';' }) {
		if name, value, _ := strings.Cut(parameter, "="); strings.EqualFold(name, sourcePortName) {
			port, err := strconv.ParseUint(value, 10, 16)
			if err != nil {
				return nil, errors.New("bad " + sourcePortName)
			}
			c.SourcePort = uint16(port)
		}
	}
	return c, nil
}

func (c *IPConnectivity) section() (section, error) {
	s := section{
		media: "application", protocol: "udp", formats: connectivityFormat,
		host: c.Address.Addr().Unmap().WithZone("").String(), port: c.Address.Port(),
	}
	if c.SourcePort != 0 {
		s.add("fmtp", connectivityFormat+" "+sourcePortName+"="+strconv.Itoa(int(c.SourcePort)))
	}
	_, err := parseIPConnectivity(&s)
	return s, err
}
