package p25

import "bytes"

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

// parseHDLC decodes a frame without flags and frame check sequence, as a tunnel carries it.
func parseHDLC(b []byte) (HDLC, error) {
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
		frame, err := parseHDLC(c.take(int(length)))
		switch {
		case c.short:
			return TunnelFrame{}, stream[at:], false
		case err == nil:
			return TunnelFrame{group, frame}, c.rest, true
		}
		stream = c.rest
	}
}
