// Package stream reads frames from a serial line or a TCP connection.
package stream

import (
	"io"
	"slices"
	"time"
)

// SerialGap is the silence after which half a frame from a serial line is
// given up. Its length would otherwise swallow the frames that follow.
const SerialGap = 500 * time.Millisecond

// Read gives handle each frame that cut finds in r, until either fails. A frame
// is handle's to keep. Unless gap is zero, a silence that long ends a frame.
func Read[F any](r io.Reader, gap time.Duration, cut func([]byte) (F, []byte, bool), handle func(F) error) error {
	var pending []byte
	buffer := make([]byte, 1024)
	for {
		began := time.Now()
		n, err := r.Read(buffer)
		if gap != 0 && time.Since(began) >= gap {
			pending = nil
		}
		pending = slices.Concat(pending, buffer[:n])
		for {
			frame, rest, ok := cut(pending)
			if pending = rest; !ok {
				break
			}
			if err := handle(frame); err != nil {
				return err
			}
		}
		if err != nil {
			return err
		}
	}
}
