package p25

import "bytes"

// Command is the type of an [AdapterFrame].
type Command uint8

// The commands of the V.24 adapter. It also sends debugging output as F1 to F5 and FA.
const (
	CommandVersion  Command = 0x00
	CommandStatus   Command = 0x01
	CommandData     Command = 0x31 // a zero octet and a station frame
	CommandAccepted Command = 0x70
	CommandRefused  Command = 0x7F
)

// StationLinked is the flag, in the first octet of a status, for a working link to the station.
const StationLinked = 0x40

const (
	shortStart = 0xFE
	longStart  = 0xFD
	maxFrame   = 255 // to or from the adapter, and in the tunnel
)

// AdapterFrame is a frame between a host and the USB adapter for a V.24 port.
type AdapterFrame struct {
	Command Command
	Data    []byte
}

// AdapterData returns the frame that carries a station frame.
func AdapterData(station []byte) AdapterFrame {
	return AdapterFrame{CommandData, append([]byte{0}, station...)}
}

// Station returns the station frame that f carries, or nil.
func (f AdapterFrame) Station() []byte {
	if f.Command != CommandData || len(f.Data) < 2 {
		return nil
	}
	return f.Data[1:]
}

// Marshal returns the frame, whose Data must be shorter than 253 octets.
func (f AdapterFrame) Marshal() []byte {
	return append([]byte{shortStart, byte(len(f.Data) + 3), byte(f.Command)}, f.Data...)
}

// CutAdapterFrame returns the first whole frame of a stream and what follows
// it. Without one, rest is what may yet become a frame. There is no checksum,
// and a status is longer than it declares, so stray octets are skipped and a
// start counts only before a possible length and a known command.
func CutAdapterFrame(stream []byte) (f AdapterFrame, rest []byte, ok bool) {
	for ; len(stream) > 0; stream = stream[1:] {
		if stream[0] != shortStart && stream[0] != longStart {
			continue
		}
		c, lengthSize := cursor{rest: stream[1:]}, 1+int(bit(stream[0] == longStart, 1))
		length, command := int(c.number(lengthSize)), Command(c.octet())
		if c.short {
			break
		}
		header := 2 + lengthSize
		if length < header || length > maxFrame || !command.known() {
			continue
		}
		if length > len(stream) {
			break
		}
		return AdapterFrame{command, stream[header:length:length]}, stream[length:], true
	}
	return AdapterFrame{}, stream, false
}

func (c Command) known() bool {
	switch c {
	case CommandVersion, CommandStatus, CommandData, CommandAccepted, CommandRefused, 0xF1, 0xF2, 0xF3, 0xF4, 0xF5, 0xFA:
		return true
	}
	return false
}

// Control is the type of an HDLC frame.
type Control uint8

// The HDLC frames of a station link.
const (
	ControlRR   Control = 0x01 // receiver ready, which keeps the link alive
	ControlUI   Control = 0x03 // carries a station frame
	ControlSABM Control = 0x3F // the station opens the link
	ControlUA   Control = 0x73
	ControlXID  Control = 0xBF
)

// HDLC is a frame on a station's V.24 port. Equipment differs in the addresses it uses.
type HDLC struct {
	Address     uint8
	Control     Control
	Information []byte
}

// Supervisory returns a SABM, UA or RR frame.
func Supervisory(control Control) HDLC { return HDLC{Address: 0xFD, Control: control} }

// XID returns the frame in which an end of the link gives its site number and its type.
func XID(site, stationType uint8) HDLC {
	return HDLC{0x0B, ControlXID, []byte{0x01, site<<1 | 1, stationType, 0, 0, 0, 0, 0xFF}}
}

// UI returns the frame that carries a station frame.
func UI(station []byte) HDLC { return HDLC{0x07, ControlUI, station} }

// ParseHDLC decodes a frame without flags and frame check sequence, as a tunnel carries it.
func ParseHDLC(b []byte) (HDLC, error) {
	if len(b) < 2 {
		return HDLC{}, malformed("an HDLC frame of %d octets", len(b))
	}
	return HDLC{b[0], Control(b[1]), b[2:]}, nil
}

// Marshal returns the frame without flags and frame check sequence.
func (h HDLC) Marshal() []byte { return append([]byte{h.Address, byte(h.Control)}, h.Information...) }

// tunnelStart begins each frame in a router's serial tunnel (STUN).
const tunnelStart = "\x08\x31\x00\x00\x00"

// TunnelFrame is an HDLC frame in a router's serial tunnel.
type TunnelFrame struct {
	Group uint8
	HDLC
}

// Marshal returns the frame, whose Information must be shorter than 254 octets.
func (f TunnelFrame) Marshal() []byte {
	frame := f.HDLC.Marshal()
	return append(append([]byte(tunnelStart), byte(len(frame)), f.Group), frame...)
}

// CutTunnelFrame is like [CutAdapterFrame]. The router's own messages, whose
// form is unconfirmed, are skipped as stray octets.
func CutTunnelFrame(stream []byte) (f TunnelFrame, rest []byte, ok bool) {
	for {
		at := bytes.Index(stream, []byte(tunnelStart))
		if at < 0 {
			return TunnelFrame{}, stream[max(len(stream)-len(tunnelStart)+1, 0):], false
		}
		c := cursor{rest: stream[at+len(tunnelStart):]}
		length, group := c.octet(), c.octet()
		frame, err := ParseHDLC(c.take(int(length)))
		switch {
		case c.short:
			return TunnelFrame{}, stream[at:], false
		case err == nil:
			return TunnelFrame{group, frame}, c.rest, true
		}
		stream = c.rest
	}
}
