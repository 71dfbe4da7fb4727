package iwf

import (
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/journal"
	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
)

// A radio that hears no answer sends again, and two links may hear one frame.
// The same frame within this time is a repeat. Without a reference only the
// content shows it, and a person may well write the same twice.
const (
	numberedRepeat   = 5 * time.Minute
	unnumberedRepeat = 3 * time.Second
)

// heardFrame is what is kept of a frame from a radio: enough to report on it and to know it again.
type heardFrame struct {
	Ref      lmr.Ref
	Numbered bool
	Protocol uint8
	Want     lmr.Reports
	Guard    mcnet.Digest // zero for a status, whose repeats are told otherwise
}

func frameOf(u uplink) heardFrame {
	f := heardFrame{Ref: u.Ref, Numbered: u.Numbered, Protocol: u.Protocol, Want: u.Want}
	header := string([]byte{
		byte(u.From >> 16), byte(u.From >> 8), byte(u.From), byte(u.To.ID >> 16), byte(u.To.ID >> 8), byte(u.To.ID),
		byte(u.Ref), u.Part.Number,
	})
	switch body := u.Body.(type) {
	case lmr.Text:
		f.Guard = mcnet.NewDigest(u.unit.Network, header, body.Text)
	case lmr.Data:
		f.Guard = mcnet.NewDigest(u.unit.Network, header, fmt.Sprint(body.Protocol), string(body.Octets))
	}
	return f
}

// remember guards against repeats of the frames that became a message.
func (g *Gateway) remember(tx *store.Tx, message uuid.UUID, frames []heardFrame) {
	for _, f := range frames {
		switch {
		case f.Guard == mcnet.Digest{}:
		case f.Numbered:
			g.seen.Put(tx, f.Guard, message, numberedRepeat)
		default:
			g.seen.Put(tx, f.Guard, message, unnumberedRepeat)
		}
	}
}

// answersRepeat reports whether a frame was accepted before and has not failed.
// The radio gets again the reports that it has evidently missed.
func (g *Gateway) answersRepeat(tx *store.Tx, u uplink, f heardFrame) bool {
	message, repeat := g.seen.Get(f.Guard)
	o, _ := g.origins.Get(message)
	if !repeat || o.Failed {
		return false
	}
	step := u.step(journal.Repeated, "")
	step.Message = message
	g.env.Journal.NoteIn(tx, step)
	o.Frames = []heardFrame{f}
	_ = g.tellReports(tx, message, o, o.Told) // if the queue is full, the radio will ask again
	return true
}
