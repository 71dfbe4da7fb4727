// Package sdp reads and writes the offers and answers of MCData sessions (RFC 3264):
// one MSRP stream, or one for IP connectivity. It does no I/O, and no pion type leaves it.
//
// [Parse] picks out the first live stream of each kind. [Offer] writes an offer, and
// [Description.Answer] accepts one stream of an offer and refuses all the others with
// port 0. [MSRP.Reply] works out what to answer with, and [MSRP.Connects] who connects.
//
// pion/sdp parses and writes the lines. It refuses much that peers send, "udp MCDATA"
// among it, so it is given only the lines that we use, in its own order, with stand-ins
// for the media lines. A description has at most 32 KiB and 16 media lines. Errors
// never quote a path or a key.
package sdp

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	pion "github.com/pion/sdp/v3"
)

const (
	maxSize  = 32 << 10
	maxMedia = 16
)

// Origin identifies our description. Keep it for the whole session, and add one to
// Version whenever the description changes (RFC 3264 8).
type Origin struct{ ID, Version uint64 }

// NewOrigin returns the origin of a new session.
func NewOrigin() Origin { return Origin{ID: rand.Uint64N(1 << 62), Version: 1} }

// Stream is an [*MSRP] or an [*IPConnectivity].
type Stream interface {
	section() (section, error)
}

// section is one media description.
type section struct {
	media, protocol, formats string
	host                     string
	port                     uint16
	attributes               []pion.Attribute // its own, then the session's
}

func (s *section) get(name string) (string, bool) {
	for _, a := range s.attributes {
		if strings.EqualFold(a.Key, name) {
			return strings.TrimSpace(a.Value), true
		}
	}
	return "", false
}

func (s *section) add(name, value string) {
	if value != "" {
		s.attributes = append(s.attributes, pion.NewAttribute(name, value))
	}
}

// Description is a received offer or answer. A stream that is absent, or refused
// with port 0, is nil.
type Description struct {
	MSRP *MSRP
	IP   *IPConnectivity

	sections     []section
	msrpAt, ipAt int
}

// Parse reads a description. It fails if a stream that it picks out is unusable.
func Parse(body []byte) (*Description, error) {
	sections, err := parseSections(body)
	d := &Description{sections: sections}
	for i := 0; i < len(sections) && err == nil; i++ {
		switch s := &sections[i]; {
		case s.port == 0:
		case d.MSRP == nil && isMSRP(s):
			d.msrpAt = i
			d.MSRP, err = parseMSRP(s)
		case d.IP == nil && isIPConnectivity(s):
			d.ipAt = i
			d.IP, err = parseIPConnectivity(s)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("SDP: %w", err)
	}
	return d, nil
}

var (
	mediaLine = regexp.MustCompile(`^m=([!-~]+) +(\d+)(?:/\d+)? +([!-~]+)([ -~]*)$`)
	hostName  = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,253}$`)
)

func parseSections(body []byte) ([]section, error) {
	text := strings.TrimSpace(string(body))
	switch {
	case len(body) > maxSize:
		return nil, fmt.Errorf("more than %d octets", maxSize)
	case !strings.HasPrefix(text, "v=0"):
		return nil, errors.New("does not begin with v=0")
	}
	var sections []section
	var connection, rest string // pion wants the session's c= before t=, and a= after it
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\r' || r == '\n' }) {
		switch line = strings.TrimSpace(line); {
		case strings.HasPrefix(line, "m="):
			s, err := parseMediaLine(line)
			if err != nil {
				return nil, err
			}
			if sections = append(sections, s); len(sections) > maxMedia {
				return nil, fmt.Errorf("more than %d media lines", maxMedia)
			}
			line = "m=message 9 TCP/MSRP *"
		case strings.HasPrefix(line, "c=") && sections == nil:
			connection = line + "\r\n"
			continue
		case len(line) <= 2 || line[:2] != "a=" && line[:2] != "c=":
			continue
		}
		rest += line + "\r\n"
	}
	var parsed pion.SessionDescription
	err := parsed.UnmarshalString("v=0\r\no=- 0 0 IN IP4 0.0.0.0\r\ns=-\r\n" + connection + "t=0 0\r\n" + rest)
	switch {
	case err != nil || len(parsed.MediaDescriptions) != len(sections):
		return nil, errors.New("a bad c= or a= line")
	case sections == nil:
		return nil, errors.New("no media line")
	}
	for i, m := range parsed.MediaDescriptions {
		sections[i].attributes = slices.Concat(m.Attributes, parsed.Attributes)
		for _, c := range []*pion.ConnectionInformation{parsed.ConnectionInformation, m.ConnectionInformation} {
			if c != nil && c.Address != nil {
				sections[i].host = c.Address.Address
			}
		}
	}
	return sections, nil
}

func parseMediaLine(line string) (section, error) {
	if m := mediaLine.FindStringSubmatch(line); m != nil {
		if port, err := strconv.ParseUint(m[2], 10, 16); err == nil {
			return section{media: m[1], port: uint16(port), protocol: m[3], formats: m[4]}, nil
		}
	}
	return section{}, errors.New("a bad m= line")
}

// Offer writes a description with one stream.
func Offer(o Origin, stream Stream) ([]byte, error) { return write(o, make([]section, 1), 0, stream) }

// Answer writes the description that has stream in the place of the offered one of its
// kind, and port 0 in every other. It also serves for a later offer in the same session.
func (d *Description) Answer(o Origin, stream Stream) ([]byte, error) {
	at, offered := d.ipAt, d.IP != nil
	if _, ok := stream.(*MSRP); ok {
		at, offered = d.msrpAt, d.MSRP != nil
	}
	if !offered {
		return nil, errors.New("SDP: no such stream was offered")
	}
	return write(o, d.sections, at, stream)
}

func write(o Origin, sections []section, at int, stream Stream) ([]byte, error) {
	own, err := stream.section()
	if err == nil {
		err = own.check()
	}
	if err != nil {
		return nil, fmt.Errorf("SDP: %w", err)
	}
	family := "IP4"
	if strings.Contains(own.host, ":") {
		family = "IP6"
	}
	d := pion.SessionDescription{
		Origin: pion.Origin{
			Username: "-", SessionID: o.ID, SessionVersion: o.Version, NetworkType: "IN", AddressType: family, UnicastAddress: own.host,
		},
		SessionName:           "-",
		ConnectionInformation: &pion.ConnectionInformation{NetworkType: "IN", AddressType: family, Address: &pion.Address{Address: own.host}},
		TimeDescriptions:      []pion.TimeDescription{{}},
	}
	for i, s := range sections {
		if s.port, s.attributes = 0, nil; i == at {
			s = own
		}
		formats := strings.Fields(s.formats)
		if len(formats) == 0 {
			formats = []string{"*"}
		}
		d.WithMedia(&pion.MediaDescription{
			MediaName:  pion.MediaName{Media: s.media, Port: pion.RangedPort{Value: int(s.port)}, Protos: []string{s.protocol}, Formats: formats},
			Attributes: s.attributes,
		})
	}
	return d.Marshal()
}

// check keeps a value from ending its line.
func (s *section) check() error {
	if !isHost(s.host) || s.port == 0 {
		return errors.New("a stream needs a host and a port")
	}
	for _, a := range s.attributes {
		if strings.ContainsAny(a.Key+a.Value, "\r\n\x00") {
			return fmt.Errorf("CR, LF or NUL in attribute %q", a.Key)
		}
	}
	return nil
}

func isHost(host string) bool {
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.Zone() == "" || hostName.MatchString(host)
}
