package p25

import "slices"

// RT is the third octet of a station frame, which is said to follow the
// station's RT/RT setting: 2 for on and 4 for off. Either is accepted.
type RT uint8

// The types of station frames. Each type of a confirmed packet is 8 higher.
const (
	frameMark       = 0x00 // the start or the stop of a transmission
	frameFirstVoice = 0x60
	frameLastVoice  = 0x74
	frameFirst      = 0x80 // then the middle frames, 81 to 84 in turn
	frameLast       = 0x85
	frameWhole      = 0x87
	frameConfirmed  = 0x08
	frameTSBK       = 0xA1
)

const (
	prefixSize  = 9
	actionStart = 0x0C
	actionStop  = 0x25

	kindBlocks          = 0x05
	kindConfirmedBlocks = 0x06
	kindData            = 0x0C
	kindTSBK            = 0x0F

	blocksWithHeader = 3
	blocksInFrame    = 4
)

func (rt RT) prefix(frameType, action, kind byte) []byte {
	return []byte{frameType, 0x02, byte(rt), action, kind, 0, 0, 0, 0}
}

// TSBKFrames returns the station frame for a signalling block, and with stops
// the two stop frames that some equipment sends after it.
func (rt RT) TSBKFrames(block []byte, stops bool) [][]byte {
	frames := [][]byte{slices.Concat(rt.prefix(frameTSBK, actionStart, kindTSBK), block, []byte{0, 0, 0})}
	if stops {
		stop := append(rt.prefix(frameMark, actionStop, kindTSBK), 0)
		frames = append(frames, stop, stop)
	}
	return frames
}

// PacketFrames returns the station frames for a packet, from its start to its stops.
func (rt RT) PacketFrames(p Packet) ([][]byte, error) {
	h, content, err := p.encode()
	if err != nil {
		return nil, err
	}
	confirmed := h.Format == FormatConfirmed
	var blocks [][]byte
	for block := range slices.Chunk(content, h.contentSize()) {
		if confirmed {
			block = append([]byte{byte(len(blocks)) << 1}, block...)
		}
		blocks = append(blocks, block)
	}
	family, kind, first := byte(0), byte(kindBlocks), byte(frameWhole)
	if confirmed {
		family, kind = frameConfirmed, kindConfirmedBlocks
	}
	if len(blocks) > blocksWithHeader {
		first = frameFirst
	}
	// Beside a header a filler octet comes before each block, and elsewhere after it.
	frame := append(rt.prefix(family|first, actionStart, kind), h.Marshal()...)
	leading := min(len(blocks), blocksWithHeader)
	for _, block := range blocks[:leading] {
		frame = append(append(frame, 0), block...)
	}
	frames := [][]byte{rt.prefix(frameMark, actionStart, kindData), frame}
	for i, rest := 0, blocks[leading:]; len(rest) > 0; i++ {
		frame = []byte{family | frameLast}
		if len(rest) > blocksInFrame {
			frame[0] = family | (frameFirst + 1 + byte(i%4))
		}
		n := min(len(rest), blocksInFrame)
		for _, block := range rest[:n] {
			frame = append(append(frame, block...), 0)
		}
		frames, rest = append(frames, frame), rest[n:]
	}
	stop := rt.prefix(frameMark, actionStop, kindData)
	return append(frames, stop, stop), nil
}

// StationFrame is one frame to or from a station.
type StationFrame []byte

// IsVoice reports whether the frame belongs to a call.
func (f StationFrame) IsVoice() bool {
	return len(f) > 0 && f[0] >= frameFirstVoice && f[0] <= frameLastVoice
}

// IsStop reports whether the frame ends a transmission.
func (f StationFrame) IsStop() bool {
	return len(f) >= prefixSize && f[0] == frameMark && (f[3] == actionStop || f[5] == actionStop || f[7] == actionStop)
}

// TSBK returns the signalling block in the frame, or nil. What follows it is not understood.
func (f StationFrame) TSBK() []byte {
	if len(f) < prefixSize+blockSize || f[0] != frameTSBK {
		return nil
	}
	return f[prefixSize : prefixSize+blockSize]
}

// Assembler joins the station frames of one packet after another. The zero value is ready.
type Assembler struct {
	header  *Header // of the packet under way
	content []byte
}

// Add takes the next station frame of any type, and returns a packet when one
// ends. With an error it returns the damaged packet's header, if that was sound.
func (a *Assembler) Add(f StationFrame) (*Packet, error) {
	if len(f) == 0 {
		return nil, nil
	}
	part := f[0] &^ frameConfirmed
	switch {
	case part == frameFirst, part == frameWhole:
		*a = Assembler{}
		if len(f) < prefixSize+blockSize {
			return nil, malformed("a packet's first frame of %d octets", len(f))
		}
		h, err := parseHeader(f[prefixSize : prefixSize+blockSize])
		if err != nil {
			return nil, err
		}
		a.header = &h
		a.collect(f[min(prefixSize+blockSize+1, len(f)):], blocksWithHeader)
	case part > frameFirst && part <= frameLast && a.header != nil:
		a.collect(f[1:], blocksInFrame)
	default:
		return nil, nil
	}
	if part != frameWhole && part != frameLast {
		return nil, nil
	}
	p, err := parsePacket(*a.header, a.content)
	*a = Assembler{}
	return &p, err
}

// collect takes up to limit blocks that a filler octet separates. It leaves
// their order to the packet's CRC.
func (a *Assembler) collect(b []byte, limit int) {
	size := a.header.contentSize()
	serial := int(bit(a.header.Format == FormatConfirmed, 1))
	for ; limit > 0 && len(b) >= serial+size && len(a.content) < a.header.Blocks*size; limit-- {
		a.content = append(a.content, b[serial:serial+size]...)
		b = b[min(serial+size+1, len(b)):]
	}
}
