package p25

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
