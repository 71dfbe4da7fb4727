package iwf

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/iwfd/iwfd/internal/mcnet"
	"github.com/iwfd/iwfd/internal/store"
	"github.com/iwfd/iwfd/lmr"
)

const (
	// partsWithin is how long the rest of a split text is waited for.
	partsWithin = 2 * time.Minute
	// maxPartials are half-joined at once, and maxPartialsPerRadio from one radio.
	maxPartials         = 1000
	maxPartialsPerRadio = 8
)

// series names the parts of one split text.
type series struct {
	_      struct{} `cbor:",toarray"`
	From   unit
	To     lmr.Address
	Series uint16
	Total  uint8
}

// partial is the parts that have come so far. They are on disk, because each was acknowledged.
type partial struct {
	Since store.Time
	Link  string
	Parts []textPart
}

type textPart struct {
	Number uint8
	Text   string
	Frame  heardFrame
}

// part stores one part of a split text, and sends the text on when it is whole.
func (g *Gateway) part(tx *store.Tx, r radio, u uplink, text lmr.Text, frame heardFrame) error {
	if u.Part.Number == 0 || u.Part.Number > u.Part.Total {
		return mcnet.Because(mcnet.BadRequest, fmt.Sprintf("there is no part %d of %d", u.Part.Number, u.Part.Total))
	}
	if _, err := g.route(r, &uplink{lmr.Message{To: u.To, Body: lmr.Text{}}, u.unit, u.link}); u.To.Kind != lmr.Gateway && err != nil {
		return err
	}
	key := series{From: r.unit, To: u.To, Series: u.Part.Series, Total: u.Part.Total}
	p, begun := g.partials.Get(key)
	if i := slices.IndexFunc(p.Parts, func(t textPart) bool { return t.Number == u.Part.Number }); i >= 0 {
		if p.Parts[i].Text == text.Text {
			return nil
		}
		g.giveUp(tx, key, p) // the series number has come round again
		begun = false
	}
	if !begun {
		if g.tooManyPartials(r.unit) {
			return mcnet.Busy("too many half-joined texts")
		}
		p = partial{Since: tx.Now(), Link: u.link}
		g.giveUpLater(key, p.Since)
	}
	p.Parts = append(slices.Clone(p.Parts), textPart{u.Part.Number, text.Text, frame})
	if len(p.Parts) < int(key.Total) {
		g.partials.Put(tx, key, p)
		return nil
	}
	g.partials.Delete(tx, key)
	return g.join(tx, r, key, p)
}

func (g *Gateway) tooManyPartials(from unit) bool {
	own := 0
	for key := range g.partials.All() {
		if key.From == from {
			own++
		}
	}
	return own >= maxPartialsPerRadio || g.partials.Len() >= maxPartials
}

// join sends a text on, with a mark in place of each missing part. A text that
// is not whole asks for no reports: it was not delivered as written.
func (g *Gateway) join(tx *store.Tx, r radio, key series, p partial) error {
	var text strings.Builder
	var frames []heardFrame
	for number := 1; number <= int(key.Total); number++ {
		i := slices.IndexFunc(p.Parts, func(t textPart) bool { return int(t.Number) == number })
		if i < 0 {
			fmt.Fprintf(&text, "[part %d of %d missing]", number, key.Total)
			continue
		}
		text.WriteString(p.Parts[i].Text)
		if len(p.Parts) == int(key.Total) {
			frames = append(frames, p.Parts[i].Frame)
		}
	}
	return g.originate(tx, r, uplink{lmr.Message{From: r.Number, To: key.To, Body: lmr.Text{Text: text.String()}}, r.unit, p.Link}, frames)
}

func (g *Gateway) giveUpLater(key series, since store.Time) {
	g.env.Store.After(since.Add(partsWithin).Sub(g.env.Store.Now()), func(tx *store.Tx) {
		if p, ok := g.partials.Get(key); ok && p.Since == since && !g.closed {
			g.giveUp(tx, key, p)
		}
	})
}

// giveUp stops waiting for the missing parts, and sends on what there is.
func (g *Gateway) giveUp(tx *store.Tx, key series, p partial) {
	g.partials.Delete(tx, key)
	if r, ok := g.directory.Load().radioAt(key.From); ok {
		if err := g.join(tx, r, key, p); err != nil {
			g.env.Log.Warn("an incomplete text could not be passed on", "network", r.Network, "from", r.Number, "reason", err)
			g.tellFailure(tx, uuid.Nil, origin{Radio: r.unit, Dialled: key.To})
		}
	}
}
