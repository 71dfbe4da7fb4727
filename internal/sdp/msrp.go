package sdp

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	pion "github.com/pion/sdp/v3"

	"github.com/iwfd/iwfd/mcdata/tlv"
)

// Direction says which way messages go, as seen by the description's author.
type Direction string

// The directions. Empty means SendRecv.
const (
	SendRecv Direction = "sendrecv"
	SendOnly Direction = "sendonly"
	RecvOnly Direction = "recvonly"
	Inactive Direction = "inactive"
)

var reverse = map[Direction]Direction{SendRecv: SendRecv, SendOnly: RecvOnly, RecvOnly: SendOnly, Inactive: Inactive}

// Setup says who opens the connection (RFC 4145 4, RFC 6135 4.2).
type Setup string

// The roles. With none stated, the offerer connects.
const (
	Active  Setup = "active"
	Passive Setup = "passive"
	ActPass Setup = "actpass" // only in an offer
)

const (
	overTCP = "TCP/MSRP"
	overTLS = "TCP/TLS/MSRP"
)

// MSRP is an "m=message" stream (RFC 4975 8, TS 24.282 9.2.3.2.1).
type MSRP struct {
	Host        string
	Port        uint16
	Secure      bool
	Path        []string // MSRP URIs, the author's own last
	Setup       Setup
	Direction   Direction
	AcceptTypes []string
	MaxSize     int64 // of a message that the author will take, or 0
	// CEMA has the connection go to Host and Port, not to the path (RFC 6714).
	CEMA bool

	File       *tlv.File // RFC 5547
	TransferID string    // file-transfer-id, which an offer with a File should have
	MIKEY      []byte    // the message in key-mgmt (RFC 4567)
}

// Reply returns the answer to an offer, for our own host, port and URI. It leaves the
// connecting to the offerer if it can, keeps the offer's types and file, and has no MIKEY.
func (m *MSRP) Reply(host string, port uint16, uri string) *MSRP {
	answer := &MSRP{
		Host: host, Port: port, Secure: m.Secure, Path: []string{uri}, Setup: Passive, CEMA: m.CEMA,
		Direction: reverse[cmp.Or(m.Direction, SendRecv)], AcceptTypes: slices.Clone(m.AcceptTypes), File: m.File, TransferID: m.TransferID,
	}
	if m.Setup == Passive {
		answer.Setup = Active
	}
	return answer
}

// Connects reports whether the offerer opens the connection. It fails if the answer
// does not fit the offer, as when it drops TLS.
func (m *MSRP) Connects(answer *MSRP) (bool, error) {
	if answer == nil {
		return false, errors.New("SDP: the MSRP stream was refused")
	}
	offered, answered := cmp.Or(m.Setup, Active), cmp.Or(answer.Setup, Passive)
	switch {
	case answer.Secure != m.Secure:
		return false, errors.New("SDP: offer and answer disagree on TLS")
	case answered == ActPass || answered == offered:
		return false, fmt.Errorf("SDP: setup:%s does not answer setup:%s", answered, offered)
	}
	return answered == Passive, nil
}

// Address returns the "host:port" at which to connect to the author under CEMA,
// and otherwise "", for the path then says where.
func (m *MSRP) Address() string {
	if !m.CEMA {
		return ""
	}
	return net.JoinHostPort(m.Host, strconv.Itoa(int(m.Port)))
}

func isMSRP(s *section) bool {
	return strings.EqualFold(s.media, "message") && (strings.EqualFold(s.protocol, overTCP) || strings.EqualFold(s.protocol, overTLS))
}

func parseMSRP(s *section) (*MSRP, error) {
	value := func(name string) string {
		v, _ := s.get(name)
		return v
	}
	m := &MSRP{
		Host: s.host, Port: s.port, Secure: strings.EqualFold(s.protocol, overTLS), Path: strings.Fields(value("path")),
		Setup: Setup(strings.ToLower(value("setup"))), AcceptTypes: strings.Fields(value("accept-types")), TransferID: value("file-transfer-id"),
	}
	_, m.CEMA = s.get("msrp-cema")
	size, err := strconv.ParseUint(cmp.Or(value("max-size"), "0"), 10, 63)
	if err != nil {
		return nil, errors.New("bad max-size")
	}
	m.MaxSize = int64(size)
	var file []string
	for _, a := range s.attributes {
		name, words := strings.ToLower(a.Key), strings.Fields(a.Value)
		switch {
		case m.Direction == "" && reverse[Direction(name)] != "":
			m.Direction = Direction(name)
		case strings.HasPrefix(name, "file-"):
			file = append(file, name+":"+a.Value)
		case m.MIKEY == nil && name == "key-mgmt" && len(words) > 0 && strings.EqualFold(words[0], "mikey"):
			m.MIKEY, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.Join(words[1:], ""), "="))
			if err != nil || len(m.MIKEY) == 0 {
				return nil, errors.New("key-mgmt is not base 64")
			}
		}
	}
	m.Direction = cmp.Or(m.Direction, SendRecv)
	if _, ok := s.get("file-selector"); ok {
		f, err := tlv.ParseFile(strings.Join(file, "\n"))
		if err != nil {
			return nil, err
		}
		m.File = &f
	}
	return m, m.check()
}

func (m *MSRP) check() error {
	switch {
	case !isHost(m.Host):
		return errors.New("the MSRP stream has no address")
	case len(m.Path) == 0:
		return errors.New("the MSRP stream has no path")
	case len(m.AcceptTypes) == 0:
		return errors.New("the MSRP stream has no accept-types")
	case !slices.Contains([]Setup{"", Active, Passive, ActPass}, m.Setup):
		return errors.New("setup is not active, passive or actpass")
	case m.Direction != "" && reverse[m.Direction] == "":
		return errors.New("unknown direction")
	}
	return nil
}

func (m *MSRP) section() (section, error) {
	s := section{media: "message", protocol: overTCP, formats: "*", host: m.Host, port: m.Port}
	if m.Secure {
		s.protocol = overTLS
	}
	s.attributes = []pion.Attribute{{Key: string(cmp.Or(m.Direction, SendRecv))}}
	s.add("path", strings.Join(m.Path, " "))
	s.add("accept-types", strings.Join(m.AcceptTypes, " "))
	s.add("setup", string(m.Setup))
	if m.MaxSize > 0 {
		s.add("max-size", strconv.FormatInt(m.MaxSize, 10))
	}
	if m.CEMA {
		s.attributes = append(s.attributes, pion.Attribute{Key: "msrp-cema"})
	}
	if m.File != nil {
		for _, attribute := range m.File.Attributes() {
			name, value, _ := strings.Cut(attribute, ":")
			s.add(name, value)
		}
	}
	s.add("file-transfer-id", m.TransferID)
	if len(m.MIKEY) > 0 {
		s.add("key-mgmt", "mikey "+base64.StdEncoding.EncodeToString(m.MIKEY))
	}
	return s, m.check()
}
